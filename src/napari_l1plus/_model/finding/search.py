"""The steps of a search: study the examples, settle on how to look at an image, and search it tile by tile."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage as ndi
from scipy import special
from skimage import measure

from napari_l1plus._arrays.boxes import contains, hull, inside, outside, overlap, shape_of, size_of, whole
from napari_l1plus._arrays.types import Box
from napari_l1plus._data.options import Options
from napari_l1plus._model.exposure import Exposure, blurred, exposure_of
from napari_l1plus._model.features import aligned, features_of
from napari_l1plus._model.finding.basins import FOREGROUND, foreground
from napari_l1plus._model.finding.likeness import Candidates, Likeness, Marked, Taught, taught_by
from napari_l1plus._model.finding.noise import is_only_noise
from napari_l1plus._model.finding.scene import Scene
from napari_l1plus._model.finding.tracing import Draft, Find, drafted, is_doubtful, traced
from napari_l1plus._model.finding.zones import CORE, THICKNESS, depths
from napari_l1plus._model.grids import Floats, Indices, Ints, Vector
from napari_l1plus._model.labelling import Solve
from napari_l1plus._progress import checkpoint

FINEST_SAMPLE = 0.5  # in pixels; tiny spots are enlarged no further
LEARNING_SAMPLES, TILE_SAMPLES = (2**17, 2**19), (2**19, 2**20)  # in a plane, and in a volume
SCALES, SCALE_COST = (-1.0, -0.5, 0.5, 1.0), 0.15  # in octaves; these are tried on another image, at this cost
LEAST_SCORE, SCORE_SHIFT = 0.1, 0.7  # a score is the judge's chance with this added to its logit
CERTAIN = 0.3  # a chance of foreground this far from FOREGROUND leaves the relaxation no doubt
_WINDOWS, _WINDOWS_TRIED, _MOST_STUDIED = 4, 36, 24
_FILTER_REACH = 12  # samples; the broadest filters reach further, but hardly change there


@dataclass(frozen=True, eq=False)
class Marks:
    """What a person has said of an image."""

    objects: Callable[[Box], np.ndarray] | None = None  # reads the labels of the finished objects
    background: Indices = field(default_factory=lambda: np.empty((0, 3), np.int64))  # painted pixels


class Study(NamedTuple):
    """What the examples of one image teach, without the image."""

    parts: list[Taught]
    step: float
    exposure: Exposure
    extent: float  # of the largest example, in samples
    pixel_length: float | None
    examples: int  # how many


class Plan(NamedTuple):
    """How one image is searched. Every tile gets the same, so tiles agree where they overlap."""

    likeness: Likeness
    step: float
    exposure: Exposure
    extent: float


def study(scene: Scene, marks: Marks, examples: Sequence[tuple[int, Box]], earlier: Sequence[Study] = ()) -> Study:
    """Each example is an id and a box of pixels, the newest last. The scene's step is yet to be chosen."""
    assert marks.objects
    thicknesses = []
    for value, box in examples[-_MOST_STUDIED:]:
        mask = np.pad(marks.objects(box) == value, [(int(length > 1),) * 2 for length in scene.shape])
        thicknesses.append(depths(mask, scene.spacing).max())
    step = max(math.exp(np.log(thicknesses).mean()) / THICKNESS, FINEST_SAMPLE)
    if earlier and abs(math.log2(earlier[-1].step / step)) < 1:  # one odd object must not set the scale of a series
        known = min(earlier[-1].examples, _MOST_STUDIED)
        step *= (earlier[-1].step / step) ** (known / (known + 2 * len(examples)))
    scene = replace(scene, step=step)
    boxes = [scene.samples_of(box) for _, box in examples]
    windows = _lesson_windows(scene, boxes, marks.background)
    exposure = exposure_of([values for _, values in _survey(scene, list(windows)[:_WINDOWS])], scene.sample_spacing)
    nearby = [scene.widened(box, 4) for box in boxes[-_MOST_STUDIED:]]
    exposure = exposure.facing([(scene.shrunk(box), scene.nearest(marks.objects, box) != 0) for box in nearby])
    parts: list[Taught] = []
    for window, held in windows.items():
        checkpoint("reading the examples", len(parts) / len(windows))
        part = marked(scene, exposure, marks, _as_box(window))
        labels, numbers = scene.nearest(marks.objects, _as_box(window)), []
        for index in held:
            here = inside(boxes[index], _as_box(window))
            numbers.append(np.bincount(part.objects[here][labels[here] == examples[index][0]], minlength=1).argmax())
        parts.append(taught_by(part, np.setdiff1d(numbers, 0).astype(int)))
    shown = any((part.known.classes == CORE).any() for part in parts)
    if not any(len(part.examples["size"]) for part in parts) or not shown:
        raise ValueError("The examples are too thin, or lie on pixels that are left out; outline whole objects.")
    extent = max((shape_of(box) * scene.sample_spacing).max() for box in boxes)
    return Study(parts, step, exposure, float(extent), scene.pixel_length, len(examples))


