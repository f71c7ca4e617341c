"""Grow one object around each object of another kind, as cells around their nuclei."""

from __future__ import annotations

from collections import Counter
from itertools import count

import numpy as np

from napari_l1plus._arrays.labels import FrameLabel, frame_at, label_type, pieces
from napari_l1plus._arrays.sparse import distinct, filled_blocks
from napari_l1plus._arrays.types import Array, Block, Box
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._data.hints import Hints
from napari_l1plus._ops.frames import FrameResults

_GROWN = 2.0  # an outline with less than this many times its nucleus's size is taken for the nucleus itself


def growth_seeds(
    nuclei: Array, cells: Array | None, axes: str, first_label: int, within: Box | None = None
) -> tuple[Patchwork, Hints]:
    """A seed value for each nucleus that lies mostly outside the cells. The hints give each cell its nucleus's id."""
    free, sizes = list[Block](), Counter[FrameLabel]()
    for box, values in pieces(nuclei, axes, within):
        is_free = np.ones(values.shape, bool) if cells is None else np.asarray(cells[box]) == 0
        free.append((box, values * is_free))
        for sign, part in (1, values[is_free]), (-1, values[~is_free]):
            sizes.update({(frame_at(axes, box), label): sign * size for label, size in _sizes(part).items()})
    labels = dict(zip((key for key in sorted(sizes) if sizes[key] > 0), count(first_label)))
    dtype, blocks = label_type(first_label + len(labels)), []
    for box, values in free:
        ids = distinct(values)
        new = np.array([0, *(labels.get((frame_at(axes, box), each), 0) for each in ids.tolist())], dtype)
        blocks.append((box, new[(ids.searchsorted(values) + 1) * (values != 0)]))
    taken = set() if cells is None else _foreign_ids(cells, nuclei)
    hints = Hints({label: own for (_, own), label in labels.items() if own not in taken}, frozenset(labels.values()))
    return Patchwork(nuclei.shape, dtype, [block for block in blocks if block[1].any()]), hints


def wider_readings(seeds: Array, results: FrameResults) -> dict[int, int]:
    """The next larger reading, for each seed value whose likeliest one is hardly more than the seed."""
    sizes, grown = Counter[int](), Counter[int]()
    for _, values in filled_blocks(seeds):
        sizes.update(_sizes(values))
    for _, values in (block for result in results.results.values() for block in filled_blocks(result.labels)):
        grown.update(_sizes(values))
    counts = results.report.readings
    return {label: 1 for label, size in sizes.items() if grown[label] < _GROWN * size and counts.get(label, 1) > 1}


def _sizes(values: np.ndarray) -> dict[int, int]:
    labels, sizes = np.unique(values[values != 0], return_counts=True)
    return dict(zip(labels.tolist(), sizes.tolist(), strict=True))


def _foreign_ids(cells: Array, nuclei: Array) -> set[int]:
    """Those of the cells that do not lie around the nucleus with the same id."""
    ids, matched = set(), set()
    for box, values in filled_blocks(cells):
        ids.update(distinct(values).tolist())
        matched.update(distinct(values[values == np.asarray(nuclei[box])]).tolist())
    return ids - matched
