"""OME-Zarr: versions up to 0.5 and plain zarr arrays are read, and 0.4, which most tools open, is written."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import letter_of
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.limits import check_chunked
from napari_l1plus._io.raster import Axis, Raster
from napari_l1plus._io.series import Series, label_images_in, natural_order
from napari_l1plus._io.units import is_length, ome_zarr_name

_VERSIONS = ("0.1", "0.2", "0.3", "0.4", "0.5")
_KINDS = {"time": "T", "channel": "C"}
_COARSEST = 4096  # levels are added until a plane is no wider than this


def read(path: Path) -> list[Series]:
    return _series(path, zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r"))


def _series(path: Path, node: Any) -> list[Series]:
    """The images of a plate, of a well, of what bioformats2raw wrote, or of any other group."""
    if isinstance(node, zarr.Array):
        return [Series(node.path, partial(_plain, path, node), node.size)] if node.ndim > 1 or not node.path else []
    about = _attributes(node)
    if images := about.get("multiscales"):
        names = [" ".join(filter(None, [node.path, images[1:] and each.get("name")])) for each in images]
        openers = [partial(_image, path, node, each) for each in images]
        return [Series(*each, files=(path / node.path,)) for each in zip(names, openers, strict=True)]
    if "well" in about:  # its fields are opened only when they are read, since a plate has thousands
        fields = [each["path"] for each in about["well"]["images"]]
        names = [f"{node.path}/{at}".lstrip("/") for at in fields]
        return [
            Series(name, partial(_field, path, node, at), files=(path / name,))
            for name, at in zip(names, fields, strict=True)
        ]
    members = (
        [well["path"] for well in about["plate"]["wells"]] if "plate" in about else sorted(node, key=natural_order)
    )
    return [series for name in members for series in _series(path, node[name])]


def _field(path: Path, well: zarr.Group, name: str) -> Raster:
    return _series(path, well[name])[0].open()


def _plain(path: Path, array: Any) -> Raster:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return Raster([_checked(path, array)], tuple(Axis(letter_of(name)) for name in names or [""] * array.ndim))


def _image(path: Path, group: zarr.Group, image: dict[str, Any]) -> Raster:
    about = _attributes(group)
    version = str(image.get("version", about.get("version", "0.4")))
    if version[:3] not in _VERSIONS or version[3:4].isdigit() or "coordinateSystems" in image:
        raise FileFault(
            f"{path} is OME-Zarr {version}, and only versions up to {_VERSIONS[-1]} are understood; give the folder "
            f"of its finest array, {path / group.path / image['datasets'][0]['path']}, with --axes and --spacing."
        )
    levels = [_checked(path, group[dataset["path"]]) for dataset in image["datasets"]]
    ndim = len(levels[0].shape)
    implied = "tczyx" if ndim == 5 else [""] * ndim  # before 0.3 there were always five axes, and no list of them
    channels = tuple(str(each.get("label", "")) for each in about.get("omero", {}).get("channels", ()))
    grid, inside = _grid(image, image.get("axes", implied)), label_images_in(path / group.path)
    return Raster(levels, grid, channels=channels, is_labels="image-label" in about, label_images=inside)


def _attributes(node: Any) -> dict[str, Any]:
    return dict(node.attrs.get("ome", node.attrs))


def _checked(path: Path, array: Any) -> Array:
    codecs = {key: value for key, value in array.metadata.to_dict().items() if key != "attributes"}
    if "pickle" in json.dumps(codecs, default=repr).lower():
        raise FileFault(f"{path} holds pickled chunks, which could run code; save it again without that codec.")
    check_chunked(path, array.shape, array.chunks, array.dtype)
    return array


def _grid(image: dict[str, Any], named: Sequence[Any]) -> tuple[Axis, ...]:
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in named]
    scale, origin = np.ones(len(axes)), np.zeros(len(axes))
    key = "coordinateTransformations"
    for step in (*image["datasets"][0].get(key, ()), *image.get(key, ())):
        scale, origin = scale * step.get("scale", 1), origin * step.get("scale", 1) + step.get("translation", 0)
    return tuple(
        Axis.stated(_letter(axis), size, axis.get("unit"), float(start))
        for axis, size, start in zip(axes, scale, origin, strict=True)
    )


def _letter(axis: dict[str, Any]) -> str:
    return _KINDS.get(axis.get("type", "")) or letter_of(axis["name"].rstrip("0123456789"))


def write_zarr(path: Path, data: Array, grid: Sequence[Axis], dtype: np.dtype) -> None:
    """Only chunks that hold something are written. Coarser levels take every fourth pixel of each plane.

    The axes are put in the order that OME-Zarr demands, which is TCZYX. Integers are marked as labels.
    """
    order = sorted(range(len(grid)), key=lambda at: "TCZYX".index(grid[at].letter))
    grid = [grid[at] for at in order]
    group: Any = zarr.create_group(zarr.storage.LocalStore(path), zarr_format=2)
    shape, factors = tuple(data.shape[at] for at in order), [1]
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
        box, values = tuple(box[at] for at in order), values.transpose(order)
        for level, steps in zip(levels, strides, strict=True):
            sides = list(zip(box, steps, strict=True))
            kept = values[tuple(slice(-side.start % step, None, step) for side, step in sides)]
            if kept.size:
                level[tuple(slice(-(-side.start // step), -(-side.stop // step)) for side, step in sides)] = kept
    datasets = [{"path": str(n), "coordinateTransformations": _placed(grid, steps)} for n, steps in enumerate(strides)]
    group.attrs["multiscales"] = [{"version": "0.4", "name": "", "axes": _described(grid), "datasets": datasets}]
    if dtype.kind != "f":
        group.attrs["image-label"] = {"version": "0.4"}


def _placed(grid: Sequence[Axis], steps: Sequence[int]) -> list[dict[str, Any]]:
    scale = {"type": "scale", "scale": [axis.scale * step for axis, step in zip(grid, steps, strict=True)]}
    origin = [axis.origin for axis in grid]
    return [scale, {"type": "translation", "translation": origin}] if any(origin) else [scale]


def _described(grid: Sequence[Axis]) -> list[dict[str, str]]:
    """Only one axis may be time, so a second axis of frames gets a type of its own."""
    kinds = {letter: kind for kind, letter in _KINDS.items()}
    axes: list[dict[str, str]] = []
    for number, axis in enumerate(grid):
        if any(other.letter == axis.letter for other in grid[:number]):
            axes.append({"name": f"{axis.letter.lower()}{number}", "type": "frame"})
            continue
        axes.append({"name": axis.letter.lower(), "type": kinds.get(axis.letter, "space")})
        if (unit := ome_zarr_name(axis.unit)) and is_length(axis.unit) == (axis.letter != "T"):
            axes[-1]["unit"] = unit
    return axes
