"""Lay seeds on their image by the affines of both files, since a program may store a volume any way round."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from napari_l1plus._data.axes import SPACE
from napari_l1plus._io.faults import FileFault, reading
from napari_l1plus._io.limits import check_piece
from napari_l1plus._io.raster import Raster
from napari_l1plus._io.units import ratio

_TOLERANCE = 0.25  # voxels


def affine_from(columns: np.ndarray, sides: str = "RAS") -> np.ndarray | None:
    """From three steps and an origin, in coordinates that rise towards these sides of a patient. None if degenerate."""
    affine = np.vstack([columns * [[1 if side in "RAS" else -1] for side in sides], [0, 0, 0, 1]])
    return affine if np.isfinite(affine).all() and np.linalg.matrix_rank(affine[:3, :3]) == 3 else None


def turned_like(image: Raster, path: Path, raster: Raster) -> Raster:
    """The raster from `path`, with its axes swapped and flipped to those of the image, if both have an affine."""
    if raster.affine is None or image.affine is None:
        return raster
    unit = ratio(raster.space[-1].unit, image.space[-1].unit)
    to_image = np.linalg.solve(image.affine, np.diag([unit, unit, unit, 1]) @ raster.affine)[:3]
    lengths, source = _lengths(raster), np.abs(to_image[:, :3]).argmax(axis=1)
    flipped, exact = to_image[range(3), source] < 0, np.zeros((3, 4))
    exact[range(3), source], exact[:, 3] = np.where(flipped, -1, 1), flipped * (lengths[source] - 1)
    corners = np.array(list(product(*((0, length - 1) for length in lengths), [1])))
    if len(set(source)) < 3 or np.abs(corners @ (to_image - exact).T).max() > _TOLERANCE:
        if _is_placed(image.affine) and _is_placed(raster.affine):
            raise FileFault(f"By their affines, {path} does not lie on the image's voxels; resample it onto the image.")
        note = f"{path} was taken as it is stored: its affine is not the image's, and one of the two gives no position."
        return replace(raster, notes=(*raster.notes, note))
    if not flipped.any() and source.tolist() == [0, 1, 2]:
        return raster
    check_piece(path, raster.shape, raster.data.dtype.itemsize)
    axes, last = _space_axes(raster), [-1, -2, -3][: len(raster.space)]
    with reading(path):
        data = np.moveaxis(np.asarray(raster.data), axes, last)
    others = data.shape[: -len(axes)]
    data = np.moveaxis(data.reshape(*others, *lengths[::-1]), -1 - source, [-1, -2, -3])
    data = np.flip(data, tuple(-1 - np.flatnonzero(flipped)))
    data = np.moveaxis(data.reshape(*others, *data.shape[-len(axes) : -1], -1), last, axes)
    note = f"{path} is stored in another orientation than the image, and was turned to match it."
    return replace(raster, levels=[data], notes=(*raster.notes, note))


def _space_axes(raster: Raster) -> list[int]:
    """In the order of the affine's columns."""
    return [at for at, letter in enumerate(raster.axes) if letter in SPACE][::-1]


def _lengths(raster: Raster) -> np.ndarray:
    return np.array([*(raster.shape[axis] for axis in _space_axes(raster)), 1, 1][:3])


def _is_placed(affine: np.ndarray) -> bool:
    """Scripts that do not care for the position write the identity, or the voxel size alone."""
    return bool((affine != np.diag(np.diag(affine))).any())
