"""Either LP by the primal-dual hybrid gradient method, on the CPU or a GPU.

It finds a saddle point of cost . x + y . K x, with x in its box and |y| <= capacity. Steps are reflected and drawn
towards an anchor (Halpern's iteration), which moves at each restart.

Each row of K has a weight that trades its dual step against its primal ones; any positive weights give a stable
step. They start at the capacities, and follow how far each row's dual moves against its labels. One weight for all
rows stalls when the capacities span several decades.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array

from napari_l1plus._compiled import Arrays
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._backends import Backend, Matrix, Vector, fetch
from napari_l1plus.mrf._problems import LINEAR_FLOOR, Minimum, acceptable_gap
from napari_l1plus.mrf._programme import Programme, least_over_box, with_values

_FIRST_RUN = 20  # steps; later runs lengthen slowly, so that hard problems are not restarted for ever
_WEIGHT_RANGE = 1e10  # either side of the capacities


class Pdhg:
    """One programme on one device. The matrices stay there, and each solve starts where the last one ended."""

    def __init__(self, programme: Programme, backend: Backend) -> None:
        self._backend = backend
        matrix = programme.matrix
        magnitudes = with_values(matrix, abs(matrix.data))
        self._negated, self._magnitudes = self._load(with_values(matrix, -matrix.data)), self._load(magnitudes)
        transpose = matrix.T.tocsr()
        self._transpose = self._load(transpose)
        self._transposed_magnitudes = self._load(with_values(transpose, abs(transpose.data)))
        self._row_sums = backend.upload(magnitudes @ np.ones(matrix.shape[1]))
        self._capacity = backend.upload(programme.capacity)
        self._start = backend.upload(np.zeros(matrix.shape[1])), backend.upload(np.zeros(matrix.shape[0]))

    def solve(self, cost: np.ndarray, low: np.ndarray, high: np.ndarray, max_iterations: int) -> Minimum:
        backend, capacity = self._backend, self._capacity
        unavoidable = least_over_box(cost, low, high)
        cost, low, high = map(backend.upload, (cost, low, high))
        x, y = np.minimum(np.maximum(self._start[0], low), high), self._start[1]
        best, objective, bound = x, math.inf, -math.inf
        weights, steps, converged = capacity, 0, False
        while steps < max_iterations and not converged:
            length = min(_FIRST_RUN + steps // 100, max_iterations - steps)
            x_new, y_new = self._run(x, y, weights, (cost, low, high), length)
            weights = self._balanced(weights, x_new - x, y_new - y)
            x, y, steps = x_new, y_new, steps + length
            value, dual = fetch(
                backend,
                (cost * x).sum() + (capacity * abs(backend.product(self._negated, x))).sum(),
                least_over_box(cost + backend.product(self._transpose, y), low, high),
            )
            if value < objective:
                best, objective = x, value
            bound = max(bound, dual)
            converged = objective - bound <= acceptable_gap(objective, unavoidable, LINEAR_FLOOR)
        self._start = best, y
        return Minimum(backend.download(best).copy(), objective, bound, steps, converged)

    def _load(self, matrix: csr_array) -> Matrix:
        checkpoint("Writing out the LP")
        return self._backend.matrix(matrix)

    def _run(self, x: Vector, y: Vector, weights: Vector, primal: Arrays, length: int) -> Arrays:
        """The steps between two restarts. The host does not wait for any of them."""
        backend, (cost, low, high) = self._backend, primal
        x_size = 0.99 / (backend.product(self._transposed_magnitudes, weights) + 1e-150)
        x_terms = x, cost, x_size, low, high
        y_terms = y, 0 * y, weights / self._row_sums, -self._capacity, self._capacity
        for step in range(length):
            checkpoint("Solving with PDHG")
            x_new, reflected, x = backend.step(self._transpose, y, (x, *x_terms), 1 / (step + 2))
            y_new, _, y = backend.step(self._negated, reflected, (y, *y_terms), 1 / (step + 2))
        return x_new, y_new

    def _balanced(self, weights: Vector, x_move: Vector, y_move: Vector) -> Vector:
        labels_moved = self._backend.product(self._magnitudes, abs(x_move)) / self._row_sums
        # A row that moves only by rounding drifts back to its capacity, since a huge weight magnifies that noise.
        ratio = (abs(y_move) / weights + 1e-14 * (self._capacity / weights) ** 0.05) / (labels_moved + 1e-14)
        weights = weights * np.minimum(np.maximum(ratio, 0.1), 10.0) ** 0.5
        return np.minimum(np.maximum(weights, self._capacity / _WEIGHT_RANGE), self._capacity * _WEIGHT_RANGE)
