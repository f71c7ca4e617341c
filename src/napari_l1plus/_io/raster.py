"""Pixels, and what a file says about their axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_l1plus._arrays.sparse import is_lazy
from napari_l1plus._arrays.views import View
from napari_l1plus._io.units import symbol

UNKNOWN = "?"
SPACE = "ZYX"


@dataclass(frozen=True)
class Axis:
    """`letter` is T (frames), C (channels), Z, Y, X or `UNKNOWN`. `step` is None where no size is given."""

    letter: str
    step: float | None = None
    unit: str | None = None
    origin: float = 0.0

    @staticmethod
    def stated(letter: str, step: Any = None, unit: Any = None, origin: float = 0.0) -> Axis:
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

    levels: list[Any]
    grid: tuple[Axis, ...]
    rgb: bool = False
    alpha: bool = False
    palette: np.ndarray | None = None
    lossy: bool = False
    dropped: tuple[int, ...] = ()  # where the file has further axes, of length 1
    notes: tuple[str, ...] = ()

    @property
    def data(self) -> Any:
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

    def picked(self, index: Sequence[int | slice]) -> Raster:
        """Index every level without reading it. An integer drops its axis."""
        if all(item == slice(None) for item in index):
            return self
        grid = tuple(axis for axis, item in zip(self.grid, index, strict=True) if isinstance(item, slice))
        return replace(self, levels=[unread(level, tuple(index)) for level in self.levels], grid=grid)

    def squeezed(self) -> Raster:
        """Without axes of length 1, except for the two that make the plane."""
        index: list[int | slice] = []
        spare = len(self.grid) - 2 - (self.rgb or self.alpha)
        for letter, length in zip(self.axes, self.shape, strict=True):
            drop = length == 1 and letter not in "YX" and spare > 0
            index.append(0 if drop else slice(None))
            spare -= drop
        dropped = tuple(at for at, item in enumerate(index) if item == 0)
        return replace(self.picked(index), dropped=self.dropped or dropped)


def unread(array: Any, index: tuple[int | slice, ...]) -> Any:
    return View(array, index) if is_lazy(array) else array[index]


def plain_grid(letters: str) -> tuple[Axis, ...]:
    return tuple(map(Axis, letters))
