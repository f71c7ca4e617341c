"""Show a file's channels together, each in a colour and with a contrast of its own.

The image's layer stays as it is, hidden, and is what is segmented. The layers of its channels only show it.
"""

from __future__ import annotations

import math

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from scipy.ndimage import median_filter

from napari_l1plus._arrays.types import Array, is_lazy
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.grid import grid_of

_COLOURS = "green", "magenta", "cyan", "yellow", "red", "blue"
_MOST_CHANNELS = 16
_SAMPLE_SIDE = 768


def contrast_for(data: Array) -> tuple[float, float, float]:
    """The low and the high limit, and the greatest value seen. It looks at the middle of up to three planes."""
    *others, height, width = data.shape
    middle = tuple(slice(max((side - _SAMPLE_SIDE) // 2, 0), (side + _SAMPLE_SIDE) // 2) for side in (height, width))
    numbers = {math.prod(others) * part // 4 for part in (1, 2, 3)}
    planes = np.array([np.asarray(data[(*map(int, np.unravel_index(at, others)), *middle)]) for at in numbers], float)
    if not len(known := planes[np.isfinite(planes)]):
        return 0.0, 1.0, 1.0
    low, high = np.percentile(known, (0.5, 99.8))
    # Sparse spots are too few for a percentile. They outlast a median, which a hot pixel does not.
    peak = median_filter(np.where(np.isfinite(planes), planes, low), (1, 3, 3)).max()
    high = max(high, low + (peak - low) / 2)
    high = high if high > low else max(known.max(), low + 1)
    return float(low), float(high), float(max(known.max(), high))


def mend_contrast(image: Image) -> None:
    """napari stretches an image to its brightest pixel, so a single hot one leaves the rest black."""
    if not image.rgb:
        low, high, greatest = contrast_for(image.data[-1] if image.multiscale else image.data)
        if (top := image.contrast_limits[1]) >= greatest and high - low < (top - low) / 3:
            image.contrast_limits = low, high


def channel_layers(viewer: ViewerModel, image: Image) -> list[Image]:
    """In the order of the channels."""
    layers = (layer for layer in own_layers.made_for(viewer, image) if own_layers.role_of(layer) == "channel")
    return sorted(layers, key=lambda layer: layer.metadata["channel"])


def show_composite(viewer: ViewerModel, image: Image, axes: str) -> bool:
    """Returns whether it has such channels. A photograph's 8-bit colours are left as they are."""
    is_deep_colour = image.rgb and image.dtype != np.uint8 and "C" not in axes
    axis = len(axes) if is_deep_colour else axes.find("C")
    count = 3 if is_deep_colour else image.level_shapes[0][axis]
    if not is_deep_colour and (image.rgb or axis < 0 or not 2 <= count <= _MOST_CHANNELS):
        return False
    colours = ("red", "green", "blue") if is_deep_colour else _COLOURS
    names, grid = colours if is_deep_colour else image.metadata.get("channel_names", ()), grid_of(image, axes)
    levels = [
        da.asarray(each) if is_lazy(each) else each for each in (image.data if image.multiscale else [image.data])
    ]
    active = viewer.layers.selection.active
    for number in range(count):
        planes = [level[(*[slice(None)] * axis, number)] for level in levels]
        low, high, greatest = contrast_for(planes[-1])
        planes = [plane[grid.for_layer([slice(None)] * len(grid.axes), None)] for plane in planes]
        layer = Image(
            planes if image.multiscale else planes[0],
            name=names[number] if len(names) == count and names[number] else f"channel {number + 1}",
            colormap=colours[number % len(colours)],
            contrast_limits=(min(low, 0), greatest),
            visible=number < len(_COLOURS),
            blending="additive",
            metadata={"channel": number},
            multiscale=image.multiscale,
            rgb=False,
            **grid.placement,
        )
        layer.contrast_limits = low, high
        own_layers.adopt(layer, "channel", image, grid)
        viewer.layers.insert(viewer.layers.index(image), layer)
    image.visible, viewer.layers.selection.active = False, active
    return True
