"""Micro-Manager's image stacks and NDTiff datasets. Both come with an index of where each plane lies."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_l1plus._arrays.types import Box
from napari_l1plus._data.axes import letter_of
from napari_l1plus._io.faults import FileFault, damaged
from napari_l1plus._io.lazy import mapped
from napari_l1plus._io.limits import check_planes
from napari_l1plus._io.raster import StepSizes, grid_from
from napari_l1plus._io.series import Planes, Series, from_planes, natural_order

NDTIFF_INDEX = "NDTiff.index"
_STRIP_OFFSETS = 273


@dataclass(frozen=True)
class _Plane:
    position: str
    index: tuple[Any, ...]  # time, channel and slice, as numbers or names
    file: Path
    offset: int  # of its pixels in NDTiff, and of its directory of tags in a stack


def read_micro_manager(path: Path, file: tifffile.TiffFile, whole_set: bool) -> list[Series]:
    """The positions in this file, or in all of its set. There are none if it has no index."""
    header, page = file.micromanager_metadata or {}, file.pages.first
    summary = header.get("Summary") or {}
    steps = manager_steps(summary) | manager_steps(page.tags.valueof("MicroManagerMetadata"))
    is_ndtiff, channels = header.get("MajorVersion", 0) >= 2, summary.get("ChNames") or ()
    if is_ndtiff:
        planes, depth = _ndtiff_planes(path)
        planes.sort(key=lambda plane: natural_order(plane.position))
        steps = {"Z": (depth, "µm")} | steps
    elif "IndexMap" in header:
        planes = _stack_planes(path, summary, whole_set)
    elif summary and not file.is_ome:
        raise damaged(path, "it has lost its index of planes")
    else:
        return []
    shape, dtype, byte_order = page.shape, np.dtype(page.dtype).newbyteorder(file.byteorder), file.byteorder

    def position(name: str, own: list[_Plane]) -> list[Series]:
        values = [_in_order([plane.index[axis] for plane in own]) for axis in range(3)]
        check_planes(path, [len(each) for each in values])
        places = [{value: at for at, value in enumerate(each)} for each in values]
        found = {tuple(place[at] for place, at in zip(places, plane.index, strict=True)): plane for plane in own}
        stored = np.zeros([len(each) for each in values], bool)
        stored[tuple(np.transpose(list(found)))] = True

        def read(index: tuple[int, ...], box: Box) -> np.ndarray:
            plane = found[index]
            return mapped(plane.file, plane.offset if is_ndtiff else _pixels_at(plane, byte_order), shape, dtype)[box]

        names = [channels[at] if at in range(len(channels)) else at if isinstance(at, str) else "" for at in values[1]]
        rgb = len(shape) == 3
        grid = grid_from("TPZYXC" if rgb else "TCZYX", steps)
        files = tuple(dict.fromkeys(plane.file for plane in own))
        series = from_planes(path, grid, stored, [Planes(shape, dtype, read)], name, channels=names, rgb=rgb)
        return [replace(each, files=files) for each in series]

    positions: dict[str, list[_Plane]] = {}
    for plane in planes:
        positions.setdefault(plane.position, []).append(plane)
    return [series for name, own in positions.items() for series in position(name, own)]


def manager_steps(metadata: object) -> StepSizes:
    """From the summary or the metadata of a plane, whose keys differ between versions. 0 is no calibration."""
    keys = {"X": ("PixelSize_um", "PixelSizeUm"), "Z": ("z-step_um",), "T": ("Interval_ms", "WaitInterval")}
    given = metadata if isinstance(metadata, dict) else {}
    return {
        letter: (given[key], "ms" if letter == "T" else "µm")
        for letter, names in (keys | {"Y": keys["X"]}).items()
        for key in names
        if given.get(key)
    }


def _stack_planes(path: Path, summary: dict[str, Any], whole_set: bool) -> list[_Plane]:
    """A file that reaches 4 GB goes on in others, with _1, _2 and so on after its name."""
    stem = re.sub(r"(?i)(_[0-9]+)?(\.ome)?\.tiff?$", "", path.name)
    start = re.escape(stem.split("_MMStack")[0]) + "_MMStack.*" if whole_set else re.escape(stem) + "(_[0-9]+)?"
    others = sorted(each for each in path.parent.iterdir() if re.fullmatch(rf"{start}\.ome\.tiff?", each.name))
    listed = summary.get("StagePositions") or summary.get("InitialPositionList") or []
    labels = [each.get("label") or each.get("Label") for each in listed if isinstance(each, dict)]
    rows = {}
    for each in [*(other for other in others if other != path), path]:
        with each.open("rb") as stream:
            listing = tifffile.read_micromanager_metadata(stream, {"IndexMap"}).get("IndexMap", np.empty((0, 5)))
        rows[each] = [row for row in listing.tolist() if row[4]]
    own = {row[3] for row in rows[path]}
    found = [(position, (t, c, z), each, offset) for each in rows for c, z, t, position, offset in rows[each]]
    return [
        _Plane(f"{labels[at]}" if len(set(labels)) == len(labels) > at else f"position {at}", index, file, offset)
        for at, index, file, offset in sorted(found, key=lambda plane: plane[:2])
        if whole_set or at in own
    ]


def _pixels_at(plane: _Plane, byte_order: str) -> int:
    with plane.file.open("rb") as file:
        file.seek(plane.offset)
        (count,) = np.frombuffer(file.read(2), f"{byte_order}u2")
        tags = np.frombuffer(file.read(12 * int(count)), ",".join(byte_order + x for x in ("u2", "u2", "u4", "u4")))
    return int(tags[tags["f0"] == _STRIP_OFFSETS][0][3])


def _ndtiff_planes(path: Path) -> tuple[list[_Plane], float | None]:
    """The planes, and the distance between slices. Any axis but time, channel and z parts positions."""
    if not (index := path.with_name(NDTIFF_INDEX)).is_file():
        raise FileFault(f"{path} is part of an NDTiff dataset; put its {NDTIFF_INDEX} beside it.")
    planes, heights = [], dict[int, Any]()
    for axes, name, offset, _, _, _, compression, metadata_at, metadata_size, _ in tifffile.read_ndtiff_index(index):
        if compression:
            raise damaged(index, "it names a compression that NDTiff does not have")
        known = {letter_of(axis): value for axis, value in axes.items()}
        others = [(axis, value) for axis, value in sorted(axes.items()) if letter_of(axis) not in "TCZ"]
        position = " ".join(value if isinstance(value, str) else f"{axis} {value}" for axis, value in others)
        planes.append(_Plane(position, tuple(known.get(x, 0) for x in "TCZ"), path.with_name(name), offset))
        if len(heights) < 2 and isinstance(z := known.get("Z"), int) and z not in heights:
            with planes[-1].file.open("rb") as file:
                file.seek(metadata_at)
                metadata = json.loads(file.read(min(metadata_size, 2**24)))
            heights[z] = metadata.get("ZPosition_um_Intended", metadata.get("ZPositionUm"))
    if len(heights) < 2 or None in heights.values():
        return planes, None
    (first, low), (second, high) = heights.items()
    return planes, (high - low) / (second - first)


def _in_order(values: list[Any]) -> list[Any]:
    """Numbers are sorted, and names stay in the order of the acquisition."""
    found = list(dict.fromkeys(values))
    return found if any(isinstance(value, str) for value in found) else sorted(found)
