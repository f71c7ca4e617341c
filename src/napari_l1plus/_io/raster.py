"""Pixels, and what a file says about their axes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus._arrays.types import Array
from napari_l1plus._arrays.views import lazy_slice
from napari_l1plus._data.axes import SPACE
from napari_l1plus._io.units import ratio, symbol
from napari_l1plus._ops.measure import unit_name

StepSizes = dict[str, tuple[object, object]]  # by letter, the size of a step and its unit, as a file gives them


@dataclass(frozen=True)
class Axis:
    """`letter` is T (frames), C (channels), Z, Y, X or `UNKNOWN`. `step` is None where no size is given."""

    letter: str
    step: float | None = None
    unit: str | None = None
    origin: float = 0.0
    sign: int = 1  # -1 if the coordinates fall from the origin as the index rises

    @staticmethod
    def stated(letter: str, step: Any = None, unit: object = None, origin: float | None = None) -> Axis:
        """From a file's metadata, where a step may be missing, zero or no number at all.

        The sign of a step counts only beside an origin. Alone, it tells no more than which way a stage moved.
        """
        try:
            size = float(step)
        except (TypeError, ValueError):
            size = math.nan
        placed = Axis(letter) if origin is None else Axis(letter, origin=origin, sign=-1 if size < 0 else 1)
        if not 0 < abs(size) < math.inf or (abs(size) == 1 and symbol(unit) is None):
            return placed
        return replace(placed, step=abs(size), unit=symbol(unit))

    @property
    def scale(self) -> float:
        return self.sign * (self.step or 1.0)


@dataclass(frozen=True, eq=False)
class Raster:
    """`levels` holds the array at each resolution, finest first. `rgb` and `alpha` describe the last axis."""

    levels: list[Array]
    grid: tuple[Axis, ...]
    rgb: bool = False
    alpha: bool = False
    palette: np.ndarray | None = None
    lossy: bool = False
    dropped: tuple[int, ...] = ()  # where the file has further axes, of length 1
    notes: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()  # their names, as far as the file gives them
    files: tuple[Path, ...] = ()  # that hold the pixels, if the format spreads them over several
    series: int = 0  # its number among the images of its file
    series_count: int = 1
    is_labels: bool = False  # if the file says so
    label_images: tuple[Path, ...] = ()  # that are stored inside it
    affine: np.ndarray | None = None  # NIfTI's: from the indices of `space`, the last first, to RAS in that axis's unit

    @property
    def data(self) -> Array:
        return self.levels[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def axes(self) -> str:
        return "".join(axis.letter for axis in self.grid)

    @property
    def space(self) -> list[Axis]:
        return [axis for axis in self.grid if axis.letter in SPACE]

    @property
    def scale(self) -> tuple[float, ...]:
        return tuple(axis.scale for axis in self.grid)

    @property
    def units(self) -> tuple[str | None, ...]:
        return tuple(axis.unit for axis in self.grid)

    @property
    def spacing(self) -> tuple[float, ...]:
        """In the unit of the last axis. An axis of unknown size is taken to be as fine as that one."""
        last = self.space[-1]
        return tuple(axis.step * ratio(axis.unit, last.unit) if axis.step else last.step or 1.0 for axis in self.space)

    @property
    def unit_name(self) -> str:
        return unit_name(self.space[-1].unit, self.spacing[-1])

    def to_world(self, without: str) -> np.ndarray:
        """The homogeneous matrix from indices to coordinates, with lengths in the unit of the last axis of space."""
        axes, spacing = [axis for axis in self.grid if axis.letter not in without], iter(self.spacing)
        matrix = np.diag([*(axis.sign * next(spacing) if axis.letter in SPACE else axis.scale for axis in axes), 1.0])
        matrix[:-1, -1] = [axis.origin * ratio(axis.unit, self.space[-1].unit) for axis in axes]
        return matrix

    @property
    def channel_names(self) -> tuple[str, ...]:
        """One for each channel, or none."""
        count = self.shape[self.axes.index("C")] if "C" in self.axes else 1
        return self.channels if any(self.channels) and len(self.channels) == count and not self.rgb else ()

    def with_axes(self, axes: Iterable[Axis]) -> Raster:
        """With these in place of the axes that have their letters."""
        new = {axis.letter: axis for axis in axes}
        return replace(self, grid=tuple(new.get(axis.letter, axis) for axis in self.grid))

    def with_spacing(self, spacing: Sequence[float]) -> Raster:
        """With another voxel size, in the unit of the last axis. The affine keeps its directions and its origin."""
        affine, unit = None if self.affine is None else self.affine.copy(), self.space[-1].unit
        if affine is not None:
            affine[:3, : len(spacing)] *= spacing[::-1] / np.linalg.norm(affine[:3, : len(spacing)], axis=0)
        axes = (replace(axis, step=step, unit=unit) for axis, step in zip(self.space, spacing, strict=True))
        return replace(self.with_axes(axes), affine=affine)

    def at(self, axis: int, index: int | slice) -> Raster:
        """Index one axis of every level without reading it. An integer drops the axis."""
        grid = self.grid if isinstance(index, slice) else self.grid[:axis] + self.grid[axis + 1 :]
        levels = [lazy_slice(level, (*[slice(None)] * axis, index)) for level in self.levels]
        return replace(self, levels=levels, grid=grid, rgb=self.rgb and grid[-1].letter == "C")

    def without_alpha(self) -> Raster:
        return replace(self.at(len(self.grid) - 1, slice(-1)), alpha=False) if self.alpha else self

    def without_palette(self, in_colour: bool) -> Raster:
        """The greys that a palette stands for, or if asked its colours."""
        if self.palette is None:
            return self
        indices = np.asarray(self.data)
        used = self.palette[: int(indices.max()) + 1]
        if (used == used[:, :1]).all():
            return replace(self, levels=[self.palette[:, 0][indices]], palette=None)
        coloured = replace(self, levels=[self.palette[indices]], grid=(*self.grid, Axis("C")), rgb=True, palette=None)
        return coloured if in_colour else self

    def squeezed(self) -> Raster:
        """Without axes of length 1, except for the two that make the plane."""
        spare = len(self.grid) - 2 - (self.rgb or self.alpha)
        dropped = [at for at, length in enumerate(self.shape) if length == 1 and self.axes[at] not in "YX"]
        raster = replace(self, dropped=self.dropped or tuple(dropped[: max(spare, 0)]))
        for axis in reversed(dropped[: max(spare, 0)]):
            raster = raster.at(axis, 0)
        return raster


def plain_grid(letters: str) -> tuple[Axis, ...]:
    return tuple(map(Axis, letters))


def grid_from(letters: Iterable[str], steps: StepSizes) -> tuple[Axis, ...]:
    return tuple(Axis.stated(letter, *steps.get(letter, (None, None))) for letter in letters)


def in_micrometres(metres: Mapping[str, Any]) -> StepSizes:
    return {letter: (float(size or 0) * 1e6, "µm") for letter, size in metres.items()}


def frame_interval(times: Mapping[int, float]) -> tuple[float | None, tuple[str, ...]]:
    """From the times of some frames, by index. If no one interval places them all to half a frame, a note instead."""
    frames, seconds = np.array(sorted(times.items())).reshape(-1, 2).T
    if len(frames) < 2 or not seconds[-1] > seconds[0]:
        return None, ()
    interval = float((seconds[-1] - seconds[0]) / (frames[-1] - frames[0]))
    if np.ptp(seconds - interval * frames) <= interval / 2:
        return interval, ()
    return None, ("The frames were taken at uneven intervals, so time is counted in frames.",)
