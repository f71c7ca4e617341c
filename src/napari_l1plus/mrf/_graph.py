from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from napari_l1plus.mrf._factor import Factor, factorise
from napari_l1plus.mrf._limits import check_graph
from napari_l1plus.mrf._ordering import minimum_degree
from napari_l1plus.mrf._problems import Problems, Solution, relative_gap
from napari_l1plus.mrf._sweep import sweep


class Graph:
    def __init__(self, n_nodes: int, edges: np.ndarray, weights: np.ndarray, order: np.ndarray | None = None) -> None:
        check_graph(n_nodes, len(edges))
        tails, heads = np.asarray(edges, np.int32).T
        both = np.concatenate([tails, heads]), np.concatenate([heads, tails])
        self._adjacency = csr_array((np.tile(np.asarray(weights, float), 2), both), shape=(n_nodes, n_nodes))
        self._order = order

    @cached_property
    def order(self) -> np.ndarray:
        return minimum_degree(self._adjacency) if self._order is None else np.array(self._order, np.int64)

    @cached_property
    def factor(self) -> Factor:
        return factorise(self._adjacency, self.order)

    def prepare(self, method: str = "compact", solver: str = "auto", device: str = "auto") -> None:
        self.solve_many(np.array([0, 0]), np.zeros(0, int), np.zeros(0, np.int8), np.zeros(0))

    def solve_many(
        self,
        starts: np.ndarray,
        nodes: np.ndarray,
        seeds: np.ndarray,
        unary: np.ndarray,
        method: str = "compact",
        solver: str = "auto",
        device: str = "auto",
        max_iterations: int = 20_000,
    ) -> Solution:
        if method != "compact":
            raise NotImplementedError(method)
        problems = Problems(np.asarray(starts, np.int64), nodes, np.asarray(seeds, np.int8), np.asarray(unary, float))
        x, objective, bound, *_ = sweep(self.factor, problems)
        entries = int(self.factor.lengths[self.factor.row[nodes]].sum()) + 3 * len(x)
        gap = relative_gap(objective, bound, 1e-6)
        return Solution(x, objective, gap, True, 0, "sweep", "cpu", 3 * len(x), len(x), entries, ())
