"""What the strokes look like: a heavy-tailed kernel density over a few example nodes of each class."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import in_parallel, plain_kernel
from napari_l1plus._model.dabs import Dab
from napari_l1plus._model.grids import Floats, Ints
from napari_l1plus._model.regions.node_features import Features

DAB_WEIGHT = 0.5  # of its appearance, beside that of the strokes
SHRINK = 2.0  # how far a direction is discounted for varying within single strokes
KERNEL_WIDTH = 0.14  # of the kernel, in standard deviations of the image's colour
CLASS_EXAMPLES, OBJECT_EXAMPLES = 256, 32
ALIKE = 0.35  # two objects differ by at most this share of their contrast with the background
RARE = 0.3  # a class with under this share of the commonest one's members joins it
MAX_CLASSES = 3  # of objects
MAX_COMPARED = 1000  # more objects than this are taken to look alike


class Appearance:
    """`classes` maps each owner to 0 for background, or to a number from 1 that look-alikes share."""

    def __init__(self, features: Features, owners: Ints, weights: NDArray[np.float64], objects: int) -> None:
        space, self._by_appearance = features.descriptors, features.by_appearance
        painted = np.flatnonzero(owners >= 0)
        examples, owner, weight = space[painted], owners[painted], weights[painted]
        totals = np.maximum(np.bincount(owner, weight, objects + 1), 1e-12)
        means = np.stack([np.bincount(owner, weight * column, objects + 1) / totals for column in examples.T], axis=1)
        side = np.minimum(owner, 1)  # background and objects count equally, however much each is painted
        spread = (examples - means[owner]) * np.sqrt(weight / np.bincount(side, weight)[side] / 2)[:, None]
        variances, directions = np.linalg.eigh(np.eye(space.shape[1]) + SHRINK * spread.T @ spread)
        shrink = directions / np.sqrt(variances)
        self._space = np.einsum("nf,fg->ng", space, shrink.astype(np.float32))  # small enough to keep off BLAS threads
        self._knows_background = bool((owner == 0).any())
        self.classes = _classes(means @ shrink)

    def of_classes(self, owners: Ints, weights: NDArray[np.float64]) -> Floats:
        """(classes, N) log densities, learnt from the nodes that have an owner and a weight."""
        count = int(self.classes.max()) + 1
        members = np.where(owners >= 0, self.classes[owners], -1)
        examples = _Examples(self._space, self._by_appearance, members, weights, count, CLASS_EXAMPLES)
        logs = np.stack([examples.log_density(np.full_like(owners, which)) for which in range(count)])
        return self._completed(logs)

    def of_nearest(self, logs: Floats, nearest: dict[int, Ints], owners: Ints, weights: NDArray[np.float64]) -> Floats:
        """Let the nearest object stand for its class, so that a bright one's halo is not taken for a dim one."""
        if not nearest:
            return logs
        logs = logs.copy()
        examples = _Examples(self._space, self._by_appearance, owners, weights, len(self.classes), OBJECT_EXAMPLES)
        for which, objects in nearest.items():
            logs[which] = examples.log_density(objects)
        return self._completed(logs)

    def near_dabs(self, logs: Floats, dabs: Sequence[tuple[Dab, Ints]], centres: Floats) -> Floats:
        """Add what each dab's nodes look like to its class, fading with the distance from it."""
        densities = np.exp(logs)
        for dab, nodes in dabs:
            offsets = centres - dab.centre.astype(np.float32)
            squares = np.einsum("nk,nk->n", offsets, offsets) / np.float32(dab.reach**2)
            near, examples = np.flatnonzero(squares < 1), self._space[nodes[:: 1 + len(nodes) // OBJECT_EXAMPLES]]
            found, starts = np.empty(len(near), np.float32), np.array([0, len(examples)])
            _density(0, len(near), self._space[near], np.zeros(len(near), np.int32), starts, examples.T.copy(), found)
            densities[self.classes[dab.owner], near] += DAB_WEIGHT * (1 - squares[near]) ** 2 * found
        return self._completed(np.log(densities))

    def _completed(self, logs: Floats) -> Floats:
        if not self._knows_background:  # then it may look like anything
            logs[0] = logs[1:].max(0)
        return logs


def _classes(means: NDArray[np.float64]) -> Ints:
    objects = means[1:]
    if not 1 < len(objects) <= MAX_COMPARED:
        return np.minimum(np.arange(len(means), dtype=np.int32), 1)
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import pdist

    contrast = np.linalg.norm(objects - means[0], axis=1)
    first, second = np.triu_indices(len(objects), 1)
    tree = linkage(pdist(objects) / (np.maximum(contrast[first], contrast[second]) + 1e-6), "single")
    classes = fcluster(tree, max(ALIKE, tree[-MAX_CLASSES, 2]) if len(tree) >= MAX_CLASSES else ALIKE, "distance")
    members = np.bincount(classes)
    classes[members[classes] < RARE * members.max()] = members.argmax()
    return np.concatenate([[0], 1 + np.unique(classes, return_inverse=True)[1]]).astype(np.int32)


class _Examples:
    """Up to `most` nodes of each of `count` groups, drawn evenly by weight.

    They are drawn in order of look, so that one more stroke swaps each for a like one and distant outlines hold still.
    """

    def __init__(
        self, space: Floats, order: NDArray[np.intp], groups: Ints, weights: NDArray[np.float64], count: int, most: int
    ) -> None:
        nodes = order[((groups >= 0) & (weights > 0))[order]]
        nodes = nodes[np.argsort(groups[nodes].astype(np.min_scalar_type(count)), kind="stable")]
        totals = np.bincount(groups[nodes], weights[nodes], count)
        drawn = np.minimum(2 * np.bincount(groups[nodes], minlength=count), most)
        self._starts = np.concatenate([[0], drawn.cumsum()])
        group = np.repeat(np.arange(count), drawn)
        shares = (np.arange(len(group)) - self._starts[group] + 0.5) / drawn[group]
        marks = totals.cumsum()[group] - shares * totals[group]
        self._space = space
        self._examples = np.ascontiguousarray(space[nodes[np.searchsorted(weights[nodes].cumsum(), marks)]].T)

    def log_density(self, groups: Ints) -> Floats:
        """Of each node, under the group given for it. The group -1 has no examples."""
        out = np.empty(len(groups), np.float32)
        in_parallel(_density, len(out), self._space, groups, self._starts, self._examples, out)
        return np.log(out + np.float32(1e-12))


def _density(
    start: int, stop: int, space: Floats, groups: Ints, starts: NDArray[np.int64], examples: Floats, out: Floats
) -> None:
    _sum_kernels(start, stop, space, groups, starts, examples, np.empty(examples.shape[1], np.float32), out)


@plain_kernel
def _sum_kernels(
    start: int,
    stop: int,
    space: Floats,
    groups: Ints,
    starts: NDArray[np.int64],
    examples: Floats,
    squares: Floats,
    out: Floats,
) -> None:
    for node in range(start, stop):
        first, last = starts[max(groups[node], 0)], starts[groups[node] + 1]
        count = last - first
        for example in range(count):
            squares[example] = KERNEL_WIDTH**2
        for feature in range(space.shape[1]):
            value = space[node, feature]
            for example in range(count):
                squares[example] += (examples[feature, np.uint64(first + example)] - value) ** 2
        total = np.float32(0)
        for example in range(count):
            closeness = np.float32(1) / squares[example]
            total += closeness * closeness * closeness
        out[node] = total / max(count, 1)
