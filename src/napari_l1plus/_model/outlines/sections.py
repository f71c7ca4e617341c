"""One object's outline in the plane of its strokes."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import le
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._arrays.types import Block
from napari_l1plus._model import constants
from napari_l1plus._model.constants import FINEST_STEP, MOST_PATCHES, NOMINAL_RADIUS, PATCH_REACH, STEP_RATIO
from napari_l1plus._model.grids import Indices, Vector
from napari_l1plus._model.outlines.cues import Prompt
from napari_l1plus._model.outlines.lessons import Lesson
from napari_l1plus._model.outlines.patches import OFFSETS, OTHER, OWN, Canvas, Plane, mark
from napari_l1plus._model.outlines.proposals import PatchOutlines, Posterior, posterior_of, propose

_ALL_STEPS = [FINEST_STEP * STEP_RATIO**power for power in range(96)]
_SAMPLES = np.stack(np.meshgrid(OFFSETS, OFFSETS, indexing="ij"), -1)


@dataclass(frozen=True, eq=False)
class Seed:
    """One object's strokes, seen in the slice that holds most of them."""

    number: int  # in the paint
    pixels: Indices  # (P, 3)
    axis: int  # across that slice
    plane: Plane  # with the middle of the strokes as its origin
    places: Vector  # (P, 2), of the painted pixels in it
    reach: float  # of those, from the origin
    prompt: Prompt
    largest: float  # radius that the image and the prompt allow
    bound: Block | None

    def is_of(self, pixels: Indices, bound: Block | None) -> bool:
        if bound and self.bound:
            same_bound = bound[0] == self.bound[0] and np.array_equal(bound[1], self.bound[1])
        else:
            same_bound = bound is self.bound
        return same_bound and pixels.tobytes() == self.pixels.tobytes()


def seed_of(number: int, pixels: Indices, canvas: Canvas, bound: Block | None) -> Seed:
    """Where slices tie, as for a click, the one with the finest pixels is taken."""
    shape, spacing = canvas.paint.shape, canvas.spacing
    thin = [axis for axis in range(3) if shape[axis] == 1]
    counts = {axis: np.bincount(pixels[:, axis]) for axis in thin[:1] or np.argsort(-spacing, kind="stable").tolist()}
    axis = max(counts, key=lambda axis: counts[axis].max())
    points = pixels[pixels[:, axis] == counts[axis].argmax()] * spacing
    plane = Plane((points.min(0) + points.max(0)) / 2, *np.delete(np.eye(3), axis, 0))
    places = np.delete(points - plane.origin, axis, 1)
    reach, pixel = float(np.hypot(*places.T).max()), spacing.prod() / spacing[axis]
    length = 2 * reach + 1
    is_stroke = length - 2 > 1.5 * len(places) * pixel / length  # longer than it is wide
    bound_radius = 0 if bound is None else math.sqrt(bound[1].any(axis).sum() * pixel / math.pi)
    limits = 0.7 * np.delete(shape * spacing, axis).max(), 2 * bound_radius or np.inf
    return Seed(
        number, pixels, axis, plane, places, reach, Prompt(length * is_stroke, bound_radius), min(limits), bound
    )


class Scales(NamedTuple):
    """The sizes of a sample, in pixels, at which outlines are sought."""

    steps: list[float]
    tries: Sequence[int] = ()  # the steps at which a clean outline settles the scale, so that the rest can be skipped


