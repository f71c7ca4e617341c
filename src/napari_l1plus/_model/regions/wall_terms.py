"""The terms for objects that look alike and are parted by dark or bright walls."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._model.grids import Floats, Ints
from napari_l1plus._model.regions.candidates import Contest, LabelCosts
from napari_l1plus._model.regions.geodesic import nearest_labels
from napari_l1plus._model.regions.node_features import Features
from napari_l1plus._model.regions.node_seeds import path_sources
from napari_l1plus._model.regions.region_graph import Regions

PATH_STEEPNESS = 16.0  # a full wall costs a path e^16 times what open ground does
CUT_STEEPNESS = 3.0
STEEPEST = 45.0  # the most that float32 distances can hold


class WallTerms:
    smoothness = 4.0  # distances differ far more across a wall than across a step

    def __init__(self, regions: Regions, features: Features, contrast: float, sign: int) -> None:
        self._regions = regions
        height = _heights(sign * regions.levels)
        self.weights = features.areas * (np.exp(-contrast * CUT_STEEPNESS * np.maximum(height, 0)) + 1e-5)
        resistance = features.lengths / features.areas**2  # a narrow contact is more often a gap in a wall
        costs = np.exp(min(contrast * PATH_STEEPNESS, STEEPEST) * (height - 0.5)) * resistance
        self._costs = costs.astype(np.float32)[regions.link_edges]

    def contest(self, owners: Ints, coverage: NDArray[np.intp], objects: int) -> Contest:
        """Cells within walls all look alike, so there is nothing to learn."""
        return lambda owners, _: self._candidates(owners)

    def _candidates(self, owners: Ints) -> LabelCosts:
        sources = path_sources(owners)
        labels, distances = nearest_labels(self._regions, self._costs, sources, sources >= 0, 2)
        return LabelCosts(self._regions, labels, np.log(distances + np.float32(1e-30)), owners)


def _heights(levels: Floats) -> NDArray[np.float64]:
    """About 0 in the open and 1 on the highest walls."""
    if not levels.size:
        return np.empty(0)
    low, high = np.quantile(levels, [0.03, 0.97])
    if high - low < 1e-4:  # walls are rare, on flat ground
        low, high = levels.min(), max(levels.max(), levels.min() + 1e-4)
    return np.clip((levels - low) / (high - low), -0.2, 1.2).astype(np.float64)
