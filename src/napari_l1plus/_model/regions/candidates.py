"""The few labels that compete for each node, and the binary region terms that follow from their costs."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import plain_kernel
from napari_l1plus._model.dabs import Dab
from napari_l1plus._model.grids import Floats, Ints
from napari_l1plus._model.regions.node_seeds import FREE
from napari_l1plus._model.regions.region_graph import Regions

BRIDGE = 0.05  # nodes that an object loses by less than this still join its parts
DECISIVE = 2.0  # an object that loses a node by more than this is not offered it
CERTAIN = 100.0  # the margin where only one label can go


class LabelCosts:
    """`labels` and `costs` are (slots, N). A cost that is not finite marks a label that cannot reach the node.

    For each node, `best` is the cheapest label (-1 for none), `margins` its lead over the next, and
    `nearest_object` the cheapest object (0 for none). An object may take only from clumps that hold its strokes.
    """

    def __init__(self, regions: Regions, labels: Ints, costs: Floats, owners: Ints) -> None:
        self._labels, self._owners = labels, owners
        self.best, self.nearest_object, self.margins, self._excess = _rank(labels, costs, owners)
        plausible = np.logical_or.reduce((self._excess < BRIDGE) & (labels > 0)) | (owners > 0)
        clumps = regions.clumps(plausible)
        allowed = _painted_in_clump(labels, clumps, owners)
        if not allowed.all():
            claimed, nearest, margins = self.best > 0, self.nearest_object, self.margins
            ranking = _rank(labels, np.where(allowed, costs, np.float32(np.inf)), owners)
            self.best, self.nearest_object, self.margins, self._excess = ranking
            self.best[claimed & (self.best == 0)] = -1  # an unpainted look-alike is no example of background
            self.nearest_object = np.where(self.nearest_object > 0, self.nearest_object, nearest)
            self.margins = np.where(self.margins < CERTAIN, self.margins, margins)

    def unary(self) -> tuple[Ints, Ints, Floats]:
        """Object, node and the object's cost over its best rival's, wherever that is not decisive."""
        slots, nodes = np.nonzero((self._labels > 0) & (self._excess < DECISIVE))
        painted = np.flatnonzero(self._owners > 0)
        objects = np.concatenate([self._labels[slots, nodes], self._owners[painted]])
        excess = np.concatenate([np.maximum(self._excess[slots, nodes], -DECISIVE), np.zeros(len(painted), np.float32)])
        order = np.argsort(objects, kind="stable")
        return objects[order], np.concatenate([nodes, painted])[order].astype(np.int32), excess[order]


# From the owners of the nodes, and the dabs among them with their nodes, once the main strokes have been learnt.
Contest = Callable[[Ints, Sequence[tuple[Dab, Ints]]], LabelCosts]


def _rank(labels: Ints, costs: Floats, owners: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    best, nearest_object = np.maximum(owners, 0).astype(np.int32), np.maximum(owners, 0).astype(np.int32)
    margins, excess = np.full(len(owners), CERTAIN, np.float32), np.full(costs.shape, np.inf, np.float32)
    _rank_free_nodes(labels, costs, owners, best, nearest_object, margins, excess)
    return best, nearest_object, margins, excess


@plain_kernel
def _rank_free_nodes(
    labels: Ints, costs: Floats, owners: Ints, best: Ints, nearest_object: Ints, margins: Floats, excess: Floats
) -> None:
    for node in range(len(owners)):
        if owners[node] != FREE:
            continue
        lowest = second = lowest_object = np.inf
        for slot in range(len(costs)):
            cost = costs[slot, node]
            if cost < lowest:
                lowest, second, best[node] = cost, lowest, labels[slot, node]
            elif cost < second:
                second = cost
            if cost < lowest_object and labels[slot, node] > 0:
                lowest_object, nearest_object[node] = cost, labels[slot, node]
        if lowest == np.inf:
            best[node] = -1
            continue
        margins[node] = min(second - lowest, CERTAIN)
        for slot in range(len(costs)):
            excess[slot, node] = -margins[node] if costs[slot, node] == lowest else costs[slot, node] - lowest


def _painted_in_clump(labels: Ints, clumps: Ints, owners: Ints) -> NDArray[np.bool_]:
    """False where a label is an object, and the node lies in a clump that holds none of its strokes."""
    stride = np.int64(len(owners))
    painted = np.unique((owners * stride + clumps)[owners > 0])
    allowed = (labels <= 0) | (clumps < 0)
    slots, nodes = np.nonzero(~allowed)
    pairs = labels[slots, nodes] * stride + clumps[nodes]
    allowed[slots, nodes] = np.append(painted, -1)[np.searchsorted(painted, pairs)] == pairs
    return allowed
