"""Problems for the tests, and dense oracles that share no code with the solvers."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from napari_l1plus.mrf._graph import Graph

ROUTES = [
    ("compact", "auto"),
    ("compact", "highs"),
    ("compact", "pdhg"),
    ("lp", "auto"),
    ("lp", "highs"),
    ("lp", "pdhg"),
    ("qp", "auto"),
    ("graphcut", "auto"),
]


class Case(NamedTuple):
    edges: np.ndarray
    weights: np.ndarray
    seeds: np.ndarray
    unary: np.ndarray

    def graph(self, order=None):
        return Graph(len(self.seeds), self.edges, self.weights, order)

    def solve_on(self, graph, *settings, **named):
        count = len(self.seeds)
        return graph.solve_many([0, count], np.arange(count), self.seeds, self.unary, *settings, **named)

    def weighted_incidence(self):
        matrix = np.zeros((len(self.edges), len(self.seeds)))
        rows = np.arange(len(self.edges))
        matrix[rows, self.edges[:, 0]], matrix[rows, self.edges[:, 1]] = self.weights, -self.weights
        return matrix

    def bounds(self):
        return (self.seeds == 1).astype(float), (self.seeds != 0).astype(float)


@st.composite
def cases(draw, max_nodes=40):
    """Random graphs in up to three parts, with weights that span five decades, tie, or vanish."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    count = int(rng.integers(1, max_nodes + 1))
    part = rng.integers(draw(st.integers(1, 3)), size=count)
    joined = rng.random((count, count)) < draw(st.sampled_from([6, 3, 12, 100])) / count
    edges = rng.permuted(np.argwhere(np.triu(joined, 1) & (part[:, None] == part)), axis=1)
    weights = draw(
        st.sampled_from(
            [
                10 ** rng.uniform(-5, 0, len(edges)),
                rng.choice([1e-5, 1.0], len(edges)),
                rng.choice([0.0, 0.5, 1.0], len(edges)),
            ]
        )
    )
    unary = draw(st.sampled_from([0.0, 1e-4, 1e-2, 1.0])) * rng.normal(size=count) * (rng.random(count) < 0.8)
    return Case(edges, weights, rng.choice([-1, 0, 1], count, p=[0.8, 0.1, 0.1]), unary)


def grid(*shape, unary=0.1, weakest=1e-5, seed=0):
    """A lattice whose first node is object and whose last is background."""
    rng = np.random.default_rng(seed)
    index = np.arange(np.prod(shape)).reshape(shape)
    pairs = [np.stack([np.delete(index, -1, axis), np.delete(index, 0, axis)], -1) for axis in range(len(shape))]
    edges = np.concatenate([pair.reshape(-1, 2) for pair in pairs])
    seeds = np.full(index.size, -1)
    seeds[0], seeds[-1] = 1, 0
    return Case(edges, weakest ** rng.random(len(edges)), seeds, unary * rng.normal(size=index.size))


def eliminated(case, order):
    """U by dense Gaussian elimination, with its rows and columns numbered by node."""
    count = len(case.seeds)
    squares, upper = np.zeros((count, count)), np.zeros((count, count))
    squares[tuple(case.edges.T)] = squares[tuple(case.edges.T[::-1])] = case.weights**2
    for node in order:
        row = squares[node].copy()
        row[node] = 0
        squares[node] = squares[:, node] = 0
        if row.any():
            upper[node] = -row / np.sqrt(row.sum())
            upper[node, node] = np.sqrt(row.sum())
            squares += np.outer(row, row) / row.sum()
    return upper


def stored(factor):
    """The library's U as a dense matrix, numbered in the same way."""
    upper, panels = np.diag(factor.diagonal), factor.panels
    for panel, top in enumerate(panels.first_row[:-1]):
        columns = panels.columns[panels.column_start[panel] : panels.column_start[panel + 1]]
        block = factor.values[panels.value_start[panel] : panels.value_start[panel + 1]].reshape(-1, len(columns))
        upper[top : top + len(block), columns] -= np.triu(block, 1)
    return upper[np.ix_(factor.row, factor.row)]


def least_l1(case, matrix):
    """The optimum of unary . x + |matrix x|_1, in the paper's form: -t <= matrix x <= t."""
    scale = np.abs(matrix).max(axis=1, initial=0)
    rows, slack = matrix[scale > 0] / scale[scale > 0, None], np.eye(np.count_nonzero(scale))
    result = linprog(
        np.concatenate([case.unary, scale[scale > 0]]),
        np.block([[rows, -slack], [-rows, -slack]]),
        np.zeros(2 * len(rows)),
        bounds=[*zip(*case.bounds(), strict=True), *[(0, None)] * len(rows)],
        options={"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10},
    )
    assert result.success
    return result.fun
