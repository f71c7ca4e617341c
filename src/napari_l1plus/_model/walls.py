"""The model for objects that look alike and are parted by dark or bright walls."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import together
from napari_l1plus._model.candidates import Candidates
from napari_l1plus._model.features import Features
from napari_l1plus._model.geodesic import nearest_labels
from napari_l1plus._model.intensities import Floats
from napari_l1plus._model.regions import Regions
from napari_l1plus._model.strokes import OCCUPIED
from napari_l1plus._model.superpixels import Ints
from napari_l1plus._model.tune import p


class Walls:
    def __init__(self, regions: Regions, features: Features, contrast: float, sign: int) -> None:
        self._regions = regions
        height = _heights(sign * regions.levels)
        resistance = features.lengths**p.wob * features.areas**-p.war
        self._costs = (np.exp(min(contrast * p.wp, 45) * (height - 0.5)) * resistance).astype(np.float32)
        self.weights = features.areas * (np.exp(-contrast * p.wbs * np.maximum(height, 0)) + 1e-5)

    def candidates(self, owners: Ints, painted: NDArray[np.intp], objects: int) -> Candidates:
        sources = owners if (owners == 0).any() else np.where(owners == OCCUPIED, 0, owners)
        labels, distances = nearest_labels(self._regions, self._costs, sources, sources >= 0, 2)
        return Candidates(labels, np.log(distances + np.float32(1e-30)), owners)


def _heights(levels: Floats) -> NDArray[np.float64]:
    """About 0 in the open and 1 on the highest walls: the mean of a level's rank and its stretched value."""
    if not levels.size:
        return np.empty(0)
    ordered = np.sort(levels)
    low, high = ordered[len(ordered) // 32], ordered[-1 - len(ordered) // 32]
    if high - low < 1e-4:
        low, high = ordered[0], max(ordered[-1], ordered[0] + 1e-4)
    ranks = np.searchsorted(ordered, levels - 1e-5) / len(levels)
    return p.wrk * ranks + (1 - p.wrk) * np.clip((levels - low) / (high - low), -0.2, 1.2)
