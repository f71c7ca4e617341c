"""The form that both LPs take for a general solver."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from napari_l1plus._compiled import plain_kernel


@dataclass(frozen=True)
class Programme:
    """Minimise (unary + linear) . x + capacity . |matrix @ x| over a box.

    Each row's largest entry is 1 and its scale is in `capacity`, because solvers drop small entries.
    """

    matrix: csr_array
    capacity: np.ndarray
    linear: np.ndarray

    @cached_property
    def parts(self) -> np.ndarray:
        """Each variable's connected part."""
        return _joined(self.matrix, self.matrix.indices[self.matrix.indptr[:-1]])


def with_values(matrix: csr_array, values: np.ndarray) -> csr_array:
    """Other values in the same places. SciPy's own `abs` would first sort every row."""
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def connected_parts(adjacency: csr_array) -> np.ndarray:
    """For each node, the lowest node of its connected part."""
    return _joined(adjacency, np.arange(adjacency.shape[0]))


def _joined(matrix: csr_array, owners: np.ndarray) -> np.ndarray:
    start, columns, owners = (array.astype(np.int32, copy=False) for array in (matrix.indptr, matrix.indices, owners))
    leader = np.arange(matrix.shape[1])
    _union_find(start, columns, owners, leader)
    return leader


@plain_kernel
def _union_find(start: np.ndarray, columns: np.ndarray, owners: np.ndarray, leader: np.ndarray) -> None:
    """Join each row's columns to its owner."""
    for row in range(len(owners)):
        for at in range(start[row], start[row + 1]):
            a, b = owners[row], columns[at]
            while leader[a] != leader[b]:
                if leader[a] < leader[b]:
                    a, b = b, a
                above, leader[a] = leader[a], leader[b]
                a = above
    for node in range(len(leader)):
        leader[node] = leader[leader[node]]


def box(seeds: np.ndarray, cost: np.ndarray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds on the labels. A part that nothing draws upwards is fixed at 0, which settles its tie."""
    drawn = np.zeros(len(parts), bool)
    drawn[parts[(seeds == 1) | ((seeds < 0) & (cost < 0))]] = True
    return (seeds == 1).astype(float), (drawn[parts] & (seeds != 0)).astype(float)


def least_over_box(cost: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    """The minimum of cost . x. With a dual point's reduced costs, that is a lower bound on the optimum."""
    return np.minimum(cost * low, cost * high).sum()
