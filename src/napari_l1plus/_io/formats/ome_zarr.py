"""OME-Zarr: versions up to 0.5 and plain zarr arrays are read, and 0.4, which most tools open, is written."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import letter_of
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.limits import check_array, check_piece
from napari_l1plus._io.raster import Axis, Raster
from napari_l1plus._io.units import ome_zarr_name

_KINDS = {"T": "time", "C": "channel"}
_LEAST_CHUNK, _MOST_TINY_CHUNKS = 256, 10**6
_COARSEST = 4096  # levels are added until a plane is no wider than this


def read_zarr(path: Path) -> Raster:
    node: Any = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    if isinstance(node, zarr.Array):
        names: Any = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
        grid = tuple(Axis(_letter({"name": name})) for name in names or [""] * node.ndim)
        return Raster([_checked(path, node)], grid)
    if "bioformats2raw.layout" in _attributes(node) and "multiscales" not in _attributes(node):
        node = node["0"]
    if not _attributes(node).get("multiscales"):
        raise FileFault(f"{path} is a zarr group, not an image; give the folder of one image inside it.")
    image = _attributes(node)["multiscales"][0]
    levels = [_checked(path, node[dataset["path"]]) for dataset in image["datasets"]]
    return Raster(levels, _grid(image, len(levels[0].shape)))


def _attributes(node: Any) -> dict[str, Any]:
    return dict(node.attrs.get("ome", node.attrs))


def _checked(path: Path, array: Any) -> Array:
    codecs = {key: value for key, value in array.metadata.to_dict().items() if key != "attributes"}
    if "pickle" in json.dumps(codecs, default=repr).lower():
        raise FileFault(f"{path} holds pickled chunks, which could run code; save it again without that codec.")
    check_array(path, array.shape, array.dtype)
    check_piece(path, array.chunks, array.dtype.itemsize)
    if math.prod(array.chunks) < _LEAST_CHUNK and array.nchunks > _MOST_TINY_CHUNKS:
        raise FileFault(f"{path} has {array.nchunks:,} tiny chunks, which are too slow to read; rechunk it.")
    return array


def _grid(image: dict[str, Any], ndim: int) -> tuple[Axis, ...]:
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in image.get("axes", "tczyx"[-ndim:])]
    scale, origin = np.ones(ndim), np.zeros(ndim)
    key = "coordinateTransformations"
    for step in (*image["datasets"][0].get(key, ()), *image.get(key, ())):
        scale, origin = scale * step.get("scale", 1), origin * step.get("scale", 1) + step.get("translation", 0)
    return tuple(
        Axis.stated(_letter(axis), size, axis.get("unit"), float(start))
        for axis, size, start in zip(axes, scale, origin, strict=True)
    )


def _letter(axis: dict[str, Any]) -> str:
    by_kind = {kind: letter for letter, kind in _KINDS.items()}
    return by_kind.get(axis.get("type", ""), letter_of(axis["name"]))


def write_zarr(path: Path, data: Array, grid: Sequence[Axis], dtype: np.dtype) -> None:
    """Only chunks that hold something are written. Coarser levels take every fourth pixel of each plane."""
    group: Any = zarr.create_group(zarr.storage.LocalStore(path), zarr_format=2)
    shape, factors = tuple(data.shape), [1]
    while max(shape[-2:]) > _COARSEST * factors[-1]:
        factors.append(4 * factors[-1])
    strides = [(1,) * (len(shape) - 2) + (factor, factor) for factor in factors]
    plane = 256 if any(axis.letter == "Z" for axis in grid) else 1024
    chunks = [16 if axis.letter == "Z" else 1 for axis in grid[:-2]] + [plane, plane]
    levels = [
        group.create_array(
            str(number),
            shape=[-(-length // step) for length, step in zip(shape, steps, strict=True)],
            chunks=tuple(map(min, chunks, shape)),
            dtype=dtype.name,
            fill_value=0,
            compressors={"id": "blosc", "cname": "zstd", "clevel": 3, "shuffle": 1},
            chunk_key_encoding={"name": "v2", "separator": "/"},
            config={"write_empty_chunks": False},
        )
        for number, steps in enumerate(strides)
    ]
    for box, values in filled_blocks(data):
        for level, steps in zip(levels, strides, strict=True):
            sides = list(zip(box, steps, strict=True))
            kept = values[tuple(slice(-side.start % step, None, step) for side, step in sides)]
            if kept.size:
                level[tuple(slice(-(-side.start // step), -(-side.stop // step)) for side, step in sides)] = kept
    datasets = [{"path": str(n), "coordinateTransformations": _placed(grid, steps)} for n, steps in enumerate(strides)]
    group.attrs["multiscales"] = [{"version": "0.4", "name": "", "axes": _described(grid), "datasets": datasets}]


def _placed(grid: Sequence[Axis], steps: Sequence[int]) -> list[dict[str, Any]]:
    scale = {"type": "scale", "scale": [(axis.step or 1.0) * step for axis, step in zip(grid, steps, strict=True)]}
    origin = [axis.origin for axis in grid]
    return [scale, {"type": "translation", "translation": origin}] if any(origin) else [scale]


def _described(grid: Sequence[Axis]) -> list[dict[str, str]]:
    axes: list[dict[str, str]] = []
    for number, axis in enumerate(grid):
        repeated = any(other.letter == axis.letter for other in grid[:number])
        axes.append({"name": axis.letter.lower() + str(number) * repeated, "type": _KINDS.get(axis.letter, "space")})
        if unit := ome_zarr_name(axis.unit):
            axes[-1]["unit"] = unit
    return axes
