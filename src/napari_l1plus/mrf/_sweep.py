"""The compact LP, solved exactly by one sweep down the factor and one back.

Row i of U x is d_i (x_i - m_i), where m_i is a weighted mean of later labels, and so lies in [0, 1]. The first node
appears in no other row, and the least value of a_i x_i + d_i |x_i - m_i| is clip(a_i, -d_i, d_i) m_i plus a constant.
That is linear in the later labels, so it joins their costs and leaves a smaller problem of the same form.
The clipped costs are a dual solution, which gives the bound.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from napari_l1plus._compiled import Arrays, in_parallel, plain_kernel
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._dense import add_scaled, dot
from napari_l1plus.mrf._factor import NEGLIGIBLE, Factor
from napari_l1plus.mrf._problems import Minimum, Problems

_ENTRIES_BETWEEN_CHECKPOINTS = 50_000_000
_ENTRIES_WORTH_THREADS = 10_000_000


def sweep(factor: Factor, problems: Problems) -> Minimum:
    count, starts = len(factor.row), problems.starts
    rows = factor.row[problems.nodes]
    if len(starts) == 2 and len(rows) == count:
        by_row = np.empty_like(rows)
        by_row[rows] = np.arange(count)
    else:
        by_row = np.argsort(problems.owners * count + rows)
    listed = rows[by_row], problems.seeds[by_row], problems.unary[by_row]
    labels, totals = np.zeros(len(rows)), np.zeros((len(starts) - 1, 2))
    matrix = *factor.panels, factor.values, factor.diagonal, factor.column_sums
    widest = factor.widest

    def solve_share(start: int, stop: int, first: int) -> None:
        scratch = np.zeros(count), np.zeros(count), np.zeros(widest)
        for k in range(first + start, first + stop):
            low, high = starts[k], starts[k + 1]
            _forward(low, high, listed, matrix, scratch, totals[k])
            _backward(low, high, listed, matrix, scratch, totals[k], labels)

    work = np.concatenate([[0], np.cumsum(factor.lengths[listed[0]])])[starts]
    batches = np.flatnonzero(np.diff(work[:-1] // _ENTRIES_BETWEEN_CHECKPOINTS, prepend=-1))
    for first, last in pairwise([*batches, len(totals)]):
        checkpoint("Solving", first / len(totals))
        if work[last] - work[first] > _ENTRIES_WORTH_THREADS:
            in_parallel(solve_share, last - first, first)
        else:
            solve_share(0, last - first, first)
    x = np.empty_like(labels)
    x[by_row] = labels
    return Minimum(x, float(totals[:, 0].sum()), float(totals[:, 1].sum()))


@plain_kernel
def _forward(low: int, high: int, listed: Arrays, matrix: Arrays, scratch: Arrays, totals: np.ndarray) -> None:
    """Pass each row's clipped cost on to later rows. Leave each row's cost in `cost`, and the bound in `totals[1]`.

    A row fixed at 0 passes on all of d_i. Unless every row is listed, all rows are first taken to do so, which is
    the column sums, and the listed rows pass on only the difference.
    """
    rows, seeds, unary = listed
    panel_of, first_row, column_start, value_start, columns, values, diagonal, column_sums = matrix
    cost, _, passed = scratch
    assumed = 1.0 if high - low < len(cost) else 0.0
    for at in range(low, high):
        cost[rows[at]] = assumed * column_sums[rows[at]]
    at, bound = low, 0.0
    while at < high:
        panel = panel_of[rows[at]]
        width, any_passed = column_start[panel + 1] - column_start[panel], False
        while at < high and rows[at] < first_row[panel + 1]:
            i = rows[at]
            r, d = i - first_row[panel], diagonal[i]
            a = cost[i] + passed[r]
            if abs(a) < assumed * 1e-13 * column_sums[i] + NEGLIGIBLE:
                a = 0.0  # all that is left is the rounding of the column sum
            a += unary[at]
            cost[i], passed[r] = a, 0.0
            share = 1.0 - 2 * seeds[at] if seeds[at] >= 0 else 1.0 if a > d else -1.0 if a <= -d else a / d
            if seeds[at] == 1 or (seeds[at] < 0 and a < -d):
                bound += a + d
            if share != assumed and d > 0:
                add_scaled(
                    passed, r + 1, values, value_start[panel] + r * width + r + 1, width - r - 1, share - assumed
                )
                any_passed = True
            at += 1
        if any_passed:
            for k in range(width):
                cost[columns[np.uint64(column_start[panel] + k)]] += passed[k]
                passed[k] = 0.0
    totals[1] = bound


@plain_kernel
def _backward(
    low: int, high: int, listed: Arrays, matrix: Arrays, scratch: Arrays, totals: np.ndarray, labels: np.ndarray
) -> None:
    """Set the labels from the last row to the first, and leave their objective in `totals[0]`."""
    rows, seeds, unary = listed
    panel_of, first_row, column_start, value_start, columns, values, diagonal, column_sums = matrix
    cost, x, later = scratch
    assumed = 1.0 if high - low < len(cost) else 0.0
    at, objective = high - 1, 0.0
    while at >= low:
        panel = panel_of[rows[at]]
        width, total = column_start[panel + 1] - column_start[panel], 0.0
        for k in range(width):
            later[k] = x[columns[np.uint64(column_start[panel] + k)]]
            total += later[k]
        while at >= low and rows[at] >= first_row[panel]:
            i = rows[at]
            r, d, mean = i - first_row[panel], diagonal[i], 0.0
            if d > 0 and total == width - r - 1:
                mean = 1.0
            elif d > 0 and total > 0:
                mean = min(dot(values, value_start[panel] + r * width + r + 1, later, r + 1, width - r - 1) / d, 1.0)
            # At a tie the mean is as good as the bound, so rounding is not allowed to choose between them.
            limit = d * (1 + 1e-11) + 1e-15 * column_sums[i]
            if seeds[at] >= 0:
                label = float(seeds[at])
            elif abs(cost[i]) > limit:
                label = 1.0 if cost[i] < 0 else 0.0
            else:
                label = mean if mean > NEGLIGIBLE else 0.0
            labels[at] = x[i] = later[r] = label
            total += label
            objective += unary[at] * label + d * abs(label - mean) + assumed * (column_sums[i] * label - d * mean)
            at -= 1
        for k in range(width):
            later[k] = 0.0
    for at in range(low, high):
        x[rows[at]] = 0.0
    totals[0] = objective
