"""Either LP by HiGHS, the exact reference. Writing K x = p - q gives one constraint for each row of K."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event

import highspy
import numpy as np
from scipy.sparse import eye_array, hstack

from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._problems import Minimum
from napari_l1plus.mrf._programme import Programme, least_over_box, with_values

# The simplex method is serial, and idle worker threads can deadlock on Windows.
_ALWAYS = {"output_flag": False, "threads": 1}
# Tolerances are absolute, and weights span five decades, so the defaults would blur the weakest edges.
_TIGHT = {"dual_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}


def highs(programme: Programme, cost: np.ndarray, low: np.ndarray, high: np.ndarray) -> Minimum:
    matrix, capacity = programme.matrix, programme.capacity
    for settings in _TIGHT, {}:  # if HiGHS cannot meet the tight tolerances, the gap shows what its own achieve
        solver = _model(programme, cost, low, high, settings)
        _run(solver)
        if (status := solver.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
            break
    else:
        raise RuntimeError(f"HiGHS ended with status '{solver.modelStatusToString(status)}'; use solver='auto'.")
    solution = solver.getSolution()
    x = np.clip(solution.col_value[: len(cost)], low, high)
    y = np.clip(np.negative(solution.row_dual), -capacity, capacity)
    objective = cost @ x + capacity @ np.abs(matrix @ x)
    bound = least_over_box(cost + matrix.T @ y, low, high)
    return Minimum(x, objective, bound, max(solver.getInfo().simplex_iteration_count, 0))


def _model(
    programme: Programme, cost: np.ndarray, low: np.ndarray, high: np.ndarray, settings: Mapping[str, float]
) -> highspy.Highs:
    matrix, capacity, rows = programme.matrix, programme.capacity, len(programme.capacity)
    # A cost that outweighs its whole column decides its label, however large it is. HiGHS needs it modest.
    decisive = 2 * (with_values(matrix, abs(matrix.data)).T @ capacity) + 1
    costs = np.concatenate([np.clip(cost, -decisive, decisive), capacity, capacity])
    lower, upper = np.concatenate([low, np.zeros(2 * rows)]), np.concatenate([high, np.full(2 * rows, np.inf)])
    slack = eye_array(rows, format="csr")
    constraints = hstack([matrix, -slack, slack], format="csr")
    start, columns, none = (
        constraints.indptr.astype(np.int32),
        constraints.indices.astype(np.int32),
        np.zeros(0, np.int32),
    )
    checkpoint("Writing out the LP")
    solver = highspy.Highs()
    for name, value in ({**_ALWAYS, **settings}).items():
        solver.setOptionValue(name, value)
    solver.addCols(len(costs), costs, lower, upper, 0, none, none, np.zeros(0))
    solver.addRows(rows, np.zeros(rows), np.zeros(rows), constraints.nnz, start, columns, constraints.data)
    return solver


def _run(solver: highspy.Highs) -> None:
    """Run on another thread, since HiGHS can go seconds without asking whether to stop.

    After a cancel the caller goes on at once, and HiGHS ends the next time it asks.
    """
    stop = Event()
    solver.cbSimplexInterrupt += lambda event: event.interrupt(stop.is_set())
    checkpoint("Solving with HiGHS")
    executor = ThreadPoolExecutor(1, "l1plus-highs")
    try:
        future = executor.submit(solver.run)
        while wait([future], 0.05).not_done:
            checkpoint("Solving with HiGHS")
        future.result()
    finally:
        stop.set()
        executor.shutdown(wait=False)
