"""Seeds from ImageJ's .roi files and RoiSet.zip, by roifile."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path, PurePosixPath

import numpy as np
from roifile import ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from napari_l1plus._data.shapes import Shape, ellipse
from napari_l1plus._io.drawings import STACK, Drawing, Mark, drawn_label
from napari_l1plus._io.faults import FileFault, reading, require_content

_MOST_BYTES = 2**28
_LINES = (ROI_TYPE.LINE, ROI_TYPE.FREELINE, ROI_TYPE.POLYLINE, ROI_TYPE.ANGLE)
_UNNAMED = re.compile(r"(?:([0-9]{4,})-)?[0-9]{4,}-[0-9]{4,}(-[0-9]{1,3})?")  # the ROI Manager's [slice-]y-x[-copy]
_EXPORTED = re.compile(r"([0-9]{4,})(?:-z([0-9]+))?(?:-t([0-9]+))?")  # an id, a slice and a frame, from 0


def _members(path: Path) -> list[zipfile.ZipInfo]:
    """The ROIs in a zip file, without what macOS adds."""
    with zipfile.ZipFile(path) as archive:
        return [each for each in archive.infolist() if re.search(r"(?i)(^|/)[^./][^/]*\.roi$", each.filename)]


def read_rois(path: Path, background: int | None) -> Drawing:
    with reading(path):
        require_content(path)
        members = _members(path) if path.suffix.lower() == ".zip" else None
        if sum(each.file_size for each in members or ()) + path.stat().st_size > _MOST_BYTES:
            raise FileFault(f"{path} claims over {_MOST_BYTES >> 20} MiB of ROIs; check that it is the right file.")
        if members is None:
            return Drawing(path, _marks(path.read_bytes(), path.stem, ""), background)
        with zipfile.ZipFile(path) as archive:
            names = [PurePosixPath(each.filename).stem for each in members]
            found = [_marks(archive.read(each), name, name) for each, name in zip(members, names, strict=True)]
        return Drawing(path, [mark for marks in found for mark in marks], background)


def _marks(content: bytes, file_name: str, listed_as: str) -> list[Mark]:
    """`listed_as` is its name in the ROI Manager, which names it anew when it is renamed."""
    roi = ImagejRoi.frombytes(content)
    if roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE):
        return []
    name = roi.name or listed_as
    unnamed = _UNNAMED.fullmatch(name)
    label, place = None if unnamed else drawn_label(name), f"ROI {name or file_name!r}"
    plane = {letter: at - 1 for letter, at in (("Z", roi.z_position), ("T", roi.t_position)) if at > 0}
    if exported := _EXPORTED.fullmatch(name):
        label = exported[1]
        plane = plane or {letter: int(at) for letter, at in zip("ZT", exported.groups()[1:], strict=True) if at}
    if not plane and (position := roi.position or int((unnamed and unnamed[1]) or 0)) > 0:
        plane = {STACK: position - 1}
    paths = [np.array(path, float)[:, ::-1] for path in roi.coordinates(multi=True)]
    if roi.roitype == ROI_TYPE.POINT:  # each of a multi-point selection may be on a plane of its own
        positions = [0] * len(paths[0]) if roi.counter_positions is None else roi.counter_positions.tolist()
        points = zip(paths[0], positions, strict=True)
        return [Mark(Shape("point", [at[None]], label), place, {STACK: n - 1} if n else plane) for at, n in points]
    if roi.roitype in _LINES:
        return [Mark(Shape("line", paths, label), place, plane)]
    if roi.roitype == ROI_TYPE.OVAL:
        paths = [
            ellipse(
                np.array(
                    [(roi.top, roi.left), (roi.top, roi.right), (roi.bottom, roi.right), (roi.bottom, roi.left)], float
                )
            )
        ]
    # ImageJ measures areas from a pixel's corner, but points and lines from its centre.
    return [Mark(Shape("area", [path - 0.5 for path in paths], label), place, plane, name * bool(label))]
