"""Zeiss CZI, by czifile. Each scene is an image, put together from its tiles."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import czifile
import imagecodecs
import numpy as np

from napari_l1plus._arrays.boxes import hull, shape_of
from napari_l1plus._arrays.types import Box
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._io.faults import FileFault, damaged, size_text
from napari_l1plus._io.lazy import LazyArray, kept_open
from napari_l1plus._io.limits import check_piece, check_planes
from napari_l1plus._io.raster import frame_interval, grid_from, in_micrometres
from napari_l1plus._io.series import POSITION, Planes, Series, from_planes

_ZSTD, _ZSTD_WITH_HEADER = 5, 6


@dataclass(frozen=True, eq=False)
class _Tile:
    """A subblock. czifile renamed all of this in 2026, in releases that need Python 3.12."""

    entry: Any
    scene: int
    box: dict[str, slice]  # by dimension, in pixels of the finest level
    stored: dict[str, int]

    @staticmethod
    def of(entry: Any) -> _Tile:
        names = (entry.dims if hasattr(entry, "dims") else entry.axes)[:-1]
        box = {x: slice(at, at + length) for x, at, length in zip(names, entry.start, entry.shape, strict=False)}
        scene = box.pop("S").start if "S" in box else getattr(entry, "scene_index", 0)
        return _Tile(entry, scene, box, dict(zip(names, entry.stored_shape, strict=False)))

    @property
    def reduction(self) -> int:
        return round(max((self.box[x].stop - self.box[x].start) / self.stored[x] for x in "YX"))

    def read(self, file: czifile.CziFile) -> np.ndarray:
        entry = self.entry
        if hasattr(entry, "read_segment_data"):
            return entry.read_segment_data(file).data()
        if entry.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
            return entry.data_segment().data(resize=False)
        content, dtype = entry.data_segment().data(raw=True), np.dtype(entry.dtype).base
        start = content[0] if entry.compression == _ZSTD_WITH_HEADER else 0
        size = math.prod(entry.stored_shape) * dtype.itemsize
        values = np.frombuffer(imagecodecs.zstd_decode(content[start:], out=size), np.uint8)
        if start == 3 and content[2] & 1 and dtype.itemsize == 2:  # all the low bytes come first
            values = values.reshape(2, -1).T.ravel()
        return values.view(dtype).reshape(entry.stored_shape)[..., ::-1]  # blue is stored first


def read(path: Path) -> list[Series]:
    using = kept_open(file := czifile.CziFile(str(path)))
    if not 0 < max(file.header.directory_position, file.header.metadata_position) < path.stat().st_size:
        raise damaged(path, "it ends before its directory")
    root = ElementTree.fromstring(file.metadata() or "<none/>")
    steps = in_micrometres({x.get("Id", ""): x.findtext("Value") for x in root.iterfind(".//Scaling/Items/Distance")})
    channels = [each.get("Name", "") for each in root.iterfind(".//Image/Dimensions/Channels/Channel")]
    names = {each.get("Index"): each.get("Name") for each in root.iterfind(".//Image/Dimensions/S/Scenes/Scene")}
    scenes = defaultdict(list)
    for entry in sorted(file.subblock_directory, key=lambda entry: entry.mosaic_index or 0):  # later tiles lie on top
        if entry.file_part:
            raise FileFault(f"{path} is one part of a CZI in several files; save it from ZEN as a single file.")
        check_piece(path, entry.stored_shape, np.dtype(entry.dtype).base.itemsize)
        tile = _Tile.of(entry)
        scenes[tile.scene].append(tile)
    interval, notes = frame_interval(dict(enumerate(_times(file, root))))
    steps["T"] = interval, "s"

    def scene(number: int, tiles: list[_Tile]) -> list[Series]:
        finest = [tile for tile in tiles if tile.reduction == 1]
        if not finest:
            raise FileFault(f"{path} holds only resampled pixels; export it from ZEN as OME-TIFF.")
        extent = dict(zip(finest[0].box, hull(tuple(tile.box.values()) for tile in finest), strict=True))
        leading = sorted(set(extent) - {"Y", "X"}, key=lambda x: "TCZ".find(x))
        counts, plane = (shape_of(tuple(extent[x] for x in axes)) for axes in (leading, "YX"))
        check_planes(path, counts)
        samples, dtype = finest[0].entry.shape[-1], np.result_type(*{np.dtype(x.entry.dtype).base for x in finest})
        colour = (samples,) * (samples > 1)

        def read_tile(tile: _Tile, within: dict[str, int], box: Box) -> np.ndarray:
            with using() as file:
                values = tile.read(file)
            if values.shape != tuple(tile.entry.stored_shape):
                raise damaged(path, f"a tile claims {size_text(tile.entry.stored_shape)} values")
            index = [slice(None) if x in "YX" else within.get(x, 0) for x in tile.stored]
            return values[*index, slice(None) if colour else 0][box]

        patches: dict[int, dict[tuple[int, ...], list[Any]]] = defaultdict(lambda: defaultdict(list))
        for tile in (tile for tile in tiles if tile.reduction):
            shape = (tile.stored["Y"], tile.stored["X"], *colour)
            corner = [(tile.box[x].start - extent[x].start) // tile.reduction for x in "YX"] + [0]
            place = tuple(slice(at, at + length) for at, length in zip(corner, shape, strict=False))
            for offset in np.ndindex(*(tile.stored[x] for x in leading)):
                within = dict(zip(leading, offset, strict=True))
                pixels = LazyArray(path, shape, dtype, partial(read_tile, tile, within))
                index = tuple(tile.box[x].start - extent[x].start + within[x] for x in leading)
                patches[tile.reduction][index].append((place, pixels))

        def level(reduction: int) -> Planes:
            shape = (*(max(length // reduction, 1) for length in plane), *colour)
            mosaics = {at: Patchwork(shape, dtype, each, opaque=True) for at, each in patches[reduction].items()}
            chunks = (finest[0].stored["Y"], finest[0].stored["X"], *colour)
            return Planes(shape, dtype, lambda index, box: mosaics[index][box], chunks)

        stored = np.zeros(counts, bool)
        for index in patches[1]:
            stored[index] = True
        letters = [x if x in ("TZ" if colour else "TCZ") else POSITION for x in leading]
        grid = grid_from([*letters, "Y", "X", *"C" * len(colour)], steps)
        levels = [level(each) for each in sorted(patches) if patches[each].keys() == patches[1].keys()]
        name = names.get(str(number)) or (f"scene {number}" if len(scenes) > 1 else "")
        return from_planes(path, grid, stored, levels, name, channels=channels, rgb=bool(colour), notes=notes)

    return [series for number in sorted(scenes) for series in scene(number, scenes[number])]


def _times(file: czifile.CziFile, root: ElementTree.Element) -> Sequence[float]:
    """The seconds of the first frames or of all, from whichever of three places has them."""
    with suppress(ValueError):
        if (increment := float(root.findtext(".//Image/Dimensions/T/Positions/Interval/Increment", ""))) > 0:
            return 0, increment
    for each in file.attachments() if file.header.attachment_directory_position else ():
        if each.attachment_entry.name == "TimeStamps" and np.diff(stamps := each.data()).any():
            return stamps * (86400 if _is_date(stamps[0], root) else 1)
    return [float(at) for at in root.findtext(".//Image/Dimensions/T/Positions/List/Offsets", "").split()]


def _is_date(stamp: float, root: ElementTree.Element) -> bool:
    """Some writers stamp frames in days since 1899, and not in seconds."""
    began = root.findtext(".//Image/AcquisitionDateAndTime") or root.findtext(".//Image/Dimensions/T/StartTime") or ""
    with suppress(ValueError):
        return abs((date.fromisoformat(began[:10]) - date(1899, 12, 30)).days - stamp) < 2
    return False
