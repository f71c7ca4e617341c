"""One object's outline in the plane of its strokes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._arrays.types import Block
from napari_l1plus._model.constants import FINEST_STEP, MOST_PATCHES, NOMINAL_RADIUS, PATCH_REACH, STEP_RATIO
from napari_l1plus._model.outlines.cues import Prompt
from napari_l1plus._model.outlines.lessons import Lesson
from napari_l1plus._model.outlines.patches import OFFSETS, OTHER, OWN, Canvas, Plane, Vector, mark
from napari_l1plus._model.outlines.proposals import Posterior, Proposals, posterior_of, propose

_ALL_STEPS = FINEST_STEP * STEP_RATIO ** np.arange(32)
_SAMPLES = np.stack(np.meshgrid(OFFSETS, OFFSETS, indexing="ij"), -1)


@dataclass(frozen=True, eq=False)
class Seed:
    """One object's strokes, seen in the slice that holds most of them."""

    owner: int
    axis: int  # across that slice
    plane: Plane  # with the middle of the strokes as its origin
    places: Vector  # (P, 2), of the painted pixels in it
    share: float  # of the painted pixels that lie in it
    bound: Block | None

    @property
    def reach(self) -> float:
        return float(np.hypot(*self.places.T).max())

    def prompt(self, spacing: Vector) -> Prompt:
        pixel, length = spacing.prod() / spacing[self.axis], 2 * self.reach + 1
        is_stroke = length - 1 > 1.5 * len(self.places) * pixel / length
        area = 0 if self.bound is None else self.bound[1].any(self.axis).sum() * pixel
        return Prompt(length if is_stroke else 0.0, float(np.sqrt(area / np.pi)))


def seed_of(owner: int, pixels: NDArray[np.intp], canvas: Canvas, bound: Block | None) -> Seed:
    """`pixels` is (P, 3). Where slices tie, as for a click, the one with the finest pixels is taken."""
    shape, spacing = canvas.paint.shape, canvas.spacing
    thin = [axis for axis in range(3) if shape[axis] == 1]
    counts = {axis: np.bincount(pixels[:, axis]) for axis in thin[:1] or np.argsort(-spacing, kind="stable").tolist()}
    axis = max(counts, key=lambda axis: counts[axis].max())
    points = pixels[pixels[:, axis] == counts[axis].argmax()] * spacing
    origin, directions = (points.min(0) + points.max(0)) / 2, np.delete(np.eye(3), axis, 0)
    places = (points - origin) @ directions.T
    return Seed(owner, axis, Plane(origin, *directions), places, len(points) / len(pixels), bound)


def steps_for(seed: Seed, canvas: Canvas, lesson: Lesson, room: float) -> list[float]:
    """The scales worth trying. `room` is the radius that the neighbouring strokes leave."""
    prompt, image = seed.prompt(canvas.spacing), np.delete(canvas.paint.shape * canvas.spacing, seed.axis).max()
    largest = min(room, 0.7 * image, 3 * prompt.stroke_length or np.inf, 2 * prompt.bound_radius or np.inf)
    low, high = max(seed.reach / (PATCH_REACH - 4), prompt.bound_radius / NOMINAL_RADIUS / 4), largest / NOMINAL_RADIUS
    if lesson.steps and not prompt.bound_radius:
        low, high = max(low, min(min(lesson.steps) / 3, high / 3)), min(high, 3 * max(lesson.steps))
    steps = _ALL_STEPS[low <= _ALL_STEPS][:MOST_PATCHES]
    return list(steps[: max(3, np.searchsorted(steps, high, "right"))])


@dataclass(frozen=True, eq=False)
class Search:
    """How outlines are sought for one object."""

    canvas: Canvas
    seed: Seed
    kinds: tuple[str, ...]

    def section(
        self, plane: Plane, steps: list[float], own: Vector, others: Vector, prompt: Prompt, lesson: Lesson
    ) -> Posterior | None:
        """`own` and `others` are places known to be inside and outside, beside those that are painted."""

        def proposals_at(centre: Vector, step: float) -> Proposals:
            maps, marks = self.canvas.patch(plane, centre, step, self.seed.owner)
            if self.seed.bound is not None:
                pixels = np.rint(plane.at(centre + step * _SAMPLES) / self.canvas.spacing).astype(np.intp)
                marks[(marks == 0) & ~within(self.seed.bound, *np.moveaxis(pixels, -1, 0))] = OTHER
            mark(marks, (others - centre) / step, OTHER)
            mark(marks, (own - centre) / step, OWN)
            return propose(maps, marks, centre, step, self.kinds, lesson)

        return posterior_of(proposals_at, steps, prompt, lesson)

    def in_plane(self, lesson: Lesson, room: float) -> Posterior | None:
        seed = self.seed
        steps, prompt = steps_for(seed, self.canvas, lesson, room), seed.prompt(self.canvas.spacing)
        return self.section(seed.plane, steps, seed.places, np.empty((0, 2)), prompt, lesson)


def within(bound: Block, *index: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Whether these pixels lie in a box or lasso. One that is a single slice deep holds for every slice."""
    box, mask = bound
    flat = mask.shape.index(1) if 1 in mask.shape else None
    local = [0 * at if axis == flat else at - box[axis].start for axis, at in enumerate(index)]
    clipped = [np.clip(at, 0, size - 1) for at, size in zip(local, mask.shape, strict=True)]
    return mask[tuple(clipped)] & (local[0] == clipped[0]) & (local[1] == clipped[1]) & (local[2] == clipped[2])
