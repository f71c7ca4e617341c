"""Layers' transforms as matrices, and as the arguments that make a layer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from napari.utils.transforms import CompositeAffine


class _Physical(NamedTuple):
    """A layer's transform without its `affine`."""

    scale: np.ndarray
    translate: np.ndarray
    rotate: np.ndarray
    shear: np.ndarray
    matrix: np.ndarray


def unit_factors(units: Sequence[Any], wanted: Sequence[Any] | None) -> np.ndarray:
    """What turns `units` into `wanted`, paired from the last axis. It is 1 where they do not convert."""
    factors = np.ones(len(units))
    for axis, (have, want) in enumerate(zip(reversed(units), reversed(wanted or ()), strict=False)):
        if have != want and have.dimensionality == want.dimensionality:
            factors[-1 - axis] = (1.0 * have).to(want).magnitude
    return factors


def matrix_of(layer: Any, axes: Sequence[int], units: Sequence[Any] | None = None) -> np.ndarray:
    """The homogeneous matrix from the layer's indices to the world, on some of its axes."""
    full = layer.affine.affine_matrix @ _physical(layer, range(layer.ndim)).matrix
    kept = [*axes, layer.ndim]
    return np.diag([*unit_factors([layer.units[axis] for axis in axes], units), 1.0]) @ full[np.ix_(kept, kept)]


def resampling(steps: np.ndarray, start: Any = 0) -> np.ndarray:
    """The matrix from pixels `steps` wide, counted from the one at `start`, to the fine pixels that they cover."""
    matrix = np.diag([*steps, 1.0])
    matrix[:-1, -1] = steps * np.asarray(start) + (steps - 1) / 2
    return matrix


def mapped(matrix: np.ndarray, points: Any) -> np.ndarray:
    return np.asarray(points, float) @ matrix[:-1, :-1].T + matrix[:-1, -1]


def placement(layer: Any, axes: Sequence[int] | None = None, pixels: np.ndarray | None = None) -> dict[str, Any]:
    """The arguments for a layer that lies on `layer`, with only some `axes`, or with other `pixels`."""
    axes = list(range(layer.ndim) if axes is None else axes)
    pixels = np.eye(len(axes) + 1) if pixels is None else pixels
    physical = _physical(layer, axes)
    kept = [*axes, layer.ndim]
    return {
        "scale": (physical.scale * np.diag(pixels)[:-1]).tolist(),
        "translate": (physical.translate + physical.matrix[:-1, :-1] @ pixels[:-1, -1]).tolist(),
        "rotate": physical.rotate.tolist(),
        "shear": physical.shear.tolist(),
        "affine": layer.affine.affine_matrix[np.ix_(kept, kept)].tolist(),
        "units": [str(layer.units[axis]) for axis in axes],
        "axis_labels": [layer.axis_labels[axis] for axis in axes],
    }


def place(layer: Any, wanted: dict[str, Any]) -> None:
    """Give the layer a placement. Each assignment redraws it, so only what differs is assigned."""
    for name, value in placement(layer).items():
        if value != wanted[name]:
            setattr(layer, name, wanted[name])


def _physical(layer: Any, axes: Sequence[int]) -> _Physical:
    parts = (np.asarray(part) for part in (layer.scale, layer.translate, layer.rotate, layer.shear))
    return _composed(tuple(axes), *((part.shape, tuple(part.flat)) for part in parts))


@lru_cache(64)
def _composed(axes: tuple[int, ...], *parts: tuple[tuple[int, ...], tuple[float, ...]]) -> _Physical:
    """Cached, since napari takes a millisecond for it and one action on the GUI thread asks dozens of times."""
    scale, translate, rotate, shear = (np.reshape(values, shape) for shape, values in parts)
    own = CompositeAffine(scale, translate, rotate=rotate, shear=shear, ndim=len(scale)).set_slice(list(axes))
    return _Physical(own.scale, own.translate, own.rotate, own.shear, own.affine_matrix)
