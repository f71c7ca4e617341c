"""Arrays that stay in their file until they are sliced."""

from __future__ import annotations

import bz2
import gzip
import math
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO, Any, Literal, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from napari_l1plus._arrays.types import Array, Box
from napari_l1plus._arrays.views import Sliceable, chunk_shape
from napari_l1plus._io.faults import damaged, reading, size_text
from napari_l1plus._io.limits import check_array, check_piece

File = TypeVar("File", bound=Any)
_UNPACKERS: dict[str, Callable[[IO[bytes]], Any]] = {"g": gzip.open, "b": bz2.open}


class LazyArray(Sliceable):
    """An array whose boxes `read` gives. Its faults, however late they come, name its file."""

    def __init__(
        self,
        path: Path,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        read: Callable[[Box], np.ndarray],
        chunks: tuple[int, ...] | None = None,
    ) -> None:
        self.shape, self.dtype, self.chunks = tuple(map(int, shape)), np.dtype(dtype).newbyteorder("="), chunks
        self._path, self._read_box = path, read

    @staticmethod
    def of(path: Path, array: Array) -> LazyArray:
        return LazyArray(path, array.shape, array.dtype, array.__getitem__, chunk_shape(array))

    def _read(self, box: Box) -> np.ndarray:
        with reading(self._path):
            return np.asarray(self._read_box(box), self.dtype)


def mapped(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, order: Literal["C", "F"] = "C"
) -> LazyArray:
    """Uncompressed values in a file. It is mapped anew for each read, so that no pages or handles pile up."""
    check_array(path, shape, dtype)
    if offset < 0 or offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise damaged(path, f"it claims {size_text(shape)} values, but has only {path.stat().st_size} bytes")
    return LazyArray(path, shape, dtype, lambda box: np.array(np.memmap(path, dtype, "r", offset, shape, order)[box]))


def first_bytes(path: Path, count: int) -> bytes:
    """Unpacked, if the whole file is compressed."""
    with path.open("rb") as file:
        return _UNPACKERS.get(_packing(path), lambda plain: plain)(file).read(count)


def values_in(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, packing: str | None = None, start: int = 0
) -> Array:
    """Values at an offset in a file, or in its compressed stream, which begins at `start` and must be read whole.

    `packing` is "g" for gzip, "b" for bzip2, or empty. By default the file's first bytes tell.
    """
    if not (packing := _packing(path) if packing is None else packing):
        return mapped(path, offset, shape, dtype)
    check_array(path, shape, dtype)
    check_piece(path, shape, dtype.itemsize)
    content, needed = bytearray(), math.prod(shape) * dtype.itemsize
    with path.open("rb") as file:
        file.seek(start)
        stream = _UNPACKERS[packing](file)
        stream.read(min(offset, 2**28))
        while piece := stream.read(min(needed - len(content), 2**24)):  # so a false claim takes no memory
            content += piece
        if len(content) < needed:
            raise damaged(path, f"it claims {size_text(shape)} values, but ends early")
        stream.read(1)  # at the end of the stream, this tests its checksum
    return np.frombuffer(content, dtype).reshape(shape)


def kept_open(file: File) -> Callable[[], AbstractContextManager[File]]:
    """A way to use a library's open file from one thread at a time. The file closes when nothing needs it any more."""
    lock = threading.Lock()

    @contextmanager
    def using() -> Iterator[File]:
        with lock:
            yield file

    weakref.finalize(using, file.close)
    return using


def _packing(path: Path) -> str:
    with path.open("rb") as file:
        return {b"\x1f\x8b\x08": "g", b"BZh": "b"}.get(file.read(3), "")
