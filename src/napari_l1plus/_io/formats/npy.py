"""NumPy's .npy and .npz files. The header is checked first, and nothing is ever unpickled."""

from __future__ import annotations

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from napari_l1plus._data.axes import UNKNOWN
from napari_l1plus._io.faults import FileFault, damaged, size_text
from napari_l1plus._io.formats.cellpose_pickle import pickled_masks
from napari_l1plus._io.lazy import first_bytes, mapped
from napari_l1plus._io.limits import check_array, check_piece
from napari_l1plus._io.raster import Raster, plain_grid
from napari_l1plus._io.series import Series


def read(path: Path) -> list[Series]:
    return [Series("", partial(_read_npz if first_bytes(path, 2) == b"PK" else _read_npy, path))]


def _read_npy(path: Path) -> Raster:
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file)
        if dtype.hasobject and not shape and (masks := pickled_masks(file)) is not None:
            _check(path, masks.shape, masks.dtype)
            return Raster([masks], plain_grid(UNKNOWN * masks.ndim), is_labels=True)
        _check(path, shape, dtype)
        data = mapped(path, file.tell(), shape, dtype, "F" if fortran else "C")
    return Raster([data], plain_grid(UNKNOWN * len(shape)))


def _read_npz(path: Path) -> Raster:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if len(members) != 1:
            raise FileFault(f"{path} is an archive of {len(members)} NumPy arrays; save the one you want by itself.")
        with archive.open(members[0]) as file:
            shape, _, dtype = _header(file)
            _check(path, shape, dtype)
            check_piece(path, shape, dtype.itemsize)
            if math.prod(shape) * dtype.itemsize > members[0].file_size:
                raise damaged(path, f"it claims {size_text(shape)} values")
            file.seek(0)
            return Raster([npy.read_array(file, allow_pickle=False)], plain_grid(UNKNOWN * len(shape)))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    return read(file)


def _check(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise FileFault(f"{path} holds pickled objects, which could run code; save a plain array of numbers.")
    check_array(path, shape, dtype)
