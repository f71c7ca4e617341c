"""Reads from the image and the strokes whether steps, dark walls or bright walls part the objects."""

from __future__ import annotations

from functools import partial

import numpy as np

from napari_l1plus._compiled import run_concurrently
from napari_l1plus._model.grids import Ints
from napari_l1plus._model.regions.geodesic import nearest_label
from napari_l1plus._model.regions.node_features import Features
from napari_l1plus._model.regions.region_graph import Regions

SIGNS = {"dark": -1, "bright": 1}


class EdgeKinds:
    """Flood the image from the strokes, once for each kind of wall, and look at where the floods meet.

    A wall stands above the strokes on both its sides by more than they differ from each other or vary within.
    """

    def __init__(self, regions: Regions, features: Features) -> None:
        self._regions, self._features = regions, features
        brightness = features.colours[:, 0]
        level = brightness[regions.edges].mean(1) / (brightness.std() or 1)
        self._costs = {
            sign: (np.exp(np.clip(3 * sign * level, -20, 20)) / features.areas).astype(np.float32)[regions.link_edges]
            for sign in SIGNS.values()
        }

    def choose(self, owners: Ints) -> str:
        evidence = run_concurrently(partial(self._evidence, owners, sign) for sign in SIGNS.values())
        return list(SIGNS)[int(np.argmax(evidence))] if max(evidence) > 0 else "step"

    def _evidence(self, owners: Ints, sign: int) -> float:
        regions, colours = self._regions, self._features.colours
        nodes = np.flatnonzero(owners >= 0)
        owner, weight = owners[nodes], regions.sizes[nodes] ** 0.5
        totals = np.maximum(np.bincount(owner, weight), 1)
        means = np.stack([np.bincount(owner, weight * channel) / totals for channel in colours[nodes].T], axis=1)
        deviations = np.abs(colours[nodes, 0] - means[owner, 0])
        variation = np.average(deviations, weights=weight * np.where(owner > 0, 1, 0.01))  # background may cross walls

        flooded = nearest_label(regions, self._costs[sign], owners, owners >= 0)[0]
        one, other = flooded[regions.edges[:, 0]], flooded[regions.edges[:, 1]]
        meeting = np.flatnonzero(one != other)
        has_background = bool((owner == 0).any())
        lower = np.minimum(one[meeting], other[meeting])
        meeting = meeting[lower == 0 if has_background else lower > 0]  # gaps between nuclei are not walls
        if not meeting.size:
            return 0.0
        one, other, ends = one[meeting], other[meeting], regions.edges[meeting]
        crest = (sign * colours[ends, 0]).max(1)
        rise = crest - np.maximum(sign * means[one, 0], sign * means[other, 0])
        step = np.linalg.norm(means[one] - means[other], axis=1)
        quantile = partial(np.quantile, weights=regions.areas[meeting], method="inverted_cdf")
        if not has_background:
            # A field that is itself painted as an object is no wall, however it stands between two others.
            over_strokes = crest - np.quantile(sign * means[np.unique(owner), 0], 0.8, method="higher") - 0.2 * rise
            return float(min(quantile(rise - step, 0.5) - 0.5 * variation - 0.05, quantile(over_strokes, 0.5)))
        # Steps cope with one object among walls, so it takes a thin wall around most of it to switch.
        thinness = crest - (sign * self._features.surroundings[ends, 0]).mean(1) - 0.15 * rise
        return float(min(quantile(rise - step / 2, 0.25) - 2 * variation - 0.05, quantile(thinness, 0.5)))
