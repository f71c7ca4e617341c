"""Where another stroke is most needed."""

from __future__ import annotations

import numpy as np

from napari_l1plus._model.intensities import Floats
from napari_l1plus._model.regions import Regions
from napari_l1plus._model.strokes import FREE
from napari_l1plus._model.superpixels import Ints

CLOSE_CALL = 0.2  # a narrow margin in the region term foretells errors less well than a fractional label
OUTLINE = 0.01  # graph cut on the paper's model has neither, which leaves its outline
BLUR_ROUNDS = 60  # every outline has a thin band of doubt; the blur finds where it is wide


def least_sure(
    regions: Regions, owners: Ints, margins: Floats, leaders: Ints, relaxed: Floats, shape: tuple[int, ...]
) -> tuple[int, ...] | None:
    """An unpainted pixel in the widest patch of fractional labels and narrow margins."""
    doubt = 1 - np.abs(2 * relaxed - 1) + CLOSE_CALL * np.exp(-margins)
    doubt[regions.outline(leaders * (relaxed > 0.5))] += OUTLINE
    doubt[(owners != FREE) | (doubt < OUTLINE / 10)] = 0
    if not doubt.any():
        return None
    node = int(np.argmax(regions.blurred(doubt, regions.areas, BLUR_ROUNDS) * doubt**0.25))
    pixels = regions.pixels[regions.pixel_starts[node] : regions.pixel_starts[node + 1]]
    positions = np.column_stack(np.unravel_index(pixels, shape))
    middle = np.argmin(((positions - positions.mean(0)) ** 2).sum(1))
    return tuple(int(index) for index in positions[middle])
