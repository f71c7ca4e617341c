"""The axes and the pixel size that an image's file states. napari's own reader drops both."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import pint

from napari_l1plus._io.images import is_zarr, open_raster
from napari_l1plus._io.raster import Axis
from napari_l1plus._viewer.model.choices import Choices
from napari_l1plus._viewer.model.grid import own_axes, without_channel

_read: WeakKeyDictionary[Any, tuple[tuple[int, ...], tuple[Axis, ...]]] = WeakKeyDictionary()


def stated_axes(image: Any) -> tuple[Axis, ...]:
    """One for each axis of the layer; or none, if the layer does not have the shape of a TIFF or OME-Zarr."""
    if image not in _read:
        _read[image], path = ((), ()), Path(image.source.path or "")
        with suppress(ValueError, OSError):
            if image.source.path and (path.suffix.lower() in (".tif", ".tiff") or is_zarr(path)):
                raster = open_raster(path)
                _read[image] = raster.shape, raster.grid
    shape, axes = _read[image]
    own = tuple(image.data.shape)
    if own != shape:
        shape, axes = tuple(n for n in shape if n > 1), tuple(a for a, n in zip(axes, shape, strict=True) if n > 1)
    return axes[: image.ndim] if own == shape else ()


def calibration(axes: tuple[Axis, ...]) -> dict[str, Any]:
    """A layer's `scale` and `units`. Frames stay numbered, and a unit that napari does not know is left out."""
    spatial = [axis if axis.letter in "ZYX" else Axis(axis.letter) for axis in axes]
    return {"scale": [axis.step or 1.0 for axis in spatial], "units": [_known(axis.unit) for axis in spatial]}


def unused_calibration(image: Any) -> dict[str, Any] | None:
    """What the file states, if it states a size in real units and the layer has no scale yet."""
    stated = calibration(stated_axes(image))
    return stated if set(stated["units"]) - {"pixel"} and set(image.scale) == {1.0} else None


def calibrate(choices: Choices) -> None:
    """Give the image, and the layers chosen with it, the pixel size that its file states."""
    stated = unused_calibration(choices.image)
    for layer in dict.fromkeys(choices.layers()):
        if stated and (axes := own_axes(layer, choices.axes)):
            kept = range(layer.ndim) if axes == choices.axes else without_channel(choices.axes)
            factors = [stated["scale"][axis] for axis in kept]
            layer.scale, layer.translate = layer.scale * factors, layer.translate * factors
            layer.units = [stated["units"][axis] for axis in kept]


def _known(unit: str | None) -> str:
    with suppress(Exception):  # pint's parser fails in many ways
        if unit and pint.get_application_registry().Unit(unit).is_compatible_with("m"):
            return unit
    return "pixel"
