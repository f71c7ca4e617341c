"""What one object's marks in a plane can mean. The network looks at them at every scale, and judges its own masks."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._arrays.boxes import hull
from napari_l1plus._arrays.types import Box
from napari_l1plus._model.grids import Field, box_around, mean_of
from napari_l1plus._model.sources.patches import FINEST_STEP, MIDDLE, SIDE
from napari_l1plus._model.sources.ribbons import followed, is_ribbon
from napari_l1plus._model.sources.sightings import Plane, Rim, Sighting, box_overlap, edge_kind_of
from napari_l1plus._model.sources.style import LEAST_LIKENESS, StudiedExample, likeness, rim_for

# A reading's worth is the square of the overlap that the network expects of it, with these terms added.
SMALL_WORTH = 0.065  # for each factor of e by which it is smaller, as most bad misses take a clump for one object
EXAMPLE_WORTH = 0.3  # if it is just like an example
BOUND_WORTH = 0.6  # if it fills the user's box or lasso
EDGE_WORTH = 0.3  # if it has the kind of edge that the option `edges` names
DEFIANCE_COST = 0.3  # for going against the marks
FAINT_COST, CLEAR_EDGE = 1.0, 1.2  # for doubt with no edge; in flat noise the network draws a blob around the mark

SHARPNESS = 14.0  # masks of one reading are averaged with weights of exp(SHARPNESS * worth)
CLOSE_BEHIND = 0.15  # readings within this of the best are looked at again before one is chosen
SURER = 0.2  # a container that the network is this much surer of than of its content is the likelier reading
CLICK = 30  # pixels. Among many objects, nothing is sought around a larger mark, as that takes time.
LEAST_CONFIDENCE = 0.45  # of a reading that the user can step to
OTHER_SIZE = 0.5  # the least difference in the log of the area between readings that the user steps through
SAME_READING = 0.55  # the overlap of two masks' boxes above which they are one reading
_SECOND_VIEWS = (1.1, 3), (0.9, 4), (1.35, 6), (0.78, 1)  # the zoom and the turn of each


@dataclass(frozen=True)
class Wishes:
    """All that is known of an object beside its marks."""

    examples: tuple[StudiedExample, ...] = ()
    edge_kind: str = "auto"
    bound: Box | None = None
    room: float = math.inf  # how wide a view needs to be at most, if painted neighbours limit the object
    reading: int = 0  # 0 for the likeliest; then come the larger ones in order, and then the smaller


class Section(NamedTuple):
    """One object in one plane."""

    chances: Field
    confidence: float
    edge_kind: str
    readings: int  # how many there were to choose from
    rim: Rim


def section_of(plane: Plane, wishes: Wishes) -> Section:
    worth, centre = partial(_worth, plane, wishes), (plane.inside.min(0) + plane.inside.max(0)) / 2
    first = [plane.look(plane.view(centre, step), turn % 8) for turn, step in enumerate(_steps(plane, wishes))]
    first.sort(key=worth, reverse=True)
    rivals = [each for each in _distinct(first)[:3] if worth(each) > worth(first[0]) - CLOSE_BEHIND]

    def joint_worth(group: list[Sighting]) -> float:
        return (worth(group[0]) + max(map(worth, group[1:]))) / 2

    look_again = partial(_second_looks, count=2 if wishes.room < math.inf else 4)  # fewer among many objects
    group = max((look_again(each, first) for each in rivals), key=joint_worth)
    is_crowded = wishes.room < math.inf and not (wishes.reading or wishes.bound or wishes.examples)
    around = [] if is_crowded and len(plane.inside) > CLICK else _containers(max(group, key=worth))
    for container in around:  # the network was led to these, so they need a good reason to win
        is_surer = container.answer.confidence > max(each.answer.confidence for each in group) + SURER
        if is_surer or _asked_for(plane, wishes, container) > _asked_for(plane, wishes, group[0]) + CLOSE_BEHIND:
            group = max(group, look_again(container, []), key=joint_worth)
    readings = _in_order(group[0], [*first, *around])
    if choice := wishes.reading % len(readings):
        group = look_again(readings[choice], [])
        group = [each for each in group if box_overlap(each.box, group[0].box) > SAME_READING]
    best = max(group, key=worth)
    group = [each for each in group if box_overlap(each.box, best.box) > SAME_READING]
    plane = replace(plane, rim=rim_for(wishes.examples, best, plane.spacing))
    weights = np.exp(SHARPNESS * (np.array([worth(each) for each in group]) - worth(best)))
    chances, confidence = mean_of([each.field(plane.rim) for each in group], weights), best.answer.confidence
    if is_ribbon(best):
        chances = followed(plane, best, chances)[0]
    elif not choice and (ribbons := [each for each in first if is_ribbon(each) and not each.defiance]):
        # A very long ribbon is too thin to be seen in any view that holds all of it.
        start = max(ribbons, key=lambda each: each.answer.confidence_in_view)
        if start.answer.confidence_in_view > confidence - CLOSE_BEHIND / 3:
            whole = followed(plane, start, start.field(plane.rim))
            chances, confidence = whole if whole[1] > confidence - CLOSE_BEHIND / 3 else (chances, confidence)
    return Section(chances, confidence, edge_kind_of(best.profile), len(readings), plane.rim)


def _steps(plane: Plane, wishes: Wishes) -> list[float]:
    """The scales to try: from the finest view that holds the marks to one that holds the whole plane."""
    least = 1.15 * float((np.ptp(plane.inside, axis=0) * plane.spacing).max())
    most = min(2.2 * float((plane.channels.shape[1:] * plane.spacing).max()), wishes.room)
    if wishes.bound:
        side = max((part.stop - part.start) * step for part, step in zip(wishes.bound, plane.spacing, strict=True))
        least, most = max(least, side / 3), min(most, 4 * side)
    steps = [step for step in FINEST_STEP * 2 ** (np.arange(48) / 2) if step * SIDE >= least]
    return steps[: max(sum(step * SIDE <= most for step in steps), 3)]


def _worth(plane: Plane, wishes: Wishes, sighting: Sighting) -> float:
    worth = sighting.answer.confidence**2 - SMALL_WORTH * math.log(sighting.area) - DEFIANCE_COST * sighting.defiance
    worth -= FAINT_COST * (1 - sighting.answer.confidence) * max(1 - float(np.ptp(sighting.profile)) / CLEAR_EDGE, 0)
    return worth + _asked_for(plane, wishes, sighting)


def _asked_for(plane: Plane, wishes: Wishes, sighting: Sighting) -> float:
    worth = EDGE_WORTH * (wishes.edge_kind != "auto" and edge_kind_of(sighting.profile) == wishes.edge_kind)
    if wishes.examples:
        alike = likeness(wishes.examples, sighting, plane.spacing).max()
        worth += EXAMPLE_WORTH * max(alike - LEAST_LIKENESS, 0) ** 0.5
    if wishes.bound:  # a blob that merely fills a loose box has no edge
        worth += (
            BOUND_WORTH * box_overlap(sighting.box, wishes.bound) * min(sighting.edge_strength / CLEAR_EDGE, 1) ** 2
        )
    return worth


def _distinct(sightings: list[Sighting]) -> list[Sighting]:
    """The first sighting of each reading."""
    kept: list[Sighting] = []
    for sighting in sightings:
        if all(box_overlap(sighting.box, other.box) <= SAME_READING for other in kept):
            kept.append(sighting)
    return kept


def _second_looks(sighting: Sighting, first: list[Sighting], count: int) -> list[Sighting]:
    """The sighting, `count` more in views that are centred on its mask, and the first ones that agree with it."""
    plane = sighting.plane
    box = hull([sighting.box, box_around(plane.inside)])
    again = [plane.look(plane.view_of(box, zoom), turn) for zoom, turn in _SECOND_VIEWS[:count]]
    agreeing = [each for each in first if each is not sighting and box_overlap(each.box, sighting.box) > SAME_READING]
    return [sighting, *again, *agreeing]


def _containers(sighting: Sighting) -> list[Sighting]:
    """Up to two things that hold the sighted one, found by marking all of it and a little more as inside."""
    found: list[Sighting] = []
    while len(found) < 2 and not sighting.is_cut and sighting.mask.any():
        view, plane = sighting.view, sighting.plane
        cells = np.argwhere(ndi.binary_dilation(sighting.mask, iterations=4))
        marked = replace(plane, inside=np.rint((cells - MIDDLE) * view.steps + view.centre).astype(np.int64))
        looks = [marked.look(marked.view_of(sighting.box, zoom), zoom) for zoom in (2, 4)]
        looks = [each for each in looks if _is_reading(each) and each.area > 2 * sighting.area]
        if not looks:
            break
        found.append(sighting := max(looks, key=lambda each: each.answer.confidence))
    return found


def _is_reading(sighting: Sighting) -> bool:
    return sighting.answer.confidence > LEAST_CONFIDENCE and not sighting.is_cut and bool(sighting.mask.any())


def _in_order(likeliest: Sighting, sightings: list[Sighting]) -> list[Sighting]:
    """The readings to step through: the likeliest, the larger ones from small to large, and then the smaller."""
    sure = [each for each in sightings if _is_reading(each) and each.edge_strength > CLEAR_EDGE / 2]
    sure.sort(key=lambda each: -each.answer.confidence)
    others: list[Sighting] = []
    for each in sure:
        if all(abs(math.log(each.area / other.area)) > OTHER_SIZE for other in (likeliest, *others)):
            others.append(each)
    return [likeliest, *sorted(others, key=lambda each: (each.area < likeliest.area, each.area))]
