"""Open an image file of any supported format. The content decides the format, not the name."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus._arrays.sparse import is_lazy
from napari_l1plus._io import limits
from napari_l1plus._io.axes import Fits, likeliest, named, settled
from napari_l1plus._io.faults import FileFault, reading, require_content
from napari_l1plus._io.formats.npy import read_npy, read_npz
from napari_l1plus._io.formats.pictures import read_jpeg, read_png
from napari_l1plus._io.formats.tiff_reader import read_tiff
from napari_l1plus._io.lazy import Guarded
from napari_l1plus._io.raster import Raster, plain_grid

_SIGNATURES = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): read_tiff,
    (b"\x89PNG",): read_png,
    (b"\xff\xd8\xff",): read_jpeg,
    (b"\x93NUMPY",): read_npy,
    (b"PK\3\4",): read_npz,
}


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def open_raster(path: Path) -> Raster:
    """The file as it is stored, read no further than its format requires."""
    with reading(path):
        require_content(path)
        if path.is_dir():
            if not is_zarr(path):
                raise FileFault(f"{path} is a folder, but no OME-Zarr; give one image, or use `l1plus batch`.")
            from napari_l1plus._io.formats.ome_zarr import read_zarr  # zarr is slow to import

            return read_zarr(path)
        with path.open("rb") as file:
            start = file.read(8)
        for signatures, read in _SIGNATURES.items():
            if start.startswith(signatures):
                return read(path)
    raise FileFault(f"{path} is not a TIFF, PNG, JPEG, NumPy or OME-Zarr image; export it as one of these.")


def open_image(path: Path, axes: str | None = None, fits: Fits = likeliest) -> Raster:
    """The image with every axis named, without alpha or axes of length 1, and lazy wherever the format allows."""
    raster = open_raster(path)
    if (palette := raster.palette) is not None:
        used = palette[: int(raster.data.max()) + 1]
        if (used == used[:, :1]).all():
            raster = Raster([palette[:, 0][raster.data]], raster.grid)
        elif axes is None or len(axes) > 2:
            raster = Raster([palette[raster.data]], plain_grid("YXC"), rgb=True)
    if axes is not None:
        raster = named(path, raster, axes)
    if raster.alpha:
        raster = replace(raster.picked([*[slice(None)] * (len(raster.shape) - 1), slice(-1)]), alpha=False)
    raster = settled(path, raster.squeezed(), fits)
    return replace(raster, levels=[Guarded(path, level) if is_lazy(level) else level for level in raster.levels])


def read_image(path: str | os.PathLike[str], axes: str | None = None) -> Raster:
    """The image for a viewer: NumPy arrays, or Dask arrays where it is large."""
    raster = open_image(Path(path), axes)
    return replace(raster, levels=[_viewable(level, raster.axes) for level in raster.levels])


def _viewable(level: Any, axes: str) -> Any:
    if not is_lazy(level) or math.prod(level.shape) * level.dtype.itemsize <= limits.EAGER_BYTES:
        return np.asarray(level)
    import dask.array as da

    # Whole stored chunks, so that none is decoded twice; several at a time, so that the graph stays small.
    stored = level.chunks or (1,) * len(axes)
    side = 256 if "Z" in axes and stored[axes.index("Z")] > 1 else 1024
    chunks = [step * -(-side // step) if letter in "YX" else step for letter, step in zip(axes, stored, strict=True)]
    return da.from_array(level, chunks, name=False, fancy=False, meta=np.empty((0,) * len(axes), level.dtype))
