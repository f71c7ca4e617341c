"""Superpixels for walls: each pixel joins the superpixel that lies downhill, so borders fall on the crests."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import in_parallel, kernel
from napari_l1plus._model.intensities import Floats
from napari_l1plus._model.superpixels import Ints
from napari_l1plus._progress import checkpoint


def drained(labels: Ints, relief: Floats, sign: int, spacing: tuple[float, ...], steps: int) -> Ints:
    """The labels found `steps` pixels down the steepest slope of `sign * relief`."""
    downhill = np.empty(labels.shape, np.int8)
    in_parallel(_steepest, labels.shape[1], relief, np.float32(sign), np.array(spacing, np.float32), downhill)
    checkpoint("superpixels", 1.0)
    _, height, width = labels.shape
    moves = np.array([0, -1, 1, -width, width, -height * width, height * width])
    out = np.empty_like(labels)
    in_parallel(_follow, labels.size, labels.reshape(-1), downhill.reshape(-1), moves, steps, out.reshape(-1))
    return out


@kernel
def _steepest(start: int, stop: int, relief: Floats, sign: float, spacing: Floats, out: NDArray[np.int8]) -> None:
    depth, height, width = relief.shape
    along_z, along_y, along_x = sign / spacing[0], sign / spacing[1], sign / spacing[2]
    for z in range(depth):
        for y in range(start, stop):
            for x in range(width):
                here = relief[z, y, x]
                drops = (
                    (here - relief[z, y, max(x - 1, 0)]) * along_x,
                    (here - relief[z, y, min(x + 1, width - 1)]) * along_x,
                    (here - relief[z, max(y - 1, 0), x]) * along_y,
                    (here - relief[z, min(y + 1, height - 1), x]) * along_y,
                    (here - relief[max(z - 1, 0), y, x]) * along_z,
                    (here - relief[min(z + 1, depth - 1), y, x]) * along_z,
                )
                steepest, move = np.float32(0), 0
                for side in range(6):
                    if drops[side] > steepest:
                        steepest, move = drops[side], side + 1
                out[z, y, x] = move


@kernel
def _follow(
    start: int, stop: int, labels: Ints, downhill: NDArray[np.int8], moves: NDArray[np.int64], steps: int, out: Ints
) -> None:
    for pixel in range(start, stop):
        end = pixel
        for _ in range(steps):
            end += moves[downhill[end]]
        out[pixel] = labels[end]
