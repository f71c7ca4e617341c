"""The parts of a grid that are solved one at a time: frames, or slices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_l1plus._arrays.boxes import Box, shape_of
from napari_l1plus._viewer.model.grid import Grid, without_channel
from napari_l1plus._viewer.model.transforms import mapped, unit_factors

SCOPES = ("slice", "frame", "all")


@dataclass(frozen=True)
class Part:
    """A box that spans the grid along `axes`, and is one pixel thick along the others."""

    box: Box
    axes: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(shape_of(self.box)[axis] for axis in self.axes)

    def lifted(self, box: Box) -> Box:
        """A box of the part's own array, as a box of the grid."""
        sides = dict(zip(self.axes, box, strict=True))
        return tuple(sides.get(axis, side) for axis, side in enumerate(self.box))

    def describe(self, grid: Grid) -> str:
        fixed = [axis for axis in range(len(self.box)) if axis not in self.axes]
        return ", ".join(f"{grid.axes[axis]} = {self.box[axis].start}" for axis in fixed)


def part_at(grid: Grid, index: Sequence[int], axes: tuple[int, ...]) -> Part:
    sides = enumerate(zip(index, grid.shape, strict=True))
    return Part(tuple(slice(0, end) if axis in axes else slice(at, at + 1) for axis, (at, end) in sides), axes)


def viewer_axes(viewer: Any, grid: Grid) -> list[int]:
    """The viewer's axis for each axis of the grid."""
    return [axis + viewer.dims.ndim - len(grid.image_axes) for axis in without_channel(grid.image_axes)]


def to_viewer(viewer: Any, grid: Grid) -> np.ndarray:
    """The grid's matrix in the viewer's units, which are another layer's if that has finer ones."""
    units = viewer.dims.units and [viewer.dims.units[axis] for axis in viewer_axes(viewer, grid)]
    return np.diag([*unit_factors(grid.units, units), 1.0]) @ grid.to_world


def index_in_view(viewer: Any, grid: Grid) -> tuple[int, ...]:
    """The pixel at the sliders' positions and the middle of the canvas, or the nearest one."""
    point = np.array(viewer.dims.point, float)
    if viewer.dims.ndisplay == 2:
        point[list(viewer.dims.displayed)] = viewer.scene.camera.center[-2:]
    index = mapped(np.linalg.inv(to_viewer(viewer, grid)), point[viewer_axes(viewer, grid)])
    return tuple(int(at) for at in np.clip(np.round(index), 0, np.array(grid.shape) - 1))


def plane_in_view(viewer: Any, grid: Grid) -> tuple[int, ...]:
    """The two spatial axes on display, or else Y and X."""
    shown = tuple(axis for axis in grid.spatial if viewer_axes(viewer, grid)[axis] in viewer.dims.displayed)
    return shown if len(shown) == 2 else tuple(sorted(grid.axes.index(letter) for letter in "YX"))


def part_in_view(viewer: Any, grid: Grid, scope: str) -> Part:
    return part_at(grid, index_in_view(viewer, grid), plane_in_view(viewer, grid) if scope == "slice" else grid.spatial)


def look_at(viewer: Any, grid: Grid, index: Sequence[int]) -> None:
    point = np.array(viewer.dims.point, float)
    point[viewer_axes(viewer, grid)] = mapped(to_viewer(viewer, grid), index)
    sliders = list(viewer.dims.not_displayed)  # setting the others too would slice every layer for nothing
    viewer.dims.set_point(sliders, point[sliders].tolist())
    viewer.scene.camera.center = tuple(point[list(viewer.dims.displayed)].tolist())
