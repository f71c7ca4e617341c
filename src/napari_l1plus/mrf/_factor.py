"""The upper Cholesky factor U of the Laplacian of the squared weights, by left-looking elimination of panels.

Only magnitudes are stored: U has `diagonal` on its diagonal and minus `values` above it. Each pivot is the sum of
its row, so nothing is ever subtracted, and weights of any range keep their relative accuracy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from napari_l1plus._compiled import Arrays, plain_kernel
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._dense import DGEMM, Blas, add_scaled, gemm_arguments, gram
from napari_l1plus.mrf._symbolic import PANEL_ROWS, Panels, analyse

NEGLIGIBLE = 1e-140  # Smaller numbers become 0, so that no product is denormal, which is slow.
_STRIP_ROWS = 16
_WORK_BETWEEN_CHECKPOINTS = 400_000_000


@dataclass(frozen=True)
class Factor:
    """`row` gives each node's row of U. The other arrays are by row; `lengths` and `column_sums` omit the diagonal."""

    row: np.ndarray
    lengths: np.ndarray
    panels: Panels
    values: np.ndarray
    diagonal: np.ndarray
    column_sums: np.ndarray

    @property
    def widest(self) -> int:
        return int(np.diff(self.panels.column_start).max(initial=0))


def factorise(adjacency: csr_array, order: np.ndarray, ground: np.ndarray | None = None) -> Factor:
    """Factor the Laplacian of `adjacency` squared, with `ground`, if given, added to its diagonal."""
    row, lengths, panels = analyse(adjacency, order)
    count, panel_count = len(row), len(panels.first_row) - 1
    factor = Factor(row, lengths, panels, np.zeros(panels.value_start[-1]), np.zeros(count), np.zeros(count))
    node = np.empty_like(row)
    node[row] = np.arange(count)
    graph = adjacency.indptr.astype(np.int64), row[adjacency.indices], adjacency.data, node
    leak = np.zeros(count) if ground is None else ground[node]
    waiting = np.full((3, panel_count), -1)
    scratch = np.empty(count, np.uint32), np.empty(factor.widest, np.uint32), np.empty(PANEL_ROWS * factor.widest)
    blas = DGEMM, *gemm_arguments()
    results = factor.values, factor.diagonal, factor.column_sums
    done = 0
    while done < panel_count:
        checkpoint("Factoring", panels.value_start[done] / panels.value_start[-1])
        done = _factor_panels(
            done, _WORK_BETWEEN_CHECKPOINTS, graph, tuple(panels), results, leak, waiting, scratch, blas
        )
    return factor


@plain_kernel
def _factor_panels(
    panel: int,
    budget: int,
    graph: Arrays,
    panels: Arrays,
    results: Arrays,
    leak: np.ndarray,
    waiting: np.ndarray,
    scratch: Arrays,
    blas: Blas,
) -> int:
    """Go on from `panel` until the budget is spent, and return the next one.

    The rows of `waiting` are the first finished panel that has yet to update a panel, the next in that list, and how
    many of a finished panel's columns have been used.
    """
    start, neighbours, weights, node = graph
    panel_of, first_row, column_start, value_start, columns = panels
    values, diagonal, column_sums = results
    place, places, product = scratch
    while panel < len(first_row) - 1 and budget > 0:
        top, bottom, base = first_row[panel], first_row[panel + 1], value_start[panel]
        width = column_start[panel + 1] - column_start[panel]
        for k in range(width):
            place[columns[column_start[panel] + k]] = k
        for i in range(top, bottom):
            for at in range(start[node[i]], start[node[i] + 1]):
                if neighbours[at] > i and weights[at] > NEGLIGIBLE:
                    values[base + (i - top) * width + place[neighbours[at]]] = weights[at] * weights[at]

        # Add what each earlier panel contributes. The panel itself comes last, only to join a waiting list.
        waiting[2, panel] = 0
        while True:
            source = waiting[0, panel] if waiting[0, panel] >= 0 else panel
            used = waiting[2, source]
            stride = column_start[source + 1] - column_start[source]
            shared, reach, rows = column_start[source] + used, stride - used, 0
            while rows < reach and columns[shared + rows] < bottom:
                rows += 1
            if source != panel:
                waiting[0, panel] = waiting[1, source]
                depth, block = first_row[source + 1] - first_row[source], value_start[source] + used
                budget -= (depth + 16) * rows * reach + 500
                for k in range(reach):
                    places[k] = place[columns[np.uint64(shared + k)]]
                by_blas = depth > 1 and depth * rows * reach > 200
                if by_blas:
                    gram(blas, values, block, stride, (depth, rows, reach), product, 0, False)
                for r in range(rows):
                    to = base + places[r] * width
                    for layer in range(1 if by_blas else depth):
                        at = r * reach if by_blas else block + layer * stride
                        update, scale = (product, 1.0) if by_blas else (values, values[at + r])
                        for k in range(r + 1, reach):
                            values[np.uint64(to + places[np.uint64(k)])] += scale * update[np.uint64(at + k)]
            if rows < reach:
                target = panel_of[columns[shared + rows]]
                waiting[1, source], waiting[2, source] = waiting[0, target], used + rows
                waiting[0, target] = source
            if source == panel:
                break

        for r in range(bottom - top):
            strip = r - r % _STRIP_ROWS
            if r == strip and r > 0:
                shape = (r, min(_STRIP_ROWS, bottom - top - r), width - r)
                gram(blas, values, base + r, width, shape, values, base + r * width + r, True)
            to, reach = base + r * width + r + 1, width - r - 1
            for earlier in range(strip, r):
                at = base + earlier * width + r
                add_scaled(values, to, values, at + 1, reach, values[at])
            pivot = leak[top + r]
            for k in range(reach):
                pivot += values[np.uint64(to + k)]
            if pivot > 0:
                diagonal[top + r] = math.sqrt(pivot)
                scale = 1 / diagonal[top + r]
                for k in range(reach):
                    value = values[np.uint64(to + k)] * scale
                    values[np.uint64(to + k)] = value if value > NEGLIGIBLE else 0.0
                passed = leak[top + r] * scale if leak[top + r] * scale > NEGLIGIBLE else 0.0
                for k in range(reach):
                    j, value = columns[np.uint64(column_start[panel] + r + 1 + k)], values[np.uint64(to + k)]
                    column_sums[j] += value
                    leak[j] += passed * value
        budget -= (bottom - top) * (bottom - top + 50) * width
        panel += 1
    return panel
