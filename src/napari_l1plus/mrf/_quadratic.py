"""The QP, exactly: guess which labels rest on a bound, solve for the others by a factor, and mend the guess.

With no unary term no bound binds, and the first solve is the random walker.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from napari_l1plus._compiled import Arrays, plain_kernel
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._conjugate import ROUNDING
from napari_l1plus.mrf._factor import NEGLIGIBLE, factorise
from napari_l1plus.mrf._ordering import minimum_degree
from napari_l1plus.mrf._problems import Minimum
from napari_l1plus.mrf._programme import least_over_box

_RELAXATION_SWEEPS = 30


class Quadratic:
    """Minimise cost . x + the sum of weight^2 (x_i - x_j)^2 + ground . x^2, over low <= x <= high."""

    def __init__(
        self, adjacency: csr_array, ground: np.ndarray, cost: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> None:
        self._adjacency, self._ground, self._cost, self._low, self._high = adjacency, ground, cost, low, high
        self._squares = adjacency.power(2)
        self._degree = self._squares.sum(axis=1) + ground

    def assess(self, x: np.ndarray, iterations: int, converged: bool) -> Minimum:
        """The objective is convex, so its tangent plane at x gives the bound."""
        arcs = self._squares.tocoo()
        objective = (self._cost * x + self._ground * x**2).sum() + (
            arcs.data * (x[arcs.row] - x[arcs.col]) ** 2
        ).sum() / 2
        bound = objective + least_over_box(self._gradient(x), self._low - x, self._high - x)
        return Minimum(x, objective, bound, iterations, converged)

    def solve(self, max_iterations: int) -> Minimum:
        x, free = self._low.copy(), self._low < self._high
        if self._cost[free].any():
            x = self._relaxed(x)
            free = self._unbound(x)
        minimum = self._mend(x, free, range(1, max_iterations + 1), careful=False)
        if minimum.converged or minimum.iterations == max_iterations:
            return minimum
        return self._mend(
            minimum.x, self._unbound(minimum.x), range(minimum.iterations + 1, max_iterations + 1), careful=True
        )

    def _mend(self, x: np.ndarray, free: np.ndarray, iterations: range, careful: bool) -> Minimum:
        """Solve and guess again, until the guess is right or repeats.

        Mending every wrong guess at once is fastest, but may cycle. The careful way holds the upper set until the
        lower one has settled, as in Howard's policy iteration.
        """
        movable, seen = self._low < self._high, set()
        for iteration in iterations:
            x = self._solved(x, free)
            gradient = self._gradient(x)
            sink, lift = free & (x < -1e-13), ~free & movable & (x == 0) & (gradient < 0)
            rise, drop = free & (x > 1 + 1e-13), ~free & movable & (x == 1) & (gradient > 0)
            lower, upper = sink | lift, rise | drop
            x = np.clip(x, self._low, self._high)
            if not (lower.any() or upper.any()):
                return self.assess(x, iteration, True)
            if careful:
                free = free ^ (lower if lower.any() else upper)
            else:
                x = self._relaxed(x)
                free = self._unbound(x) & ~((sink & (x == 0)) | (rise & (x == 1)))
            guess = hash((free.tobytes(), (~free & (x == 1)).tobytes()))
            if guess in seen:
                break
            seen.add(guess)
        return self.assess(x, iteration, False)

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = self._cost + 2 * (self._degree * x - self._squares @ x)
        return np.where(abs(gradient) > 2 * ROUNDING * self._degree, gradient, 0.0)

    def _unbound(self, x: np.ndarray) -> np.ndarray:
        gradient = self._gradient(x)
        return (self._low < self._high) & ((x > 0) | (gradient <= 0)) & ((x < 1) | (gradient >= 0))

    def _relaxed(self, x: np.ndarray) -> np.ndarray:
        """Projected Gauss-Seidel sweeps carry a change many nodes further, for much less than a factor costs."""
        squares = self._squares.indptr.astype(np.int64), self._squares.indices.astype(np.uint32), self._squares.data
        movable = np.flatnonzero(self._low < self._high)
        for nodes in [movable, movable[::-1].copy()] * (_RELAXATION_SWEEPS // 2):
            checkpoint("Solving the QP")
            _relax(nodes, squares, self._degree, self._cost, x)
        return x

    def _solved(self, x: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The minimum over the free labels, with no bounds on them."""
        nodes, x = np.flatnonzero(free), np.where(free, 0.0, x)
        inner = self._adjacency[nodes][:, nodes]
        ground = (self._ground + self._squares @ ~free)[nodes]
        factor = factorise(inner, minimum_degree(inner), ground)
        values = np.empty(len(nodes))
        values[factor.row] = (self._squares @ x - self._cost / 2)[nodes]
        _substitute((*factor.panels, factor.values, factor.diagonal), values)
        x[nodes] = values[factor.row]
        return x


@plain_kernel
def _relax(nodes: np.ndarray, squares: Arrays, degree: np.ndarray, cost: np.ndarray, x: np.ndarray) -> None:
    start, neighbours, weights = squares
    for i in nodes:
        pull = -cost[i] / 2
        for at in range(start[i], start[i + 1]):
            pull += weights[at] * x[neighbours[at]]
        x[i] = 0.0 if pull <= NEGLIGIBLE * degree[i] else 1.0 if pull >= degree[i] else pull / degree[i]


@plain_kernel
def _substitute(factor: Arrays, b: np.ndarray) -> None:
    """Solve U'U x = b in place. A part with no fixed label has no minimum: it is sent far the way it tends."""
    panel_of, first_row, column_start, value_start, columns, values, diagonal = factor
    count = len(b)
    for step in range(2 * count):
        i = step if step < count else 2 * count - 1 - step
        panel = panel_of[i]
        r, width = i - first_row[panel], column_start[panel + 1] - column_start[panel]
        at, shared = value_start[panel] + r * width, column_start[panel]
        if diagonal[i] == 0:
            if step >= count:
                b[i] = 1e100 if b[i] > 0 else -1e100
        elif step < count:
            b[i] = scaled = b[i] / diagonal[i]
            for k in range(r + 1, width if abs(scaled) > NEGLIGIBLE else 0):
                b[columns[np.uint64(shared + k)]] += values[np.uint64(at + k)] * scaled
        else:
            total = b[i]
            for k in range(r + 1, width):
                total += values[np.uint64(at + k)] * b[columns[np.uint64(shared + k)]]
            b[i] = total / diagonal[i] if abs(total) > NEGLIGIBLE * diagonal[i] else 0.0
