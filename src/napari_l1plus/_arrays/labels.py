"""Label arrays, in memory or chunked, read and written a box at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from napari_l1plus._arrays.boxes import hull, inside, outside, tiles, whole
from napari_l1plus._arrays.sparse import distinct, filled_blocks, zeros
from napari_l1plus._arrays.types import Array, Block, Box, WritableArray
from napari_l1plus._arrays.views import Patchwork, lazy_slice

_PIECE_PIXELS = 2**19  # NumPy holds the GIL in places, so a window waits for as long as one piece takes

FrameLabel = tuple[tuple[int, ...], int]  # a frame, and a label in it


def label_type(highest: int) -> np.dtype:
    """16 bits if they are enough: napari draws those without converting them."""
    return np.promote_types(np.uint16, np.min_scalar_type(highest))


def highest_label(labels: Array) -> int:
    if isinstance(labels, np.ndarray):
        return int(labels.max())
    return max((int(values.max()) for _, values in filled_blocks(labels)), default=0)


def labels_in(labels: Array) -> set[int]:
    return {label for _, values in filled_blocks(labels) for label in distinct(values).tolist()}


def frame_at(axes: str, box: Box) -> tuple[int, ...]:
    return tuple(side.start for letter, side in zip(axes, box, strict=True) if letter == "T")


def label_boxes(labels: Array, axes: str, within: Box | None = None) -> dict[FrameLabel, Box]:
    """The smallest box around each label, in each frame."""
    from scipy.ndimage import find_objects

    boxes: dict[FrameLabel, list[Box]] = {}
    for box, values in pieces(labels, axes, within):
        found = distinct(values)
        ranks = (np.searchsorted(found, values) + 1) * (values != 0)
        for label, at in zip(found.tolist(), find_objects(ranks), strict=True):
            boxes.setdefault((frame_at(axes, box), label), []).append(outside(at, box))
    return {label: hull(parts) for label, parts in boxes.items()}


def pieces(labels: Array, axes: str, within: Box | None = None) -> Iterator[Block]:
    """Copies of small blocks, each in one frame, that cover every non-zero value."""
    steps, room = [], _PIECE_PIXELS
    for letter, length in zip(reversed(axes), reversed(labels.shape), strict=True):
        steps.append(1 if letter == "T" else max(1, min(length, room)))
        room //= steps[-1]
    within = within or whole(labels.shape)
    for box, values in filled_blocks(lazy_slice(labels, within)):
        box = outside(box, within)
        for tile in tiles(box, steps[::-1]):
            if (piece := values[inside(tile, box)]).any():
                yield tile, piece.copy()


def snapshot(labels: Array, axes: str, earlier: Patchwork | None = None) -> Patchwork:
    """A copy that is never painted on. It shares the pieces that have not changed with an earlier one."""
    known = {str(box): values for box, values in earlier.patches} if earlier else {}
    blocks = [
        (box, known[str(box)] if np.array_equal(known.get(str(box), ()), values) else values)
        for box, values in pieces(labels, axes)
    ]
    return Patchwork(labels.shape, labels.dtype, blocks)


def copy_labels(labels: Array, highest: int = 0) -> WritableArray:
    """A copy that can be painted on, in a type with room for the value `highest`."""
    fits = highest <= (1 if labels.dtype == bool else np.iinfo(labels.dtype).max)
    copy = zeros(labels.shape, labels.dtype if fits else label_type(highest))
    for box, values in filled_blocks(labels):
        copy[box] = values
    return copy
