"""Array-likes that copy nothing until they are sliced."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import product
from types import EllipsisType

import numpy as np
from numpy.typing import DTypeLike

from napari_l1plus._arrays.boxes import corners, inside, overlap, overlapping, shape_of, whole
from napari_l1plus._arrays.types import Array, Block, Box, Index, is_lazy

_Pick = int | slice | EllipsisType


def lazy_slice(array: Array, index: Index) -> Array:
    """`array[index]`, without reading a lazy array."""
    if index == whole(array.shape):
        return array
    return View(array, index) if is_lazy(array) and not hasattr(array, "__dask_graph__") else array[index]


def chunk_shape(array: Array) -> tuple[int, ...] | None:
    """The shape of the pieces in which an array is stored, if it says."""
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
    return chunks if isinstance(chunks, tuple) and all(isinstance(step, int) for step in chunks) else None


def split_channels(array: Array, axes: str) -> list[Array]:
    """One array for each index along the C axes, none of them read."""
    picks: list[Sequence[int | slice]]
    picks = [range(n) if letter == "C" else [slice(0, n)] for letter, n in zip(axes, array.shape, strict=True)]
    return [lazy_slice(array, index) for index in product(*picks)]


class Sliceable:
    """Integers and slices of positive step, on top of `_read`."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def _read(self, box: Box) -> np.ndarray:
        raise NotImplementedError

    def __getitem__(self, index: _Pick | tuple[_Pick, ...]) -> np.ndarray:
        picks = _picks(index, self.shape)
        box = tuple(slice(p, p + 1) if isinstance(p, int) else slice(p.start, max(p.start, p.stop)) for p in picks)
        return self._read(box)[tuple(0 if isinstance(p, int) else slice(None, None, p.step) for p in picks)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._read(whole(self.shape)), dtype)


class View(Sliceable):
    """`source[index]` for integers and slices without step, read only when it is sliced in turn."""

    def __init__(self, source: Array, index: Index) -> None:
        picks = _picks(index, source.shape)
        if any(isinstance(pick, range) and pick.step != 1 for pick in picks):
            raise IndexError("A view takes no step.")
        self.source = source
        self.box = tuple(slice(p, p + 1) if isinstance(p, int) else slice(p.start, p.start + len(p)) for p in picks)
        self.axes = tuple(axis for axis, pick in enumerate(picks) if isinstance(pick, range))
        self.shape = tuple(shape_of(self.box)[axis] for axis in self.axes)
        self.dtype = np.dtype(source.dtype)
        chunks = chunk_shape(source)
        self.chunks = chunks and tuple(chunks[axis] for axis in self.axes)

    def _read(self, box: Box) -> np.ndarray:
        index: list[int | slice] = [side.start for side in self.box]
        for axis, side in zip(self.axes, box, strict=True):
            index[axis] = slice(self.box[axis].start + side.start, self.box[axis].start + side.stop)
        return np.asarray(self.source[tuple(index)])


class Patchwork(Sliceable):
    """Zeros, but for some patches. Where they overlap, the later one shows, and if `opaque` so do its zeros."""

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, patches: Iterable[Block], opaque: bool = False) -> None:
        self._opaque = opaque
        self.shape, self.dtype, self.patches = tuple(shape), np.dtype(dtype), list(patches)
        self._corners = corners([box for box, _ in self.patches], len(shape))

    def _read(self, box: Box) -> np.ndarray:
        values = np.zeros(shape_of(box), self.dtype)
        for place, patch in (self.patches[at] for at in overlapping(box, self._corners)):
            if shared := overlap(place, box):
                part = patch[inside(shared, place)]
                np.copyto(values[inside(shared, box)], part, "unsafe", self._opaque or part != 0)
        return values


class Intersection(Sliceable):
    """True where none of some arrays of one shape is 0."""

    def __init__(self, *arrays: Array) -> None:
        self._arrays, self.shape, self.dtype = arrays, tuple(arrays[0].shape), np.dtype(bool)

    def _read(self, box: Box) -> np.ndarray:
        return np.logical_and.reduce([np.asarray(array[box]) != 0 for array in self._arrays])


def _picks(index: _Pick | tuple[_Pick, ...], shape: Sequence[int]) -> list[int | range]:
    given = index if isinstance(index, tuple) else (index,)
    items = [item for item in given if not isinstance(item, EllipsisType)]
    gap = given.index(...) if len(items) < len(given) else len(items)
    items[gap:gap] = [slice(None)] * (len(shape) - len(items))
    picks = [range(length)[item] for item, length in zip(items, shape, strict=True)]
    if any(isinstance(pick, range) and pick.step < 0 for pick in picks):
        raise IndexError("Slices must run forwards.")
    return picks
