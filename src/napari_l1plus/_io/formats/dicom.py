"""DICOM, by pydicom. The files of one series are one image, stacked by their positions and not by their names."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom.misc import is_dicom
from pydicom.pixels import apply_color_lut, get_decoder, pixel_array
from pydicom.pixels.utils import pixel_dtype

from napari_l1plus._arrays.types import Box
from napari_l1plus._data.axes import UNKNOWN
from napari_l1plus._io.faults import FileFault, damaged, reading
from napari_l1plus._io.limits import check_piece, check_planes
from napari_l1plus._io.orientation import affine_from
from napari_l1plus._io.raster import Raster, StepSizes, grid_from
from napari_l1plus._io.series import Planes, Series, from_planes, natural_order

_GROUPS = {  # where a file of several frames keeps what a file of one has at its top
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "SliceThickness": "PixelMeasuresSequence",
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
}


class _Slice(NamedTuple):
    file: Path
    header: pydicom.Dataset
    frame: int

    def numbers(self, keyword: str, *default: float) -> np.ndarray:
        groups = [*self.header.get("PerFrameFunctionalGroupsSequence", [])[self.frame : self.frame + 1]]
        groups += self.header.get("SharedFunctionalGroupsSequence", [])
        places = [*(item for group in groups for item in group.get(_GROUPS[keyword], [])), self.header]
        given = next((value for place in places if (value := place.get(keyword)) not in (None, "")), default)
        return np.atleast_1d(np.array(given, float))

    @property
    def rescale(self) -> tuple[float, float]:
        return self.numbers("RescaleSlope", 1)[0], self.numbers("RescaleIntercept", 0)[0]

    @property
    def key(self) -> tuple[object, ...]:
        """What the slices of one image share. A scout view may be in the series of its stack."""
        turn = self.numbers("ImageOrientationPatient").round(2).tolist()
        return self.header.get("SeriesInstanceUID") or self.file, self.header.Rows, self.header.Columns, *turn


def read(path: Path) -> list[Series]:
    """Every series of a folder. One slice of a stack gives that stack."""
    folder, own = (path, []) if path.is_dir() else (path.parent, _slices(path))
    is_alone = not path.is_dir() and (len(own) != 1 or not own[0].numbers("ImagePositionPatient").size)
    files = [] if is_alone else [file for file in folder.iterdir() if file.is_file() and file.name[0] != "."]
    stacks: dict[tuple[object, ...], list[_Slice]] = defaultdict(list)
    for file in sorted(files, key=natural_order):
        for each in _slices(file) if file != path and is_dicom(file) else ():
            if not own or each.key == own[0].key:
                stacks[each.key].append(each)
    for each in own:
        stacks[each.key].append(each)
    return [
        Series(
            str(stack[0].header.get("SeriesDescription", "")),
            partial(_stacked, path, stack),
            len(stack),
            tuple(dict.fromkeys(each.file for each in stack)),
        )
        for stack in stacks.values()
    ]


def _slices(file: Path) -> list[_Slice]:
    """None for a report or an index."""
    with reading(file):
        header = pydicom.dcmread(file, stop_before_pixels=True)
        if "Rows" not in header:
            if "Image Storage" in header.file_meta.MediaStorageSOPClassUID.name:
                raise damaged(file, "it ends before its pixels")
            return []
        if "TotalPixelMatrixRows" in header:
            raise FileFault(f"{file} holds the tiles of a slide; convert the slide to OME-TIFF or OME-Zarr.")
        check_planes(file, [count := int(header.get("NumberOfFrames") or 1)])
        return [_Slice(file, header, frame) for frame in range(count)]


def _stacked(path: Path, slices: list[_Slice]) -> Raster:
    slices = sorted(slices, key=lambda each: (int(each.header.get("InstanceNumber") or 0), each.frame))
    header, syntax = slices[0].header, slices[0].header.file_meta.TransferSyntaxUID
    if not get_decoder(syntax).is_available:
        raise FileFault(f"{path} is compressed as {syntax.name}; install its decoder with: pip install python-gdcm")
    has_palette = header.PhotometricInterpretation == "PALETTE COLOR"
    colours, stored = (3,) * (has_palette or header.SamplesPerPixel == 3), "u2" if has_palette else pixel_dtype(header)
    dtype = np.float32 if any(each.rescale != (1, 0) for each in slices) else np.dtype(stored).newbyteorder("=")
    check_piece(path, shape := (header.Rows, header.Columns, *colours), 8)
    sizes = slices[0].numbers("PixelSpacing", *header.get("ImagerPixelSpacing") or ())
    steps: StepSizes = {letter: (size, "mm") for letter, size in zip("YX", sizes, strict=False)}
    letters = "T" if "FrameTime" in header else UNKNOWN if slices[-1].frame else "Z"
    order: Any = np.arange(len(slices))
    affine, notes = None, []
    steps["T"] = float(header.get("FrameTime") or 0) / 1000, "s"
    places = [each.numbers("ImagePositionPatient") for each in slices]
    if (turn := slices[0].numbers("ImageOrientationPatient")).size and sizes.size and all(map(len, places)):
        normal = np.cross(turn[:3], turn[3:])
        order, letters = _by_depth(path, depths := (np.array(places) @ normal).round(3)), "TZ"
        gaps = np.diff(depths[order[0]]) if order.shape[1] > 1 else slices[0].numbers("SliceThickness", 1)
        steps["Z"], first, last = (np.median(gaps), "mm"), places[order[0, 0]], places[order[0, -1]]
        if np.ptp(gaps) > 0.1 * np.median(gaps):
            notes.append("The slices are unevenly spaced, and were stacked as if evenly; check that none is missing.")
        else:
            across = (last - first) / len(gaps) if order.shape[1] > 1 else normal * (gaps[0] or 1)
            affine = affine_from(np.column_stack([turn[:3] * sizes[1], turn[3:] * sizes[0], across, first]), "LPS")
            steps["Z"] = np.linalg.norm(across), "mm"

    def read_plane(index: tuple[int, ...], box: Box) -> np.ndarray:
        each = slices[order[index]]
        with reading(each.file):
            source = pydicom.dcmread(each.file) if syntax.is_deflated or not slices[-1].frame else each.file
            values = pixel_array(source, index=each.frame)  # given a path, it reads only that frame
            values = apply_color_lut(values, each.header) if has_palette else values
            return values[box] * each.rescale[0] + each.rescale[1]

    grid, planes = grid_from([*letters, *"YX", *"C" * len(colours)], steps), Planes(shape, dtype, read_plane)
    (series,) = from_planes(path, grid, np.ones(order.shape, bool), [planes], rgb=bool(colours), notes=notes)
    return replace(series.open(), affine=affine)


def _by_depth(path: Path, depths: np.ndarray) -> np.ndarray:
    """The number of the slice at each frame and depth. Slices at one depth are frames, in the order given."""
    counts = set(Counter(depths.tolist()).values())
    if len(counts) > 1:
        raise FileFault(
            f"{path} has more slices at some positions than at others; keep one whole series in the folder."
        )
    return np.argsort(depths, kind="stable").reshape(-1, counts.pop()).T
