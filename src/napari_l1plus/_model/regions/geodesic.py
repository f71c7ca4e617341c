"""Shortest paths over the graph, from the strokes of many labels at once."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import plain_kernel, subroutine
from napari_l1plus._model.grids import Floats, Ints
from napari_l1plus._model.regions.node_seeds import FREE
from napari_l1plus._model.regions.region_graph import Regions


def nearest_label(regions: Regions, costs: Floats, owners: Ints, sources: NDArray[np.bool_]) -> tuple[Ints, Floats]:
    """The owner of the nearest source and its distance; -1 and infinity where no path arrives.

    `costs` has one entry for each edge, or one for each link if a step costs more one way than the other.
    """
    labels, distances = nearest_labels(regions, costs, owners, sources, 1)
    return labels[0], distances[0]


def nearest_labels(
    regions: Regions, costs: Floats, owners: Ints, sources: NDArray[np.bool_], ranks: int
) -> tuple[Ints, Floats]:
    """As `nearest_label`, with one row for each of the `ranks` (1 or 2) nearest labels."""
    link_costs = costs if len(costs) == len(regions.link_edges) else costs[regions.link_edges]
    starts, shape = np.flatnonzero(sources), (len(owners), ranks)
    labels, distances = np.full(shape, -1, np.int32), np.full(shape, np.inf, np.float32)
    heap = np.empty(len(starts) + ranks * len(link_costs) + 2, np.int64)  # the distance's bits above, the node below
    labels[starts, 0], distances[starts, 0], heap[: len(starts)] = owners[starts], 0, starts  # ascending is a heap
    links = regions.link_starts, regions.link_nodes, link_costs
    _dijkstra(*links, owners, heap, len(starts), np.zeros(shape, bool), labels, distances)
    return np.ascontiguousarray(labels.T), np.ascontiguousarray(distances.T)


@plain_kernel
def _dijkstra(
    link_starts: Ints,
    link_nodes: Ints,
    link_costs: Floats,
    owners: Ints,
    heap: NDArray[np.int64],
    size: int,
    spread: NDArray[np.bool_],
    labels: Ints,
    distances: Floats,
) -> None:
    """Paths never enter an owned node.

    A label stops spreading where it is out of the running, so the time does not grow with the number of labels.
    """
    ranks = labels.shape[1]
    while size:
        top = heap[0]
        size -= 1
        _sift_down(heap, size)
        node = top & 0xFFFFFFFF
        rank = ranks - 1 if spread[node, 0] else 0
        distance, label = distances[node, rank], labels[node, rank]
        if spread[node, rank] or np.float32(distance).view(np.int32) != top >> 32:
            continue
        spread[node, rank] = True
        for link in range(link_starts[node], link_starts[node + 1]):
            near, arrival = link_nodes[link], np.float32(distance + link_costs[link])
            if arrival >= distances[near, ranks - 1] or owners[near] != FREE:
                continue
            if arrival < distances[near, 0]:
                if labels[near, 0] != label:
                    labels[near, ranks - 1], distances[near, ranks - 1] = labels[near, 0], distances[near, 0]
                labels[near, 0], distances[near, 0] = label, arrival
            elif labels[near, 0] != label:
                labels[near, ranks - 1], distances[near, ranks - 1] = label, arrival
            else:
                continue
            key, slot = np.int64(np.float32(arrival).view(np.int32)) << 32 | near, size
            size += 1
            while slot and heap[(slot - 1) >> 1] > key:
                heap[slot] = heap[(slot - 1) >> 1]
                slot = (slot - 1) >> 1
            heap[slot] = key


@subroutine
def _sift_down(heap: NDArray[np.int64], size: int) -> None:
    """Refill the root from `heap[size]`, the entry just past the end."""
    key, slot, child = heap[size], 0, 1
    while child < size:
        child += heap[child + 1] < heap[child]
        if heap[child] >= key:
            break
        heap[slot] = heap[child]
        slot, child = child, 2 * child + 1
    heap[slot] = key
