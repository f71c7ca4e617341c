"""What one solve takes. It holds arrays and no layer, so that a worker thread can use it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Shapes
from napari.layers import Points as PointsLayer

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._arrays.labels import labels_in, pieces
from napari_l1plus._arrays.types import Array, Box
from napari_l1plus._arrays.views import Patchwork, split_channels
from napari_l1plus._batch.region_lesson import SavedKind
from napari_l1plus._data.axes import SPACE, Frame, without
from napari_l1plus._data.checks import MissingSeeds
from napari_l1plus._data.examples import Example
from napari_l1plus._data.hints import Hints
from napari_l1plus._data.kinds import Kind
from napari_l1plus._data.options import Options
from napari_l1plus._data.seeds import Label, Points, Seeds, label_column, merge_seeds, point_label
from napari_l1plus._data.shapes import as_points, napari_shape
from napari_l1plus._ops.frames import Hyperstack, frame_box
from napari_l1plus._ops.measure import Columns, basic_measures
from napari_l1plus._viewer.layers.grid import Grid, has_huge_planes, own_axes
from napari_l1plus._viewer.layers.in_view import index_in_view, plane_in_view
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.layers.pixels import pixels_of
from napari_l1plus._viewer.layers.preview_state import Tracked, unedited
from napari_l1plus._viewer.layers.transforms import mapped, matrix_of


@dataclass(frozen=True, eq=False)
class Request:
    grid: Grid
    stack: Hyperstack  # where slices are solved one at a time, their axis is a T in it
    stack_key: object  # equal while the stack can be reused
    strokes: Array | None
    background: Array | None
    points: Points
    occupied: Array | None
    examples: Array | None
    elsewhere: tuple[Example, ...]  # examples from other images
    hints: Hints
    frame: Frame  # the one in view
    all_frames: bool
    options: Options
    lineage: Mapping[int, int]
    tracking: bool
    kind: Kind
    all_channels: list[Array]  # the stack has only those of the kind
    parent: Array | None  # the objects of the kind that this one lies within, or is grown from
    teachers: tuple[SavedKind, ...]

    @property
    def box(self) -> Box:
        """The part of the grid to solve."""
        return whole(self.grid.shape) if self.all_frames else self.box_of(self.frame)

    @property
    def seeds_box(self) -> Box:
        """The part whose seeds count. A stroke on a region teaches every frame."""
        return whole(self.grid.shape) if self.kind.is_regions else self.box

    @property
    def spacing(self) -> tuple[float, ...]:
        return self.grid.spacing(self.grid.spatial)

    def has_frames(self, layer: Layer | None) -> bool:
        """Whether there is such a layer, and it is not one that serves every frame."""
        return layer is not None and layer.ndim >= len(self.grid.axes)

    def box_of(self, frame: Frame) -> Box:
        axes = self.stack.label_axes
        return frame_box(axes, frame, whole(without("T", axes, self.grid.shape)))

    def read_seeds(self, box: Box) -> Seeds:
        """A copy of the seeds in a box, which later painting cannot change."""
        axes = self.grid.axes
        return merge_seeds(
            self.grid.shape,
            axes,
            self.options.background,
            strokes=() if self.strokes is None else pieces(self.strokes, axes, box),
            background_strokes=None if self.background is None else pieces(self.background, axes, box),
            points=self.points,
            number_each_frame=not self.tracking,
            names_are_objects=False,
        )

    def channels(self) -> list[Array]:
        return self.all_channels

    def check_parent(self) -> None:
        if self.kind.within and self.parent is not None and not any(pieces(self.parent, self.grid.axes, self.box)):
            raise MissingSeeds(f"{self.kind.name} are sought within {self.kind.within}; commit some of those first.")

    def measure(self, objects: Array) -> Columns:
        if self.kind.is_regions:  # their labels are classes, which would pass for tracks
            return {"index": [*sorted(labels_in(objects))]}
        grid = self.grid
        pixel_size = abs(np.linalg.det(grid.steps[np.ix_(grid.spatial, grid.spatial)]))
        return basic_measures(
            objects, self.channels(), grid.axes, grid.to_world, pixel_size, grid.unit_name, self.lineage
        )


def make_request(viewer: ViewerModel, inputs: Inputs, last: Request | None = None) -> Request:
    """It shares the stack of the `last` request, and so the prepared image, if no pixel layer has changed."""
    grid = inputs.grid()
    painted = (inputs.seeds, inputs.background, inputs.objects)
    if any(layer is not None and painted.count(layer) > 1 for layer in painted):
        raise ValueError("One layer is chosen for two of seeds, background and objects; choose one for each.")
    if inputs.points is not None and inputs.seeds is None and inputs.background is None and has_huge_planes(grid):
        raise ValueError("napari cannot show labels on all of so large a plane; add a seeds layer around the points.")
    tracking = unedited(inputs.preview) == Tracked()
    solved = plane_in_view(viewer, grid) if inputs.scope == "slice" and not tracking else grid.spatial
    axes = "".join(letter if axis in solved else "T" for axis, letter in enumerate(grid.axes))
    kind, parent = inputs.kind, None
    if other := inputs.named(kind.parent):
        parent = Patchwork(grid.shape, np.uint8, []) if other.objects is None else inputs.labels(other.objects, grid)
    holder = other.objects if other and kind.within else None
    pixel_layers = (inputs.image, *inputs.channels, inputs.mask, inputs.boundary_map, holder)
    key = grid, axes, inputs.revision, kind.channels or (), [layer and layer.unique_id for layer in pixel_layers]
    if last and last.stack_key == (*key, kind.within):
        stack, channels = last.stack, last.all_channels
    else:
        stack = _hyperstack(inputs, grid, axes)
        stack, channels = stack.narrowed(kind, parent), stack.channels()
    strokes, background, objects = (layer and inputs.labels(layer, grid) for layer in painted)
    finished = objects if inputs.keep_objects and not kind.is_regions else None
    return Request(
        grid,
        stack,
        (*key, kind.within),
        strokes,
        background,
        _points(inputs.points, grid),
        occupied=finished,
        examples=finished,
        elsewhere=inputs.examples,
        hints=inputs.hints,
        frame=without(SPACE, axes, index_in_view(viewer, grid)),
        all_frames=inputs.scope == "all" or tracking,
        options=inputs.options,
        lineage=inputs.lineage,
        tracking=tracking,
        kind=kind,
        all_channels=channels,
        parent=parent,
        teachers=inputs.teachers,
    )


def point_labels(layer: PointsLayer | Shapes) -> list[Label]:
    column = label_column(layer.features)
    try:
        return [None] * len(layer.data) if column is None else [point_label(cell) for cell in layer.features[column]]
    except ValueError as error:
        raise ValueError(f"In the feature {column!r} of {layer.name!r}: {error}") from error


def _hyperstack(inputs: Inputs, grid: Grid, axes: str) -> Hyperstack:
    images = [pixels_of(layer, inputs.image, grid) for layer in (inputs.image, *inputs.channels)]
    mask, walls = (layer and pixels_of(layer, inputs.image, grid)[0] for layer in (inputs.mask, inputs.boundary_map))
    spacing = grid.spacing([axis for axis, letter in enumerate(axes) if letter != "T"])
    (image, own), *others = images
    if others or own.count("C") > 1:
        return Hyperstack([channel for each in images for channel in split_channels(*each)], axes, spacing, mask, walls)
    letters = iter(axes)
    return Hyperstack(image, "".join("C" if letter == "C" else next(letters) for letter in own), spacing, mask, walls)


def _points(layer: PointsLayer | Shapes | None, grid: Grid) -> Points:
    """Points or shapes with no time coordinate are repeated in each frame."""
    if layer is None or not len(layer.data):
        return Points(np.zeros((0, len(grid.axes))), [])
    axes = own_axes(layer.ndim, grid.image_axes)
    if axes is None:
        raise ValueError(
            f"The points of {layer.name!r} have {layer.ndim} coordinates, but the image has the axes "
            f"{grid.image_axes}; give one coordinate for each axis."
        )
    kept, shared = without("C", axes, range(layer.ndim)), grid.shared_with(axes)
    to_grid = np.linalg.solve(shared.to_world, matrix_of(layer, kept, shared.units))
    paths, labels = layer.data if isinstance(layer, Shapes) else [layer.data], point_labels(layer)
    if not all(np.isfinite(path).all() for path in paths):
        raise ValueError(f"A point of {layer.name!r} has no finite position; delete it.")
    paths = [mapped(to_grid, path[:, kept]) for path in paths]
    frames = [] if shared is grid else list(np.ndindex(without(SPACE, grid.axes, grid.shape)))
    before = [at - grid.axes[:at].count("T") for at, letter in enumerate(grid.axes) if letter == "T"]
    paths = [np.insert(path, before, frame, axis=1) for frame in frames for path in paths] or paths
    if isinstance(layer, Shapes):
        return as_points(list(map(napari_shape, cycle(layer.shape_type), paths, cycle(labels))), grid.shape)
    return Points(np.concatenate(paths), labels * len(paths))
