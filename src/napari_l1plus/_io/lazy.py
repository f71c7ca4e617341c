"""Arrays that stay in their file until they are sliced."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from napari_l1plus._arrays.types import Array, Box
from napari_l1plus._arrays.views import Sliceable, chunk_shape
from napari_l1plus._io.faults import damaged, reading, size_text


class Guarded(Sliceable):
    """A lazy array whose faults, whenever they come, name its file."""

    def __init__(self, path: Path, source: Array) -> None:
        self._path, self.source, self.shape = path, source, tuple(source.shape)
        self.dtype = np.dtype(source.dtype).newbyteorder("=")
        self.chunks = chunk_shape(source)

    def _read(self, box: Box) -> np.ndarray:
        with reading(self._path):
            return np.asarray(self.source[box], self.dtype)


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

    def __getitem__(self, index: Box) -> np.ndarray:
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)[index])
