"""Axes, channel names and voxel size, from the places where TIFF writers put them."""

from __future__ import annotations

import re
from typing import Any

import tifffile

from napari_l1plus._data.axes import UNKNOWN
from napari_l1plus._io.formats.micro_manager import manager_steps
from napari_l1plus._io.raster import Axis, StepSizes, grid_from, in_micrometres
from napari_l1plus._io.series import POSITION
from napari_l1plus._io.units import is_length, symbol

_LETTERS = {"T": "T", "Z": "Z", "C": "C", "S": "C", "E": "C", "Y": "Y", "X": "X"}
_LETTERS |= dict.fromkeys("RMJK", POSITION)  # tifffile's codes for regions, mosaic tiles, columns and rows
_MICROMETRES = {tifffile.RESUNIT.CENTIMETER: 1e4, tifffile.RESUNIT.MILLIMETER: 1e3, tifffile.RESUNIT.MICROMETER: 1.0}
_GATAN_UNITS, _GATAN_SCALES = 65003, 65009  # the tags for X; those for Y and the stack follow each


def letters_of(file: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> str:
    if series.kind == "shaped" and "axes" not in _own_header(file) and series.axes[-1] != "S":
        return UNKNOWN * len(series.axes)  # left to itself, tifffile stores any 3 or 4 planes as colours
    known = _LETTERS | ({"P": POSITION} if series.kind == "lsm" else {})
    if _GATAN_SCALES + 2 in series.keyframe.tags:
        known["I"] = "Z"
    return "".join(known.get(letter, UNKNOWN) for letter in series.axes)


def grid_of(file: tifffile.TiffFile, series: tifffile.TiffPageSeries, steps: StepSizes | None) -> tuple[Axis, ...]:
    """`steps` are those of an OME header."""
    letters, own = letters_of(file, series), _own_header(file) if series.kind == "shaped" else {}
    if "scale" in own and "units" in own and len(own["scale"]) == len(letters):
        return tuple(map(Axis.stated, letters, own["scale"], own["units"]))
    steps = steps or _steps(file, series.keyframe)
    stored = [code if code in "YX" else letter for code, letter in zip(series.axes, letters, strict=True)]
    return tuple(
        Axis(letter, axis.step, axis.unit) for letter, axis in zip(letters, grid_from(stored, steps), strict=True)
    )


def channel_names(file: tifffile.TiffFile) -> tuple[str, ...]:
    return tuple(((file.lsm_metadata or {}).get("ChannelColors") or {}).get("ColorNames", ()))


def doubts(series: tifffile.TiffPageSeries) -> tuple[str, ...]:
    unit = symbol(series.keyframe.tags.valueof(_GATAN_UNITS + 2))
    if "I" in series.axes and unit and not is_length(unit):
        return (f"The planes were read as depth, but the file spaces them in {unit!r}; give --axes TYX for a movie.",)
    return ()


def _own_header(file: tifffile.TiffFile) -> dict[str, Any]:
    return (file.shaped_metadata or ({},))[0]


def _steps(file: tifffile.TiffFile, page: tifffile.TiffPage) -> StepSizes:
    if lsm := file.lsm_metadata:
        return in_micrometres({x: lsm.get(f"VoxelSize{x}") for x in "ZYX"}) | {"T": (lsm.get("TimeIntervall"), "s")}
    if page.is_micromanager:  # its ImageJ header says micrometres of a resolution that is in centimetres
        return _tag_steps(page) | manager_steps(page.tags.valueof("MicroManagerMetadata"))
    if file.is_imagej:
        return _imagej_steps(file.imagej_metadata or {}, page)
    if scan := (file.fei_metadata or {}).get("Scan"):
        return in_micrometres({"Y": scan.get("PixelHeight"), "X": scan.get("PixelWidth")})
    if sem := file.sem_metadata:
        if len(size := sem.get("ap_image_pixel_size", ())) == 3:
            return dict.fromkeys("YX", size[1:])
        if len(sem.get("", ())) > 3:  # older files give it for a scan of 1024 pixels, whatever was stored
            return in_micrometres(dict.fromkeys("YX", sem[""][3] * 1024 / page.imagewidth))
    if _GATAN_SCALES in page.tags:
        units = [symbol(page.tags.valueof(_GATAN_UNITS + at)) for at in range(3)]
        units = [unit if is_length(unit) else units[0] for unit in units]
        return {x: (page.tags.valueof(_GATAN_SCALES + at), units[at]) for at, x in enumerate("XYZ")}
    if file.is_svs and (found := re.search(r"\bMPP = ([0-9.]+)", page.description)):
        return dict.fromkeys("YX", (found[1], "µm"))
    return _tag_steps(page)


def _imagej_steps(metadata: dict[str, Any], page: tifffile.TiffPage) -> StepSizes:
    unit = metadata.get("unit")
    width, height = _pixel_size(page)
    return {
        "T": (metadata.get("finterval"), metadata.get("tunit", "s")),
        "Z": (metadata.get("spacing", 1), metadata.get("zunit", unit)),  # ImageJ leaves out a spacing of 1
        "Y": (height, metadata.get("yunit", unit)),
        "X": (width, unit),
    }


def _tag_steps(page: tifffile.TiffPage) -> StepSizes:
    """Dots per inch are a printing hint, not a calibration."""
    width, height = _pixel_size(page)
    factor = _MICROMETRES.get(tifffile.RESUNIT(page.resolutionunit)) if page.resolutionunit in _MICROMETRES else None
    return {"Y": (height * factor, "µm"), "X": (width * factor, "µm")} if factor else {}


def _pixel_size(page: tifffile.TiffPage) -> list[float]:
    fractions = (page.tags.valueof(name, (1, 1)) for name in ("XResolution", "YResolution"))
    return [length / pixels if pixels else 0.0 for pixels, length in fractions]
