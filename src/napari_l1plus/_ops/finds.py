"""The objects that the tiles of a search found, each once, as the arrays of a result."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from napari_l1plus._arrays.boxes import corners, inside, overlap, overlapping, shape_of, whole
from napari_l1plus._arrays.labels import highest_label, label_type
from napari_l1plus._arrays.sparse import LARGEST_IN_MEMORY, LARGEST_READ_WHOLE, chunked
from napari_l1plus._arrays.types import Array, Box, is_lazy
from napari_l1plus._arrays.views import Sliceable
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Found, Report
from napari_l1plus._model.finding.tracing import Find
from napari_l1plus._ops.image_source import ImageSource

_CELL = 128  # pixels along the side of a cell in which neighbours are looked for


class Painted(Sliceable):
    """The finds, each in its value, under the finished objects. An earlier find covers a later one."""

    def __init__(
        self, shape: tuple[int, ...], finds: Sequence[Find], values: np.ndarray, objects: Array | None
    ) -> None:
        self.shape, self.dtype = shape, values.dtype
        self._finds, self._values, self._objects = finds, values, objects
        self._corners = corners([find.box for find in finds], 3)

    def _read(self, box: Box) -> np.ndarray:
        grid = (slice(0, 1),) * (3 - len(box)) + box
        values = np.zeros(shape_of(grid), self.dtype)
        for at in overlapping(grid, self._corners)[::-1]:
            find = self._finds[at]
            if shared := overlap(find.box, grid):
                values[inside(shared, grid)][find.mask[inside(shared, find.box)]] = self._values[at]
        values = values.reshape(shape_of(box))
        if self._objects is not None:
            finished = np.asarray(self._objects[box])
            np.copyto(values, 1 if self.dtype.kind == "f" else finished, "unsafe", finished != 0)
        return values


def found_result(
    source: ImageSource, objects: Array | None, by_tile: Sequence[list[Find]], report: Report, options: Options
) -> Found:
    """New ids follow those of `objects`, from the surest find down, so that any threshold leaves no gap in them."""
    finds, shape = _distinct(by_tile), source.shape
    first = max(1, 0 if objects is None else highest_label(objects)) + 1
    scores, last = np.array([find.score for find in finds], np.float32), first + len(finds)
    if last > 2**63:
        raise ValueError(f"The examples' ids reach {first - 1}, which leaves no room for more; renumber them.")
    fits = objects is not None and objects.dtype.kind in "iu" and last <= np.iinfo(objects.dtype).max
    dtype = objects.dtype.newbyteorder("=") if objects is not None and fits else label_type(last)
    ids = np.arange(first, last).astype(dtype)
    if first <= (options.background or 0) < last:  # labels may serve as seeds again
        ids[ids >= options.background] += 1
    is_large = np.prod(shape) > (LARGEST_READ_WHOLE if is_lazy(source.image) else LARGEST_IN_MEMORY)

    def array(values: np.ndarray) -> np.ndarray:
        painted = Painted(shape, finds[: len(values)], values, objects)
        chunks = (64, 512, 512) if len(shape) > 2 else (4096, 4096)
        return chunked(painted, chunks) if is_large else painted[whole(shape)]

    every = cache(lambda: array(ids))
    if is_large:
        continuous = array(scores)
    else:
        continuous, where = np.zeros(shape, np.float32), np.flatnonzero(every())
        shown = every().reshape(-1)[where]
        continuous.reshape(-1)[where] = np.where(shown < first, 1, np.append(scores, 1)[ids.searchsorted(shown)])

    def labels_at(threshold: float) -> np.ndarray:
        kept = np.count_nonzero(scores > threshold)
        if is_large:
            return array(ids[:kept])
        return every() * (every() < (ids[kept] if kept < len(ids) else np.inf))

    def middle(index: int) -> tuple[int, ...]:
        places = np.argwhere(finds[index].mask)
        place = places[((places - places.mean(0)) ** 2).sum(1).argmin()] + [side.start for side in finds[index].box]
        return tuple(place.tolist())[-len(shape) :]

    def least_sure() -> tuple[int, ...] | None:
        return middle(int(np.abs(scores - options.cutoff).argmin())) if finds else None

    labels, by_id = labels_at(options.cutoff), dict(zip(ids.tolist(), scores.tolist(), strict=True))
    report = replace(report, objects=int(np.count_nonzero(scores > options.cutoff)))
    return Found(
        labels,
        continuous,
        report,
        labels_at,
        least_sure,
        scores=by_id,
        _box=lambda label: finds[int(ids.searchsorted(label))].box[-len(shape) :],
        _highest=int(ids[report.objects - 1]) if report.objects else first - 1,
    )


def _distinct(by_tile: Sequence[list[Find]]) -> list[Find]:
    """From the surest down. An object at a seam may have been found by both tiles, and the surer find stays."""
    ranked = sorted(((find, tile) for tile, finds in enumerate(by_tile) for find in finds), key=lambda p: -p[0].score)
    cells: dict[tuple[int, ...], list[tuple[Find, int]]] = defaultdict(list)
    kept = []
    for find, tile in ranked:
        near = [cells[cell] for cell in product(*(range(s.start // _CELL, s.stop // _CELL + 1) for s in find.box))]
        if not any(other_tile != tile and _same(find, other) for cell in near for other, other_tile in cell):
            kept.append(find)
            for cell in near:
                cell.append((find, tile))
    return kept


def _same(first: Find, second: Find) -> bool:
    if not (shared := overlap(first.box, second.box)):
        return False
    one, other = first.mask, second.mask
    both = np.count_nonzero(one[inside(shared, first.box)] & other[inside(shared, second.box)])
    return bool(4 * both > min(np.count_nonzero(one), np.count_nonzero(other)))
