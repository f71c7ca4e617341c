"""Several problems on one graph, laid side by side as one problem with a block for each."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from napari_l1plus._compiled import Arrays, plain_kernel
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._conjugate import Conjugate
from napari_l1plus.mrf._factor import Factor
from napari_l1plus.mrf._limits import check_matrix
from napari_l1plus.mrf._pdhg import Pdhg
from napari_l1plus.mrf._problems import Problems
from napari_l1plus.mrf._programme import Programme


class Blocks:
    """What depends on the listed nodes but not on their seeds or costs. Indices are places in `nodes`."""

    def __init__(self, adjacency: csr_array, problems: Problems) -> None:
        self.starts, self.nodes = problems.starts.copy(), problems.nodes.copy()
        self.pdhg: dict[tuple[str, str], Pdhg] = {}  # by method and device, where their matrices stay
        self.conjugate: dict[tuple[str, str], Conjugate] = {}
        self._graph = adjacency
        self._programmes: dict[str, Programme] = {}

    def holds(self, problems: Problems) -> bool:
        return np.array_equal(self.starts, problems.starts) and np.array_equal(self.nodes, problems.nodes)

    @cached_property
    def edges(self) -> tuple[csr_array, np.ndarray, np.ndarray]:
        """The edges within the blocks, and each node's sums of weights, and of their squares, to unlisted nodes."""
        rows, count = self._graph[self.nodes], len(self.nodes)
        tails = np.repeat(np.arange(count), np.diff(rows.indptr))
        heads = rows.indices.astype(np.int64)
        _localise(self.starts, self.nodes, rows.indptr.astype(np.int64), heads, np.full(self._graph.shape[0], -1))
        inside, leaving = (heads >= 0) & (rows.data > 0), np.where(heads < 0, rows.data, 0.0)
        start = np.concatenate([[0], np.cumsum(inside)])[rows.indptr]
        adjacency = csr_array((rows.data[inside], heads[inside], start), shape=(count, count))
        adjacency.sort_indices()
        linear, squared = (np.bincount(tails, terms, count).astype(float) for terms in (leaving, leaving**2))
        return adjacency, linear, squared

    def programme(self, method: str, factor: Callable[[], Factor]) -> Programme:
        if method not in self._programmes:
            checkpoint("Writing out the LP")
            self._programmes[method] = self._compact(factor()) if method == "compact" else self._conventional()
        return self._programmes[method]

    def _conventional(self) -> Programme:
        adjacency, leaving, _ = self.edges
        check_matrix(adjacency.nnz)
        arcs = adjacency.tocoo()
        once = arcs.row < arcs.col
        ends, count = np.stack([arcs.row[once], arcs.col[once]], axis=1), np.count_nonzero(once)
        incidence = np.tile([1.0, -1.0], count), ends.ravel(), 2 * np.arange(count + 1)
        return Programme(csr_array(incidence, shape=(count, len(self.nodes))), arcs.data[once], leaving)

    def _compact(self, factor: Factor) -> Programme:
        rows, count = factor.row[self.nodes], len(self.nodes)
        room = int(factor.lengths[rows].sum()) + count
        check_matrix(room)
        start, columns, values = np.zeros(count + 1, np.int32), np.empty(room, np.int32), np.empty(room)
        passed = np.zeros(count)
        source = *factor.panels, factor.values, factor.diagonal
        _copy_rows(self.starts, rows, source, np.full(len(factor.row), -1), start, columns, values, passed)
        checkpoint("Writing out the LP")
        capacity = factor.diagonal[rows]
        kept = np.concatenate([[0], np.flatnonzero(capacity) + 1])
        matrix = csr_array((values[: start[-1]], columns[: start[-1]], start[kept]), shape=(len(kept) - 1, count))
        # The row of a node fixed at 0 is linear in the others.
        linear = factor.column_sums[rows] - passed
        linear[linear < 1e-13 * passed] = 0
        return Programme(matrix, capacity[capacity > 0], linear)


@plain_kernel
def _localise(starts: np.ndarray, nodes: np.ndarray, start: np.ndarray, heads: np.ndarray, place: np.ndarray) -> None:
    """Replace each head by its place in its own block, or -1."""
    for k in range(len(starts) - 1):
        for at in range(starts[k], starts[k + 1]):
            place[nodes[at]] = at
        for arc in range(start[starts[k]], start[starts[k + 1]]):
            heads[arc] = place[heads[arc]] if place[heads[arc]] >= starts[k] else -1


@plain_kernel
def _copy_rows(
    starts: np.ndarray,
    rows: np.ndarray,
    factor: Arrays,
    place: np.ndarray,
    start: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    passed: np.ndarray,
) -> None:
    """Write each block's rows and columns of U, scaled to a unit diagonal, and sum the columns in `passed`."""
    panel_of, first_row, column_start, value_start, panel_columns, magnitudes, diagonal = factor
    end = 0
    for k in range(len(starts) - 1):
        for at in range(starts[k], starts[k + 1]):
            place[rows[at]] = at
        for at in range(starts[k], starts[k + 1]):
            panel, d = panel_of[rows[at]], diagonal[rows[at]]
            r, width = rows[at] - first_row[panel], column_start[panel + 1] - column_start[panel]
            if d > 0:
                columns[end], values[end] = at, 1.0
                end += 1
                for c in range(r + 1, width):
                    j = place[panel_columns[column_start[panel] + c]]
                    value = magnitudes[value_start[panel] + r * width + c]
                    if j >= starts[k] and value > 0:
                        columns[end], values[end] = j, -value / d
                        passed[j] += value
                        end += 1
            start[at + 1] = end
