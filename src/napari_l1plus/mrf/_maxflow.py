"""Graph cut by the max-flow algorithm of Boykov and Kolmogorov (2004), on float capacities.

Two trees grow, from the nodes that gain by being object (side 1) and from those that lose (side -1). Where they
meet, flow is pushed along the path, and the nodes that this cuts off look for new parents.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from napari_l1plus._compiled import Arrays, plain_kernel, subroutine
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._problems import Minimum
from napari_l1plus.mrf._programme import least_over_box

_ROOT, _ORPHAN = -1, -2
_WORK_BETWEEN_CHECKPOINTS = 3_000_000


def min_cut(adjacency: csr_array, cost: np.ndarray, seeds: np.ndarray) -> Minimum:
    """The minimum cut with the fewest object nodes. `adjacency` is symmetric, with sorted indices."""
    count, start, heads = len(cost), adjacency.indptr.astype(np.int64), adjacency.indices.astype(np.uint32)
    reverse = csr_array((np.arange(len(heads), dtype=np.uint32), adjacency.indices, start), (count, count)).tocsc().data
    residual = adjacency.data.copy()
    supply = np.where(seeds < 0, -cost, np.where(seeds == 1, np.inf, -np.inf))
    side = np.sign(supply).astype(np.int8)
    trees = side, np.full(count, _ROOT), np.zeros(count, np.int64), np.ones(count, np.int32)
    queues = np.arange(count), np.ones(count, np.bool_), np.empty(count, np.int64)
    state = np.array([0, count, 0])  # nodes taken from the active queue, nodes put on it, paths found
    while state[0] < state[1]:
        checkpoint("Finding the minimum cut")
        _push((start, heads, reverse, residual, supply), trees, queues, state, _WORK_BETWEEN_CHECKPOINTS)

    x = (side > 0).astype(float)
    tails = np.repeat(np.arange(count), np.diff(start))
    outflow = np.bincount(tails, residual[reverse] - residual, count) / 2
    objective = (cost * x).sum() + adjacency.data[x[tails] > x[heads]].sum()
    return Minimum(x, objective, least_over_box(cost + outflow, seeds == 1, seeds != 0))


@plain_kernel
def _push(network: Arrays, trees: Arrays, queues: Arrays, state: np.ndarray, budget: int) -> None:
    """Grow, augment and adopt until the budget is spent. `parent` is the arc from a node to its parent."""
    start, heads, reverse, residual, supply = network
    side, parent, checked, depth = trees
    active, is_active, orphans = queues
    count = len(side)
    taken, put, paths = state[0], state[1], state[2]
    while taken < put and budget > 0:
        node, bridge = active[taken % count], -1
        budget -= start[node + 1] - start[node] + 1
        for arc in range(start[node], start[node + 1] if side[node] != 0 else 0):
            onward, other = arc if side[node] > 0 else reverse[arc], heads[arc]
            if residual[onward] > 0:
                if side[other] == -side[node]:
                    bridge = onward
                    break
                if side[other] == 0 or (checked[other] <= checked[node] and depth[other] > depth[node] + 1):
                    if side[other] == 0 and not is_active[other]:
                        active[put % count], is_active[other] = other, True
                        put += 1
                    side[other], parent[other] = side[node], reverse[arc]
                    checked[other], depth[other] = checked[node], depth[node] + 1
        if bridge < 0:
            is_active[node] = False
            taken += 1
            continue

        paths += 1
        flow = residual[bridge]
        for sign in range(-1, 2, 2):
            node = heads[reverse[bridge] if sign > 0 else bridge]
            while parent[node] != _ROOT:
                flow = min(flow, residual[reverse[parent[node]] if sign > 0 else parent[node]])
                node = heads[parent[node]]
                budget -= 2
            flow = min(flow, sign * supply[node])
        residual[bridge] -= flow
        residual[reverse[bridge]] += flow
        found = adopted = 0
        for sign in range(-1, 2, 2):
            node = heads[reverse[bridge] if sign > 0 else bridge]
            while True:
                arc = parent[node]
                if arc == _ROOT:
                    supply[node] -= sign * flow
                    left = supply[node]
                else:
                    onward = reverse[arc] if sign > 0 else arc
                    residual[onward] -= flow
                    residual[reverse[onward]] += flow
                    left = residual[onward]
                if left == 0:
                    parent[node], orphans[found] = _ORPHAN, node
                    found += 1
                if arc == _ROOT:
                    break
                node = heads[arc]

        while adopted < found:
            node, nearest = orphans[adopted % count], count + 1
            adopted += 1
            best = _ORPHAN
            budget -= 4 * (start[node + 1] - start[node])
            for arc in range(start[node], start[node + 1]):
                if side[heads[arc]] == side[node] and residual[reverse[arc] if side[node] > 0 else arc] > 0:
                    distance = _distance_to_root(np.int64(heads[arc]), heads, parent, checked, depth, paths)
                    if 0 < distance < nearest:
                        best, nearest = arc, distance
            if best != _ORPHAN:
                parent[node], checked[node], depth[node] = best, paths, nearest + 1
                continue
            for arc in range(start[node], start[node + 1]):
                other = heads[arc]
                if side[other] == side[node]:
                    if not is_active[other] and residual[reverse[arc] if side[node] > 0 else arc] > 0:
                        active[put % count], is_active[other] = other, True
                        put += 1
                    if parent[other] == reverse[arc]:
                        parent[other], orphans[found % count] = _ORPHAN, other
                        found += 1
            side[node] = 0
    state[0], state[1], state[2] = taken, put, paths


@subroutine
def _distance_to_root(
    first: np.int64, heads: np.ndarray, parent: np.ndarray, checked: np.ndarray, depth: np.ndarray, now: int
) -> int:
    """The node's depth, or 0 if it hangs from an orphan. The depths along the way are stamped as current."""
    node, distance = first, 0
    while checked[node] != now:
        if parent[node] == _ORPHAN:
            return 0
        if parent[node] == _ROOT:
            checked[node], depth[node] = now, 1
        else:
            node, distance = np.int64(heads[parent[node]]), distance + 1
    distance += depth[node]
    node, remaining = first, distance
    while checked[node] != now:
        checked[node], depth[node] = now, remaining
        node, remaining = np.int64(heads[parent[node]]), remaining - 1
    return distance
