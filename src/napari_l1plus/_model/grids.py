"""The arrays of the model. Every image is (Z, Y, X), with Z = 1 in 2D, and NaN marks a pixel that is left out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._arrays.boxes import inside, overlap, shape_of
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

    def add_to(self, values: Floats, box: Box, weight: float = 1.0) -> None:
        """`values` fill `box`."""
        if shared := overlap(box, self.box):
            values[inside(shared, box)] += np.float32(weight) * self.values[inside(shared, self.box)]


def box_around(pixels: np.ndarray) -> Box:
    """Of (P, 3) indices."""
    return tuple(map(slice, pixels.min(0).tolist(), (pixels.max(0) + 1).tolist()))


def widened(box: Box, margins: np.ndarray, shape: tuple[int, ...]) -> Box:
    sides = zip(box, margins.tolist(), shape, strict=True)
    return tuple(slice(max(side.start - margin, 0), min(side.stop + margin, size)) for side, margin, size in sides)
