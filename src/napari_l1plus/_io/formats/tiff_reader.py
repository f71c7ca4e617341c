"""Read TIFF files: plain, ImageJ hyperstacks and OME-TIFF."""

from __future__ import annotations

import logging
import math
import re
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tifffile

from napari_l1plus._arrays.types import Array
from napari_l1plus._io import limits
from napari_l1plus._io.faults import FileFault, damaged, size_text
from napari_l1plus._io.formats.tiff_metadata import grid_of, ome_pixels
from napari_l1plus._io.lazy import Guarded, Mapped
from napari_l1plus._io.raster import Raster

_DATA_LOST = re.compile(  # tag 270 is the description, which names the axes
    r"corrupted|page offset|offset to .*page|circular|are missing|failed to read (?!.*tag)|TiffTag 270 .*offset"
)
_JPEG = (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG)


def read_tiff(path: Path) -> Raster:
    with _strictly(path):
        with tifffile.TiffFile(path) as file:
            _check_ome_header(path, file)
            if not _is_written_plane_by_plane(file):
                return _raster(path, file)
        with tifffile.TiffFile(path, is_shaped=False) as file:
            return _raster(path, file)


def _raster(path: Path, file: tifffile.TiffFile) -> Raster:
    if not file.series:
        raise damaged(path, "it holds no image")
    series = max(file.series, key=lambda each: math.prod(each.shape))  # not a slide's label or thumbnail
    page, grid = series.keyframe, grid_of(file, series)
    limits.check_array(path, series.shape, series.dtype)
    _check_imagej_count(path, file, series)
    levels = _levels(path, file, series)
    coloured = page.photometric in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
    interleaved = series.axes.endswith("S") and grid[-1].letter == "C"
    # tifffile marks the last of any four channels as alpha, so that is believed only of ordinary pictures.
    alpha = any(page.extrasamples) and series.shape[-1] in (2, 4) and (series.dtype == np.uint8 or not file.is_shaped)
    note = f"{path} holds {len(file.series)} images; the first of the largest was read."
    return Raster(
        levels,
        grid,
        rgb=interleaved and coloured and series.shape[-1] - alpha == 3,
        alpha=interleaved and alpha,
        lossy=page.compression in _JPEG,
        notes=(note,) if len(file.series) > 1 else (),
    )


def _levels(path: Path, file: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> list[Array]:
    single = len(series.levels) == 1
    if single and series.dataoffset is not None and series.transform is None and not series.is_multifile:
        dtype = series.dtype.newbyteorder(file.byteorder)
        return [Guarded(path, Mapped(path, series.dataoffset, series.shape, dtype))]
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

    return [Guarded(path, opened(str(level))) for level in range(len(series.levels))]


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


def _check_ome_header(path: Path, file: tifffile.TiffFile) -> None:
    """tifffile ignores an OME header that is cut, and makes a list of all the planes that a whole one claims."""
    description = file.pages.first.description
    if "<OME" in description[:2000] and "OME>" not in description:
        raise damaged(path, "its OME header ends early")
    for pixels in ome_pixels(file):
        planes = math.prod(int(pixels.get(f"Size{letter}", 1)) for letter in "TZC")
        if planes > limits.MAX_PLANES:
            raise FileFault(
                f"{path} claims {planes} planes, past the limit of {limits.MAX_PLANES:.0e}; split or re-export it."
            )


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