def scales_for(seed: Seed, lesson: Lesson, apart: float) -> Scales:
    """An object is not much larger than it is `apart` from its several nearest painted neighbours."""
    room = apart * (constants.ROOM_FOR_STROKE if seed.prompt.stroke_length else constants.ROOM_FOR_CLICK)
    low = max(seed.reach / (PATCH_REACH - 4), seed.prompt.bound_radius / NOMINAL_RADIUS / 4)
    high = min(room, seed.largest) / NOMINAL_RADIUS
    if lesson.steps and not seed.bound:
        low, high = max(low, min(*lesson.steps, high) / 3), min(high, 3 * max(lesson.steps))
    first = bisect_left(_ALL_STEPS, low)
    count = min(max(3, bisect_left(_ALL_STEPS, high) - first), MOST_PATCHES)
    steps = _ALL_STEPS[first : first + count]
    if lesson.steps:
        usual = sorted(lesson.steps)[len(lesson.steps) // 2]
        return Scales(steps, [min(max(bisect_left(steps, usual / STEP_RATIO**0.5), 1), count - 2)])
    return Scales(steps, range(1, count, 2) if room < np.inf else ())  # a lone object may be part of a larger one


class Search:
    """Seeks one object's outlines, and keeps those of each patch until the paint in that patch changes."""

    def __init__(self, canvas: Canvas, seed: Seed, kinds: tuple[str, ...], lesson: Lesson) -> None:
        self.canvas, self.seed, self.kinds, self.lesson = canvas, seed, kinds, lesson
        self.is_stale = False
        self._seen: list[Vector] = []  # the corners of every patch that the last result rests on
        self._kept: dict[tuple[float, ...], tuple[Vector, PatchOutlines]] = {}
        self._reached: set[tuple[float, ...]] = set()  # those of the kept patches whose paint has changed
        self._found: Posterior | None = None  # the last result, until the paint on the object itself changes

    def forget(self, corners: tuple[list[float], list[float]]) -> None:
        """The paint has changed in this box."""

        def is_reached(patch: Vector) -> bool:
            low, high = patch.tolist()
            return all(map(le, low, corners[1])) and all(map(le, corners[0], high))

        if self._seen and is_reached(self._seen[0]):
            self.is_stale = True
            self._reached |= {key for key, kept in self._kept.items() if is_reached(kept[0])}
            if self._found and (self.canvas.paint.shape[self.seed.axis] > 1 or is_reached(self._body(self._found))):
                self._found = None

    def _body(self, found: Posterior) -> Vector:
        places = self.seed.plane.at(np.concatenate([found.extent, self.seed.places]))
        return np.array([places.min(0), places.max(0)]) + np.outer([-6, 6], self.canvas.spacing)

    def in_plane(self, scales: Scales) -> Posterior | None:
        """It is the same object as last time if no change of paint or scales has made a difference."""
        seed, earlier, reached = self.seed, self._kept, self._reached
        self._seen, self._kept, self._reached, self.is_stale = [], {}, set(), False

        def proposals_at(centre: Vector, step: float) -> PatchOutlines:
            if (key := (*centre.tolist(), step)) not in self._kept:
                kept = earlier.get(key)
                if not kept or key in reached:
                    new = self._propose(seed.plane, seed.places, seed.places[:0], self.lesson, centre, step)
                    kept = kept if kept and kept[1].equals(new[1]) else new
                self._kept[key] = kept
                self._noted(*kept)
            return self._kept[key][1]

        found = self._weighed(proposals_at, scales)
        if not (found and self._found and found.patches == self._found.patches):
            self._found = found
        return self._found

    def _weighed(self, proposals_at: Callable[[Vector, float], PatchOutlines], scales: Scales) -> Posterior | None:
        steps, prompt = scales.steps, self.seed.prompt
        longest = constants.RADIUS_PER_STROKE * prompt.stroke_length / NOMINAL_RADIUS or np.inf
        usual = min(max(3, bisect_left(steps, longest)), len(steps))
        for at in scales.tries:
            if at < usual and proposals_at(np.zeros(2), steps[at]).has_a_clean_outline:
                return posterior_of(proposals_at, steps[at - 1 : at + 2], prompt, self.lesson)
        found = posterior_of(proposals_at, steps[:usual], prompt, self.lesson)
        if found and steps[usual:] and found.mean(found.measures["alignment"]) < constants.NO_EDGE:
            wider = posterior_of(proposals_at, steps[usual:], prompt, self.lesson)
            if wider and wider.scores.max() > found.scores.max() + constants.CLEAR_LEAD:
                return wider
        return found

    def upright(
        self, plane: Plane, steps: list[float], own: Vector, others: Vector, lesson: Lesson
    ) -> Posterior | None:
        """In a plane across the strokes' own, where some places are known to be inside and others outside."""

        def proposals_at(centre: Vector, step: float) -> PatchOutlines:
            return self._noted(*self._propose(plane, own, others, lesson, centre, step))

        return posterior_of(proposals_at, steps, Prompt(0, 0), lesson)

    def _noted(self, corners: Vector, proposals: PatchOutlines) -> PatchOutlines:
        both = np.concatenate([corners, *self._seen])
        self._seen = [np.array([both.min(0), both.max(0)])]
        return proposals

    def _propose(
        self, plane: Plane, own: Vector, others: Vector, lesson: Lesson, centre: Vector, step: float
    ) -> tuple[Vector, PatchOutlines]:
        maps, marks = self.canvas.patch(plane, centre, step, self.seed.number)
        if self.seed.bound is not None:
            pixels = np.rint(plane.at(centre + step * _SAMPLES) / self.canvas.spacing).astype(np.intp)
            marks[(marks == 0) & ~within(self.seed.bound, *np.moveaxis(pixels, -1, 0))] = OTHER
        mark(marks, (others - centre) / step, OTHER)
        mark(marks, (own - centre) / step, OWN)
        half = (PATCH_REACH + 2) * step * (np.abs(plane.down) + np.abs(plane.right)) + 4 * self.canvas.spacing
        return plane.at(centre) + np.array([-half, half]), propose(maps, marks, centre, step, self.kinds, lesson)


def within(bound: Block, *index: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Whether these pixels lie in a box or lasso. One that is a single slice deep holds for every slice."""
    box, mask = bound
    flat = mask.shape.index(1) if 1 in mask.shape else None
    local = [0 * at if axis == flat else at - box[axis].start for axis, at in enumerate(index)]
    clipped = [np.clip(at, 0, size - 1) for at, size in zip(local, mask.shape, strict=True)]
    return mask[tuple(clipped)] & (local[0] == clipped[0]) & (local[1] == clipped[1]) & (local[2] == clipped[2])
