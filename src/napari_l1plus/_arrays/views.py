"""Array-likes that copy nothing until they are sliced."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from napari_l1plus._arrays.boxes import Box, inside, overlap, shape_of, whole


class _Sliceable:
    """Integers and slices of positive step, on top of `_read`."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def _read(self, box: Box) -> np.ndarray:
        raise NotImplementedError

    def __getitem__(self, index: Any) -> np.ndarray:
        picks = _picks(index, self.shape)
        box = tuple(slice(p, p + 1) if isinstance(p, int) else slice(p.start, max(p.start, p.stop)) for p in picks)
        return self._read(box)[tuple(0 if isinstance(p, int) else slice(None, None, p.step) for p in picks)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._read(whole(self.shape)), dtype)


class View(_Sliceable):
    """`source[index]` for integers and slices without step, unread. Indexing a zarr array would read it."""

    def __init__(self, source: Any, index: Any) -> None:
        picks = _picks(index, source.shape)
        if any(isinstance(pick, range) and pick.step != 1 for pick in picks):
            raise IndexError("A view takes no step.")
        self.source = source
        self.box = tuple(slice(p, p + 1) if isinstance(p, int) else slice(p.start, p.start + len(p)) for p in picks)
        self.axes = tuple(axis for axis, pick in enumerate(picks) if isinstance(pick, range))
        self.shape = tuple(shape_of(self.box)[axis] for axis in self.axes)
        self.dtype = np.dtype(source.dtype)

    def _read(self, box: Box) -> np.ndarray:
        index: list[Any] = [side.start for side in self.box]
        for axis, side in zip(self.axes, box, strict=True):
            index[axis] = slice(index[axis] + side.start, index[axis] + side.stop)
        return np.asarray(self.source[tuple(index)])


class Patchwork(_Sliceable):
    """Zeros, but for some patches. Where patches overlap, the later one shows."""

    def __init__(self, shape: Sequence[int], dtype: Any, patches: Iterable[tuple[Box, np.ndarray]]) -> None:
        self.shape, self.dtype, self.patches = tuple(shape), np.dtype(dtype), list(patches)

    def _read(self, box: Box) -> np.ndarray:
        values = np.zeros(shape_of(box), self.dtype)
        for place, patch in self.patches:
            if shared := overlap(place, box):
                values[inside(shared, box)] = patch[inside(shared, place)]
        return values


def _picks(index: Any, shape: Sequence[int]) -> list[int | range]:
    index = index if isinstance(index, tuple) else (index,)
    gap = next((at for at, item in enumerate(index) if item is Ellipsis), len(index))
    before, after = index[:gap], index[gap + 1 :]
    index = before + (slice(None),) * (len(shape) - len(before) - len(after)) + after
    picks = [range(length)[item] for item, length in zip(index, shape, strict=True)]
    if any(isinstance(pick, range) and pick.step < 0 for pick in picks):
        raise IndexError("Slices must run forwards.")
    return picks
