"""NIfTI-1 and 2, by nibabel. X varies fastest, so the axes come as ZYX, in the order and direction stored."""

from __future__ import annotations

from io import BytesIO
from pathlib import Path

import nibabel
import numpy as np

from napari_l1plus._arrays.types import Array
from napari_l1plus._io.lazy import LazyArray, first_bytes, values_in
from napari_l1plus._io.raster import Raster, StepSizes, grid_from
from napari_l1plus._io.series import POSITION, Series, by_position


def read(path: Path) -> list[Series]:
    start = first_bytes(path, 540)
    kind = nibabel.Nifti2Header if start[4:7] == b"n+2" else nibabel.Nifti1Header
    header = kind.from_fileobj(BytesIO(start[: kind.sizeof_hdr]), check=False)
    shape, dtype = header.get_data_shape()[::-1], header.get_data_dtype()
    letters = f"{POSITION * 2}CTZYX"[-len(shape) :]
    space, time = header.get_xyzt_units()
    steps: StepSizes = {
        x: (size, time if x == "T" else space) for x, size in zip("XYZT", header.get_zooms(), strict=False)
    }
    if colours := len(dtype.names or ()):
        shape, dtype, letters = (*shape, colours), np.dtype(np.uint8), letters + "C"
    slope, intercept = header.get_slope_inter()

    def opened() -> Raster:
        stored = values_in(path, max(header.get_data_offset(), kind.single_vox_offset), shape, dtype)
        data: Array = stored
        if slope is not None and (slope, intercept) != (1, 0):
            data = LazyArray(path, shape, np.float32, lambda box: stored[box].astype(float) * slope + intercept)
        return Raster([data], grid_from(letters, steps), rgb=colours > 0, alpha=colours == 4)

    return by_position(Series("", opened), letters, shape)
