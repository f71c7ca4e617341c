"""The images of one file: its stage positions, scenes, wells or datasets. Bio-Formats calls each a series."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from napari_l1plus._arrays.boxes import shape_of
from napari_l1plus._arrays.types import Box
from napari_l1plus._io.faults import damaged
from napari_l1plus._io.lazy import LazyArray
from napari_l1plus._io.limits import check_array
from napari_l1plus._io.raster import Axis, Raster

POSITION = "P"  # the letter of an axis along which lie separate images, and neither depth, time nor channels


@dataclass(frozen=True, eq=False)
class Series:
    """One image, not opened yet. Of several, the first with the largest `size` is read unless another is chosen."""

    name: str
    open: Callable[[], Raster]
    size: int = 0
    files: tuple[Path, ...] = ()  # that hold its pixels and their header, if the format spreads them over several


@dataclass(frozen=True, eq=False)
class Planes:
    """Pixels that are stored plane by plane. `read(index, box)` gives a box of the plane at an index."""

    shape: tuple[int, ...]  # of one plane
    dtype: DTypeLike
    read: Callable[[tuple[int, ...], Box], np.ndarray]
    chunks: tuple[int, ...] | None = None


def natural_order(name: object) -> list[str | int]:
    """A key that sorts slice2 before slice10."""
    return [int(part) if at % 2 else part.casefold() for at, part in enumerate(re.split("([0-9]+)", str(name)))]


def label_images_in(image: Path) -> tuple[Path, ...]:
    """Those that an OME-Zarr holds. Writers differ in how they list them, so the folders count."""
    found = {file.parent for name in ("zarr.json", ".zgroup") for file in image.glob(f"labels/*/{name}")}
    return tuple(sorted(found, key=natural_order))


def by_position(series: Series, letters: str, shape: Sequence[int]) -> list[Series]:
    """One series for each index along the `POSITION` axes of an image with these axes."""
    axes = [at for at, letter in enumerate(letters) if letter == POSITION]

    def opened(index: tuple[int, ...]) -> Raster:
        raster = series.open()
        for axis, at in reversed(list(zip(axes, index, strict=True))):
            raster = raster.at(axis, at)
        return raster

    indices = list(np.ndindex(*(shape[axis] for axis in axes)))
    names = _numbered(series.name, len(indices))
    return [replace(series, name=name, open=partial(opened, at)) for name, at in zip(names, indices, strict=True)]


def one_channel_axis(letters: str) -> str:
    """Of several axes of channels, such as detectors and wavelengths, the last is kept and the others part images."""
    return letters.replace("C", POSITION, max(letters.count("C") - 1, 0))


def from_planes(
    path: Path,
    grid: Sequence[Axis],
    stored: np.ndarray,
    levels: Sequence[Planes],
    name: str = "",
    position_names: Sequence[str] = (),
    channels: Sequence[str] = (),
    rgb: bool = False,
    notes: Sequence[str] = (),
) -> list[Series]:
    """One series for each position that has any planes. `stored` is true at the index of each plane that exists.

    An acquisition that was stopped ends at its last whole frame.
    """
    letters = "".join(axis.letter for axis in grid[: stored.ndim])
    positions = [at for at, letter in enumerate(letters) if letter == POSITION]
    own_grid = tuple(axis for axis in grid if axis.letter != POSITION)
    stored = np.moveaxis(stored, positions, range(len(positions)))
    order = np.argsort([*positions, *(at for at in range(stored.ndim) if at not in positions)])

    def opened(position: tuple[int, ...]) -> Raster:
        own, said = np.asarray(stored[position]), [*notes]
        if not own.all() and (time := letters.replace(POSITION, "").find("T")) >= 0:
            whole = np.all(np.moveaxis(own, time, 0).reshape(own.shape[time], -1), axis=1)
            if (frames := int(whole.argmin())) and not whole[frames:].any():
                own = own.take(range(frames), time)
                said.append(f"The acquisition stopped early; its {frames} whole frames were read.")
        if not own.all():
            raise damaged(path, f"{np.count_nonzero(~own)} of its {own.size} planes are missing")

        def read(level: Planes, box: Box) -> np.ndarray:
            values = np.empty(shape_of(box), level.dtype)
            for offset in np.ndindex(values.shape[: own.ndim]):
                index = (*position, *(side.start + step for side, step in zip(box, offset, strict=False)))
                values[offset] = level.read(tuple(index[at] for at in order), box[own.ndim :])
            return values

        check_array(path, own.shape + levels[0].shape, np.dtype(levels[0].dtype))
        arrays = [
            LazyArray(path, own.shape + x.shape, x.dtype, partial(read, x), (1,) * own.ndim + (x.chunks or x.shape))
            for x in levels
        ]
        alpha = rgb and levels[0].shape[-1] == 4
        return Raster([*arrays], own_grid, rgb=rgb, alpha=alpha, channels=tuple(channels), notes=tuple(said))

    indices = list(np.ndindex(stored.shape[: len(positions)]))
    names = position_names if len(position_names) == len(indices) else _numbered(name, len(indices))
    return [Series(own, partial(opened, at)) for own, at in zip(names, indices, strict=True) if stored[at].any()]


def _numbered(name: str, count: int) -> list[str]:
    return [f"{name} position {number}".strip() for number in range(count)] if count > 1 else [name]
