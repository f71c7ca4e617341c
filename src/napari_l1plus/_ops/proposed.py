"""What a search proposes to a person, who may overrule any of it with a stroke."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_l1plus._arrays.types import Array, Block, WritableArray

_COVERED = 0.25  # of a proposal; another object on more of it takes its place


@dataclass(frozen=True, eq=False)
class Proposals:
    """The blocks do not overlap, and number the proposals from 1. `scores` has one for each."""

    blocks: Sequence[Block]
    scores: Sequence[float]

    @cached_property
    def _sizes(self) -> np.ndarray:
        return self._counts(values for _, values in self.blocks)

    def standing(self, objects: Sequence[Array], background: Sequence[tuple[Array, int | None]]) -> np.ndarray:
        """By number: whether it lies clear of the objects, and of the strokes with these values, or with any."""
        covered = self._counts(values[np.asarray(each[box]) != 0] for each in objects for box, values in self.blocks)
        refused = self._counts(
            values[np.asarray(strokes[box]) == value if value else np.asarray(strokes[box]) != 0]
            for strokes, value in background
            for box, values in self.blocks
        )
        standing = (covered < _COVERED * self._sizes) & (refused == 0)
        standing[0] = False
        return standing

    def above(self, threshold: float) -> np.ndarray:
        return np.array([0, *self.scores]) > threshold

    def paint(self, labels: WritableArray, chosen: np.ndarray, offset: int) -> None:
        """Write the chosen ones where there is no label yet, each as its number plus the offset."""
        table = ((np.arange(len(chosen)) + offset) * chosen).astype(labels.dtype)
        for box, values in self.blocks:
            present = np.asarray(labels[box])
            labels[box] = np.where(present, present, table[values])

    def middle(self, number: int) -> tuple[int, ...]:
        """The pixel of it that is nearest to its centroid."""
        places = np.vstack([np.argwhere(values == number) + [s.start for s in box] for box, values in self.blocks])
        return tuple(places[((places - places.mean(0)) ** 2).sum(1).argmin()].tolist())

    def _counts(self, numbers: Iterable[np.ndarray]) -> np.ndarray:
        length = len(self.scores) + 1
        return sum((np.bincount(each.ravel(), minlength=length) for each in numbers), np.zeros(length, int))
