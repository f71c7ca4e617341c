"""Open an image file of any supported format. The content decides the format, not the name."""

from __future__ import annotations

import os
import re
import zlib
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from napari_l1plus._io.faults import FileFault, from_extra, reading, require_content
from napari_l1plus._io.formats import tiff_reader
from napari_l1plus._io.formats.micro_manager import NDTIFF_INDEX
from napari_l1plus._io.image_axes import as_image, viewable
from napari_l1plus._io.lazy import first_bytes
from napari_l1plus._io.raster import Raster
from napari_l1plus._io.series import Series, natural_order
from napari_l1plus._io.slice_folders import read_slices

FORMATS = "TIFF, OME-Zarr, ND2, CZI, LIF, HDF5, MRC, NIfTI, NRRD, DICOM, PNG, JPEG or NumPy"
SUFFIXES = (  # by which a folder's images are told from its other files
    r"(\.ome)?\.(tiff?|btf|tf[28]|zarr)|\.companion\.ome|\.(nii|mrc|map)(\.gz)?"
    r"|\.(png|jpe?g|np[yz]|lsm|stk|svs|qptiff|scn|ndpi|bif|nd2|czi|lif|ims|h5|hdf5?|mrcs|rec|nrrd|nhdr|dcm)"
)


class _Format(NamedTuple):
    name: str
    signature: bytes  # a pattern for the start of a file
    module: str  # in `formats`, which is imported only when it is needed
    suffix: str = ""  # a pattern for the names of those that lack the signature


_TIFF = _Format("TIFF", rb"II[*+]\0|MM\0[*+]", "tiff_reader")
_DICOM = _Format("DICOM", rb".{128}DICM", "dicom")
_FORMATS = (
    _DICOM,  # first, since its preamble may begin like a TIFF
    _TIFF,
    _Format("PNG or JPEG", rb"\x89PNG|\xff\xd8\xff", "pictures"),
    _Format("NumPy", rb"\x93NUMPY|PK\x03\x04", "npy"),
    _Format("Nikon ND2", rb"\xda\xce\xbe\x0a", "nikon", "nd2"),
    _Format("Zeiss CZI", rb"ZISRAWFILE", "czi"),
    _Format("Leica LIF", rb"p\0\0\0.{4}\*.{4}<\0L\0M\0S\0", "lif"),
    _Format("HDF5 or Imaris", rb"(.{512})?\x89HDF\r\n", "hdf5"),
    _Format("NRRD", rb"NRRD000", "nrrd_file"),
    _Format("NIfTI", rb".{344}n\+1\0|.{4}n\+2\0", "nifti"),
    _Format("MRC", rb".{208}MAP[ \0]", "mrc", "mrcs?|rec"),
)
_MOST_NAMES_SHOWN = 6


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def holds_dicom(folder: Path) -> bool:
    """Scanners often give their files no suffix, so the content tells."""
    for path in filter(Path.is_file, folder.iterdir()):
        with suppress(OSError, EOFError, zlib.error):
            if _format_of(path) is _DICOM:
                return True
    return False


def list_series(path: Path) -> list[Series]:
    """The images in a file, or in a folder of slices. No pixel is read."""
    with reading(path):
        require_content(path)
        found = _in_folder(path) if path.is_dir() else _in_file(path)
    if not found:
        raise FileFault(f"{path} holds no image; check that it is the right file.")
    return found


def choose_series(path: Path, found: list[Series], wanted: int | str | None) -> int:
    """The number of the image that has this name or number; by default, of the first of the largest."""
    names = [series.name for series in found]
    if wanted is None:
        return max(range(len(found)), key=lambda at: found[at].size)
    if str(wanted).isdecimal() and int(wanted) < len(found):
        return int(wanted)
    if names.count(str(wanted)) != 1:
        raise FileFault(f"{path} holds {_listed(found)}, and {wanted!r} is not one of them; give a number from 0.")
    return names.index(str(wanted))


def open_raster(path: Path, series: int | str | None = None) -> Raster:
    """One image of a file as it is stored, read no further than its format requires."""
    found = list_series(path)
    number = choose_series(path, found, series)
    with reading(path):
        raster = found[number].open()
    return replace(raster, files=found[number].files, series=number, series_count=len(found))