def plan(scene: Scene, marks: Marks, likeness: Likeness, studies: Sequence[Study], own: Study | None) -> Plan:
    """`own` is the study of this very image, if it has examples. Otherwise its exposure and scale must be found."""
    taught = own or studies[-1]
    scene = replace(scene, step=taught.step)
    if not own:
        scene = replace(scene, step=_best_step(scene, marks, likeness, taught))
    survey = _survey(scene)
    exposure = own.exposure if own else _exposure(scene, survey, taught.exposure)
    parts = [marked(scene, exposure, marks, box, values) for box, values in survey]
    likeness = likeness if own else likeness.moved_to(parts)
    return Plan(likeness.adapted(parts), scene.step, exposure, max(each.extent for each in studies))


def tiles_of(scene: Scene) -> list[Box]:
    return scene.tiles(TILE_SAMPLES[min(scene.counts) > 1])


def search(scene: Scene, marks: Marks, planned: Plan, tile: Box, options: Options) -> tuple[list[Find], list[Solve]]:
    """The objects whose middles lie in the tile or at its edge. Each is whole, or else left out."""
    reach = max(planned.extent, 4 * THICKNESS) * (1 if min(scene.counts) > 1 else 2)
    box, near = aligned(scene.widened(tile, reach + _FILTER_REACH)), scene.widened(tile, 2)
    scene = scene.loaded(box)
    values = scene.shrunk(box)
    if is_only_noise(values):
        return [], []
    found = planned.likeness.candidates(marked(scene, planned.exposure, marks, box, values))
    scores = special.expit(special.logit(found.chances) + SCORE_SHIFT)
    objects, leads = _leads(found, scene.sample_spacing)
    painted = marks.background[contains(scene.pixels_of(box), marks.background)]
    painted = np.asfortranarray(painted[np.argsort(painted[:, 1])])

    def drafts() -> Iterator[Draft]:
        for number, tight in enumerate(ndi.find_objects(objects), 1):
            if not tight or scores[number] < LEAST_SCORE:
                continue
            tight = outside(tight, box)
            around, middles = scene.widened(tight, 2), ((side.start + side.stop) // 2 for side in tight)
            is_near = all(side.start <= at < side.stop for side, at in zip(near, middles, strict=True))
            if overlap(around, box) != around or not is_near:
                continue
            checkpoint("outlining")
            if is_doubtful(scene, scores[number]):  # the network needs to see what lies around it
                around = overlap(scene.widened(tight, 0.4 * max(shape_of(tight)) + 2), box) or around
            here, pixels = inside(around, box), scene.pixels_of(around)
            taken = marks.objects(pixels) != 0 if marks.objects else np.zeros(shape_of(pixels), bool)
            if len(rows := painted[slice(*painted[:, 1].searchsorted([pixels[1].start, pixels[1].stop]))]):
                taken[tuple((rows[contains(pixels, rows)] - [side.start for side in pixels]).T)] = True
            lead = np.where(objects[here] == number, leads[here], -leads[here])
            lead[~ndi.maximum_filter(objects[here] == number, 5)] = -1
            yield drafted(scene, planned.exposure, around, lead, taken, float(scores[number]), options)

    return traced(drafts(), options)


def _leads(found: Candidates, spacing: Vector) -> tuple[Ints, Floats]:
    """The candidates without their holes, and by how much each sample's owner leads."""
    objects, inner = found.objects, foreground(found.zones, spacing)
    leads = (inner - FOREGROUND) / CERTAIN
    leads = np.where((leads < 0) & (objects > 0), 1, np.clip(np.abs(leads), 0.1, 1))
    gaps, count = ndi.label(found.tree.basins == 0)
    beside = ndi.maximum_filter(objects, 3)
    lowest, highest = np.full(count + 1, objects.max(), np.int32), np.zeros(count + 1, np.int32)
    np.minimum.at(lowest, gaps[beside > 0], ndi.minimum_filter(np.where(objects, objects, beside.max()), 3)[beside > 0])
    np.maximum.at(highest, gaps.ravel(), beside.ravel())
    holes = (lowest == highest) & (np.bincount(gaps.ravel()) < found.tree.measures["samples"][highest] / 2)
    holes[0] = False
    leads[holes[gaps]] = 1
    return np.where(holes[gaps], highest[gaps], objects), leads


def marked(scene: Scene, exposure: Exposure, marks: Marks, box: Box, values: Vector | None = None) -> Marked:
    key = scene.step, np.array(exposure).tobytes()
    is_kept = box == whole(scene.counts) and size_of(box) <= 2 * _budget(scene)
    if not is_kept or (image := scene.last_filtered.get(key)) is None:
        image = features_of(exposure.applied(scene.shrunk(box) if values is None else values), scene.sample_spacing)
    if is_kept:
        scene.last_filtered.clear()
        scene.last_filtered[key] = image
    objects, background = np.zeros(shape_of(box), np.int32), np.zeros(shape_of(box), bool)
    if marks.objects:
        objects = measure.label(scene.nearest(marks.objects, box).astype(np.int64)).astype(np.int32)
    background[scene.holding(marks.background, box)] = True
    return Marked(image, objects, background)


Corners = tuple[tuple[int, int], ...]  # a box that can be a key


def _as_box(corners: Corners) -> Box:
    return tuple(slice(*side) for side in corners)


def _budget(scene: Scene) -> int:
    return LEARNING_SAMPLES[min(scene.counts) > 1]


def _lesson_windows(scene: Scene, boxes: list[Box], background: Indices) -> dict[Corners, list[int]]:
    """Windows that hold the newest examples and the background strokes, each with the examples that it measures."""
    if math.prod(scene.counts) <= 2 * _budget(scene):
        return {tuple((0, count) for count in scene.counts): list(range(len(boxes)))}
    windows: dict[Corners, list[int]] = {}

    def window_for(box: Box) -> list[int] | None:
        box = scene.widened(box, _FILTER_REACH)
        for corners, values in windows.items():
            if overlap(box, _as_box(corners)) == box:
                return values
        if len(windows) >= _MOST_STUDIED:
            return None
        usual = scene.window([(side.start + side.stop) / 2 for side in box], _budget(scene) // 8)
        return windows.setdefault(tuple((side.start, side.stop) for side in hull([box, usual])), [])

    for index, box in reversed(list(enumerate(boxes))):
        if (values := window_for(box)) is not None:
            values.append(index)
        if len(windows) >= _MOST_STUDIED * 2 // 3:
            break
    samples = np.column_stack(scene.holding(background, whole(scene.counts)))
    firsts = np.unique(samples // _FILTER_REACH, axis=0, return_index=True)[1]
    for sample in np.random.default_rng(0).permutation(samples[firsts])[: 20 * _MOST_STUDIED].tolist():
        window_for(tuple(slice(at, at + 1) for at in sample))
    return windows


def _survey(scene: Scene, also: Sequence[Corners] = (), share: float = 1) -> list[tuple[Box, Vector]]:
    """The whole scene if it is small, or else a few windows in which there is much to see."""
    budget = int(share * _budget(scene))
    if math.prod(scene.counts) <= 2 * budget:
        return [(whole(scene.counts), scene.shrunk(whole(scene.counts)))]
    boxes = [*scene.spread_windows(budget // _WINDOWS, _WINDOWS_TRIED), *map(_as_box, also)]
    windows: list[tuple[float, Box, Vector]] = []
    for box in boxes:
        checkpoint("surveying", len(windows) / len(boxes))
        values = scene.shrunk(box)
        coarse = blurred(values.mean(0), 1.5, scene.sample_spacing)
        windows.append((np.nansum(np.abs(np.diff(coarse[:, ::3, ::3]))) / coarse.size, box, values))
    windows.sort(key=lambda window: -window[0])
    # The richest alone would be folds and dirt, so the picks are spread over the richer half.
    rich = [window for window in windows if window[0] >= windows[min(1, len(windows) - 1)][0] / 2]
    return [window[1:] for window in rich[:: max(len(rich) // _WINDOWS, 1)][:_WINDOWS]]


def _exposure(scene: Scene, survey: list[tuple[Box, Vector]], taught: Exposure) -> Exposure:
    return exposure_of([values for _, values in survey], scene.sample_spacing).beside(taught)


def _best_step(scene: Scene, marks: Marks, likeness: Likeness, taught: Study) -> float:
    """The step at which most of the image looks like the examples, since its pixels may be of another size."""
    merits: dict[float, float] = {}
    stated = math.log2(taught.pixel_length / scene.pixel_length) if taught.pixel_length and scene.pixel_length else 0
    # Files are sometimes wrong about their pixels, so the examples' own scale is tried as well.
    costs = {0.0: 0.0} | {stated + octaves: abs(octaves) for octaves in (0.0, *SCALES)}
    for octaves, cost in costs.items():
        checkpoint("choosing the scale", len(merits) / len(costs))
        tried = replace(scene, step=scene.step * 2**octaves)
        if tried.step < FINEST_SAMPLE / (4 if stated else 2):
            continue
        survey = _survey(tried, share=0.5)
        exposure = _exposure(tried, survey, taught.exposure)
        if not octaves and all(is_only_noise(values) for _, values in survey):
            return scene.step  # enlarged, its grains would pass for objects
        parts = [marked(tried, exposure, marks, *window) for window in survey]
        found = list(map(likeness.moved_to(parts).candidates, parts))
        chances = np.concatenate([each.chances[each.objects].ravel() for each in found])
        # Sure finds count most, and how much of the image they cover only a little: clumps would cover more.
        merit = np.sum(chances**2) / (chances.sum() + 1) * np.mean(chances**2) ** 0.2
        merits[tried.step] = merit * math.exp(-SCALE_COST * cost)
    return max(merits, key=merits.__getitem__)
