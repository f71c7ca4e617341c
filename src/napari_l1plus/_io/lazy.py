"""Arrays that stay in their file until they are sliced."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_l1plus._arrays.views import View
from napari_l1plus._io.faults import damaged, reading, size_text


class Guarded:
    """A lazy array whose faults, whenever they come, name its file."""

    def __init__(self, path: Path, source: Any) -> None:
        self._path, self._source = path, source
        self.shape, self.ndim = tuple(source.shape), len(source.shape)
        self.dtype = np.dtype(source.dtype).newbyteorder("=")
        self.chunks = _chunks_of(source)

    def __getitem__(self, index: Any) -> np.ndarray:
        with reading(self._path):
            return np.asarray(self._source[index], self.dtype)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)


def _chunks_of(array: Any) -> tuple[int, ...] | None:
    if not isinstance(array, View):
        return getattr(array, "chunks", None)
    chunks = _chunks_of(array.source)
    return chunks and tuple(chunks[axis] for axis in array.axes)


@dataclass(frozen=True)
class Mapped:
    """Uncompressed values in a file. It is mapped anew for each read, so that no pages or handles pile up."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"] = "C"

    def __post_init__(self) -> None:
        needed, found = self.offset + math.prod(self.shape) * self.dtype.itemsize, self.path.stat().st_size
        if needed > found:
            raise damaged(self.path, f"it claims {size_text(self.shape)} values, but has only {found} bytes")

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)[index])
