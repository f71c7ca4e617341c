"""Read TIFF files: plain, ImageJ hyperstacks, OME-TIFF and those of microscopes."""

from __future__ import annotations

import logging
import math
import re
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_l1plus._arrays.types import Array
from napari_l1plus._io import limits
from napari_l1plus._io.faults import FileFault, damaged, size_text
from napari_l1plus._io.formats.micro_manager import read_micro_manager
from napari_l1plus._io.formats.ome_xml import OmeImage, ome_images
from napari_l1plus._io.formats.tiff_metadata import channel_names, doubts, grid_of, letters_of
from napari_l1plus._io.lazy import LazyArray, mapped
from napari_l1plus._io.raster import Raster
from napari_l1plus._io.series import Series, by_position

_DATA_LOST = re.compile(  # tag 270 is the description, which names the axes
    r"corrupted|page offset|offset to .*page|circular|are missing|TiffTag 270 .*offset"
    r"|failed to read (?!.*(tag|settings|comments|index map|header))"  # those are Micro-Manager's, and checked apart
)
_JPEG = (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG)


def read(path: Path, whole_set: bool = False) -> list[Series]:
    """Of a set of files, only the images that this one has a part of, unless `whole_set`."""
    with _strictly(path), tifffile.TiffFile(path) as file:
        description = file.pages.first.description
        if "<OME" in description[:2000] and "OME>" not in description:  # tifffile would ignore it
            raise damaged(path, "its OME header ends early")
        if file.is_micromanager and (found := read_micro_manager(path, file, whole_set)):
            return found
        if images := ome_images(path, file.ome_metadata or ""):
            own = [image for image in images if whole_set or path in image.files]
            return _ome_series(path, own or images)
        if _is_written_plane_by_plane(file):
            return [Series("", partial(_open, path, 0, is_shaped=False))]
        found = []
        for at, series in enumerate(file.series):
            if not (at and (series.keyframe.is_reduced or _is_preview(series.name))):
                whole = Series(series.name, partial(_open, path, at), math.prod(series.shape))
                limits.check_planes(path, series.shape[: -len(series.keyframe.shape)])
                found += by_position(whole, letters_of(file, series), series.shape)
        return found


def read_companion(path: Path) -> list[Series]:
    """The images of an OME header that is a file of its own."""
    return _ome_series(path, ome_images(path, path.read_bytes()))


def _is_preview(name: str) -> bool:
    return name.lower().removesuffix(" image") in ("label", "macro", "overview", "thumbnail")


def _ome_series(path: Path, images: list[OmeImage]) -> list[Series]:
    def opened(image: OmeImage) -> Raster:
        if missing := [file.name for file in image.files if not file.is_file()]:
            raise FileFault(f"{path} is part of a set that lacks {missing[0]}; put all its files in one folder.")
        holder = path if path in image.files else image.files[0]
        return _open(holder, 0, image, omexml=image.header(), is_shaped=False, is_mmstack=False)

    images = [image for image in images if not _is_preview(image.name)] or images
    return [Series(image.name, partial(opened, image), image.size(), image.files + image.companion) for image in images]


def _open(path: Path, number: int, image: OmeImage | None = None, **flags: Any) -> Raster:
    with _strictly(path), tifffile.TiffFile(path, **flags) as file:
        series = file.series[number]
        if image and series.kind != "ome":  # the header does not suit the pixels, as after a crop in ImageJ
            if image.files != (path,):
                raise damaged(path, "its OME header does not match the files of its set")
            image = None
        return _raster(path, file, series, image)


