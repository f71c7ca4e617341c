"""The model for objects that differ from their surroundings in intensity, colour or texture."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import kernel, together
from napari_l1plus._model.appearance import Examples, learnt_space, looks_of
from napari_l1plus._model.candidates import Candidates
from napari_l1plus._model.features import Features, relative
from napari_l1plus._model.geodesic import nearest_label, nearest_labels
from napari_l1plus._model.intensities import Floats
from napari_l1plus._model.regions import Regions
from napari_l1plus._model.strokes import OCCUPIED
from napari_l1plus._model.superpixels import Ints
from napari_l1plus._model.tune import p
from napari_l1plus._progress import checkpoint


class Steps:
    def __init__(self, regions: Regions, features: Features, contrast: float) -> None:
        self._regions, self._features = regions, features
        change = relative(p.gc * features.steps**p.pw + features.wide_steps**p.pw)
        self._step_costs = (contrast * change + p.eu * features.lengths)[regions.link_edges]
        self._lengths = features.lengths[regions.link_edges]
        self._peer_costs = (features.lengths + contrast * p.ic * features.steps) * features.areas**-p.iar
        sharpness = contrast * (p.bmix * features.steps + (1 - p.bmix) * features.slopes + p.bctx * features.wide_steps) / p.bs
        self.weights = features.areas * (1 / (1 + sharpness.astype(np.float64) ** p.bp) + p.be)

    def candidates(self, owners: Ints, painted: NDArray[np.intp], objects: int) -> Candidates:
        """Learn from the strokes, then once more from all that they reach with confidence."""
        space, means = learnt_space(self._features, owners, objects)
        looks = looks_of(means)
        peers = {
            look: nearest_labels(self._regions, self._peer_costs, owners, (owners > 0) & (looks[owners] == look), 2)
            for look in np.flatnonzero(np.bincount(looks) > 1)
        }
        from_strokes = np.where(owners >= 0, self._regions.sizes.astype(float) ** p.sp, 0)
        found = self._costs(owners, looks, peers, self._likelihoods(space, looks, peers, owners, from_strokes))
        for _ in range(p.it - 1):
            checkpoint("energy", 0.5)
            guess = np.where(owners == OCCUPIED, -1, found.best)
            from_guess = np.minimum(found.margins / p.conf, 1) ** 2 * self._regions.sizes * (guess >= 0)
            weights = p.keep * _per_owner(from_strokes, guess) + (1 - p.keep) * _per_owner(from_guess, guess)
            if not (owners == 0).any():
                weights[guess == 0] = 0
            found = self._costs(owners, looks, peers, self._likelihoods(space, looks, peers, guess, weights))
        return found

    def _likelihoods(
        self, space: Floats, looks: Ints, peers: dict[int, tuple[Ints, Floats]], owners: Ints, weights: NDArray[np.float64]
    ) -> Floats:
        """(classes, N) log densities. Among look-alikes the nearest object sets the standard, be it dim or bright."""
        count = int(looks.max()) + 1
        of_class = Examples(space, np.where(owners >= 0, looks[owners], -1), weights, count, p.m)
        logs = np.stack([of_class.log_density(np.full(len(owners), look, np.int32)) for look in range(count)])
        if peers:
            of_object = Examples(space, owners, weights, len(looks), 32)
            for look, (nearest, _) in peers.items():
                logs[look] += p.own * (of_object.log_density(nearest[0]) - logs[look])
        logs[0] -= p.ab
        if not weights[owners == 0].any():  # nothing shows what background looks like
            logs[0] = logs[1:].max(0)
        return logs

    def _costs(self, owners: Ints, looks: Ints, peers: dict[int, tuple[Ints, Floats]], logs: Floats) -> Candidates:
        classes = np.where(owners >= 0, looks[owners], owners)
        if not (owners == 0).any():
            classes[owners == OCCUPIED] = 0
        distances = together(partial(self._distance, classes, logs, look) for look in range(len(logs)))
        best_object = logs[1:].max(0)
        odds = _bounded(best_object - logs[0])
        labels, costs = [np.zeros_like(owners)], [np.log(distances[0] + p.d0) + np.where(odds > 0, p.wa * odds, p.wneg * odds)]
        for look in range(1, len(logs)):
            cost = np.log(p.ob * distances[look] + p.d0) + p.wobj * _bounded(best_object - logs[look])
            if look in peers:
                nearest, far = peers[look]
                labels += list(nearest)
                with np.errstate(invalid="ignore"):
                    costs += [cost, cost + p.iw * np.log((far[1] + 0.1) / (far[0] + 0.1))]
            else:
                labels.append(np.full_like(owners, np.flatnonzero(looks == look)[0]))
                costs.append(cost)
        return Candidates(np.stack(labels), np.stack(costs), owners)

    def _distance(self, classes: Ints, logs: Floats, look: int) -> Floats:
        """Geodesic distance from one class's strokes."""
        odds = logs[look] - np.delete(logs, look, 0).max(0)
        likeness = 1 / (1 + np.exp(-odds / p.lsc))
        fees = (p.gd, p.gu, p.gn) if look else (p.gd * p.bd, p.gu * p.bu, p.bn)
        regions = self._regions
        costs = _link_costs(regions.link_starts, regions.link_nodes, self._step_costs, self._lengths, likeness, np.array(fees, np.float32))
        return nearest_label(regions, costs, classes, classes == look)[1]


def _bounded(odds: Floats) -> Floats:
    return p.clip * np.tanh(odds / p.clip)


def _per_owner(weights: NDArray[np.floating], owners: Ints) -> NDArray[np.float64]:
    """The weights scaled so that each owner's sum to 1."""
    return weights / np.maximum(np.bincount(owners + 1, weights), 1e-12)[owners + 1]


@kernel
def _link_costs(starts: Ints, ends: Ints, steps: Floats, lengths: Floats, likeness: Floats, fees: Floats) -> Floats:
    costs = np.empty_like(steps)
    for node in range(len(likeness)):
        for link in range(starts[node], starts[node + 1]):
            there = likeness[ends[link]]
            fall = likeness[node] - there
            costs[link] = steps[link] + max(fees[0] * fall, -fees[1] * fall) + fees[2] * lengths[link] * (1 - there) ** 2
    return costs
