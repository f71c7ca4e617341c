"""Where the strokes lie, on a coarse grid of cells, whatever the chunks of the seeds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._data.checks import painted_pixels


@dataclass(frozen=True)
class Strokes:
    """The distinct seed values, and the sorted (count, ndim) indices of the cells painted as object or background."""

    values: set[int]
    objects: np.ndarray
    background: np.ndarray


def find_strokes(seeds: Any, cell: Sequence[int], background: int | None) -> Strokes:
    grid = [-(-length // step) for length, step in zip(seeds.shape, cell, strict=True)]
    values: set[int] = set()
    objects, others = [np.empty(0, np.intp)], [np.empty(0, np.intp)]
    for box, block in filled_blocks(seeds):
        where, painted = painted_pixels(block)
        index = np.unravel_index(where, block.shape)
        cells = np.ravel_multi_index([(at + s.start) // n for at, s, n in zip(index, box, cell, strict=True)], grid)
        is_background = painted == (background or 0)
        values.update(np.unique(painted).tolist())
        objects.append(np.unique(cells[~is_background]))
        others.append(np.unique(cells[is_background]))

    def indices(found: list[np.ndarray]) -> np.ndarray:
        return np.column_stack(np.unravel_index(np.unique(np.concatenate(found)), grid))

    return Strokes(values, indices(objects), indices(others))
