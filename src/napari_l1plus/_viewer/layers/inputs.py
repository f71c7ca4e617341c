"""The layers and settings that the user has chosen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from napari.layers import Image, Labels, Layer, Points

from napari_l1plus._arrays.types import WritableArray
from napari_l1plus._data.examples import Example
from napari_l1plus._data.hints import Hints
from napari_l1plus._data.options import Options
from napari_l1plus._viewer.layers.grid import Grid, grid_of, locate, off_grid
from napari_l1plus._viewer.layers.pixels import labels_of
from napari_l1plus._viewer.layers.preview_state import PreviewState, Solved

PIXEL_LAYERS = ("mask", "boundary_map")
LAYERS = ("image", "seeds", "points", "background", "objects", *PIXEL_LAYERS)
SCOPES = ("slice", "frame", "all")


@dataclass(frozen=True)
class Inputs:
    image: Image = None
    channels: tuple[Image, ...] = ()  # more layers, read as channels of `image`
    seeds: Labels | None = None
    points: Points | None = None
    background: Labels | None = None
    objects: Labels | None = None
    mask: Image | Labels | None = None
    boundary_map: Image | Labels | None = None
    axes: str = ""
    scope: str = "frame"
    keep_objects: bool = True
    options: Options = field(default_factory=Options)
    hints: Hints = field(default_factory=Hints)
    examples: tuple[Example, ...] = ()  # from other images
    lineage: Mapping[int, int] = field(default_factory=dict)  # of the objects: each daughter's mother
    preview: PreviewState = field(default_factory=Solved)
    entering: bool = False  # whether tracking also follows the objects that have no seeds
    revision: int = 0  # goes up when an image, mask or boundary map changes

    @property
    def background_value(self) -> int | None:
        """The label of the seeds that marks background. With a layer for the background, none does."""
        return self.options.background if self.background is None else None

    def layers(self) -> list[Layer]:
        return [layer for layer in (*(getattr(self, name) for name in LAYERS), *self.channels) if layer is not None]

    def grid(self) -> Grid:
        """The grid of the seeds; without any, the image's finest."""
        if self.image is None:
            raise ValueError("There is no image; open one, or try File > Open Sample > l1plus.")
        painted = self.seeds or self.background
        return grid_of(self.image, self.axes) if painted is None else locate(self.image, self.axes, painted)

    def labels(self, layer: Labels, grid: Grid) -> WritableArray:
        """The array of a Labels layer, which must lie on the grid."""
        if locate(self.image, self.axes, layer) != grid:
            raise off_grid(layer, self.image, grid)
        return labels_of(layer.data[0] if layer.multiscale else layer.data, grid)
