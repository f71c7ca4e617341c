"""Either LP by HiGHS, the exact reference. Writing K x = p - q gives one constraint for each row of K."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
from scipy.sparse import eye_array, hstack

from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._problems import Answer
from napari_l1plus.mrf._programme import Programme, least_over_box

# Tolerances are absolute, and weights span five decades, so the defaults would blur the weakest edges.
_SETTINGS = {
    "output_flag": False,
    "dual_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}


def highs(programme: Programme, cost: np.ndarray, low: np.ndarray, high: np.ndarray) -> Answer:
    matrix, capacity = programme.matrix, programme.capacity
    rows, count = matrix.shape
    # A cost that outweighs its whole column decides its label, however large it is. HiGHS needs it modest.
    decisive = 2 * (abs(matrix).T @ capacity) + 1
    slack = eye_array(rows, format="csr")
    constraints = hstack([matrix, -slack, slack], format="csr")
    solver = highspy.Highs()
    for name, value in _SETTINGS.items():
        solver.setOptionValue(name, value)
    costs = np.concatenate([np.clip(cost, -decisive, decisive), capacity, capacity])
    lows, highs = np.concatenate([low, np.zeros(2 * rows)]), np.concatenate([high, np.full(2 * rows, np.inf)])
    none = np.zeros(0, np.int32)
    solver.addCols(len(costs), costs, lows, highs, 0, none, none, np.zeros(0))
    start, columns = constraints.indptr.astype(np.int32), constraints.indices.astype(np.int32)
    solver.addRows(rows, np.zeros(rows), np.zeros(rows), constraints.nnz, start, columns, constraints.data)
    _run(solver)

    status = solver.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with status '{solver.modelStatusToString(status)}'; use solver='auto'.")
    solution = solver.getSolution()
    x = np.clip(solution.col_value[:count], low, high)
    y = np.clip(np.negative(solution.row_dual), -capacity, capacity)
    objective = cost @ x + capacity @ np.abs(matrix @ x)
    bound = least_over_box(cost + matrix.T @ y, low, high)
    return Answer(x, objective, bound, max(solver.getInfo().simplex_iteration_count, 0))


def _run(solver: Any) -> None:
    """Run with checkpoints. An exception must not unwind through HiGHS, so it is held until HiGHS has stopped."""
    raised: list[BaseException] = []

    def poll(event: Any) -> None:
        try:
            checkpoint("Solving with HiGHS")
        except BaseException as error:
            raised.append(error)
        if raised:
            event.interrupt()

    solver.cbSimplexInterrupt += poll
    solver.cbIpmInterrupt += poll
    checkpoint("Solving with HiGHS")
    solver.run()
    if raised:
        raise raised[0]