def _raster(path: Path, file: tifffile.TiffFile, series: tifffile.TiffPageSeries, image: OmeImage | None) -> Raster:
    page, grid = series.keyframe, grid_of(file, series, image.steps if image else None)
    limits.check_array(path, series.shape, series.dtype)
    _check_imagej_count(path, file, series)
    levels = _levels(path, file, series)
    coloured = page.photometric in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
    interleaved = series.axes.endswith("S") and grid[-1].letter == "C"
    # tifffile marks the last of any four channels as alpha, so that is believed only of ordinary pictures.
    alpha = any(page.extrasamples) and series.shape[-1] in (2, 4) and (series.dtype == np.uint8 or not file.is_shaped)
    return Raster(
        levels,
        grid,
        rgb=interleaved and coloured and series.shape[-1] - alpha == 3,
        alpha=interleaved and alpha,
        lossy=page.compression in _JPEG,
        notes=doubts(series),
        channels=image.channels if image else channel_names(file),
    )


def _levels(path: Path, file: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> list[Array]:
    single = len(series.levels) == 1
    if single and series.dataoffset is not None and series.transform is None and not series.is_multifile:
        holder = series.keyframe.parent  # in a set, it need not be the file that was opened
        dtype, source = series.dtype.newbyteorder(holder.byteorder), Path(holder.filehandle.path)
        return [mapped(path if holder is file else source, series.dataoffset, series.shape, dtype)]
    for level in series.levels:
        _check_segments(path, level)
    if single and math.prod(series.shape) * series.dtype.itemsize <= limits.EAGER_BYTES:
        return [series.asarray()]
    import zarr

    store = series.aszarr(multiscales=True)
    weakref.finalize(store, file.close)  # the store opens the file again when it is read

    def opened(name: str) -> Array:
        try:
            return zarr.open_array(store, path=name, mode="r", zarr_format=2)
        except FileNotFoundError:  # newer tifffile serves format 3, and older fails if asked for it
            return zarr.open_array(store, path=name, mode="r", zarr_format=3)

    return [LazyArray.of(path, opened(str(level))) for level in range(len(series.levels))]


def _check_segments(path: Path, series: tifffile.TiffPageSeries) -> None:
    """tifffile fills whatever is missing with zeros, which would pass for an image."""
    key, pages = series.keyframe, list(series)
    claim = f"it claims {size_text(series.shape)} values"
    if math.prod(key.shape) * len(pages) != math.prod(series.shape):
        raise damaged(path, f"{claim}, but has {len(pages)} pages")
    limits.check_piece(path, key.chunks, series.dtype.itemsize)
    for page in pages:
        if page is None:
            raise damaged(path, "some planes are missing")
        ends = [start + count for start, count in zip(page.dataoffsets, page.databytecounts, strict=True)]
        if len(ends) < math.prod(key.chunked) or max(ends) > page.parent.filehandle.size:
            raise damaged(path, f"{claim}, but ends early")


def _check_imagej_count(path: Path, file: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> None:
    """Newer tifffile drops an ImageJ header that claims more planes than there are, and reads what is left."""
    if file.is_imagej and series.kind != "imagej":
        claimed = (file.imagej_metadata or {}).get("images", 1)
        if claimed > len(file.pages):
            raise damaged(path, f"it claims {claimed} planes, but has {len(file.pages)}")


def _is_written_plane_by_plane(file: tifffile.TiffFile) -> bool:
    """A script that appends planes one at a time leaves a series for each, and means a stack."""
    kinds = {(series.kind, series.axes, series.shape) for series in file.series}
    return len(file.series) > 1 and len(kinds) == 1 and kinds.pop()[:2] in (("shaped", "YX"), ("shaped", "YXS"))


@contextmanager
def _strictly(path: Path) -> Iterator[None]:
    """Raise the damage that tifffile only logs before it returns what is left, and keep its other remarks quiet."""
    complaints: list[str] = []
    thread = threading.get_ident()

    def catch(record: logging.LogRecord) -> bool:
        if record.thread == thread and _DATA_LOST.search(record.getMessage()):
            complaints.append(re.sub(r"<tifffile\.[^>]*> ", "", record.getMessage()))
        return record.thread != thread

    tifffile.logger().addFilter(catch)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(catch)
    if complaints:
        raise damaged(path, complaints[0])
