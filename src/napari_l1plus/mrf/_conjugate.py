"""The QP by gradient projection and conjugate gradients, which need only matrix products and so suit a GPU.

Projected steps choose which labels rest on a bound. Conjugate gradients then minimise over the others, and a
projected search keeps the result in the box (Moré and Toraldo 1991).
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._backends import Backend, Vector, fetch
from napari_l1plus.mrf._problems import QUADRATIC_FLOOR, acceptable_gap
from napari_l1plus.mrf._programme import connected_parts, least_over_box

ROUNDING = 4e-15  # of a gradient, relative to its node's degree
_PROJECTED_STEPS = 10
_STEPS_BETWEEN_CHECKS = 25


class Conjugate:
    """Minimises cost . x + x' H x / 2, where H is twice the Laplacian of the squared weights, plus `ground`."""

    def __init__(self, adjacency: csr_array, ground: np.ndarray, backend: Backend) -> None:
        squares = adjacency.power(2)
        degree = squares.sum(axis=1) + ground
        self._backend = backend
        self._hessian = backend.matrix(csr_array(2 * (diags_array(degree) - squares)))
        self._degree = backend.upload(np.maximum(2 * degree, 1e-60))
        self._start = backend.upload(np.zeros(len(degree)))
        members, outline = _clusters(squares, ground)
        self._gather, self._spread = backend.matrix(members), backend.matrix(members.T.tocsr())
        self._outline = backend.upload(np.maximum(2 * outline + 1e-15 * (members @ degree), 1e-60))

    def solve(
        self, cost: np.ndarray, low: np.ndarray, high: np.ndarray, max_iterations: int
    ) -> tuple[np.ndarray, int, bool]:
        """The labels, the steps taken, and whether the gap closed."""
        backend = self._backend
        unavoidable = least_over_box(cost, low, high)
        # With no cost the optimum is a mean of the seeds. No bound can bind, so the search need never restart.
        unbounded = not cost[low < high].any()
        patience = math.inf if unbounded else _STEPS_BETWEEN_CHECKS
        cost, low, high = map(backend.upload, (cost, low, high))
        x, steps = self._start, 0
        while True:
            x = np.minimum(np.maximum(x, low), high)
            for _ in range(min(_PROJECTED_STEPS, max_iterations - steps)):
                x = np.minimum(np.maximum(x - 0.9 * (cost + self._times(x)) / self._degree, low), high)
                steps += 1
            gradient = cost + self._times(x)
            objective, gap = fetch(backend, ((cost + gradient) * x).sum() / 2, self._gap(gradient, x, low, high))
            target = acceptable_gap(objective, unavoidable, QUADRATIC_FLOOR)
            if gap <= target or steps >= max_iterations:
                self._start = x
                return backend.download(x).copy(), steps, gap <= target
            free = (
                low < high
                if unbounded
                else ((x > low) | (gradient <= 0)) & ((x < high) | (gradient >= 0)) & (low < high)
            )
            limit = int(min(steps + patience, max_iterations))
            move, steps = self._descend(gradient, free, max(gap * 1e-6, target / 10), steps, limit)
            x = x + move if unbounded else self._search(x, gradient, move, low, high)
            patience *= 1.1

    def _times(self, vector: Vector) -> Vector:
        checkpoint("Solving the QP")
        return self._backend.product(self._hessian, vector)

    def _gap(self, gradient: Vector, x: Vector, low: Vector, high: Vector) -> float:
        return -least_over_box(gradient * (abs(gradient) > ROUNDING * self._degree), low - x, high - x)

    def _descend(self, gradient: Vector, free: Vector, target: float, steps: int, limit: int) -> tuple[Vector, int]:
        """Preconditioned conjugate gradients on the free labels."""
        product, free = self._backend.product, 1.0 * free
        stiffness = self._outline + product(self._gather, free * abs(self._times(1 - free)))

        def preconditioned(residual: Vector) -> Vector:
            shifts = product(self._gather, free * residual) / stiffness
            return free * (residual / self._degree + product(self._spread, shifts))

        move, residual = 0 * gradient, -gradient
        direction = preconditioned(residual)
        size = (residual * direction).sum()
        while steps < limit:
            for _ in range(min(_STEPS_BETWEEN_CHECKS, limit - steps)):
                # A trace of damping keeps a part with no fixed label from being singular.
                curved = self._times(direction) + 1e-15 * self._degree * direction
                length = size / np.maximum((direction * curved).sum(), 1e-300)
                move, residual = move + length * direction, residual - length * curved
                scaled = preconditioned(residual)
                previous, size = size, (residual * scaled).sum()
                direction = scaled + size / np.maximum(previous, 1e-300) * direction
                steps += 1
            if fetch(self._backend, (abs(residual) * free).sum())[0] <= target:
                break
        return move, steps

    def _search(self, x: Vector, gradient: Vector, move: Vector, low: Vector, high: Vector) -> Vector:
        """The first point, on ever shorter projected steps, that lowers the objective."""
        for halvings in range(0, 60, 2):
            change = np.minimum(np.maximum(x + move * 0.5**halvings, low), high) - x
            if fetch(self._backend, ((gradient + self._times(change) / 2) * change).sum())[0] < 0:
                return x + change
        return x


def _clusters(squares: csr_array, ground: np.ndarray) -> tuple[csr_array, np.ndarray]:
    """The groups that edges of each decade of strength hold together, as rows, and the weight that leaves each.

    A group that is tied weakly to the rest drifts very slowly under a diagonal preconditioner. Letting each group
    move as one removes that.
    """
    arcs, count = squares.tocoo(), len(ground)
    members, outlines, groups = [], [], count + 1
    for decade in range(1, 13):
        strong = arcs.data > 10.0**-decade
        parts = connected_parts(csr_array((arcs.data[strong], (arcs.row[strong], arcs.col[strong])), (count, count)))
        sizes = np.bincount(parts)
        if np.count_nonzero(sizes) == groups:
            continue
        groups, leaving = int(np.count_nonzero(sizes)), arcs.data * (parts[arcs.row] != parts[arcs.col])
        members.append(csr_array((np.ones(count), (parts, np.arange(count))))[sizes > 1])
        outlines.append(np.bincount(parts, ground + np.bincount(arcs.row, leaving, count))[sizes > 1])
    return csr_array(vstack(members)), np.concatenate(outlines)
