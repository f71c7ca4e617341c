"""Outlines every object of an image, and keeps whatever the latest strokes did not reach."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_l1plus._arrays.types import Block
from napari_l1plus._compiled import in_parallel
from napari_l1plus._data.examples import MOST_EXAMPLES, Example
from napari_l1plus._model.constants import NEIGHBOURS, REACH_PER_OUTLINE, REACH_PER_STROKE
from napari_l1plus._model.grids import Field, Indices
from napari_l1plus._model.intensities import Intensities
from napari_l1plus._model.outlines.fields import section_field, volume_field
from napari_l1plus._model.outlines.lessons import NO_LESSON, ExampleOutline, Lesson, lesson_of, study
from napari_l1plus._model.outlines.patches import Canvas, Plane
from napari_l1plus._model.outlines.proposals import Posterior
from napari_l1plus._model.outlines.sections import Scales, Search, Seed, scales_for, seed_of
from napari_l1plus._model.strokes import Strokes
from napari_l1plus._progress import checkpoint

_BATCH = 16  # objects between checkpoints


@dataclass(frozen=True, eq=False)
class Outline:
    """What the outlines say of one object."""

    search: Search
    posterior: Posterior | None  # None where no outline could be closed

    @cached_property
    def reach(self) -> float:
        """How far from its strokes the object's region may go, if no background is painted."""
        beyond = self.posterior.mean(self.posterior.measures["reach"]) if self.posterior else 10
        return REACH_PER_STROKE * self.search.seed.prompt.stroke_length + REACH_PER_OUTLINE * beyond

    @cached_property
    def walls(self) -> list[float]:
        """How clearly it ends at a dark wall, and at a bright one."""
        found = self.posterior
        return [found.mean(found.measures[name]) if found else 0 for name in ("dark_wall", "bright_wall")]

    @cached_property
    def section(self) -> Field:
        assert self.posterior is not None
        return section_field(self.search, self.posterior)

    @cached_property
    def field(self) -> Field:
        flat = self.search.canvas.paint.shape[self.search.seed.axis] == 1
        return self.section if flat else volume_field(self.search, self.section)


class Outliner:
    def __init__(self, intensities: Intensities, spacing: tuple[float, ...]) -> None:
        self._intensities = intensities
        # Zeros take no memory until they are written, so the paint costs only what is painted.
        self.canvas = Canvas(
            intensities.channels, np.zeros(intensities.channels.shape[1:], np.int32), np.array(spacing)
        )
        self._painted = self._occupied = np.empty(0, np.int64)
        self._seeds: dict[int, Seed] = {}
        self._numbers: dict[int, int] = {}  # each object's number in the paint, by its seed value
        self._outlines: dict[int, Outline] = {}
        self._scales: dict[int, Scales] = {}  # at which each was sought
        self._studies: dict[bytes, ExampleOutline] = {}
        self._lesson = NO_LESSON

    def outlines(
        self,
        strokes: Strokes,
        examples: Sequence[Example],
        bounds: dict[int, Block],
        kinds: tuple[str, ...],
        objects: Sequence[int] | None = None,
        sought: Container[int] | None = None,
    ) -> list[Outline]:
        """One for each of `objects`, which count from 0; of these, only the `sought` get any proposals.

        An outline is the same object as last time if nothing that it depends on has changed.
        """
        values = strokes.values[1:].tolist()
        self._repaint(strokes, values)
        lesson = self._learn(examples)
        self._seeds = {
            value: known
            if (known := self._seeds.get(value)) and known.is_of(pixels, bounds.get(value))
            else seed_of(self._numbers[value], pixels, self.canvas, bounds.get(value))
            for value, pixels in zip(values, strokes.of_objects, strict=True)
        }
        objects, apart, pending = objects or range(len(values)), _apart(list(self._seeds.values())), []
        for at in objects:
            old, seed = self._outlines.get(values[at]), self._seeds[values[at]]
            scales = scales_for(seed, lesson, apart[at]) if sought is None or at in sought else Scales([])
            if not (old and old.search.seed is seed and old.search.lesson is lesson and old.search.kinds == kinds):
                pending.append((values[at], Search(self.canvas, seed, kinds, lesson), scales))
            elif self._scales[values[at]] != scales or old.search.is_stale:
                pending.append((values[at], old.search, scales))

        def outline(start: int, stop: int, first: int) -> None:
            for value, search, scales in pending[first + start : first + stop]:
                old, posterior, self._scales[value] = self._outlines.get(value), search.in_plane(scales), scales
                if not (old and posterior and posterior is old.posterior):
                    self._outlines[value] = Outline(search, posterior)

        for first in range(0, len(pending), _BATCH):
            checkpoint("outlines", first / len(pending))
            in_parallel(outline, min(_BATCH, len(pending) - first), first)
        return [self._outlines[values[at]] for at in objects]

    def _repaint(self, strokes: Strokes, values: list[int]) -> None:
        """Bring the paint up to date, and forget the patches that the change reaches."""
        numbers = [1, *(self._numbers.setdefault(value, len(self._numbers) + 2) for value in values)]
        paint, cleared, taken = self.canvas.paint.reshape(-1), self._painted, strokes.occupied[:0]
        if not np.array_equal(self._occupied, strokes.occupied):
            cleared, taken = np.concatenate([cleared, self._occupied]), strokes.occupied
        touched = np.concatenate([cleared, taken, strokes.pixels])
        before = paint[touched]
        paint[cleared] = 0
        paint[taken], paint[strokes.pixels] = -1, np.array(numbers, np.int32)[strokes.owners]
        self._painted, self._occupied = strokes.pixels, strokes.occupied
        self._outlines = {value: self._outlines[value] for value in values if value in self._outlines}
        changed: Indices = touched[paint[touched] != before]
        if self._outlines and changed.size:
            points = np.column_stack(np.unravel_index(changed, self.canvas.paint.shape)) * self.canvas.spacing
            corners = points.min(0).tolist(), points.max(0).tolist()
            for outline in self._outlines.values():
                outline.search.forget(corners)

    def _learn(self, examples: Sequence[Example]) -> Lesson:
        usable = [example for example in examples if len(example.pixels) == self._intensities.count][-MOST_EXAMPLES:]
        keys = [
            each.pixels.tobytes() + each.mask.tobytes() + repr((each.mask.shape, each.spacing)).encode()
            for each in usable
        ]
        if list(dict.fromkeys(keys)) != list(self._studies):
            self._studies = {
                key: self._studies.get(key) or self._study(each) for key, each in zip(keys, usable, strict=True)
            }
            self._lesson = lesson_of(list(self._studies.values()))
        return self._lesson

    def _study(self, example: Example) -> ExampleOutline:
        paint = np.zeros((1, *example.mask.shape), np.int32)
        canvas = Canvas(self._intensities.of_crop(example.pixels), paint, np.array([1, *example.spacing], float))
        return study(canvas, Plane(np.zeros(3), *np.eye(3)[1:]), example.mask, canvas.spacing[1:])


def _apart(seeds: list[Seed]) -> list[float]:
    """How far each must look to see several others."""
    if len(seeds) <= NEIGHBOURS:
        return [np.inf] * len(seeds)
    from scipy.spatial import KDTree

    origins = np.array([seed.plane.origin for seed in seeds])
    return KDTree(origins).query(origins, [NEIGHBOURS + 1])[0][:, 0].tolist()
