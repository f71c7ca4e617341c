"""Seeds from what was drawn as shapes: a Shapes layer, ImageJ's ROIs or QuPath's annotations."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Shapes

from napari_l1plus._arrays.boxes import shape_of, whole
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._data.axes import SPACE, without
from napari_l1plus._data.options import Options
from napari_l1plus._io.raster import Raster, plain_grid
from napari_l1plus._io.seed_files import read_drawing
from napari_l1plus._ops.frames import frame_box
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.composite import channel_layers
from napari_l1plus._viewer.layers.grid import grid_of, has_huge_planes
from napari_l1plus._viewer.layers.header import axes_of
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.layers.origins import origin_of
from napari_l1plus._viewer.layers.pixels import labels_of
from napari_l1plus._viewer.layers.request import make_request


def users_shapes(viewer: ViewerModel) -> Shapes | None:
    """The top Shapes layer that the plugin did not make."""
    found = (layer for layer in reversed(viewer.layers) if isinstance(layer, Shapes))
    return next((layer for layer in found if own_layers.role_of(layer) is None), None)


def paint_shapes(viewer: ViewerModel, inputs: Inputs, shapes: Shapes) -> tuple[str, ...]:
    """Paint them on the seeds layer, as one stroke that can be undone. Returns any warnings."""
    request = make_request(viewer, replace(inputs, points=shapes))
    seeds = request.read_seeds(whole(request.grid.shape))
    if not seeds.areas:
        raise ValueError(f"No shape of {shapes.name!r} lies on the image; draw one on each object.")
    pixels = np.concatenate([np.argwhere(values) + [side.start for side in box] for box, values in seeds.areas])
    labels = np.concatenate([values[values != 0] for _, values in seeds.areas])
    behind = (labels == seeds.background) & (inputs.background is not None)
    for layer, own in ((inputs.seeds, ~behind), (inputs.background, behind)):
        if layer is not None and own.any():
            if labels[own].max() > np.iinfo(layer.data.dtype).max:
                raise ValueError(f"{layer.name!r} has no room for so many labels; make new seeds, which hold more.")
            index = tuple(pixels[own].T)
            channel = np.zeros_like(index[0])
            layer.data_setitem(
                index if layer.ndim == len(index) else request.grid.for_layer(index, channel), labels[own]
            )
    return seeds.warnings


def seeds_layer(viewer: ViewerModel | None, path: Path) -> tuple[Labels, tuple[str, ...]]:
    """A file's shapes as seeds on the top image in view, and any warnings."""
    images = [
        layer
        for layer in (viewer.layers if viewer else ())
        if isinstance(layer, Image) and not own_layers.role_of(layer)
    ]
    shown = (
        layer for layer in reversed(images) if any(each.visible for each in (layer, *channel_layers(viewer, layer)))
    )
    image = next(shown, None)
    if image is None:
        raise ValueError(f"{path.name} has no size of its own; open the image that it was drawn on first.")
    grid = grid_of(image, axes := axes_of(image))
    if has_huge_planes(grid):
        raise ValueError(f"napari cannot show seeds on all of so large a plane; give {path.name} to `l1plus segment`.")
    source = origin_of(image).path or Path(image.source.path or image.name)
    if (drawing := read_drawing(path, Options().background, image=source)) is None:
        raise ValueError(f"{path.name} holds no ROIs or annotations.")
    stand_in = np.broadcast_to(np.uint8(0), tuple(image.level_shapes[0]))
    seeds, _, warnings = drawing.on(Raster([stand_in], plain_grid(axes)))
    data = grid.zeros(np.promote_types(np.uint16, seeds.dtype))
    target, shared = labels_of(data, grid), len(seeds.shape) < len(grid.shape)
    for box, values in filled_blocks(seeds):
        frames = np.ndindex(without(SPACE, grid.axes, grid.shape))
        for place in (frame_box(grid.axes, frame, box) for frame in frames) if shared else [box]:
            target[place] = values.reshape(shape_of(place))
    return own_layers.styled("seeds", data, path.stem, grid.placement), warnings
