"""Write labels as a TIFF that keeps axes and voxel size: for ImageJ where its format allows, else as OME-TIFF."""

from __future__ import annotations

import math
import re
import zlib
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_l1plus._arrays.boxes import tiles, whole
from napari_l1plus._arrays.stored import source_of, stored_boxes
from napari_l1plus._arrays.types import Array, is_lazy
from napari_l1plus._io.raster import Axis
from napari_l1plus._io.units import ome_zarr_name

MAX_TILES = 2**21
_TILE = 512
_LARGEST_PLANE = 2**26  # pixels that are compressed in one piece


def tile_count(shape: Sequence[int]) -> int:
    return math.prod(shape[:-2]) * -(-shape[-2] // _TILE) * -(-shape[-1] // _TILE)


def write_tiff(path: Path, data: Array, grid: Sequence[Axis], dtype: np.dtype) -> None:
    """A lazy array is written piece by piece, and only its stored chunks are read."""
    letters, lazy = "".join(axis.letter for axis in grid), is_lazy(data)
    tiled = lazy and not _suits_imagej(data.shape, dtype)
    piece = (_TILE, _TILE) if tiled else (data.shape[-2], data.shape[-1])
    ome_asked = path.name.lower().endswith((".ome.tif", ".ome.tiff"))
    if re.fullmatch("T?Z?C?YX", letters) and dtype.char in "BHf" and not (tiled or ome_asked):
        layout = _imagej(letters, grid)
    elif letters.endswith("YX") and len(set(letters)) == len(letters) and dtype.itemsize <= 4:
        layout = _ome(letters, grid)
    else:  # neither format has room for these axes or this type
        layout = {"ome": False, "metadata": _own(letters, grid)}
    if lazy:
        layout |= {"shape": data.shape, "dtype": dtype} | ({"tile": piece} if tiled else {"rowsperstrip": piece[0]})
        layout["bigtiff"] = tiled and math.prod(data.shape) * dtype.itemsize > 2**31
    pixels = _encoded_pieces(data, dtype, piece) if lazy else np.asarray(data, dtype)
    tifffile.imwrite(path, pixels, photometric="minisblack", compression="zlib", compressionargs={"level": 1}, **layout)


def _suits_imagej(shape: Sequence[int], dtype: np.dtype) -> bool:
    """ImageJ opens neither tiles nor files past 4 GiB. Labels are taken to compress to an eighth, or less."""
    room = 4e9 * (1 if dtype.kind == "f" else 8)
    return math.prod(shape[-2:]) <= _LARGEST_PLANE and math.prod(shape) * dtype.itemsize <= room


def _encoded_pieces(data: Array, dtype: np.dtype, piece: tuple[int, int]) -> Iterator[bytes]:
    data = source_of(data)
    steps = (1,) * (len(data.shape) - 2) + piece
    filled = {
        corner
        for box in stored_boxes(data)
        for corner in product(*(range(s.start - s.start % n, s.stop, n) for s, n in zip(box, steps, strict=True)))
    }
    empty = zlib.compress(bytes(math.prod(piece) * dtype.itemsize))
    for box in tiles(whole(data.shape), steps):
        if tuple(side.start for side in box) in filled:
            values, tile = np.asarray(data[box]), np.zeros(piece, dtype)
            tile[: values.shape[-2], : values.shape[-1]] = values.reshape(values.shape[-2:])
            yield zlib.compress(tile.tobytes(), 1)
        else:
            yield empty


def _imagej(letters: str, grid: Sequence[Axis]) -> dict[str, Any]:
    axes = dict(zip(letters, grid, strict=True))
    metadata: dict[str, Any] = {"axes": letters}
    if any(axis.step for axis in grid if axis.letter in "ZYX"):
        metadata["unit"] = _escaped(axes["X"].unit or "pixel")
    for letter, size_key, unit_key in (("T", "finterval", "tunit"), ("Z", "spacing", "zunit"), ("Y", "", "yunit")):
        axis = axes.get(letter, Axis(letter))
        if axis.step and size_key:
            metadata[size_key] = axis.step
        if axis.unit and axis.unit != axes["X"].unit:
            metadata[unit_key] = "sec" if axis.unit == "s" else _escaped(axis.unit)
    if "Z" in axes and not axes["Z"].step and axes["X"].step:
        metadata["spacing"] = axes["X"].step  # as it was segmented; ImageJ would assume 1
    resolution = [min(max(1 / (axes[letter].step or 1), 1e-9), 4e9) for letter in "XY"]  # fractions of 32 bits
    return {"imagej": True, "resolution": resolution, "metadata": metadata}


def _ome(letters: str, grid: Sequence[Axis]) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": letters}
    for axis in grid:
        key = "TimeIncrement" if axis.letter == "T" else f"PhysicalSize{axis.letter}"
        known = ome_zarr_name(axis.unit) is not None
        if axis.step and axis.letter != "C" and (known or axis.letter != "T"):
            metadata |= {key: axis.step, f"{key}Unit": axis.unit if known else "pixel"}
    return {"ome": True, "metadata": metadata}


def _own(letters: str, grid: Sequence[Axis]) -> dict[str, Any]:
    return {"axes": letters, "scale": [axis.step for axis in grid], "units": [axis.unit for axis in grid]}


def _escaped(unit: str) -> str:
    return "".join(letter if " " <= letter <= "~" else f"\\u{ord(letter):04X}" for letter in unit)
