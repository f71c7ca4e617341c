"""Axes and voxel size, from the places where TIFF writers put them."""

from __future__ import annotations

from typing import Any
from xml.etree import ElementTree

import tifffile

from napari_l1plus._data.axes import UNKNOWN
from napari_l1plus._io.raster import Axis

_LETTERS = {"T": "T", "Z": "Z", "C": "C", "S": "C", "E": "C", "Y": "Y", "X": "X"}
_MICROMETRES = {tifffile.RESUNIT.CENTIMETER: 1e4, tifffile.RESUNIT.MILLIMETER: 1e3, tifffile.RESUNIT.MICROMETER: 1.0}

Steps = dict[str, tuple[Any, Any]]  # letter: (size, unit)


def grid_of(file: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> tuple[Axis, ...]:
    letters = stored = [_LETTERS.get(letter, UNKNOWN) for letter in series.axes]
    if series.kind == "shaped":
        own = (file.shaped_metadata or ({},))[0]
        if "axes" not in own and series.axes[-1] != "S":
            # Left to itself, tifffile stores any 3 or 4 planes as colours, and a last axis of 1 as X.
            letters = [UNKNOWN] * len(letters)
        if "scale" in own and "units" in own and len(own["scale"]) == len(letters):
            return tuple(map(Axis.stated, letters, own["scale"], own["units"]))
    if series.kind == "ome":
        steps = _ome_steps(ome_pixels(file)[file.series.index(series)])
    elif file.is_imagej:
        steps = _imagej_steps(file.imagej_metadata or {}, series.keyframe)
    else:
        steps = _tag_steps(series.keyframe)
    return tuple(Axis.stated(letter, *steps.get(key, ())) for letter, key in zip(letters, stored, strict=True))


def ome_pixels(file: tifffile.TiffFile) -> list[dict[str, str]]:
    """The attributes of each image in the OME header."""
    try:
        root = ElementTree.fromstring(file.ome_metadata or "")
    except ElementTree.ParseError:
        return []
    return [element.attrib for element in root.iterfind(".//{*}Pixels")]


def _ome_steps(pixels: dict[str, str]) -> Steps:
    steps: Steps = {x: (pixels.get(f"PhysicalSize{x}"), pixels.get(f"PhysicalSize{x}Unit", "µm")) for x in "ZYX"}
    return steps | {"T": (pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))}


def _imagej_steps(metadata: dict[str, Any], page: tifffile.TiffPage) -> Steps:
    unit = metadata.get("unit")
    width, height = _pixel_size(page)
    return {
        "T": (metadata.get("finterval"), metadata.get("tunit", "s")),
        "Z": (metadata.get("spacing", 1), metadata.get("zunit", unit)),  # ImageJ leaves out a spacing of 1
        "Y": (height, metadata.get("yunit", unit)),
        "X": (width, unit),
    }


def _tag_steps(page: tifffile.TiffPage) -> Steps:
    """Dots per inch are a printing hint, not a calibration."""
    width, height = _pixel_size(page)
    factor = _MICROMETRES.get(tifffile.RESUNIT(page.resolutionunit)) if page.resolutionunit in _MICROMETRES else None
    return {"Y": (height * factor, "µm"), "X": (width * factor, "µm")} if factor else {}


def _pixel_size(page: tifffile.TiffPage) -> list[float]:
    fractions = (page.tags.valueof(name, (1, 1)) for name in ("XResolution", "YResolution"))
    return [length / pixels if pixels else 0.0 for pixels, length in fractions]