def series_notes(path: Path, raster: Raster) -> list[str]:
    """What to tell of a file that holds other images than this one."""
    notes = [f"The image holds the labels {each}, which --like takes as examples." for each in raster.label_images]
    if raster.series_count > 1:
        notes.append(f"{path} holds {_listed(list_series(path))}. Number {raster.series} was read; --series chooses.")
    return notes


def holds_more_than_it_shows(path: Path) -> bool:
    """Whether this is a TIFF of several images, or one file of a set. Simpler readers take the wrong pixels."""
    with suppress(ValueError), reading(path):
        if path.is_file() and _format_of(path) is _TIFF:
            found = tiff_reader.read(path, whole_set=True)
            return len(found) > 1 or len(found[0].files) > 1
    return False


def _listed(found: list[Series]) -> str:
    names = [f"{at}: {' '.join(each.name.split())}" for at, each in enumerate(found[:_MOST_NAMES_SHOWN]) if each.name]
    shown = f" ({', '.join(names)}{', ...' * (len(found) > _MOST_NAMES_SHOWN)})" if names else ""
    return f"{len(found)} image{'s' * (len(found) > 1)}{shown}"


def _format_of(path: Path) -> _Format | None:
    start = first_bytes(path, 600)
    if path.suffix.lower() in (".tif", ".tiff") and re.match(_TIFF.signature, start):  # even if it is DICOM as well
        return _TIFF
    by_content = (each for each in _FORMATS if re.match(each.signature, start, re.DOTALL))
    by_name = (each for each in _FORMATS if each.suffix and re.fullmatch(each.suffix, path.suffix[1:].lower()))
    return next(chain(by_content, by_name), None)


def _in_file(path: Path) -> list[Series]:
    if path.name == NDTIFF_INDEX:
        return _in_folder(path.parent)
    if (kind := _format_of(path)) is None:
        if b"<OME" in first_bytes(path, 2000):
            return tiff_reader.read_companion(path)
        raise FileFault(f"{path} is not a {FORMATS} image; export it as one of these.")
    return _read_as(kind, path)


def _read_as(kind: _Format, path: Path) -> list[Series]:
    return from_extra(f"napari_l1plus._io.formats.{kind.module}", f"{path} is in the {kind.name} format").read(path)


def _in_folder(folder: Path) -> list[Series]:
    if is_zarr(folder):
        from napari_l1plus._io.formats import ome_zarr  # zarr is slow to import

        return ome_zarr.read(folder)
    folder = next((each for each in [folder / "Full resolution"] if each.is_dir()), folder)  # as older NDTiff has it
    names = sorted((path.name for path in folder.iterdir() if path.is_file()), key=natural_order)
    files = [folder / name for name in names if re.fullmatch(rf"[^.].*({SUFFIXES})", name, re.IGNORECASE)]
    if len(masters := [file for file in files if file.suffix.lower() in (".ims", ".ome")]) == 1:
        return _in_file(masters[0])  # it describes the files beside it
    files = [file for file in files if file.suffix.lower() != ".dcm"]  # their headers stack them, not their names
    slices = read_slices(folder, files, lambda file: open_raster(file).squeezed())
    # Files that know of one another are read as their own header says, not by their names.
    firsts = [series.files[0] for series in slices] + [file for file in files if re.search("MMStack|NDTiff", file.name)]
    for first in dict.fromkeys(file for file in firsts if _format_of(file) is _TIFF):
        found = tiff_reader.read(first, whole_set=True)
        if len({file for series in found for file in series.files}) > 1 or re.search("MMStack|NDTiff", first.name):
            return found
    if not slices and holds_dicom(folder):
        return _read_as(_DICOM, folder)
    if not slices:
        raise FileFault(
            f"{folder} is a folder, but no OME-Zarr, DICOM or numbered slices; give one image, or use `l1plus batch`."
        )
    return slices


def read_image(path: str | os.PathLike[str], axes: str | None = None, series: int | str | None = None) -> Raster:
    """The image for a viewer, where a wrong guess of the axes is seen and can be changed."""
    return viewable(as_image(Path(path), open_raster(Path(path), series), axes, guess=True))
