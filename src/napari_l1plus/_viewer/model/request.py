"""A frozen description of one solve. It holds arrays and no layer, so that a worker thread can take it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_l1plus._data.options import Options
from napari_l1plus._viewer.model.choices import Choices
from napari_l1plus._viewer.model.grid import Grid, grid_of, has_huge_planes, locate, off_grid, own_axes, without_channel
from napari_l1plus._viewer.model.label_array import LabelArray
from napari_l1plus._viewer.model.parts import Part, part_in_view
from napari_l1plus._viewer.model.pixels import Pixels, pixels_of
from napari_l1plus._viewer.model.transforms import mapped, matrix_of


@dataclass(frozen=True)
class Source:
    """All that does not depend on the strokes. Equal sources share their preparation."""

    grid: Grid
    images: tuple[Pixels, ...]
    mask: Pixels | None
    boundary_map: Pixels | None
    revision: int


@dataclass(frozen=True, eq=False)
class Request:
    source: Source
    strokes: LabelArray | None
    background: LabelArray | None
    points: np.ndarray  # (K, axes of the grid), as indices, which may lie outside it
    point_labels: np.ndarray  # (K,), 0 where the point is an object of its own
    occupied: LabelArray | None
    part: Part  # the one in view
    all_frames: bool
    options: Options

    @property
    def grid(self) -> Grid:
        return self.source.grid

    @property
    def background_value(self) -> int | None:
        """The value in `strokes` that marks background. With a layer for the background, none does."""
        return self.options.background if self.background is None else None


def grid_for(choices: Choices) -> Grid:
    if choices.image is None:
        raise ValueError("There is no image; open one, or try File > Open Sample > l1plus.")
    painted = choices.seeds if choices.seeds is not None else choices.background
    return grid_of(choices.image, choices.axes) if painted is None else locate(choices.image, choices.axes, painted)


def labels_on(grid: Grid, layer: Any, choices: Choices) -> LabelArray | None:
    if layer is None:
        return None
    if locate(choices.image, choices.axes, layer) != grid:
        raise off_grid(layer, choices.image, grid)
    return LabelArray.of(layer, grid)


def make_request(viewer: Any, choices: Choices) -> Request:
    grid = grid_for(choices)
    painted = [layer for layer in (choices.seeds, choices.background, choices.objects) if layer is not None]
    if len(set(painted)) < len(painted):
        raise ValueError("One layer is chosen for two of seeds, background and objects; choose one for each.")
    if choices.points is not None and choices.seeds is None and choices.background is None and has_huge_planes(grid):
        raise ValueError("napari cannot show labels on all of so large a plane; add a seeds layer around the points.")
    images = tuple(pixels_of(layer, choices.image, grid) for layer in (choices.image, *choices.channels))
    mask, boundary_map = (_optional(layer, choices, grid) for layer in (choices.mask, choices.boundary_map))
    return Request(
        Source(grid, images, mask, boundary_map, choices.revision),
        None if choices.seeds is None else LabelArray.of(choices.seeds, grid),
        labels_on(grid, choices.background, choices),
        *_points(choices.points, grid),
        occupied=labels_on(grid, choices.objects, choices) if choices.keep_objects else None,
        part=part_in_view(viewer, grid, choices.scope),
        all_frames=choices.scope == "all",
        options=choices.options,
    )


def _optional(layer: Any, choices: Choices, grid: Grid) -> Pixels | None:
    return None if layer is None else pixels_of(layer, choices.image, grid)


def _points(layer: Any, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    if layer is None or not len(layer.data):
        return np.zeros((0, len(grid.axes)), np.int64), np.zeros(0, np.int64)
    axes = own_axes(layer, grid.image_axes)
    if axes is None:
        raise ValueError(
            f"The points of {layer.name!r} have {layer.ndim} coordinates, but the image has the axes "
            f"{grid.image_axes}; give one coordinate for each axis."
        )
    kept = without_channel(axes)
    world = mapped(matrix_of(layer, kept, grid.units), np.asarray(layer.data, float)[:, kept])
    if not np.isfinite(world).all():
        raise ValueError(f"A point of {layer.name!r} has no finite position; delete it.")
    return grid.index_of(world), point_labels(layer)


def point_labels(layer: Any) -> np.ndarray:
    """The feature `label`, where it is a seed value. Other tools keep text in a feature of that name."""
    labels = np.asarray(layer.features.get("label", np.zeros(len(layer.data))))
    if labels.dtype.kind not in "iuf":
        return np.zeros(len(labels), np.int64)
    labels = np.where(np.isnan(labels), 0, labels)
    if not ((labels >= 0) & (labels < 2**63) & (labels == np.floor(labels))).all():
        raise ValueError(f"The feature 'label' of {layer.name!r} holds negative or fractional values; use whole ones.")
    return labels.astype(np.int64)
