"""Image files as layers, and the choice among the several images of one file."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.types import FullLayerData

from napari_l1plus._arrays.labels import label_type
from napari_l1plus._data.checks import painted_pixels
from napari_l1plus._io.faults import reading
from napari_l1plus._io.images import holds_more_than_it_shows, list_series, open_raster, read_image
from napari_l1plus._io.orientation import turned_like
from napari_l1plus._io.raster import Axis, Raster
from napari_l1plus._ops.markers import as_objects
from napari_l1plus._viewer.layers.grid import Grid
from napari_l1plus._viewer.layers.header import calibration
from napari_l1plus._viewer.layers.origins import Origin, note_origins, origin_of, origins

_names: WeakKeyDictionary[Image, list[str]] = WeakKeyDictionary()


def layer_data(path: Path, series: int | None = None) -> FullLayerData:
    """An image with its levels, axes and pixel size. Its metadata has its `series`, `channel_names` and `notes`."""
    return _layer_data(path, read_image(path, series=series))


def image_with_labels(path: Path) -> list[FullLayerData]:
    """The image, and the label images inside it, under names by which the widget takes them for finished objects."""
    image = read_image(path)
    layers = [_layer_data(path, image)]
    for inside in image.label_images:
        try:
            labels = read_image(inside)
        except ValueError as error:
            warnings.warn(f"The labels {inside.name} were left out. {error}", stacklevel=2)
            continue
        # napari paints only on a single level, and pairs the axes of layers from the last backwards.
        levels, grid = labels.levels[:1] if isinstance(labels.data, np.ndarray) else labels.levels, labels.grid
        if (at := image.axes.find("C")) > 0 and labels.axes == image.axes.replace("C", ""):
            levels, grid = [level[(*[slice(None)] * at, None)] for level in levels], (*grid[:at], Axis("C"), *grid[at:])
        data, settings, kind = _layer_data(inside, replace(labels, levels=levels, grid=grid, is_labels=True))
        layers.append((data, {**settings, "name": f"{inside.name} objects", "metadata": {}}, kind))
    return layers


def _layer_data(path: Path, raster: Raster) -> FullLayerData:
    axes = raster.grid[: len(raster.grid) - raster.rgb]
    settings = {"axis_labels": [axis.letter.lower() for axis in axes], **calibration(axes)}
    settings["translate"] = [axis.origin if axis.letter in "ZYX" else 0.0 for axis in axes]
    settings["metadata"] = {"series": raster.series, "channel_names": raster.channel_names, "notes": raster.notes}
    settings["metadata"] |= {} if raster.affine is None else {"file": str(path.absolute())}  # outlasts a conversion
    settings["name"] = path.stem.removesuffix(".ome") + f" {raster.series}" * (raster.series_count > 1)
    data = raster.levels if len(raster.levels) > 1 else raster.data
    is_labels = raster.is_labels and raster.data.dtype.kind in "biu"
    return (data, settings, "labels") if is_labels else (data, settings | {"rgb": raster.rgb}, "image")


def image_layer(path: Path) -> Image:
    data, settings, _ = layer_data(path)
    layer = Image(data, **{"name": path.name.split(".ome.")[0].removesuffix(path.suffix), **settings})
    if isinstance(data, np.ndarray) and data.dtype == np.uint8 and data.max() > 0:
        layer.contrast_limits = 0, int(data.max())  # napari stretches only the other types
    origins[layer] = Origin(path.absolute())
    return layer


def read_masks(path: Path, image: Path, grid: Grid) -> np.ndarray:
    """A label image as the data of a layer on the grid. Each piece of a binary mask becomes an object."""
    raster = open_raster(path).without_alpha()
    raster = raster if raster.affine is None else turned_like(read_image(image), path, raster)
    with reading(path):
        masks = np.asarray(raster.data)
    masks = masks[..., 0] if raster.rgb and (masks == masks[..., :1]).all() else masks
    if masks.squeeze().shape != tuple(length for length in grid.shape if length > 1):
        raise ValueError(f"{path.name} was not opened, since its shape {masks.shape} is not the image's.")
    _, values = painted_pixels(masks, f"masks of {path.name}")
    masks = masks.reshape(grid.shape).astype(label_type(int(values.max(initial=0))))
    masks = np.asarray(as_objects(masks, grid.axes))
    return masks.reshape(grid.layer_shape).astype(label_type(int(masks.max())), copy=False)


def series_names(image: Image, viewer: ViewerModel) -> list[str]:
    """The images of the layer's file, if there is a choice, or if another reader may have taken the wrong pixels."""
    if image not in _names:
        note_origins(viewer)
        _names[image], path = [], origin_of(image).path
        with suppress(ValueError):
            is_ours = image.metadata.get("series") is not None
            if path and (is_ours or holds_more_than_it_shows(Path(path))):
                names = [series.name for series in list_series(Path(path))]
                _names[image] = names if names[1:] or not is_ours else []
    return _names[image]


def show_series(image: Image, viewer: ViewerModel, number: int) -> Layer:
    """Show another image of the layer's file in its place. The layer stays, hidden, with what was painted on it."""
    note_origins(viewer)
    path = origin_of(image).path
    opened = (layer for layer in viewer.layers if layer.metadata.get("series") == number)
    layer = next((layer for layer in opened if origin_of(layer).path == path), None)
    if layer is None:
        assert path is not None
        layer = Layer.create(*layer_data(path, number))
        origins[layer] = Origin(path)
        viewer.add_layer(layer)
    image.visible, layer.visible = False, True
    return layer
