"""The pixel grid that seeds and results lie on: one level of an image, without its channel axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from napari.layers import Image, Labels
from numpy.typing import DTypeLike
from pint import Unit

from napari_l1plus._arrays.boxes import Box, shape_of, whole
from napari_l1plus._arrays.sparse import zeros
from napari_l1plus._arrays.types import WritableArray
from napari_l1plus._data.axes import without
from napari_l1plus._ops.measure import unit_name
from napari_l1plus._viewer.layers.transforms import Placement, matrix_of, placement, resampling, unit_factors

# napari holds the whole displayed plane of a paintable layer in memory. Larger planes get seeds on a window.
LARGEST_PLANE = 8192**2
WINDOW_WIDTH = 4096
Item = TypeVar("Item")


@dataclass(frozen=True)
class Grid:
    image_axes: str
    level: int
    level_shape: tuple[int, ...]
    window: Box
    placement: Placement  # of a layer on this grid
    to_world: np.ndarray = field(compare=False)
    units: tuple[Unit, ...] = field(compare=False)
    unit_name: str = field(compare=False)  # of lengths, as tables give it

    @property
    def axes(self) -> str:
        return self.image_axes.replace("C", "")

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.window)

    @property
    def spatial(self) -> tuple[int, ...]:
        return tuple(axis for axis, letter in enumerate(self.axes) if letter != "T")

    @property
    def layer_shape(self) -> tuple[int, ...]:
        return self.for_layer(self.shape, 1)

    @property
    def unit(self) -> Unit:
        return self.units[self.axes.index("X")]

    @property
    def time_unit(self) -> str:
        unit = self.units[self.axes.index("T")] if "T" in self.axes else None
        return str(unit) if unit is not None and "[time]" in unit.dimensionality else "frame"

    @property
    def steps(self) -> np.ndarray:
        """The step in the world, in `unit`, along each axis: one column an axis."""
        return unit_factors(self.units, [self.unit] * len(self.units))[:, None] * self.to_world[:-1, :-1]

    def spacing(self, axes: Sequence[int]) -> tuple[float, ...]:
        return tuple(np.linalg.norm(self.steps, axis=0)[list(axes)].tolist())

    def for_layer(self, items: Sequence[Item], channel: Item) -> tuple[Item, ...]:
        """One item an axis of a layer on this grid, from one an axis of the grid.

        napari pairs axes from the last, so layers keep a channel axis, of length 1, unless it comes first.
        """
        at = self.image_axes.find("C")
        return tuple(items) if at <= 0 else (*items[:at], channel, *items[at:])

    def zeros(self, dtype: DTypeLike = np.uint16) -> WritableArray:
        """Data for a new layer."""
        return zeros(self.layer_shape, dtype)

    def shared_with(self, axes: str) -> Grid:
        """This grid; or that of one frame, for a layer whose axes lack its T."""
        if "T" in axes or "T" not in self.axes:
            return self
        kept = [*self.spatial, -1]
        return replace(
            self,
            level_shape=without("T", self.axes, self.level_shape),
            window=without("T", self.axes, self.window),
            units=without("T", self.axes, self.units),
            to_world=self.to_world[np.ix_(kept, kept)],
        )


def grid_of(image: Image, axes: str, level: int = 0, window: Box | None = None) -> Grid:
    kept = list(without("C", axes, range(len(axes))))
    shape = tuple(int(image.level_shapes[level][axis]) for axis in kept)
    window = window or whole(shape)
    steps, start = np.array(image.downsample_factors[level], float), np.zeros(len(axes))
    start[kept] = [side.start for side in window]
    if "C" in axes:
        steps[axes.index("C")] = image.level_shapes[0][axes.index("C")]  # one pixel spans all the channels
    shown = list(range(axes.startswith("C"), len(axes)))
    to_world = matrix_of(image, kept) @ resampling(steps[kept], start[kept])
    if not np.isfinite(to_world).all() or np.linalg.slogdet(to_world).sign == 0:
        raise ValueError(f"The transform of {image.name!r} flattens it; give each axis a finite scale other than 0.")
    on_image = placement(image, shown, resampling(steps[shown], start[shown]))
    units, x = tuple(image.units[axis] for axis in kept), kept.index(axes.index("X"))
    name = unit_name(str(units[x]), float(np.linalg.norm(to_world[:-1, x]) / steps[kept[x]]))
    return Grid(axes, level, shape, window, on_image, to_world, units, name)


def has_huge_planes(grid: Grid) -> bool:
    return math.prod(grid.level_shape[grid.axes.index(letter)] for letter in "YX") > LARGEST_PLANE


def window_around(grid: Grid, index: Sequence[int]) -> Box:
    sides = []
    for letter, at, length in zip(grid.axes, index, grid.shape, strict=True):
        width = min(length, WINDOW_WIDTH) if letter in "YX" else length
        start = max(0, min(at - width // 2, length - width))
        sides.append(slice(start, start + width))
    return tuple(sides)


def own_axes(ndim: int, image_axes: str) -> str | None:
    """The axes of a layer that goes with the image. It may lack the channel axis, and then time too."""
    readings = ("".join(without(letters, image_axes, image_axes)) for letters in ("", "C", "CT"))
    return next((axes for axes in readings if len(axes) == ndim), None)


def locate(image: Image, axes: str, labels: Labels) -> Grid:
    """The level of the image, and the window of it, that a Labels layer lies on."""
    finest = grid_of(image, axes)
    if own := own_axes(labels.ndim, axes):
        shape = without("C", own, [int(length) for length in labels.level_shapes[0]])
        matrix = matrix_of(labels, without("C", own, range(labels.ndim)), finest.shared_with(own).units)
        for level in range(len(image.level_shapes)):
            grid = grid_of(image, axes, level) if level else finest
            shared = grid.shared_with(own)
            start = corner(shared.to_world, matrix, shape, exact=level == 0)
            if start is None:
                continue
            if shape == shared.shape and not any(start):
                return grid
            window = tuple(slice(at, at + length) for at, length in zip(start, shape, strict=True))
            within = all(side.start >= 0 and side.stop <= end for side, end in zip(window, shared.shape, strict=True))
            if within and shared is grid and has_huge_planes(finest):
                return grid_of(image, axes, level, window)
    raise off_grid(labels, image, finest)


def corner(outer: np.ndarray, inner: np.ndarray, shape: Sequence[int], exact: bool) -> tuple[int, ...] | None:
    """Where an array starts among the pixels of another, given both matrices, or None if their pixels differ.

    Pyramids round their sizes and disagree about half pixels, so a coarse level is not matched exactly.
    """
    relative = np.linalg.solve(outer, inner)
    start = np.round(relative[:-1, -1])
    drift = np.abs(relative[:-1, :-1] - np.eye(len(shape))) @ (np.array(shape) - 1) + np.abs(relative[:-1, -1] - start)
    return tuple(int(at) for at in start) if drift.max() <= (0.05 if exact else 1.5) else None


def off_grid(layer: Image | Labels, image: Image, grid: Grid) -> ValueError:
    wanted = _described(grid.shape, grid.to_world)
    own = _described(layer.level_shapes[0], matrix_of(layer, range(layer.ndim)))
    return ValueError(
        f"{layer.name!r} ({own}) is on another pixel grid than {image.name!r} ({wanted}); "
        "give it the image's shape and transform, check the axes, or make a new layer."
    )


def _described(shape: Sequence[int], matrix: np.ndarray) -> str:
    linear, origin = matrix[:-1, :-1], matrix[:-1, -1]
    words = [" x ".join(map(str, shape)), "scale " + " x ".join(f"{v:g}" for v in np.linalg.norm(linear, axis=0))]
    if origin.any():
        words.append("origin " + " ".join(f"{value:g}" for value in origin))
    if not np.allclose(linear, np.diag(np.abs(np.diag(linear))), atol=1e-9 * np.abs(linear).max()):
        words.append("turned, flipped or sheared")
    return ", ".join(words)
