"""One object's outline in the plane of its strokes."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass
from operator import le

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._arrays.types import Block
from napari_l1plus._model import constants
from napari_l1plus._model.constants import FINEST_STEP, MOST_PATCHES, NOMINAL_RADIUS, PATCH_REACH, STEP_RATIO
from napari_l1plus._model.grids import Indices, Vector
from napari_l1plus._model.outlines.cues import Prompt
from napari_l1plus._model.outlines.lessons import Lesson
from napari_l1plus._model.outlines.patches import OFFSETS, OTHER, OWN, Canvas, Plane, mark
from napari_l1plus._model.outlines.proposals import Posterior, Proposals, posterior_of, propose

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


def steps_for(seed: Seed, lesson: Lesson, room: float) -> list[float]:
    """The scales worth trying. `room` is the radius that the neighbouring strokes leave."""
    low = max(seed.reach / (PATCH_REACH - 4), seed.prompt.bound_radius / NOMINAL_RADIUS / 4)
    high = min(room, seed.largest) / NOMINAL_RADIUS
    if lesson.steps and not seed.bound:
        low, high = max(low, min(*lesson.steps, high) / 3), min(high, 3 * max(lesson.steps))
    first = bisect_left(_ALL_STEPS, low)
    return _ALL_STEPS[first : first + min(max(3, bisect_left(_ALL_STEPS, high) - first), MOST_PATCHES)]


class Search:
    """Seeks one object's outlines, and keeps those of each patch until the paint in that patch changes."""

    def __init__(self, canvas: Canvas, seed: Seed, kinds: tuple[str, ...], lesson: Lesson) -> None:
        self.canvas, self.seed, self.kinds, self.lesson = canvas, seed, kinds, lesson
        self.is_stale = False
        self._seen: list[Vector] = []  # the corners of every patch that the last result rests on
        self._kept: dict[tuple[float, ...], tuple[Vector, Proposals]] = {}

    def forget(self, corners: tuple[list[float], list[float]]) -> None:
        """Drop the patches that reach into this box."""

        def is_reached(patch: Vector) -> bool:
            low, high = patch.tolist()
            return all(map(le, low, corners[1])) and all(map(le, corners[0], high))

        if self._seen and is_reached(self._seen[0]):
            self.is_stale = True
            self._kept = {key: kept for key, kept in self._kept.items() if not is_reached(kept[0])}

    def in_plane(self, steps: list[float]) -> Posterior | None:
        seed, earlier = self.seed, self._kept
        self._seen, self._kept, self.is_stale = [], {}, False

        def proposals_at(centre: Vector, step: float) -> Proposals:
            key = *centre.tolist(), step
            kept = earlier.get(key) or self._propose(
                seed.plane, seed.places, seed.places[:0], self.lesson, centre, step
            )
            self._kept[key] = kept
            return self._noted(*kept)

        longest = constants.RADIUS_PER_STROKE * seed.prompt.stroke_length / NOMINAL_RADIUS or np.inf
        usual = max(3, bisect_left(steps, longest))
        found = posterior_of(proposals_at, steps[:usual], seed.prompt, self.lesson)
        if found and steps[usual:] and found.mean(found.measures["alignment"]) < constants.NO_EDGE:
            wider = posterior_of(proposals_at, steps[usual:], seed.prompt, self.lesson)
            if wider and wider.scores.max() > found.scores.max() + constants.CLEAR_LEAD:
                return wider
        return found

    def upright(
        self, plane: Plane, steps: list[float], own: Vector, others: Vector, lesson: Lesson
    ) -> Posterior | None:
        """In a plane across the strokes' own, where some places are known to be inside and others outside."""

        def proposals_at(centre: Vector, step: float) -> Proposals:
            return self._noted(*self._propose(plane, own, others, lesson, centre, step))

        return posterior_of(proposals_at, steps, Prompt(0, 0), lesson)

    def _noted(self, corners: Vector, proposals: Proposals) -> Proposals:
        both = np.concatenate([corners, *self._seen])
        self._seen = [np.array([both.min(0), both.max(0)])]
        return proposals

    def _propose(
        self, plane: Plane, own: Vector, others: Vector, lesson: Lesson, centre: Vector, step: float
    ) -> tuple[Vector, Proposals]:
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
