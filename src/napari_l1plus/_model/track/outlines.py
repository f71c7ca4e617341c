"""The outlines of a frame's objects. The network redraws each rough mask, and the relaxation places the rim."""

from __future__ import annotations

from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._compiled import in_parallel
from napari_l1plus._data.options import Options
from napari_l1plus._model.beliefs import Belief
from napari_l1plus._model.grids import Field, Floats, Ints, Mask, mean_of, widened
from napari_l1plus._model.labelling import Solve
from napari_l1plus._model.refine import refined_together
from napari_l1plus._model.sources.sightings import Plane, Rim, Sighting
from napari_l1plus._model.sources.style import best_rim, rim_overlaps
from napari_l1plus._model.track.instances import middle_of

if TYPE_CHECKING:
    from napari_l1plus._model.track.chances import FrameChances

MOST_STUDIED, LEAST_OVERLAP = 12, 0.75  # the network is used only if it repeats the painted objects this well
RIM_SHIFT = 0.6  # added to the logits, as an outline that prompts the next would otherwise shrink
# The network's share of an object's chances is at most this. It grows over these ranges of its confidence, and of its
# overlap with the rough or the moved mask. The moved mask has a share of what is left.
NETWORK_SHARE, CONFIDENCES, OVERLAPS, MOVED_SHARE = 0.7, (0.1, 0.6), (0.55, 0.8), 0.3
UNCHANGED = 0.78  # if the rough and the moved mask overlap this much, the network is not asked
STEP_SHARE, SMOOTHING = 0.5, 0.2


def painted_rim(plane: Plane, labels: Ints) -> Rim | None:
    """The way to draw the rim that best repeats these objects, or None if the network cannot repeat them."""
    masks = [*_masks(labels).values()]
    sightings = [_look(plane, mask) for mask in masks[:: -(-len(masks) // MOST_STUDIED)]]
    overlaps = np.array([rim_overlaps(each, each.patch.earlier > 0.5) for each in sightings])
    rim = best_rim(overlaps.sum(0))
    return rim._replace(shift=rim.shift + RIM_SHIFT) if np.median(overlaps.max(1)) >= LEAST_OVERLAP else None


def outlined(
    rough: Ints, moved: Ints, blocked: Mask, frame: FrameChances, options: Options
) -> tuple[Ints, Floats, list[Solve]]:
    """The object that leads at each pixel, and its relaxed label. `moved` has the outlines of the frame before."""
    model, masks, earlier = frame.model, _masks(rough), _masks(moved)
    lift = (None,) * (3 - rough.ndim)  # gives an array three axes
    middles = np.array([middle_of(np.argwhere(m.values)) + [s.start for s in m.box] for m in masks.values()])

    def belief(row: int, number: int) -> Belief:
        mask, last = masks[number], earlier.get(number, masks[number])
        box = widened(mask.box, np.ceil(4 / model.spacing).astype(int), rough.shape)
        chances = Field(box, ndi.gaussian_filter(mask.on(box), 1 / model.spacing))
        if model.rim:
            chances = mean_of([chances, last], [1 - MOVED_SHARE, MOVED_SHARE])
        if model.rim and (last is mask or _overlap(mask, last) < UNCHANGED):
            sighting = _look(Plane(frame.image, model.spacing, outside=np.delete(middles, row, 0)), last)
            drawn = sighting.field(model.rim)
            share = np.interp(sighting.answer.confidence, CONFIDENCES, [0, NETWORK_SHARE])
            share *= np.interp(max(_overlap(drawn, last), _overlap(drawn, mask)), OVERLAPS, [0, 1])
            chances = mean_of([chances, drawn], np.array([1 - share, share]))
        held, box = blocked[chances.box][lift], (*[slice(0, 1)] * len(lift), *chances.box)
        return Belief(Field(box, chances.values[lift]), held, np.zeros_like(held), 0, STEP_SHARE, SMOOTHING)

    leaders, relaxed = np.zeros(rough.shape, np.int32), np.zeros(rough.shape, np.float32)
    if not masks:
        return leaders, relaxed, []
    shares = in_parallel(lambda start, stop: [*map(belief, range(start, stop), [*masks][start:stop])], len(masks))
    fields, solve = refined_together([*chain(*shares)], frame.image[:, *lift], model.shared, options)
    for number, field in zip(masks, fields, strict=True):
        leads = field.values > relaxed[lift][field.box]
        leaders[lift][field.box][leads], relaxed[lift][field.box][leads] = number, field.values[leads]
    if model.shared:  # what every object declines is still no background
        leaders = np.where(relaxed > 0.5, leaders, rough)
        relaxed[leaders > 0] = 1
    return leaders, relaxed, [solve]


def _masks(labels: Ints) -> dict[int, Field]:
    boxes = enumerate(ndi.find_objects(labels), 1)
    return {number: Field(box, (labels[box] == number).astype(np.float32)) for number, box in boxes if box}


def _look(plane: Plane, mask: Field) -> Sighting:
    return plane.look(plane.view_of(mask.box), earlier=mask)


def _overlap(one: Field, other: Field) -> float:
    shared = np.sum(one.values * other.on(one.box))
    return float(shared / (one.values.sum() + other.values.sum() - shared))
