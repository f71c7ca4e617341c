"""Checks on the arrays that users pass in. Each error names the cause and the remedy."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._arrays.types import Array, is_lazy
from napari_l1plus._arrays.views import split_channels
from napari_l1plus._data.options import Options

MAX_PIXELS = 2**28
MAX_ANISOTROPY = 1e3


class MissingSeeds(ValueError):
    """More must be painted. In the widget that is the usual state at the start, not a fault."""


_STRETCH = 4096  # pixels


def real_array(data: object, name: str) -> np.ndarray:
    try:
        array = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The {name} cannot be read as an array; pass a rectangular array of numbers.") from error
    if array.dtype.kind not in "biuf":
        raise ValueError(f"The type of the {name} is {array.dtype}; pass an array of real numbers.")
    return array


def spatial_shape(shape: Sequence[int], channel_axis: int | None) -> tuple[int, ...]:
    """The image's shape without its channel axis."""
    spatial = list(shape)
    if channel_axis is not None:
        is_index = isinstance(channel_axis, Integral) and not isinstance(channel_axis, bool)
        if not is_index or not -len(shape) <= channel_axis < len(shape):
            raise ValueError(
                f"channel_axis is {channel_axis!r}, but the image has shape {tuple(shape)}; "
                "give the index of its channel axis, or None."
            )
        del spatial[channel_axis]
    if len(spatial) not in (2, 3):
        raise ValueError(
            f"The image has the spatial shape {tuple(spatial)}, but needs 2 or 3 axes; "
            "check channel_axis, and pass one time point at a time."
        )
    if 0 in shape:
        raise ValueError(f"The image is empty, with shape {tuple(shape)}; pass one that has pixels.")
    return tuple(spatial)


def check_size(shape: Sequence[int]) -> None:
    if math.prod(shape) > MAX_PIXELS:
        raise ValueError(
            f"The image has {math.prod(shape):,} pixels, over the limit of {MAX_PIXELS:,} for one solve; "
            "crop it, or use a coarser level."
        )


def relative_spacing(spacing: Sequence[float] | None, ndim: int) -> tuple[float, ...]:
    """The spacing in units of its finest axis, rounded so that the choice of unit changes nothing."""
    if spacing is None:
        return (1.0,) * ndim
    try:
        steps = np.asarray(spacing, dtype=np.float64)
    except (TypeError, ValueError):
        steps = np.empty(0)
    if steps.shape != (ndim,) or not (np.isfinite(steps) & (steps > 0)).all():
        shown = " ".join(repr(spacing).split())
        raise ValueError(f"spacing is {shown}; give {ndim} positive numbers, one for each spatial axis.")
    finest = float(steps.min())
    return tuple(round(min(float(step) / finest, MAX_ANISOTROPY), 4) for step in steps)


def on_grid(data: object, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """`data` as an array that has the image's spatial shape."""
    array = real_array(data, name)
    if array.shape != shape:
        lacks_one_axis = any(array.shape == shape[:axis] + shape[axis + 1 :] for axis in range(len(shape)))
        advice = "if the image's extra axis holds channels, set channel_axis" if lacks_one_axis else "make them equal"
        raise ValueError(f"The shape of the {name} is {array.shape}, but the image's is {shape}; {advice}.")
    return array


def checked_objects(
    objects: Any,
    image: Any = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    name: str = "objects",
) -> tuple[Array, list[Array], tuple[float, ...]]:
    """Labels, the channels of their image, and the size of a pixel. A lazy array stays lazy if its type will do."""
    labels = objects if is_lazy(objects) and objects.dtype.kind in "iu" else real_array(objects, name)
    if len(labels.shape) not in (2, 3) or 0 in labels.shape:
        raise ValueError(f"The {name} have the shape {labels.shape}, but need 2 or 3 axes; pass one time point.")
    if isinstance(labels, np.ndarray) and labels.dtype.kind != "u":
        highest = int(painted_pixels(labels, name)[1].max(initial=0))
        labels = labels if labels.dtype.kind == "i" else labels.astype(np.min_scalar_type(highest))
    relative_spacing(spacing, len(labels.shape))
    steps = (1.0,) * len(labels.shape) if spacing is None else tuple(map(float, spacing))
    if image is None:
        return labels, [], steps
    image = image if is_lazy(image) else real_array(image, "image")
    on_grid(np.broadcast_to(0, labels.shape), name, spatial_shape(image.shape, channel_axis))
    along = None if channel_axis is None else channel_axis % len(image.shape)
    return labels, split_channels(image, "".join("C" if at == along else "?" for at in range(len(image.shape)))), steps


def painted_pixels(seeds: np.ndarray, name: str = "seeds") -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """The flat index and the value of every painted pixel."""
    flat = seeds.reshape(-1)
    where = _nonzero(flat)
    values = flat[where]
    if values.dtype.kind == "f":
        values = values.astype(np.float64)
        broken = values[~np.isfinite(values) | (values != np.floor(values))]
        if broken.size:
            raise ValueError(f"The {name} hold {broken[0]:g}, which is no whole number; paint with integer labels.")
    if values.size and values.min() < 0:
        raise ValueError(f"The {name} hold the negative value {values.min():g}; use 0 for unpainted pixels.")
    if values.size and int(values.max()) >= 2**63:
        raise ValueError(f"The {name} hold {values.max():g}, which is too large; use values below 2**63.")
    return where, values.astype(np.int64)


def _nonzero(flat: np.ndarray) -> NDArray[np.intp]:
    """Paint is sparse, and a maximum passes over empty stretches several times faster than a search does."""
    whole = flat.size // _STRETCH * _STRETCH
    if flat.dtype.kind not in "iu" or not flat.flags.c_contiguous or flat.size < 64 * _STRETCH:
        return np.flatnonzero(flat != 0)
    stretches = flat[:whole].reshape(-1, _STRETCH)
    painted = np.flatnonzero(stretches.view(np.uint8).max(1))
    if 4 * len(painted) > len(stretches):
        return np.flatnonzero(flat != 0)
    which, where = np.divmod(np.flatnonzero(stretches[painted] != 0), _STRETCH)
    return np.concatenate([painted[which] * _STRETCH + where, whole + np.flatnonzero(flat[whole:])])


def missing_seeds(values: Iterable[int], options: Options, has_occupied: bool = False) -> str | None:
    """What must still be painted, given the distinct seed values, or None if nothing must."""
    background = options.background
    painted = {int(value) for value in values} - {0}
    objects = painted - {background}
    if not painted:
        return "There are no seeds; click on an object, or paint a stroke on it."
    if not objects:
        return f"Only background (label {background}) is painted; paint an object with another label."
    if len(painted) == 1 and not (has_occupied or options.border_background or options.infers(1)):
        other = "a second object" if background is None else f"the background (label {background}) or a second object"
        return f"Only one object (label {objects.pop()}) is painted; paint {other}."
    return None
