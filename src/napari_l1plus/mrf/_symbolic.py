"""Where the entries of the Cholesky factor lie, found before any is computed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from napari_l1plus._compiled import plain_kernel
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._limits import check_factor

PANEL_ROWS = 128


class Panels(NamedTuple):
    """Runs of consecutive rows that share one list of columns, each stored as a dense block, row by row.

    A panel's columns are sorted, and begin with its own rows.
    """

    of_row: np.ndarray
    first_row: np.ndarray
    column_start: np.ndarray
    value_start: np.ndarray
    columns: np.ndarray


def analyse(adjacency: csr_array, order: np.ndarray) -> tuple[np.ndarray, np.ndarray, Panels]:
    """Each node's row, each row's number of off-diagonal entries, and the panels.

    Rows follow a postorder of the elimination tree, which gives the same factor as `order` and longer panels.
    """
    count = len(order)
    graph = adjacency.indptr.astype(np.int64), adjacency.indices.astype(np.uint32)
    row = np.empty(count, np.int64)
    row[order] = np.arange(count)
    checkpoint("Planning the factor")
    tree, moved = np.full(count, count), np.zeros(count + 1, np.int64)
    _elimination_tree(*graph, order, row, tree, tree.copy())
    _postorder(tree, np.ones(count + 1, np.int64), np.full(count + 1, count), moved)
    row = moved[row]
    node, parent = np.empty_like(row), np.empty_like(row)
    node[row], parent[moved[:-1]] = np.arange(count), moved[tree]

    checkpoint("Planning the factor", 0.3)
    lengths = np.zeros(count + 1, np.int64)
    _row_lengths(*graph, node, row, parent, lengths, np.arange(count + 1), np.arange(count + 1), np.full(count, -1))
    lengths = lengths[:-1]
    begins = np.ones(count + 1, np.bool_)
    _panel_beginnings(parent, lengths, begins)
    first_row = np.flatnonzero(begins)
    heights = np.diff(first_row)
    widths = heights + lengths[first_row[1:] - 1]
    column_start, value_start = (np.concatenate([[0], np.cumsum(sizes)]) for sizes in (widths, widths * heights))
    check_factor(int(value_start[-1]))

    checkpoint("Planning the factor", 0.6)
    panels = Panels(np.cumsum(begins) - 1, first_row, column_start, value_start, np.empty(column_start[-1], np.uint32))
    above = panels.of_row[parent[first_row[1:] - 1]]
    _list_columns(*graph, node, row, panels.of_row, above, column_start.copy(), np.full(len(above), -1), panels.columns)
    return row, lengths, panels


@plain_kernel
def _elimination_tree(
    start: np.ndarray, neighbours: np.ndarray, node: np.ndarray, row: np.ndarray, parent: np.ndarray, top: np.ndarray
) -> None:
    """Liu's algorithm. A root's parent is the number of rows."""
    for i in range(len(node)):
        for at in range(start[node[i]], start[node[i] + 1]):
            j = row[neighbours[at]]
            while j < i:
                above, top[j] = top[j], i
                if above > i:
                    parent[j] = i
                j = above


@plain_kernel
def _postorder(parent: np.ndarray, size: np.ndarray, heir: np.ndarray, place: np.ndarray) -> None:
    """Each row's new place. The largest child comes just before its parent, so that they may share a panel."""
    count = len(parent)
    for i in range(count):
        size[parent[i]] += size[i]
        if heir[parent[i]] == count or size[i] >= size[heir[parent[i]]]:
            heir[parent[i]] = i
    place[count] = count
    for i in range(count, -1, -1):
        if i < count:
            if heir[parent[i]] == i:
                place[i] = place[parent[i]] - 1
            else:
                place[i] = size[parent[i]]
                size[parent[i]] -= size[i]
        # From here on, size[i] is the last free place for the other children of i.
        size[i] = place[i] - 1 - (size[heir[i]] if heir[i] < count else 0)


@plain_kernel
def _row_lengths(
    start: np.ndarray,
    neighbours: np.ndarray,
    node: np.ndarray,
    row: np.ndarray,
    parent: np.ndarray,
    lengths: np.ndarray,
    first: np.ndarray,
    top: np.ndarray,
    previous: np.ndarray,
) -> None:
    """Column j fills the tree paths from its earlier neighbours up to j. Count them by their ends and junctions."""
    for i in range(len(node)):
        first[parent[i]] = min(first[parent[i]], first[i])
        for at in range(start[node[i]], start[node[i] + 1]):
            j = row[neighbours[at]]
            if j > i:
                junction = previous[j]
                previous[j] = i
                if junction < 0:
                    junction = j
                elif junction >= first[i]:
                    continue
                while top[junction] != junction:
                    top[junction] = top[top[junction]]
                    junction = top[junction]
                lengths[i] += 1
                lengths[junction] -= 1
        top[i] = parent[i]
        lengths[parent[i]] += lengths[i]


@plain_kernel
def _panel_beginnings(parent: np.ndarray, lengths: np.ndarray, begins: np.ndarray) -> None:
    """A row joins its child's panel while few zeros have to be stored for that."""
    height, zeros = 1, 0
    for i in range(1, len(parent)):
        zeros += height * (lengths[i] + 1 - lengths[i - 1])
        height += 1
        if parent[i - 1] == i and height <= PANEL_ROWS and zeros <= 8 + height * lengths[i] // 16:
            begins[i] = False
        else:
            height, zeros = 1, 0


@plain_kernel
def _list_columns(
    start: np.ndarray,
    neighbours: np.ndarray,
    node: np.ndarray,
    row: np.ndarray,
    panel_of: np.ndarray,
    above: np.ndarray,
    end: np.ndarray,
    last: np.ndarray,
    columns: np.ndarray,
) -> None:
    for j in range(len(node)):
        panel = panel_of[j]
        columns[end[panel]], last[panel] = j, j
        end[panel] += 1
        for at in range(start[node[j]], start[node[j] + 1]):
            i = row[neighbours[at]]
            if i < j:
                panel = panel_of[i]
                while last[panel] != j:
                    columns[end[panel]], last[panel] = j, j
                    end[panel] += 1
                    panel = above[panel]
