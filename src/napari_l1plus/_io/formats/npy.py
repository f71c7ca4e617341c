"""NumPy's .npy and .npz files. The header is checked first, and nothing is ever unpickled."""

from __future__ import annotations

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from napari_l1plus._data.axes import UNKNOWN
from napari_l1plus._io.faults import FileFault, damaged, size_text
from napari_l1plus._io.lazy import Guarded, Mapped
from napari_l1plus._io.limits import check_array, check_piece
from napari_l1plus._io.raster import Raster, plain_grid


def read_npy(path: Path) -> Raster:
    with path.open("rb") as file:
        shape, fortran, dtype = _header(path, file)
        data = Mapped(path, file.tell(), shape, dtype, "F" if fortran else "C")
    return Raster([Guarded(path, data)], plain_grid(UNKNOWN * len(shape)))


def read_npz(path: Path) -> Raster:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if len(members) != 1:
            raise FileFault(f"{path} is an archive of {len(members)} NumPy arrays; save the one you want by itself.")
        with archive.open(members[0]) as file:
            shape, _, dtype = _header(path, file)
            check_piece(path, shape, dtype.itemsize)
            if math.prod(shape) * dtype.itemsize > members[0].file_size:
                raise damaged(path, f"it claims {size_text(shape)} values")
            file.seek(0)
            return Raster([npy.read_array(file, allow_pickle=False)], plain_grid(UNKNOWN * len(shape)))


def _header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read(file)
    if dtype.hasobject:
        raise FileFault(f"{path} holds pickled objects, which could run code; save a plain array of numbers.")
    check_array(path, shape, dtype)
    return shape, fortran, dtype
