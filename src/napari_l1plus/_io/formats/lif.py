"""Leica LIF, by liffile. Each image of the project, and each tile of a tile scan, is an image."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path

import liffile
import numpy as np

from napari_l1plus._io.faults import damaged, size_text
from napari_l1plus._io.lazy import LazyArray, mapped
from napari_l1plus._io.limits import check_planes
from napari_l1plus._io.raster import Raster, StepSizes, grid_from
from napari_l1plus._io.series import POSITION, Series, by_position, one_channel_axis

_LETTERS = {x: x for x in "TZYX"} | dict.fromkeys(("C", "C0", "C1", "S", "λ", "Λ"), "C")  # λ and Λ are wavelengths
_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_BLUE = "3"


def read(path: Path) -> list[Series]:
    found = []
    with liffile.LifFile(path) as file:
        for image in file.images:
            if image.is_flim or len(image.sizes) < 2:  # photon counts and spectra are no pictures
                continue
            letters = one_channel_axis("".join(_LETTERS.get(name, POSITION) for name in image.sizes))
            check_planes(path, image.shape[: -2 - ("S" in image.sizes)])
            found += by_position(Series(image.path, partial(_raster, path, image, letters)), letters, image.shape)
    return found


def _raster(path: Path, image: liffile.LifImageABC, letters: str) -> Raster:
    description, steps = image.xml_element.findall("Data/Image/ImageDescription")[0], StepSizes()
    shape, stored, rgb = image.shape, list(image.shape), "S" in image.sizes
    for each in description.iterfind("Dimensions/DimensionDescription"):
        letter, count, unit = (
            _DIMENSIONS.get(each.attrib["DimID"], ""),
            int(each.attrib["NumberOfElements"]),
            each.get("Unit"),
        )
        if count > 1 and unit in ("m", "s"):  # the length runs from the first pixel's centre to the last's
            step = float(each.attrib["Length"]) / (count - 1)
            steps[letter] = (step * 1e6, "µm") if unit == "m" else (step, unit)
        if letter == "Y" and rgb and letters.endswith("YXC"):  # rows of colour may be padded
            stored[-2] = int(each.attrib["BytesInc"]) // (shape[-1] * image.dtype.itemsize)
    if math.prod(stored) * image.dtype.itemsize > image.memory_block.size:
        raise damaged(path, f"it claims {size_text(shape)} values")
    whole = mapped(path, image.memory_block.offset, tuple(stored), image.dtype)
    channels = sorted(description.iterfind("Channels/ChannelDescription"), key=lambda x: int(x.attrib["BytesInc"]))
    order = slice(None, None, -1 if rgb and channels[0].get("ChannelTag") == _BLUE else 1)

    def read_box(box: tuple[slice, ...]) -> np.ndarray:
        return whole[box[:-1]][..., order][..., box[-1]] if rgb else whole[box]

    names = tuple(x.findtext("ChannelProperty[Key='DyeName']/Value") or x.get("LUTName", "") for x in channels)
    data = LazyArray(path, shape, image.dtype, read_box)
    return Raster([data], grid_from(letters, steps), rgb=rgb and shape[-1] == 3, channels=names)
