"""NIfTI-1 and 2, by nibabel. X varies fastest, so the axes come as ZYX, in the order and direction stored."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import nibabel
import numpy as np
from nibabel.spatialimages import HeaderDataError

from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import SPACE
from napari_l1plus._io.lazy import LazyArray, first_bytes, values_in
from napari_l1plus._io.orientation import affine_from
from napari_l1plus._io.raster import Axis, Raster, StepSizes, grid_from
from napari_l1plus._io.series import POSITION, Series, by_position
from napari_l1plus._io.units import is_length, ratio

_UNITS = {"m": "meter", "mm": "mm", "µm": "micron", "s": "sec", "ms": "msec", "µs": "usec"}
_SECONDS = {"min": 60, "h": 3600, "d": 86400}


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
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1  # the qform's handedness, which old writers leave at 0
    affine = affine_from(header.get_best_affine()[:3]) if header["sform_code"] or header["qform_code"] else None

    def opened() -> Raster:
        stored = values_in(path, max(header.get_data_offset(), kind.single_vox_offset), shape, dtype)
        data: Array = stored
        if slope is not None and (slope, intercept) != (1, 0):
            data = LazyArray(path, shape, np.float32, lambda box: stored[box].astype(float) * slope + intercept)
        return Raster([data], grid_from(letters, steps), rgb=colours > 0, alpha=colours == 4, affine=affine)

    return by_position(Series("", opened), letters, shape)


def write_nifti(path: Path, data: Array, grid: Sequence[Axis], dtype: np.dtype, affine: np.ndarray | None) -> None:
    """With the image's affine. If it has none, with its voxel size, and its origin if it states one."""
    order = sorted(range(len(grid)), key=lambda at: (grid[at].letter not in SPACE, -at))
    space, frames = ([grid[at] for at in order if (grid[at].letter in SPACE) == own] for own in (True, False))
    values = np.asarray(data, dtype).transpose(order)
    values = values[:, :, None] if frames and len(space) == 2 else values
    unit = "µm" if is_length(space[0].unit) and space[0].unit not in _UNITS else space[0].unit
    is_placed = affine is not None or any(axis.origin or axis.sign < 0 for axis in space)
    if affine is None:
        affine = np.eye(4)
        for at, axis in enumerate(space):
            factor = ratio(axis.unit, space[0].unit)
            affine[at, at] = axis.scale * factor if axis.step else axis.sign * (space[0].step or 1)
            affine[at, 3] = axis.origin * factor
    affine = np.diag([*[ratio(space[0].unit, unit)] * 3, 1]) @ affine
    kind = nibabel.Nifti1Image if max(values.shape) < 2**15 else nibabel.Nifti2Image
    image = kind(values, None, dtype=dtype)
    image.header.set_sform(affine, int(is_placed))
    with suppress(HeaderDataError):  # a qform cannot hold the shear of a tilted scanner
        image.header.set_qform(affine, int(is_placed), strip_shears=False)
    time = frames[0] if frames else Axis("T")
    interval, time_unit = (time.scale * _SECONDS[time.unit], "s") if time.unit in _SECONDS else (time.scale, time.unit)
    image.header.set_zooms([*np.linalg.norm(affine[:3, :3], axis=0), abs(interval)][: values.ndim])
    image.header.set_xyzt_units(_UNITS.get(unit or ""), _UNITS.get(time_unit or ""))
    image.to_filename(path)
