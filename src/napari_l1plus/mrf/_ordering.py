"""A fill-reducing elimination order, by approximate minimum degree (Amestoy, Davis and Duff 1996).

An eliminated node becomes an *element*, which stands for the clique of its neighbours. A remaining node lists its
elements first and its plain neighbours after them. Nodes with equal lists merge, and are eliminated together.
Nodes are ranked by the fill that each would add, not by degree alone: that makes a 3D factor a fifth smaller.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array

from napari_l1plus._compiled import plain_kernel, subroutine
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._limits import check_factor

Index = int | np.int64  # cast to 64 bits so that each helper is compiled once

_WORK_BETWEEN_CHECKPOINTS = 3_000_000


def minimum_degree(adjacency: csr_array) -> np.ndarray:
    """The nodes in elimination order. Only the structure of `adjacency` is read."""
    count = adjacency.shape[0]
    is_hub = np.diff(adjacency.indptr) > max(16, 10 * count**0.5)
    if not is_hub.any():
        return _order(adjacency)
    # A hub would be rescanned at every step, and would come last anyway.
    others = np.flatnonzero(~is_hub)
    return np.concatenate([others[_order(adjacency[others][:, others])], np.flatnonzero(is_hub)])


def _order(adjacency: csr_array) -> np.ndarray:
    count = adjacency.shape[0]
    pool = adjacency.indices.astype(np.uint32)
    start = adjacency.indptr[:-1].astype(np.int64)
    length = np.diff(adjacency.indptr).astype(np.int32)
    nodes = (start, length, np.zeros_like(length), np.ones_like(length), length.copy(), np.ones(count, np.int64))
    queue, members, buckets = (np.full((rows, count + 1), -1, np.int32) for rows in (4, 2, 3))
    members[1] = np.arange(count + 1)
    order = np.empty(count, np.int64)
    state = np.array([0, len(pool), 2, 0, 0])  # nodes ordered, pool used, stamp, entries made, entries certain
    while state[0] < count:
        checkpoint("Ordering the nodes", state[0] / count)
        if state[1] + count > len(pool):
            pool = np.concatenate([pool, np.empty(len(pool) + count, np.uint32)])
        _eliminate(pool, *nodes, queue, members, buckets, order, state, _WORK_BETWEEN_CHECKPOINTS)
        check_factor(int(state[4]))
    return order


@subroutine
def _enqueue(queue: np.ndarray, node: Index, score: Index) -> None:
    """The rows of `queue` are each score's first node, and each node's successor, predecessor and score."""
    after = queue[0, score]
    queue[0, score], queue[1, node], queue[2, node], queue[3, node] = node, after, -1, score
    queue[2, after] = node


@subroutine
def _dequeue(queue: np.ndarray, node: Index) -> None:
    after, before = queue[1, node], queue[2, node]
    queue[2, after] = before
    if before < 0:
        queue[0, queue[3, node]] = after
    else:
        queue[1, before] = after


@subroutine
def _merge(members: np.ndarray, keeper: Index, node: Index) -> None:
    """The rows of `members` are the next member of a node's group, and its last."""
    members[0, members[1, keeper]] = node
    members[1, keeper] = members[1, node]


