"""What each node looks like, and how much neighbours differ. None of it depends on the strokes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._model.grids import Floats
from napari_l1plus._model.regions.region_graph import Regions

SURROUNDINGS_ROUNDS, TEXTURE_ROUNDS = 4, 8  # of blurring: about one and a half, and two, superpixels
TEXTURE_WEIGHT = 0.7  # weight against colour


@dataclass(frozen=True)
class Features:
    """Each edge measure is relative to its mean over the graph."""

    colours: Floats  # (N, C), centred, with a total variance of 1
    surroundings: Floats  # (N, C), the colours blurred over the graph
    descriptors: Floats  # (N, 2C + 2): those two, then the log of the fine and the coarse variation nearby
    by_appearance: NDArray[np.intp]  # the nodes, with look-alikes next to each other
    lengths: Floats  # (E,) from centre to centre
    areas: Floats  # (E,)
    steps: Floats  # (E,) between colours
    wide_steps: Floats  # (E,) between surroundings


def features_of(regions: Regions, raw: Floats, denoised: Floats) -> Features:
    from scipy.spatial import KDTree

    first, second = regions.edges.T
    lengths = regions.lengths
    closeness = regions.areas / lengths
    centred = regions.means - np.average(regions.means, 0, regions.sizes)
    colours = (centred / (np.sqrt(np.average((centred**2).sum(1), weights=regions.sizes)) or 1)).astype(np.float32)
    surroundings = regions.blurred(colours, closeness, SURROUNDINGS_ROUNDS)

    variation = np.stack(
        [relative(np.sqrt(regions.mean_square(raw, denoised))), relative(regions.border_mean(regions.slopes))], axis=1
    )
    textures = np.log(regions.blurred(variation, closeness, TEXTURE_ROUNDS) + np.float32(0.3))
    descriptors = np.hstack([colours, surroundings, TEXTURE_WEIGHT * textures])
    return Features(
        colours=colours,
        surroundings=surroundings,
        descriptors=descriptors,
        by_appearance=KDTree(descriptors, leafsize=8, compact_nodes=False).indices,
        lengths=relative(lengths),
        areas=relative(regions.areas),
        steps=relative(np.linalg.norm(colours[first] - colours[second], axis=1)),
        wide_steps=relative(np.linalg.norm(surroundings[first] - surroundings[second], axis=1)),
    )


def relative(values: NDArray[np.floating]) -> Floats:
    """Non-negative values over their mean. Values that are only rounding error count as 0."""
    mean = float(values.mean()) if values.size else 0.0
    return (values / mean if mean > 1e-7 else np.zeros_like(values)).astype(np.float32)
