"""The arrays of the model. Every image is (Z, Y, X), with Z = 1 in 2D, and NaN marks a pixel that is left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage as ndi

from napari_l1plus._arrays.boxes import bounds, contains, hull, inside, outside, overlap, shape_of
from napari_l1plus._arrays.types import Box

Floats = NDArray[np.float32]
Ints = NDArray[np.int32]
Indices = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Vector = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Field:
    """Values in a box, which are 0 beyond it."""

    box: Box
    values: Floats

    def on(self, box: Box) -> Floats:
        values = np.zeros(shape_of(box), np.float32)
        if shared := overlap(box, self.box):
            values[inside(shared, box)] = self.values[inside(shared, self.box)]
        return values

    def index_of(self, pixels: Indices) -> tuple[Indices, ...]:
        """Where in `values` those of the (P, ndim) pixels lie that are in the box."""
        return tuple((pixels[contains(self.box, pixels)] - [side.start for side in self.box]).T)

    def at(self, pixels: Indices) -> Floats:
        values = np.zeros(len(pixels), np.float32)
        values[contains(self.box, pixels)] = self.values[self.index_of(pixels)]
        return values

    def times(self, factor: float) -> Field:
        return Field(self.box, self.values * np.float32(factor))

    def trimmed(self) -> Field:
        """In the smallest box that holds its values above 0."""
        part = bounds(self.values)
        return Field(outside(part, self.box), self.values[part]) if part else self

    def add_to(self, values: Floats, box: Box, weight: float = 1.0) -> None:
        """`values` fill `box`."""
        if shared := overlap(box, self.box):
            values[inside(shared, box)] += np.float32(weight) * self.values[inside(shared, self.box)]


def mean_of(fields: Sequence[Field], weights: Sequence[float] | Vector) -> Field:
    box = hull(field.box for field in fields)
    values = np.zeros(shape_of(box), np.float32)
    for field, weight in zip(fields, weights, strict=True):
        field.add_to(values, box, weight / sum(weights))
    return Field(box, values)


def joined_to(field: Field, pixels: Indices) -> Field:
    """The field without those of its pieces above a half that hold none of the pixels."""
    pieces, count = ndi.label(field.values > 0.5, np.ones((3,) * field.values.ndim))
    is_kept = np.zeros(count + 1, bool)
    is_kept[pieces[field.index_of(pixels)]] = is_kept[0] = True
    return field if is_kept.all() else Field(field.box, field.values * is_kept[pieces])


def pieces_of(pixels: Indices) -> list[Indices]:
    """The connected pieces of (P, 3) pixels."""
    local = pixels - pixels.min(0)
    painted = np.zeros(local.max(0) + 1, bool)
    painted[tuple(local.T)] = True
    pieces = ndi.label(painted, np.ones((3, 3, 3)))[0][tuple(local.T)]
    return np.split(pixels[np.argsort(pieces, kind="stable")], np.bincount(pieces).cumsum()[1:-1])


def box_around(pixels: np.ndarray) -> Box:
    """Of (P, 3) indices."""
    return tuple(map(slice, pixels.min(0).tolist(), (pixels.max(0) + 1).tolist()))


def widened(box: Box, margins: np.ndarray, shape: tuple[int, ...]) -> Box:
    sides = zip(box, margins.tolist(), shape, strict=True)
    return tuple(slice(max(side.start - margin, 0), min(side.stop + margin, size)) for side, margin, size in sides)
