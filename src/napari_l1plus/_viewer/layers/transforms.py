"""Layers' transforms as matrices, and as the arguments that make a layer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils.transforms import CompositeAffine
from numpy.typing import ArrayLike
from pint import Unit

Placement = dict[str, Any]  # napari's arguments scale, translate, rotate, shear, affine, units and axis_labels


def unit_factors(units: Sequence[Unit], wanted: Sequence[Unit] | None) -> np.ndarray:
    """What turns `units` into `wanted`, paired from the last axis. It is 1 where they do not convert."""
    factors = np.ones(len(units))
    for axis, (have, want) in enumerate(zip(reversed(units), reversed(wanted or ()), strict=False)):
        if have != want and have.dimensionality == want.dimensionality:
            factors[-1 - axis] = (1.0 * have).to(want).magnitude
    return factors


def matrix_of(layer: Layer, axes: Sequence[int], units: Sequence[Unit] | None = None) -> np.ndarray:
    """The homogeneous matrix from the layer's indices to the world, on some of its axes."""
    full = layer.affine.affine_matrix @ _physical(layer, range(layer.ndim)).affine_matrix
    kept = [*axes, layer.ndim]
    return np.diag([*unit_factors([layer.units[axis] for axis in axes], units), 1.0]) @ full[np.ix_(kept, kept)]


def resampling(steps: np.ndarray, start: ArrayLike = 0) -> np.ndarray:
    """The matrix from pixels `steps` wide, counted from the one at `start`, to the fine pixels that they cover."""
    matrix = np.diag([*steps, 1.0])
    matrix[:-1, -1] = steps * np.asarray(start) + (steps - 1) / 2
    return matrix


def mapped(matrix: np.ndarray, points: ArrayLike) -> np.ndarray:
    return np.asarray(points, float) @ matrix[:-1, :-1].T + matrix[:-1, -1]


def placement(layer: Layer, axes: Sequence[int] | None = None, pixels: np.ndarray | None = None) -> Placement:
    """The arguments for a layer that lies on `layer`, with only some `axes`, or with other `pixels`."""
    axes = list(range(layer.ndim) if axes is None else axes)
    pixels = np.eye(len(axes) + 1) if pixels is None else pixels
    physical = _physical(layer, axes)
    kept = [*axes, layer.ndim]
    return {
        "scale": (physical.scale * np.diag(pixels)[:-1]).tolist(),
        "translate": (physical.translate + physical.affine_matrix[:-1, :-1] @ pixels[:-1, -1]).tolist(),
        "rotate": physical.rotate.tolist(),
        "shear": physical.shear.tolist(),
        "affine": layer.affine.affine_matrix[np.ix_(kept, kept)].tolist(),
        "units": [str(layer.units[axis]) for axis in axes],
        "axis_labels": [layer.axis_labels[axis] for axis in axes],
    }


def place(layer: Layer, wanted: Placement) -> None:
    """Give the layer a placement. Each assignment redraws it, so only what differs is assigned."""
    for name, value in placement(layer).items():
        if value != wanted[name]:
            setattr(layer, name, wanted[name])


def _physical(layer: Layer, axes: Sequence[int]) -> CompositeAffine:
    """The transform without the layer's `affine`."""
    parts = (np.asarray(part) for part in (layer.scale, layer.translate, layer.rotate, layer.shear))
    return _composed(tuple(axes), *((part.shape, tuple(part.flat)) for part in parts))


@lru_cache(64)
def _composed(axes: tuple[int, ...], *parts: tuple[tuple[int, ...], tuple[float, ...]]) -> CompositeAffine:
    """Cached, since napari takes a millisecond for it and one action on the GUI thread asks dozens of times."""
    scale, translate, rotate, shear = (np.reshape(values, shape) for shape, values in parts)
    return CompositeAffine(scale, translate, rotate=rotate, shear=shear, ndim=len(scale)).set_slice(list(axes))
