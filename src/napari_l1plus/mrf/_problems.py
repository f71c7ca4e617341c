"""What a solver is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_TOLERANCE = 1e-6
# Gaps are relative to at least this, or rounding would look like a gap where the optimum is 0.
LINEAR_FLOOR, QUADRATIC_FLOOR = 1e-6, 1e-12


class Problems(NamedTuple):
    """Independent binary problems on one graph.

    Problem k has the nodes `nodes[starts[k]:starts[k + 1]]`, and every other node is fixed at 0 in it. `seeds`
    (1, 0, or -1 for free) and `unary` are aligned with `nodes`.
    """

    starts: np.ndarray
    nodes: np.ndarray
    seeds: np.ndarray
    unary: np.ndarray

    @property
    def owners(self) -> np.ndarray:
        """The problem that each listed node belongs to."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def on_all_nodes(self, count: int) -> Problems:
        """The only problem, with all `count` nodes listed in their own order."""
        seeds, unary = np.zeros(count, np.int8), np.zeros(count)
        seeds[self.nodes], unary[self.nodes] = self.seeds, self.unary
        return Problems(np.array([0, count]), np.arange(count), seeds, unary)


class Minimum(NamedTuple):
    """The best labels that a solver found, their objective, and a proven lower bound on the optimum."""

    x: np.ndarray
    objective: float
    bound: float
    iterations: int = 0
    converged: bool = True


def relative_gap(objective: float, bound: float, floor: float) -> float:
    return max(objective - bound, 0.0) / max(abs(objective), abs(bound), floor)


def acceptable_gap(objective: float, unavoidable: float, floor: float) -> float:
    """Where an iteration stops. The `unavoidable` part of the objective must not make the gap look small."""
    return _TOLERANCE * max(min(abs(objective), objective - unavoidable), 1e-7 * abs(objective), floor)


@dataclass(frozen=True, eq=False)
class Solution:
    """Relaxed labels, and how they were found.

    Attributes
    ----------
    x
        The label of each node, in [0, 1].
    objective
        The method's objective at `x`.
    gap
        How far `objective` is above a proven lower bound, relative to the larger of their magnitudes.
    converged
        False if the solver stopped early.
    iterations
        Steps of an iterative solver, and 0 for a direct one.
    solver, device
        The route and the device really used.
    variables, constraints, nonzeros
        The size of the programme.
    warnings
        Notices for the user, such as an early stop or a change of device.
    """

    x: np.ndarray
    objective: float
    gap: float
    converged: bool
    iterations: int
    solver: str
    device: str
    variables: int
    constraints: int
    nonzeros: int
    warnings: tuple[str, ...]
