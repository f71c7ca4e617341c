"""Where on a grid the viewer is looking."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from napari.components import Camera, ViewerModel
from napari.layers import Labels

from napari_l1plus._data.axes import without
from napari_l1plus._viewer.layers.grid import Grid
from napari_l1plus._viewer.layers.transforms import mapped, unit_factors


def camera_of(viewer: ViewerModel) -> Camera:
    return getattr(viewer, "scene", viewer).camera  # older releases of napari have no scene


def index_at(viewer: ViewerModel, grid: Grid, position: Sequence[float]) -> np.ndarray:
    """The coordinates on the grid of a position in the viewer."""
    return mapped(np.linalg.inv(_to_viewer(viewer, grid)), np.asarray(position)[_viewer_axes(viewer, grid)])


def index_in_view(viewer: ViewerModel, grid: Grid) -> tuple[int, ...]:
    """The pixel at the sliders' positions and the middle of the canvas, or the nearest one."""
    point = np.array(viewer.dims.point, float)
    if viewer.dims.ndisplay == 2:
        point[list(viewer.dims.displayed)] = camera_of(viewer).center[-2:]
    return tuple(
        int(at) for at in np.clip(np.round(index_at(viewer, grid, point.tolist())), 0, np.array(grid.shape) - 1)
    )


def plane_in_view(viewer: ViewerModel, grid: Grid) -> tuple[int, ...]:
    """The two spatial axes on display, or else Y and X."""
    shown = tuple(axis for axis in grid.spatial if _viewer_axes(viewer, grid)[axis] in viewer.dims.displayed)
    return shown if len(shown) == 2 else tuple(sorted(grid.axes.index(letter) for letter in "YX"))


def look_at(viewer: ViewerModel, grid: Grid, index: Sequence[int]) -> None:
    point = np.array(viewer.dims.point, float)
    point[_viewer_axes(viewer, grid)] = mapped(_to_viewer(viewer, grid), index)
    sliders = list(viewer.dims.not_displayed)  # setting the others too would slice every layer for nothing
    viewer.dims.set_point(sliders, point[sliders].tolist())
    camera_of(viewer).center = tuple(point[list(viewer.dims.displayed)].tolist())


def bring_into_view(viewer: ViewerModel, grid: Grid, index: Sequence[int], layer: Labels) -> None:
    """Go to a pixel's slice, but move the camera only if the pixel of the layer is off the canvas."""
    camera, plane = camera_of(viewer), [axis - viewer.dims.ndim for axis in viewer.dims.displayed[-2:]]
    centre, (low, high), place = camera.center, layer.corner_pixels[:, plane], np.array(grid.for_layer(index, 0))[plane]
    look_at(viewer, grid, index)
    if viewer.dims.ndisplay == 3 or ((low <= place) & (place <= high)).all():
        camera.center = centre


def _viewer_axes(viewer: ViewerModel, grid: Grid) -> list[int]:
    """The viewer's axis for each axis of the grid."""
    return list(without("C", grid.image_axes, range(viewer.dims.ndim)[-len(grid.image_axes) :]))


def _to_viewer(viewer: ViewerModel, grid: Grid) -> np.ndarray:
    """The grid's matrix in the viewer's units, which are another layer's if that has finer ones."""
    units = getattr(viewer.dims, "units", None)  # older releases of napari convert none
    wanted = units and [units[axis] for axis in _viewer_axes(viewer, grid)]
    return np.diag([*unit_factors(grid.units, wanted), 1.0]) @ grid.to_world
