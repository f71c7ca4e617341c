"""A DataFrame in a Qt table. Only the cells in view are ever formatted, so it may have any number of rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, QModelIndex, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHeaderView, QTableView

_MOST_RUNS = 300  # Qt is slow with a selection of many separate runs, so those rows are gathered at the top instead


class RowsModel(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.rows, self.kept, self.order = pd.DataFrame(), np.zeros(0, bool), np.zeros(0, np.intp)

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.order)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.rows.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        is_name = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return str(self.rows.columns[section]) if is_name and section < self.columnCount() else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        if role == Qt.ItemDataRole.DisplayRole:
            return cell_text(self.rows.iat[self.order[index.row()], index.column()])
        if role == Qt.ItemDataRole.ForegroundRole and not self.kept[self.order[index.row()]]:
            return QColor("grey")
        return None


class RowsView(QTableView):
    """Calls `selected` with the rows of the DataFrame that the user selects."""

    def __init__(self, selected: Callable[[np.ndarray], None]) -> None:
        super().__init__()
        self._model, self._selected, self._is_showing = RowsModel(), selected, False
        self._sorted_by: tuple[object, bool] = None, True  # a column, and whether it rises
        self._marked = np.zeros(0, np.intp)
        self.setModel(self._model)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setTabKeyNavigation(False)
        side: Any = self.verticalHeader()
        self._header = cast(QHeaderView, self.horizontalHeader())
        side.hide()
        side.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        side.setDefaultSectionSize(20)
        self._header.setResizeContentsPrecision(8)
        self._header.setHighlightSections(False)
        self._header.sectionClicked.connect(self._sort)
        self._selection = cast(Any, self.selectionModel())
        self._selection.selectionChanged.connect(self._on_selection)

    def show_rows(self, rows: pd.DataFrame, kept: np.ndarray | None = None) -> None:
        is_new = not rows.columns.equals(self._model.rows.columns)
        order, (name, rising) = np.arange(len(rows)), self._sorted_by
        if name in rows:
            column = rows[name].reset_index(drop=True)
            column = column.astype(str) if column.dtype == object else column
            order = column.sort_values(ascending=rising, kind="stable").index.to_numpy()
        self._reset(rows, np.ones(len(rows), bool) if kept is None else kept, order)
        self._header.setSortIndicatorShown(name in rows)
        if name in rows:
            direction = Qt.SortOrder.AscendingOrder if rising else Qt.SortOrder.DescendingOrder
            self._header.setSortIndicator(rows.columns.get_loc(name), direction)
        if is_new:
            self.resizeColumnsToContents()
        if "class" in rows:
            self.setColumnWidth(rows.columns.get_loc("class"), 12 * self.fontMetrics().averageCharWidth() + 12)

    def mark(self, rows: np.ndarray) -> None:
        """Select these rows of the DataFrame, and bring the first into view."""
        model, self._marked = self._model, rows
        marked = np.isin(model.order, rows)
        if np.array_equal(np.sort(self._selected_rows()), np.sort(rows)):
            return
        if np.count_nonzero(np.diff(marked)) > 2 * _MOST_RUNS:
            self._reset(model.rows, model.kept, model.order[np.argsort(~marked, kind="stable")])
            marked = np.isin(model.order, rows)
        selection, runs = QItemSelection(), np.flatnonzero(np.diff(np.pad(marked, 1))).reshape(-1, 2).tolist()
        for start, stop in runs:
            selection.select(model.index(start, 0), model.index(stop - 1, model.columnCount() - 1))
        self._is_showing = True
        self._selection.select(selection, QItemSelectionModel.SelectionFlag.ClearAndSelect)
        self._is_showing = False
        if runs:
            self.scrollTo(model.index(runs[0][0], max(self.columnAt(0), 0)))

    def _reset(self, rows: pd.DataFrame, kept: np.ndarray, order: np.ndarray) -> None:
        self._model.beginResetModel()
        self._model.rows, self._model.kept, self._model.order = rows, kept, order
        self._model.endResetModel()

    def _sort(self, section: int) -> None:
        name = self._model.rows.columns[section]
        self._sorted_by = name, self._sorted_by != (name, True)
        self.show_rows(self._model.rows, self._model.kept)
        self.mark(self._marked)

    def _selected_rows(self) -> np.ndarray:
        runs = (self._model.order[run.top() : run.bottom() + 1] for run in self._selection.selection())
        return np.unique(np.concatenate([np.zeros(0, np.intp), *runs]))

    def _on_selection(self, *_: object) -> None:
        if not self._is_showing:
            self._selected(self._selected_rows())


def cell_text(value: object) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return str(value)
