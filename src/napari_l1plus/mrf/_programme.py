"""The form that both LPs take for a general solver."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components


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
        start, columns, count = self.matrix.indptr, self.matrix.indices, self.matrix.shape[1]
        firsts = np.repeat(columns[start[:-1]], np.diff(start))
        return connected_parts(csr_array((np.ones(len(columns), bool), (firsts, columns)), shape=(count, count)))


def connected_parts(adjacency: csr_array) -> np.ndarray:
    return connected_components(adjacency, directed=False)[1]


def box(seeds: np.ndarray, cost: np.ndarray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds on the labels. A part that nothing draws upwards is fixed at 0, which settles its tie."""
    drawn = np.zeros(len(parts), bool)
    drawn[parts[(seeds == 1) | ((seeds < 0) & (cost < 0))]] = True
    return (seeds == 1).astype(float), (drawn[parts] & (seeds != 0)).astype(float)


def least_over_box(cost: Any, low: Any, high: Any) -> Any:
    """The minimum of cost . x. With a dual point's reduced costs, that is a lower bound on the optimum."""
    return np.minimum(cost * low, cost * high).sum()
