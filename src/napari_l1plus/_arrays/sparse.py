"""Chunked arrays that are mostly zero: seeds, finished objects and results."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike

from napari_l1plus._arrays.boxes import bounds, outside, shape_of, size_of, tiles, whole
from napari_l1plus._arrays.stored import source_of, stored_boxes
from napari_l1plus._arrays.types import Array, Block, WritableArray, is_lazy
from napari_l1plus._arrays.views import Patchwork, Sliceable, View, chunk_shape
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._limits import TooLarge

if TYPE_CHECKING:
    import dask.array as da

LARGEST_IN_MEMORY = 2**26
LARGEST_READ_WHOLE = 2**23  # pixels of a lazy image whose result is still a NumPy array
_SCAN_PIXELS = 2**24
_MOST_SCANNED = 10**11


def zeros(shape: Sequence[int], dtype: DTypeLike) -> WritableArray:
    """A NumPy array, or a chunked one where that would be large."""
    return np.zeros(shape, dtype) if math.prod(shape) <= LARGEST_IN_MEMORY else empty_labels(shape, dtype)


def empty_labels(shape: Sequence[int], dtype: DTypeLike) -> WritableArray:
    """A writable zarr array of zeros in memory, in which only painted chunks take room."""
    import zarr

    spatial = (16, 256, 256) if len(shape) > 2 else (512, 512)
    chunks = ((1,) * len(shape) + spatial)[-len(shape) :]
    return zarr.create_array(
        zarr.storage.MemoryStore(),
        shape=tuple(int(length) for length in shape),
        chunks=tuple(max(1, min(step, int(length))) for step, length in zip(chunks, shape, strict=True)),
        dtype=np.dtype(dtype).name,  # zarr refuses aliases such as ulonglong
        fill_value=0,
        config={"write_empty_chunks": False},
    )


def pasted(shape: Sequence[int], dtype: DTypeLike, blocks: Iterable[Block]) -> da.Array:
    """A Dask array of zeros with the blocks laid on it, not copied. Its chunks are large, to keep graphs small."""
    import dask.array as da

    chunks = ((1,) * len(shape) + ((64, 512, 512) if len(shape) > 2 else (4096, 4096)))[-len(shape) :]
    meta = np.empty((0,) * len(shape), dtype)
    return da.from_array(Patchwork(shape, dtype, blocks), chunks, name=f"l1plus-{uuid4().hex}", fancy=False, meta=meta)


def chunked(array: Sliceable, chunks: tuple[int, ...]) -> np.ndarray:
    """A Dask array whose chunks are read from `array` when they are needed."""
    import dask.array as da

    view = View(array, whole(array.shape))  # which `source_of` unwraps, to read a box without Dask
    view.chunks, meta = chunks, np.empty((0,) * array.ndim, array.dtype)
    return da.from_array(view, chunks, name=f"l1plus-{uuid4().hex}", fancy=False, meta=meta)


def stacked(channels: list[Array]) -> Array:
    """Along a new first axis, without reading lazy arrays."""
    if not any(map(is_lazy, channels)):
        return np.stack([np.asarray(each) for each in channels])
    import dask.array as da

    def chunked(array: Array) -> da.Array:
        if isinstance(array, da.Array):
            return array
        return da.from_array(array, chunk_shape(array) or "auto", name=False, fancy=False)

    return da.stack(list(map(chunked, channels)))


def filled_blocks(array: Array) -> Iterator[Block]:
    """Pairs `(box, array[box])` that cover every non-zero value. Chunks known to be empty are not read.

    The values may be views of the array's own memory.
    """
    array = source_of(array)
    steps = _scan_steps(array)
    stored = stored_boxes(array)
    if (count := sum(map(size_of, stored))) > _MOST_SCANNED:
        raise TooLarge(
            f"Finding the labels would take a search of {count:.1e} pixels, over the limit of {_MOST_SCANNED:.0e}; "
            "keep them in a zarr array whose fill value is 0."
        )
    boxes = [tile for box in stored for tile in tiles(box, steps)]
    for done, box in enumerate(boxes):
        checkpoint("reading labels", done / len(boxes))
        values = np.asarray(array[box])
        if tight := bounds(values):
            values = values[tight]
            # A copy lets go of the rest of what was read.
            yield outside(tight, box), values.copy() if is_lazy(array) and values.shape != shape_of(box) else values


def distinct(values: np.ndarray) -> np.ndarray:
    """The non-zero values, sorted. Labels come in runs, so only the start of each is looked at."""
    flat = values.reshape(-1)
    found = np.unique(np.append(flat[1:][flat[1:] != flat[:-1]], flat[:1]))
    return found[found != 0]


def _scan_steps(array: Array) -> list[int]:
    """The shape of one read: whole chunks, about `_SCAN_PIXELS` in all, longest along the last axes."""
    steps = [max(step, 1) for step in chunk_shape(array) or [1] * len(array.shape)]
    for axis in reversed(range(len(steps))):
        room = max(1, _SCAN_PIXELS // math.prod(steps))
        steps[axis] *= max(1, min(room, -(-array.shape[axis] // steps[axis])))
    return steps
