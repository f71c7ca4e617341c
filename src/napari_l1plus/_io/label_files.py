"""Write labels or continuous labels in the format that a name asks for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

import numpy as np

from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.types import Array
from napari_l1plus._io.faults import FileFault, from_extra, size_text
from napari_l1plus._io.formats.tiff_writer import MAX_TILES, tile_count, write_tiff
from napari_l1plus._io.limits import MAX_PIECE_BYTES
from napari_l1plus._io.raster import Axis


def check_format(path: Path, shape: tuple[int, ...] = (1, 1), axes: str = "YX") -> None:
    if _nifti_for(path):
        if axes.count("T") > 1 or math.prod(shape) > MAX_PIECE_BYTES:
            raise FileFault(f"{size_text(shape)} ({axes}) is too much for NIfTI; write {path.name} as .ome.zarr.")
    elif path.suffix.lower() not in (".tif", ".tiff", ".zarr"):
        raise FileFault(f"{path} names no output format; end it with .tif, .ome.tif, .ome.zarr or .nii.gz.")
    if path.suffix.lower() != ".zarr" and tile_count(shape) > MAX_TILES:
        raise FileFault(f"{size_text(shape)} is too large for a TIFF; write {path.name} as .ome.zarr.")
    if path.suffix.lower() == ".zarr" and axes.count("T") > 2:
        raise FileFault(f"OME-Zarr has no room for the axes {axes}; write {path.name} as .tif.")


def _nifti_for(path: Path) -> ModuleType | None:
    """The module that writes NIfTI, if the name asks for that."""
    is_nifti = path.name.lower().endswith((".nii", ".nii.gz"))
    return from_extra("napari_l1plus._io.formats.nifti", f"{path} is to be NIfTI") if is_nifti else None


def narrowest_type(labels: Array) -> np.dtype:
    """The smallest integer type that holds the labels. ImageJ has none wider than 16 bits."""
    ends = [int(end) for _, values in filled_blocks(labels) for end in (values.min(), values.max())] or [0]
    return np.min_scalar_type(max(ends)) if min(ends) >= 0 else np.dtype(labels.dtype)


def write_array(
    path: Path, data: Array, grid: Sequence[Axis], dtype: np.dtype, affine: np.ndarray | None = None
) -> None:
    if nifti := _nifti_for(path):
        nifti.write_nifti(path, data, grid, dtype, affine)
    elif path.suffix.lower() == ".zarr":
        from napari_l1plus._io.formats.ome_zarr import write_zarr  # zarr is slow to import

        write_zarr(path, data, grid, dtype)
    else:
        write_tiff(path, data, grid, dtype)
