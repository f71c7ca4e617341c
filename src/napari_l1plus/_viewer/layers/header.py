"""The axes and the pixel size of an image layer. napari's own reader drops what a file says of both.

The colour axis of an RGB layer is not among its axes, as it is not among napari's.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import permutations
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
import pint
from napari.layers import Image, Labels, Points, Shapes

from napari_l1plus._data.axes import NO_FIT, UNKNOWN, guess_axes, is_reading, labels_fit, letter_of, points_fit
from napari_l1plus._io.images import is_zarr, open_raster
from napari_l1plus._io.raster import Axis
from napari_l1plus._viewer.layers.grid import own_axes
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.layers.transforms import Placement

_read: WeakKeyDictionary[Image, tuple[tuple[int, ...], tuple[Axis, ...]]] = WeakKeyDictionary()


def axes_of(image: Image, seeds: Labels | Points | Shapes | None = None) -> str:
    """Go by the axis labels and units, then the file's header, then an axis that the seeds lack."""

    def fits(axes: str, shape: tuple[int, ...]) -> int:
        if isinstance(seeds, Labels):
            return max(labels_fit(tuple(seeds.level_shapes[0]), axes, tuple(level)) for level in image.level_shapes)
        return NO_FIT if seeds is None else points_fit(seeds.ndim, axes, shape)

    names = zip(image.axis_labels, image.units, strict=True)
    labelled = "".join("T" if "[time]" in unit.dimensionality else letter_of(label) for label, unit in names)
    known = [labelled, "".join(axis.letter for axis in stated_axes(image))]
    known = [*(letters for letters in known if letters.strip(UNKNOWN)), UNKNOWN * image.ndim]
    return next(axes for letters in known for axes in guess_axes(letters, tuple(image.level_shapes[0]), fits))


def checked_axes(axes: object, image: Image) -> str:
    if not isinstance(axes, str) or len(axes) != image.ndim or not is_reading(axes.upper()):
        raise ValueError(
            f"axes is {axes!r}, but {image.name!r} has {image.ndim} axes besides any RGB colour; give one letter "
            f"for each, as in {usual_axes(image.ndim)[0]!r}, with C for channels and T for frames."
        )
    return axes.upper()


def usual_axes(ndim: int) -> list[str]:
    """The usual ways to read `ndim` axes, the plainest first."""
    found = []
    for named in ("Z", "", "ZC", "C"):
        if len(named) <= ndim - 2:
            leading = named.rjust(ndim - 2, "T")
            found += ["".join(order) + "YX" for order in permutations(leading)]
            found.append(leading.replace("C", "") + "YX" + "C" * ("C" in named))
    return list(dict.fromkeys(found))


def stated_axes(image: Image) -> tuple[Axis, ...]:
    """One for each axis of the layer; or none, if the layer does not have the shape of a TIFF or OME-Zarr."""
    if image not in _read:
        _read[image], path = ((), ()), Path(image.source.path or "")
        with suppress(ValueError, OSError):
            if image.source.path and (path.suffix.lower() in (".tif", ".tiff", ".lsm", ".svs") or is_zarr(path)):
                raster = open_raster(path, image.metadata.get("series"))
                _read[image] = raster.shape, raster.grid
    shape, axes = _read[image]
    own = tuple(image.data.shape)
    if own != shape:
        shape, axes = tuple(n for n in shape if n > 1), tuple(a for a, n in zip(axes, shape, strict=True) if n > 1)
    return axes[: image.ndim] if own == shape else ()


def calibration(axes: tuple[Axis, ...]) -> Placement:
    """A layer's `scale` and `units`. Frames stay numbered, and a unit that napari does not know is left out."""
    spatial = [axis if axis.letter in "ZYX" else Axis(axis.letter) for axis in axes]
    return {"scale": [axis.scale for axis in spatial], "units": [_known(axis.unit) for axis in spatial]}


def unused_calibration(image: Image) -> Placement | None:
    """What the file states, if it states a size in real units and the layer has no scale yet."""
    stated = calibration(stated_axes(image))
    return stated if set(stated["units"]) - {"pixel"} and set(image.scale) == {1.0} else None


def calibrate(inputs: Inputs, steps: Mapping[str, tuple[float, str]] | None = None) -> None:
    """Give the image, and the layers chosen with it, a step and its unit by axis, or else those of its file."""
    image = inputs.image
    if steps is None:
        stated = unused_calibration(image) or {"scale": image.scale, "units": image.units}
        wanted = list(zip(stated["scale"], stated["units"], strict=True))
    else:
        own = zip(inputs.axes, image.scale, image.units, strict=True)
        wanted = [
            (math.copysign(steps[at][0], step), steps[at][1]) if at in steps else (step, unit) for at, step, unit in own
        ]
    factors = np.divide([step for step, _ in wanted], image.scale)
    for layer in inputs.all_layers():
        if axes := own_axes(layer.ndim, inputs.axes):
            kept = [axis for axis, letter in enumerate(inputs.axes) if letter in axes]
            layer.scale, layer.translate = layer.scale * factors[kept], layer.translate * factors[kept]
            layer.units = [wanted[axis][1] for axis in kept]


def _known(unit: str | None) -> str:
    with suppress(Exception):  # pint's parser fails in many ways
        if unit and pint.get_application_registry().Unit(unit).is_compatible_with("m"):
            return unit
    return "pixel"
