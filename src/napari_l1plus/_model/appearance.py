"""What the strokes look like: a heavy-tailed kernel density over a few example nodes of each class."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist

from napari_l1plus._compiled import in_parallel, kernel
from napari_l1plus._model.features import Features
from napari_l1plus._model.intensities import Floats
from napari_l1plus._model.superpixels import Ints
from napari_l1plus._model.tune import p

MAX_LOOKS = 3
MAX_COMPARED = 1000  # more objects than this are taken to look alike


def learnt_space(features: Features, owners: Ints, objects: int) -> tuple[Floats, Floats]:
    """The nodes' features, shrunk along directions in which single strokes vary; and each owner's mean in them."""
    space = np.hstack([features.colours, p.wctx * features.surroundings, p.wtx * features.textures])
    painted = owners >= 0
    examples, owner = space[painted], owners[painted]
    counts = np.maximum(np.bincount(owner, minlength=objects + 1), 1)
    means = np.stack([np.bincount(owner, column, objects + 1) / counts for column in examples.T], axis=1)
    side = np.minimum(owner, 1)
    spread = (examples - means[owner]) / np.sqrt(2 * np.bincount(side)[side])[:, None]
    variances, directions = np.linalg.eigh(np.eye(space.shape[1]) + spread.T @ spread / p.rho)
    shrink = (directions / np.sqrt(variances)).astype(np.float32)
    return space @ shrink, (means @ shrink).astype(np.float32)


def looks_of(means: Floats) -> Ints:
    """Each owner's class: 0 for background, and one from 1 up for each set of objects that look alike.

    Two objects are alike if they differ little, compared with how far they are from the background.
    """
    objects = means[1:]
    if not 1 < len(objects) <= MAX_COMPARED:
        return np.minimum(np.arange(len(means), dtype=np.int32), 1)
    contrast = np.linalg.norm(objects - means[0], axis=1)
    first, second = np.triu_indices(len(objects), 1)
    tree = linkage(pdist(objects) / (np.maximum(contrast[first], contrast[second]) + 1e-6), "single")
    cut = max(p.link, tree[-MAX_LOOKS, 2]) if len(tree) >= MAX_LOOKS else p.link
    return np.concatenate([[0], fcluster(tree, cut, "distance")]).astype(np.int32)


class Examples:
    """Up to `most` nodes of each class, drawn evenly by weight."""

    def __init__(self, space: Floats, classes: Ints, weights: NDArray[np.floating], count: int, most: int) -> None:
        nodes = np.flatnonzero((classes >= 0) & (weights > 0))
        nodes = nodes[np.argsort(classes[nodes], kind="stable")]
        totals = np.bincount(classes[nodes], weights[nodes], count)
        drawn = np.minimum(2 * np.bincount(classes[nodes], minlength=count), most)
        self._starts = np.concatenate([[0], drawn.cumsum()])
        of_draw = np.repeat(np.arange(count), drawn)
        shares = (np.arange(len(of_draw)) - self._starts[of_draw] + 0.5) / drawn[of_draw]
        marks = totals.cumsum()[of_draw] - shares * totals[of_draw]
        self._space = space
        self._examples = np.ascontiguousarray(space[nodes[np.searchsorted(weights[nodes].cumsum(), marks)]].T)

    def log_density(self, classes: Ints) -> Floats:
        """Of each node, under the class given for it."""
        out = np.empty(len(classes), np.float32)
        in_parallel(_density, len(out), self._space, classes, self._starts, self._examples, np.float32(p.h**2), out)
        return np.log(out + np.float32(1e-12))


@kernel
def _density(
    start: int,
    stop: int,
    space: Floats,
    classes: Ints,
    starts: NDArray[np.int64],
    examples: Floats,
    width: float,
    out: Floats,
) -> None:
    squares = np.empty(examples.shape[1], np.float32)
    for node in range(start, stop):
        first, last = starts[max(classes[node], 0)], starts[classes[node] + 1]
        count = last - first
        for example in range(count):
            squares[example] = width
        for feature in range(space.shape[1]):
            value = space[node, feature]
            for example in range(count):
                squares[example] += (examples[feature, np.uint64(first + example)] - value) ** 2
        total = np.float32(0)
        for example in range(count):
            closeness = np.float32(1) / squares[example]
            total += closeness * closeness * closeness
        out[node] = total / max(count, 1)
