"""Where another stroke is most needed."""

from __future__ import annotations

import numpy as np

from napari_l1plus._model.grids import Floats, Ints
from napari_l1plus._model.regions.geodesic import nearest_label
from napari_l1plus._model.regions.node_features import relative
from napari_l1plus._model.regions.node_seeds import FREE
from napari_l1plus._model.regions.region_graph import Regions

NEARBY_ROUNDS, AROUND_ROUNDS = 6, 56  # rounds of blurring over the graph


def least_sure(
    regions: Regions, owners: Ints, margins: Floats, chosen: Ints, relaxed: Floats, shape: tuple[int, ...]
) -> tuple[int, ...] | None:
    """An unpainted pixel where the signs of an error meet.

    They are a wide patch of narrow margins and fractional labels, a bulge or bite in the outline, and no stroke
    nearby. `chosen` is each node's object, or 0.
    """
    cut = regions.border_mean((chosen[regions.edges[:, 0]] != chosen[regions.edges[:, 1]]).astype(np.float32))
    # Graph cut on the paper's model has no margins and no fractions, which leaves its outline.
    doubt = (np.exp(-margins) + 0.5 - np.abs(relaxed - 0.5) + 0.01 * cut) * (owners == FREE)
    signs = np.column_stack([doubt, chosen > 0]).astype(np.float32)
    doubt_around, object_around = regions.blurred(signs, regions.areas, AROUND_ROUNDS).T
    bulge = np.abs((chosen > 0) - object_around)
    near_outline = regions.blurred(cut.astype(np.float32), regions.areas, NEARBY_ROUNDS)
    from_strokes = nearest_label(regions, relative(regions.lengths), owners, owners >= 0)[1]
    need = doubt * doubt_around * (0.1 + bulge) * np.sqrt(near_outline) * np.log1p(np.minimum(from_strokes, 100))
    if not need.any():
        return None
    node = int(np.argmax(need))
    pixels = regions.pixels[regions.pixel_starts[node] : regions.pixel_starts[node + 1]]
    positions = np.column_stack(np.unravel_index(pixels, shape))
    middle = np.argmin(((positions - positions.mean(0)) ** 2).sum(1))
    return tuple(int(index) for index in positions[middle])
