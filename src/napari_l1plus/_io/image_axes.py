"""From pixels as a file stores them to an image whose every axis is named."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_l1plus._arrays.types import Array, is_lazy
from napari_l1plus._arrays.views import chunk_shape
from napari_l1plus._data.axes import SPACE, UNKNOWN, Fits, guess_axes, is_reading
from napari_l1plus._io import limits
from napari_l1plus._io.faults import FileFault, size_text
from napari_l1plus._io.lazy import LazyArray
from napari_l1plus._io.raster import Axis, Raster


def as_image(
    path: Path, raster: Raster, axes: str | None = None, fits: Fits | None = None, guess: bool = False
) -> Raster:
    """With every axis named, by `axes` or as the seeds allow, and without palette, alpha or axes of length 1.

    A reading that is in doubt, or that takes an unnamed axis for frames, is refused unless `guess`.
    """
    raster = raster.without_palette(in_colour=axes is None or len(axes) > 2)
    raster = (_with_plane(raster) if axes is None else _named(path, raster, axes)).without_alpha().squeezed()
    readings = guess_axes(raster.axes, raster.shape, fits)
    if not (fits and readings and fits(readings[0], raster.shape)):  # the seeds' own message will name both shapes
        readings = guess_axes(raster.axes, raster.shape, _likeliest)
    if not readings or (not guess and (readings[1:] or readings[0].count("T") != raster.axes.count("T"))):
        raise FileFault(
            f"{path} ({size_text(raster.shape)}) has the axes {raster.axes}, which can be read in several ways; "
            f"give --axes, such as {' or '.join(readings[:3]) or 'TZYX'}."
        )
    return guarded(path, _lettered(raster, readings[0]))


def guarded(path: Path, raster: Raster) -> Raster:
    """So that a fault names the file, however late the pixels are read."""
    return replace(raster, levels=[LazyArray.of(path, level) if is_lazy(level) else level for level in raster.levels])


def viewable(raster: Raster) -> Raster:
    """With NumPy arrays, or Dask arrays where it is large."""

    def converted(level: Array) -> Array:
        if not is_lazy(level) or math.prod(level.shape) * level.dtype.itemsize <= limits.EAGER_BYTES:
            return np.asarray(level)
        import dask.array as da

        # Whole stored chunks, so that none is decoded twice; several at a time, so that the graph stays small.
        stored = chunk_shape(level) or (1,) * len(axes)
        side = 256 if "Z" in axes and stored[axes.index("Z")] > 1 else 1024
        chunks = [step * -(-side // step) if x in "YX" else step for x, step in zip(axes, stored, strict=True)]
        return da.from_array(level, chunks, name=False, fancy=False, meta=np.empty((0,) * len(axes), level.dtype))

    axes = next(iter(guess_axes(raster.axes, raster.shape, _likeliest)), raster.axes)
    return replace(raster, levels=list(map(converted, raster.levels)))


def _likeliest(axes: str, shape: tuple[int, ...]) -> int:
    """Stands in for seeds: a short last axis is colour, and any other is depth."""
    return 2 if axes[-1] == "C" and shape[-1] in (3, 4) else int("C" not in axes)


def _with_plane(raster: Raster) -> Raster:
    """A vertical section or a line scan lacks an axis of the plane, so its depth or its time takes that place."""
    lacking, spare = ({*"YX"} - {*raster.axes}), next((x for x in "ZT" if x in raster.axes), None)
    if len(lacking) != 1 or spare is None or UNKNOWN in raster.axes:
        return raster
    note = f"The scan has no {min(lacking)}, so its {spare} was read as {min(lacking)}."
    return replace(_lettered(raster, min(lacking).join(raster.axes.rsplit(spare, 1))), notes=(*raster.notes, note))


def _named(path: Path, raster: Raster, axes: str) -> Raster:
    """Take the user's letters, which may count or skip the axes of length 1."""
    letters = axes.upper().replace("S", "C")
    if not is_reading(letters):
        raise FileFault(f"--axes is {axes!r}; give one letter an axis from T, C, Z, Y and X, such as ZYX or YXC.")
    if len(letters) != len(raster.shape):
        raster = raster.squeezed()
    if len(letters) != len(raster.shape):
        raise FileFault(f"--axes is {axes!r}, but {path} is {size_text(raster.shape)}; give one letter an axis.")
    return _lettered(raster, letters)


def _lettered(raster: Raster, letters: str) -> Raster:
    def renamed(axis: Axis, letter: str) -> Axis:
        same_kind = axis.letter in (letter, UNKNOWN) or (axis.letter in SPACE and letter in SPACE)
        return replace(axis, letter=letter) if same_kind else Axis(letter)  # seconds are no depth

    colour = letters[-1] == "C"
    grid = tuple(map(renamed, raster.grid, letters))
    return replace(raster, grid=grid, rgb=raster.rgb and colour, alpha=raster.alpha and colour)