@plain_kernel
def _eliminate(
    pool: np.ndarray,
    start: np.ndarray,
    length: np.ndarray,
    elements: np.ndarray,
    size: np.ndarray,
    degree: np.ndarray,
    mark: np.ndarray,
    queue: np.ndarray,
    members: np.ndarray,
    buckets: np.ndarray,
    order: np.ndarray,
    state: np.ndarray,
    budget: int,
) -> None:
    """Eliminate until the budget or the pool runs out.

    `size` is 0 for a node that is gone, and negated for one in the current clique. `mark` is 0 for a dead element.
    """
    count = len(order)
    done, used, stamp, entries = state[0], state[1], state[2], state[3]
    for k in range(count if done == 0 else 0):
        _enqueue(queue, count - 1 - k, np.int64(length[count - 1 - k]))
    lowest: Index = 0
    while done < count and budget > 0 and used + count <= len(pool):
        while queue[0, lowest] < 0:
            lowest += 1
        pivot = np.int64(queue[0, lowest])
        _dequeue(queue, pivot)
        group, size[pivot] = np.int64(size[pivot]), 0

        # Gather the pivot's clique, absorbing its elements.
        first, clique = used, 0
        for k in range(elements[pivot] + 1):
            low, high = start[pivot] + k, start[pivot] + length[pivot]
            if k < elements[pivot]:
                element = pool[low]
                low, high, mark[element] = start[element], start[element] + length[element], 0
            for at in range(low, high):
                node = np.int64(pool[at])
                if size[node] > 0:
                    clique += size[node]
                    size[node] = -size[node]
                    pool[used] = node
                    used += 1
                    _dequeue(queue, node)

        # mark[element] - stamp becomes the number of its nodes outside the clique.
        for at in range(first, used):
            node = np.int64(pool[at])
            budget -= length[node]
            for k in range(start[node], start[node] + elements[node]):
                element = pool[k]
                if mark[element] >= stamp:
                    mark[element] += size[node]
                elif mark[element] > 0:
                    mark[element] = stamp + degree[element] + size[node]

        # Prune each list, put the pivot at its head, and hash it.
        for at in range(first, used):
            node = np.int64(pool[at])
            low = end = start[node]
            outside = key = 0
            for k in range(low, low + elements[node]):
                element = pool[k]
                if mark[element] > stamp:
                    outside += mark[element] - stamp
                    key += element
                    pool[end] = element
                    end += 1
                else:
                    mark[element] = 0
            middle = end
            for k in range(low + elements[node], low + length[node]):
                other = pool[k]
                if size[other] > 0:
                    outside += size[other]
                    key += other
                    pool[end] = other
                    end += 1
            if outside == 0:
                group -= size[node]
                clique += size[node]
                size[node] = 0
                _merge(members, pivot, node)
                continue
            degree[node] = min(np.int64(degree[node]), outside)
            pool[end] = pool[middle]
            pool[middle] = pool[low]
            pool[low] = pivot
            elements[node], length[node] = middle - low + 1, end - low + 1
            key %= count
            buckets[1, node], buckets[2, node] = buckets[0, key], key
            buckets[0, key] = node
        stamp += count + 1

        # Merge nodes with equal lists.
        for at in range(first, used):
            if size[pool[at]] == 0:
                continue
            key = buckets[2, pool[at]]
            node, buckets[0, key] = np.int64(buckets[0, key]), -1
            while node >= 0 and buckets[1, node] >= 0:
                if size[node] != 0:
                    for k in range(start[node] + 1, start[node] + length[node]):
                        mark[pool[k]] = stamp
                    twin = np.int64(buckets[1, node])
                    while twin >= 0:
                        same = size[twin] != 0 and length[twin] == length[node] and elements[twin] == elements[node]
                        k = 1
                        while same and k < length[twin]:
                            same = mark[pool[start[twin] + k]] == stamp
                            k += 1
                        if same:
                            size[node] += size[twin]
                            size[twin] = 0
                            _merge(members, node, twin)
                        twin = np.int64(buckets[1, twin])
                    stamp += 1
                node = np.int64(buckets[1, node])

        # Queue the survivors again, and store them as the new element.
        end = first
        for at in range(first, used):
            node = np.int64(pool[at])
            if size[node] != 0:
                size[node] = -size[node]
                degree[node] = min(degree[node] + clique, count - done - group) - size[node]
                joined = clique - size[node]
                fill = (degree[node] - joined) * (degree[node] + joined)
                score = np.int64(math.sqrt(fill / size[node])) if fill > 0 else 0
                _enqueue(queue, node, score)
                lowest = min(lowest, score)
                pool[end] = node
                end += 1
        start[pivot], length[pivot], degree[pivot], used = first, end - first, clique, end
        entries += group * clique + group * (group - 1) // 2
        state[4] = max(state[4], entries + clique * (clique - 1) // 2)
        budget -= 20
        while pivot >= 0:
            order[done] = pivot
            done += 1
            pivot = np.int64(members[0, pivot])
    state[0], state[1], state[2], state[3] = done, used, stamp, entries
