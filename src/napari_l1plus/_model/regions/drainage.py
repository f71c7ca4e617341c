"""Superpixels for walls: each pixel joins the superpixel that lies downhill, so borders fall on the crests."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import in_parallel, plain_kernel
from napari_l1plus._model.grids import Floats, Ints
from napari_l1plus._progress import checkpoint

DRAINAGE_STEPS = 7  # enough to leave a crest; all the way down would leave the relaxation one node a basin


def drained(labels: Ints, relief: Floats, sign: int) -> Ints:
    """The labels found some pixels down the slope of `sign * relief`."""
    downhill = np.empty(labels.shape, np.int8)
    in_parallel(_lowest_neighbour, labels.shape[1], relief, np.float32(sign), downhill)
    checkpoint("superpixels", 1.0)
    _, height, width = labels.shape
    moves = np.array([0, -1, 1, -width, width, -height * width, height * width])
    out = np.empty_like(labels)
    in_parallel(_follow, labels.size, labels.reshape(-1), downhill.reshape(-1), moves, DRAINAGE_STEPS, out.reshape(-1))
    return out


@plain_kernel
def _lowest_neighbour(start: int, stop: int, relief: Floats, sign: float, out: NDArray[np.int8]) -> None:
    depth, height, width = relief.shape
    for z in range(depth):
        for y in range(start, stop):
            for x in range(width):
                neighbours = (
                    relief[z, y, max(x - 1, 0)],
                    relief[z, y, min(x + 1, width - 1)],
                    relief[z, max(y - 1, 0), x],
                    relief[z, min(y + 1, height - 1), x],
                    relief[max(z - 1, 0), y, x],
                    relief[min(z + 1, depth - 1), y, x],
                )
                lowest, move = sign * relief[z, y, x], 0
                for side in range(6):
                    if sign * neighbours[side] < lowest:
                        lowest, move = sign * neighbours[side], side + 1
                out[z, y, x] = move


@plain_kernel
def _follow(
    start: int, stop: int, labels: Ints, downhill: NDArray[np.int8], moves: NDArray[np.int64], steps: int, out: Ints
) -> None:
    for pixel in range(start, stop):
        end = pixel
        for _ in range(steps):
            end += moves[downhill[end]]
        out[pixel] = labels[end]
