"""The terms for objects that differ from their surroundings in intensity, colour or texture.

A class is the background, or a set of objects that look alike. A class's cost at a node is the log of its
geodesic distance from the strokes, plus a share of how unlike it the node looks. Look-alikes then divide their
class's ground by distance. docs/model.md has the formulas.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import plain_kernel, run_concurrently
from napari_l1plus._model.dabs import Dab
from napari_l1plus._model.grids import Floats, Ints
from napari_l1plus._model.regions.appearance import Appearance
from napari_l1plus._model.regions.candidates import Contest, LabelCosts
from napari_l1plus._model.regions.geodesic import nearest_label, nearest_labels
from napari_l1plus._model.regions.node_features import Features, relative
from napari_l1plus._model.regions.node_seeds import OCCUPIED, path_sources
from napari_l1plus._model.regions.region_graph import Regions
from napari_l1plus._progress import checkpoint

LOOK_ALIKE = 0.8  # of the log odds under the objects' strokes; a background dab with more is on a look-alike
STEP_POWER = 2.3  # one sharp step stops a path better than the same change spread out
LENGTH_COST = 0.03  # settles flat regions by plain distance
# What a path pays for leaving one's own look, for entering it, and for each unit of length spent outside it.
OBJECT_PATH_COSTS = 45, 45, 0
BACKGROUND_PATH_COSTS = 60, 30, 0.6  # background comes in pockets, so it re-enters cheaply
PEER_STEP_COST, PEER_GAP_COST = 0.2, 40.0  # look-alikes compete by length, but not across the gap between them
APPEARANCE = 0.15  # weight of the log odds against the log distance, between object and background
APPEARANCE_OF_OBJECTS = 0.3  # the same between classes of objects, whose strokes show their looks more fully
MOST_ODDS = 6.0  # log odds are bounded softly, since strokes are a small sample
# Of the examples in the second pass. The rest come from the first pass's result; more would let a dab act far away.
STROKE_SHARE = 0.75
SURE_MARGIN = 0.2
Peers = dict[int, tuple[Ints, Floats]]  # for each class of several objects: the two nearest, and their distances


class StepTerms:
    smoothness = 1.0

    def __init__(self, regions: Regions, features: Features, contrast: float) -> None:
        self._regions, self._features = regions, features
        self.weights = features.areas * (1 / (1 + (contrast * features.steps.astype(np.float64)) ** 2) + 0.02)
        change = relative(features.steps**STEP_POWER + 2 * features.wide_steps**STEP_POWER)
        # A correction often runs along an edge, where colours mix; it must not teach that edges are one side's.
        self._purity = 1 / (1 + 2 * regions.border_mean(features.wide_steps) ** 2)
        self._lengths = features.lengths[regions.link_edges]
        self._step_costs = contrast * change[regions.link_edges] + LENGTH_COST * self._lengths
        self._peer_costs = self._lengths + contrast * PEER_STEP_COST * features.steps[regions.link_edges]

    def contest(self, owners: Ints, coverage: NDArray[np.intp], objects: int) -> Contest:
        """Learn from the strokes, then once more from all that they reach with confidence."""
        painted = coverage * self._purity
        appearance = Appearance(self._features, owners, painted, objects)
        classes = appearance.classes
        logs = appearance.of_classes(owners, painted)
        peers = {c: self._peers(owners, classes, logs, c) for c, count in enumerate(np.bincount(classes)) if count > 1}
        nearest = {c: labels[0] for c, (labels, _) in peers.items()}
        first = self._compete(owners, classes, peers, appearance.of_nearest(logs, nearest, owners, painted))

        checkpoint("energy", 0.5)
        guess = np.where(owners == OCCUPIED, -1, first.best)
        if not (owners == 0).any():
            guess[guess == 0] = -1
        sure = np.minimum(first.margins / SURE_MARGIN, 1) ** 2 * self._regions.sizes
        weights = STROKE_SHARE * _per_owner(painted, guess) + (1 - STROKE_SHARE) * _per_owner(sure, guess)
        learnt = appearance.of_nearest(appearance.of_classes(guess, weights), nearest, guess, weights)
        odds = learnt[1:].max(0) - learnt[0]
        usual = LOOK_ALIKE * np.median(odds[owners > 0]) if (owners > 0).any() else np.inf

        def candidates(owners: Ints, dabs: Sequence[tuple[Dab, Ints]]) -> LabelCosts:
            if not dabs:
                return self._compete(owners, classes, peers, learnt)
            # A background dab that looks just as the objects' strokes do is on a look-alike, and teaches nothing.
            unlike = [(dab, nodes) for dab, nodes in dabs if dab.owner or np.median(odds[nodes]) < usual]
            logs = appearance.near_dabs(learnt, unlike, self._regions.centres)
            return self._compete(owners, classes, {c: self._peers(owners, classes, logs, c) for c in peers}, logs)

        return candidates

    def _peers(self, owners: Ints, classes: Ints, logs: Floats, which: int) -> tuple[Ints, Floats]:
        likeness = _likeness(logs, which)  # at most a half, where no stroke shows the background
        gaps = 1 - likeness[self._regions.link_nodes] / likeness.max()
        costs = self._peer_costs + PEER_GAP_COST * self._lengths * gaps
        return nearest_labels(self._regions, costs, owners, (owners > 0) & (classes[owners] == which), 2)

    def _compete(self, owners: Ints, classes: Ints, peers: Peers, logs: Floats) -> LabelCosts:
        sources = path_sources(owners)
        sources = np.where(sources >= 0, classes[sources], sources)
        looks_like = self._background_on_look_alikes(sources == 0, logs)
        imitated = np.unique(looks_like[looks_like > 0])
        searches = [partial(self._cost, sources, sources == c, logs, c) for c in range(len(logs))]
        searches += [partial(self._cost, sources, looks_like == c, logs, c) for c in imitated]
        found = run_concurrently(searches)
        of_classes, of_look_alikes = found[: len(logs)], found[len(logs) :]
        labels, costs = [np.zeros_like(owners)], [np.min([of_classes[0], *of_look_alikes], axis=0)]
        for c, cost in enumerate(of_classes[1:], 1):
            if c in peers:
                nearest, far = peers[c]
                labels += list(nearest)
                with np.errstate(invalid="ignore"):  # NaN where neither arrives
                    costs += [cost, cost + np.log((far[1] + 0.1) / (far[0] + 0.1))]
            else:
                labels.append(np.full_like(owners, np.argmax(classes == c)))
                costs.append(cost)
        return LabelCosts(self._regions, np.stack(labels), np.stack(costs), owners)

    def _background_on_look_alikes(self, background: NDArray[np.bool_], logs: Floats) -> NDArray[np.intp]:
        """The class of object that each node looks like, on background strokes that lie mostly on look-alikes.

        Such a stroke on a touching neighbour is outvoted as an example, so it also spreads as that class does.
        """
        nodes = np.flatnonzero(background)
        stroke, best = self._regions.clumps(background)[nodes], logs[:, nodes].argmax(0)
        looks_like = np.zeros(len(background), np.intp)
        looks_like[nodes] = best * (np.bincount(stroke, np.where(best > 0, 1, -1))[stroke] > 0)
        return looks_like

    def _cost(self, sources: Ints, starts: NDArray[np.bool_], logs: Floats, which: int) -> Floats:
        """Of each node, for a class that spreads from `starts`."""
        regions = self._regions
        prices, share = (OBJECT_PATH_COSTS, APPEARANCE_OF_OBJECTS) if which else (BACKGROUND_PATH_COSTS, APPEARANCE)
        likeness = _likeness(logs, which)
        costs, links = np.empty_like(self._step_costs), (regions.link_starts, regions.link_nodes)
        _link_costs(*links, self._step_costs, self._lengths, likeness, np.array(prices, np.float32), costs)
        distances = nearest_label(regions, costs, sources, starts)[1]
        return np.asarray(np.log1p(distances) + share * _bounded(logs[1:].max(0) - logs[which]), np.float32)


def _likeness(logs: Floats, which: int) -> Floats:
    """From 0 to 1: how much more each node looks like this class than like any other."""
    return 1 / (1 + np.exp((np.delete(logs, which, 0).max(0) - logs[which]) / 2))


def _bounded(odds: Floats) -> Floats:
    return np.asarray(MOST_ODDS * np.tanh(odds / MOST_ODDS), np.float32)


def _per_owner(weights: NDArray[np.floating], owners: Ints) -> NDArray[np.float64]:
    """The weights scaled so that each owner's sum to 1."""
    return weights / np.maximum(np.bincount(owners + 1, weights), 1e-12)[owners + 1]


@plain_kernel
def _link_costs(
    starts: Ints, ends: Ints, steps: Floats, lengths: Floats, likeness: Floats, prices: Floats, costs: Floats
) -> None:
    leaving, entering, outside = prices[0], prices[1], prices[2]
    for node in range(len(likeness)):
        for link in range(starts[node], starts[node + 1]):
            there = likeness[ends[link]]
            fall = likeness[node] - there
            costs[link] = steps[link] + max(leaving * fall, -entering * fall)
            costs[link] += outside * lengths[link] * (np.float32(1) - there) ** 2
