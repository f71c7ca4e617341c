"""The second dock widget: counts, a table and a plot that are linked with the image, classes, filters and Export."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from magicgui.widgets import PushButton
from matplotlib.colors import to_hex
from napari import Viewer
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QFileDialog, QLabel, QMainWindow, QMenu, QSplitter, QVBoxLayout, QWidget

from napari_l1plus._data.kinds import UNNAMED
from napari_l1plus._io.result_tables import KindTable
from napari_l1plus._ops.summaries import measure_names, numbers
from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.results.analysis import Analysis
from napari_l1plus._viewer.results.bars import BORDER, ClassBar, FilterBar
from napari_l1plus._viewer.results.object_colours import scale_colours, value_range
from napari_l1plus._viewer.results.plots import LINEAGE, Plot, Plotted
from napari_l1plus._viewer.results.table_view import RowsView, cell_text
from napari_l1plus._viewer.scripting import unwrapped
from napari_l1plus._viewer.view.controls import Chooser, leave_keys_to_canvas, plain_label, row
from napari_l1plus._viewer.view.dialogs import ask_calibration, ask_export, suggested_path
from napari_l1plus._viewer.view.widget import dock

_HEIGHT = 270
_FIRST = re.compile(r"index|frame|class|size|within_id|.*_count|.*_intensity_ratio.*")  # what people come to see


class ResultsWidget(QWidget):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        viewer = unwrapped(napari_viewer)
        session = Session.of_viewer.get(id(viewer))
        self.session = session if session and session.runner.is_open else dock(viewer).session
        self.analysis = analysis = Analysis(self.session)
        self._choices: dict[str, str | None] = {"rows": "object", "x": "size", "y": None}
        self._is_placed = False
        self.counts = plain_label("The objects that pass the filters, and all that there are.")
        self.message = plain_label("What the panel is doing, or what went wrong.")
        self.export = PushButton(text="Export", tooltip="Write the tables, outlines and masks of what is counted.")
        self.export.changed.connect(lambda: self._do(lambda: ask_export(self, self.session, self._has_folder())))
        self.more = PushButton(text="More", tooltip="The plot as a file, surfaces, QuPath's classes, the pixel size.")
        self.more.native.setMenu(menu := QMenu(self))
        menu.aboutToShow.connect(partial(self._fill_menu, menu))
        self.rows, self.x_axis, self.y_axis = (
            Chooser(tooltip, partial(self._choose, name))
            for name, tooltip in {"rows": "What a row of the table is.", "x": "The X axis.", "y": "The Y axis."}.items()
        )
        self.colour = Chooser("Colour the objects by a column.", analysis.set_colour_by)
        self.legend = QLabel()
        self.table, self.plot = RowsView(self._on_rows), Plot(self._select)
        self.classes, self.filters = ClassBar(analysis), FilterBar(analysis)
        self._lay_out()
        analysis.changed.connect(self.refresh)
        analysis.selected_changed.connect(self._mark)
        analysis.status.changed.connect(self._show_message)
        analysis.status.progressed.connect(self._show_message)
        self.destroyed.connect(partial(_close, analysis))
        analysis.open()
        self._show_message()
        self.refresh()

    def sizeHint(self) -> QSize:
        return QSize(700, _HEIGHT)

    def event(self, event: QEvent | None) -> bool:
        """As the main widget, it is closed when napari takes its parent away."""
        kind = event and event.type()
        if kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and self.parent() is None):
            self.analysis.close()
        elif kind == QEvent.Type.Show:
            self.analysis.open()
            QTimer.singleShot(0, self._move_below_canvas)
        return bool(super().event(event))

    def refresh(self) -> None:
        analysis, table = self.analysis, self.analysis.table
        self.counts.value = ",  ".join(map(_count, analysis.tables)) or "Commit some objects to see their measures."
        self.export.enabled = bool(analysis.tables) or self._has_folder()
        self.export.text = "Export the folder" if self._has_folder() else "Export"
        views = {"object": "Classes" if table and table.annotation.kind.is_regions else "Objects"}
        views |= {"track": "Tracks"} if analysis.tracks is not None else {}
        self.rows.offer([(text, view) for view, text in (views | {"image": "Image"}).items()], self._view())
        rows = table.rows[_shown_columns(table)] if table else pd.DataFrame()
        shown = {"object": rows, "track": analysis.tracks, "image": analysis.image_rows}[self._view()]
        self.table.show_rows(shown if table else rows, table.kept if table and shown is rows else None)
        is_objects = bool(table and table.boxes)
        names = [name for name in measure_names(rows) if name != BORDER] if is_objects else []
        self._show_plot(names)
        columns = ["class"] * (is_objects and "class" in rows) + names
        colour = analysis.colour_by if analysis.colour_by in columns else None
        self.colour.offer([("their own", None), *((name, name) for name in columns)], colour)
        self._show_legend(None if colour in (None, "class") else numbers(rows[colour]))
        for chooser in self.colour, self.x_axis, self.y_axis:
            chooser.fit_list()
        self.classes.refresh()
        inputs = self.session.selection.inputs
        for bar in self.classes, self.filters:
            bar.setEnabled(inputs.image is not None and not inputs.kind.is_regions)
        self._mark()

    def _lay_out(self) -> None:
        for label in self.counts, self.message:
            label.native.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self.counts.native.setStyleSheet("font-weight: bold")
        for button in self.export, self.more:
            leave_keys_to_canvas(button)
        halves = QSplitter()
        above_table = row(self.rows, QLabel("Colour"), self.colour, stretch=(1, 0, 1))
        above_plot = row(QLabel("X"), self.x_axis, QLabel("Y"), self.y_axis, stretch=(0, 1, 0, 1))
        for above, below in (above_table, self.table), (above_plot, self.plot):
            halves.addWidget(half := QWidget())
            _column(half, above, below)
        halves.setSizes([500, 400])
        top = row(self.counts, self.message, self.legend, self.export, self.more, stretch=(1, 1, 0, 0, 0))
        _column(self, top, halves, self.filters, self.classes).setContentsMargins(6, 2, 6, 4)

    def _move_below_canvas(self) -> None:
        """napari docks it under the main widget, where there is no room. The side panels keep their height."""
        holder = self.parentWidget()
        if (
            not self._is_placed
            and isinstance(holder, QDockWidget)
            and isinstance(window := holder.parent(), QMainWindow)
        ):
            self._is_placed, areas = True, Qt.DockWidgetArea
            window.setCorner(Qt.Corner.BottomLeftCorner, areas.LeftDockWidgetArea)
            window.setCorner(Qt.Corner.BottomRightCorner, areas.RightDockWidgetArea)
            window.addDockWidget(areas.BottomDockWidgetArea, holder)
            window.resizeDocks([holder], [_HEIGHT], Qt.Orientation.Vertical)
            QTimer.singleShot(0, self.session.viewer.fit_to_view)

    def _view(self) -> str:
        view = self._choices["rows"]
        return "object" if view is None or (view == "track" and self.analysis.tracks is None) else view

    def _choose(self, name: str, value: str | None) -> None:
        self._choices[name] = value
        self.refresh()

    def _show_plot(self, names: list[str]) -> None:
        table, theme = self.analysis.table, get_theme(self.session.viewer.theme)
        times = [
            name
            for name, needs in (("frame", "frame"), (LINEAGE, "parent_id"))
            if table and names and needs in table.rows
        ]
        x = self._choices["x"] if self._choices["x"] in names + times else next(iter(names), None)
        y = self._choices["y"] if self._choices["y"] in names and x != LINEAGE else None
        self.x_axis.offer([(name, name) for name in times + names], x)
        self.y_axis.offer([("count", None), *((name, name) for name in names)], y)
        self.y_axis.enabled = x != LINEAGE
        plotted = None
        if table is not None and x is not None:
            limits = table.annotation.kind.filters.get(x, (None, None))
            plotted = Plotted(table.rows, table.kept, self.analysis.colours(), x, y, limits)
        self.plot.show_plot(plotted, theme.background.as_hex(), theme.text.as_hex())
        self.filters.refresh("" if x is None or x == LINEAGE else x)

    def _show_legend(self, values: np.ndarray | None) -> None:
        self.legend.setVisible(values is not None)
        if values is not None:
            low, high = map(cell_text, value_range(values))
            steps = (f'<font color="{to_hex(each)}">\u2588</font>' for each in scale_colours(np.linspace(0, 1, 5)))
            self.legend.setText(f"{low} {''.join(steps)} {high}")

    def _show_message(self, stage: str = "", fraction: float = 0.0) -> None:
        self.message.value = (
            f"{stage.capitalize()}: {fraction:.0%}" if stage and fraction else self.analysis.status.text
        )

        self.message.native.setVisible(bool(self.message.value))

    def _mark(self) -> None:
        analysis, table = self.analysis, self.analysis.table
        self.plot.mark(analysis.selected)
        if self._view() == "object":
            self.table.mark(analysis.selected)
        elif self._view() == "track" and table is not None and analysis.tracks is not None:
            self.table.mark(np.flatnonzero(analysis.tracks["index"].isin(table.rows["index"].iloc[analysis.selected])))

    def _on_rows(self, rows: np.ndarray) -> None:
        table, tracks = self.analysis.table, self.analysis.tracks
        if self._view() == "track" and table is not None and tracks is not None:
            rows = np.flatnonzero(table.rows["index"].isin(tracks["index"].iloc[rows]))
        if self._view() != "image":
            self._select(rows)

    def _select(self, rows: np.ndarray) -> None:
        self._do(partial(self.analysis.select, rows))

    def _has_folder(self) -> bool:
        return bool(self.session.folder.images)

    def _fill_menu(self, menu: QMenu) -> None:
        analysis, inputs = self.analysis, self.session.selection.inputs
        is_volume, has_image = bool(analysis.tables) and "Z" in inputs.axes, inputs.image is not None
        surfaces = "Hide the surfaces" if analysis.shows_surfaces else "Show as surfaces"
        entries: dict[str, tuple[Callable[[], None], bool]] = {
            "Export this image...": (partial(ask_export, self, self.session, False), self._has_folder()),
            "Measure shapes too": (analysis.measure_shapes, not analysis.has_shapes),
            "Save the plot...": (partial(self._save, "plot", ("svg", "png"), self.plot.save), bool(analysis.tables)),
            surfaces: (partial(analysis.show_surfaces, not analysis.shows_surfaces), is_volume),
            "Save the meshes...": (partial(self._save, "meshes", ("ply", "stl"), analysis.save_meshes), is_volume),
            "Take classes from QuPath...": (self._take_classes, bool(analysis.tables) and not inputs.kind.is_regions),
            "Pixel size and frame interval...": (partial(ask_calibration, self, self.session), has_image),
        }
        menu.clear()
        for text, (action, applies) in entries.items():
            if applies and (entry := menu.addAction(text)):
                entry.triggered.connect(partial(self._do, action))

    def _save(self, what: str, suffixes: tuple[str, ...], save: Callable[[Path], None]) -> None:
        formats = ";;".join(f"{suffix.upper()} (*.{suffix})" for suffix in suffixes)
        name, chosen = QFileDialog.getSaveFileName(
            self, f"Save the {what}", f"{suggested_path(self.session)}_{what}", formats
        )
        if name:
            save(Path(name if Path(name).suffix else f"{name}.{chosen[:3].lower() or suffixes[0]}"))

    def _take_classes(self) -> None:
        start = str(suggested_path(self.session).parent)
        if name := QFileDialog.getOpenFileName(self, "Take classes from QuPath", start, "GeoJSON (*.geojson *.json)")[
            0
        ]:
            self.analysis.take_classes(Path(name))

    def _do(self, action: Callable[[], None], *_: object) -> None:
        self.analysis.status.tell("")
        with self.analysis.status.guard():
            action()


def _close(analysis: Analysis, *_: object) -> None:
    """No method, since it runs when the widget has been deleted."""
    for signal in analysis.changed, analysis.selected_changed, analysis.status.changed, analysis.status.progressed:
        signal.disconnect()
    analysis.close()


def _column(holder: QWidget, first: QWidget, growing: QWidget, *others: QWidget) -> QVBoxLayout:
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for widget in first, growing, *others:
        layout.addWidget(widget, int(widget is growing))
    return layout


def _count(table: KindTable) -> str:
    kind, kept, total = table.annotation.kind, int(table.kept.sum()), len(table.rows)
    if kind.is_regions:
        shares = table.rows.groupby("class", sort=False)["share"].mean()
        return ", ".join(f"{name} {share:.1%}" for name, share in shares.items()) or f"no {kind.name}"
    name = "object" if total == 1 and kind.name == UNNAMED[0] else kind.name
    return f"{kept:,}{f' of {total:,}' * (kept < total)} {name}" + " in all frames" * ("frame" in table.rows)


def _shown_columns(table: KindTable) -> list[str]:
    """The most wanted first, and none twice under two names."""
    twice = re.compile(r"area|mean_intensity_[0-9]+" if table.annotation.channel_names else "area")
    names = [name for name in table.rows if not twice.fullmatch(name)]
    return sorted(names, key=lambda name: (not _FIRST.fullmatch(name), not name.startswith("mean_")))
