"""Pixels, and what a file says about their axes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus._arrays.types import Array
from napari_l1plus._arrays.views import lazy_slice
from napari_l1plus._data.axes import SPACE
from napari_l1plus._io.units import ratio, symbol

StepSizes = dict[str, tuple[object, object]]  # by letter, the size of a step and its unit, as a file gives them


@dataclass(frozen=True)
class Axis:
    """`letter` is T (frames), C (channels), Z, Y, X or `UNKNOWN`. `step` is None where no size is given."""

    letter: str
    step: float | None = None
    unit: str | None = None
    origin: float = 0.0

    @staticmethod
    def stated(letter: str, step: Any = None, unit: object = None, origin: float = 0.0) -> Axis:
        """From a file's metadata, where a step may be missing, zero or no number at all."""
        try:
            size = abs(float(step))
        except (TypeError, ValueError):
            size = math.nan
        if not 0 < size < math.inf or (size == 1 and symbol(unit) is None):
            return Axis(letter, origin=origin)
        return Axis(letter, size, symbol(unit), origin)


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
        return tuple(axis.step or 1.0 for axis in self.grid)

    @property
    def units(self) -> tuple[str | None, ...]:
        return tuple(axis.unit for axis in self.grid)

    @property
    def spacing(self) -> tuple[float, ...]:
        """In the unit of the last axis. An axis of unknown size is taken to be as fine as that one."""
        last = self.space[-1]
        return tuple(axis.step * ratio(axis.unit, last.unit) if axis.step else last.step or 1.0 for axis in self.space)

    @property
    def channel_names(self) -> tuple[str, ...]:
        """One for each channel, or none."""
        count = self.shape[self.axes.index("C")] if "C" in self.axes else 1
        return self.channels if any(self.channels) and len(self.channels) == count and not self.rgb else ()

    def with_axes(self, axes: Iterable[Axis]) -> Raster:
        """With these in place of the axes that have their letters."""
        new = {axis.letter: axis for axis in axes}
        return replace(self, grid=tuple(new.get(axis.letter, axis) for axis in self.grid))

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
