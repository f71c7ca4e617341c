"""The dock widget: the panels in a column, and the session's life."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from weakref import WeakSet

from magicgui.widgets import PushButton
from napari import Viewer
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import QFrame, QScrollArea, QVBoxLayout, QWidget

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.layers.comparison import Trial
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.scripting import unwrapped
from napari_l1plus._viewer.view.advanced_panel import AdvancedPanel
from napari_l1plus._viewer.view.brush_panel import BrushPanel
from napari_l1plus._viewer.view.comparison_dialog import ComparisonDialog
from napari_l1plus._viewer.view.controls import leave_keys_to_canvas
from napari_l1plus._viewer.view.file_panel import FilePanel
from napari_l1plus._viewer.view.finish_panel import FinishPanel
from napari_l1plus._viewer.view.inputs_panel import InputsPanel
from napari_l1plus._viewer.view.keys import Keys
from napari_l1plus._viewer.view.mailbox import Mailbox
from napari_l1plus._viewer.view.solve_panel import SolvePanel

_SCROLL_BAR_ROOM = 30
_sessions: WeakSet[Session] = WeakSet()


class SegmentationWidget(QScrollArea):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.mailbox = Mailbox(self)
        self.session = session = Session(unwrapped(napari_viewer), self.mailbox.post)
        self.inputs, self.brushes = InputsPanel(session), BrushPanel(session)
        self.solve, self.finish, self.advanced = SolvePanel(session), FinishPanel(session), AdvancedPanel(session)
        self.file = FilePanel(session)
        self.folded = PushButton(tooltip="More layers, and the settings of the model.")
        self.folded.changed.connect(lambda: self._fold(not self.advanced.isHidden()))
        self._lay_out()
        # None of these letters is used by napari, on any kind of layer.
        buttons = {"Q": self.brushes.object, "W": self.brushes.background, "N": self.brushes.new_object}
        buttons |= {"U": self.brushes.least_sure, "G": self.solve.segment, "K": self.finish.commit}
        self._keys = Keys(session.viewer, buttons)
        session.selection.changed.connect(self._on_inputs)
        session.selection.listed.connect(self._refresh)
        session.compared.connect(self._show_comparison)
        self.destroyed.connect(partial(_abandon, session, self._keys))
        _sessions.add(session)
        self._open()

    def sizeHint(self) -> QSize:
        return QSize(self.minimumWidth(), self._column.sizeHint().height())

    def event(self, event: QEvent | None) -> bool:
        """napari closes a dock widget by taking its parent away, and sends no close event."""
        kind = event and event.type()
        if kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and self.parent() is None):
            self._close()
        elif kind == QEvent.Type.Show:
            self._open()
            self._fit_width()
        return bool(super().event(event))

    def _lay_out(self) -> None:
        self.folded.native.setStyleSheet("text-align: left; background: transparent")
        leave_keys_to_canvas(self.folded)
        self._column = QWidget()
        self._layout = layout = QVBoxLayout(self._column)
        layout.setContentsMargins(8, 6, 8, 6)
        layout.setSpacing(10)
        for panel in (self.inputs, self.file, self.brushes, self.solve, self.finish, self.folded.native, self.advanced):
            layout.addWidget(panel)
        layout.addStretch()
        self.setWidget(self._column)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._fold(True)

    def _fold(self, folded: bool) -> None:
        self.folded.text = "\u25b8 Advanced" if folded else "\u25be Advanced"
        self.advanced.setHidden(folded)
        self._fit_width()

    def _fit_width(self) -> None:
        """Wide enough never to scroll sideways, in whatever font napari has given it."""
        for panel in (self.inputs, self.file, self.solve):
            panel.align_captions("Threshold")
        self.solve.fit_font()
        self._layout.activate()
        needed = max(self._column.minimumSizeHint().width(), self.advanced.minimumSizeHint().width() + 16)
        self.setMinimumWidth(needed + _SCROLL_BAR_ROOM)

    def _open(self) -> None:
        if not self.session.is_open:
            self._keys.bind()
            self.session.open()
            self._refresh()

    def _close(self) -> None:
        if self.session.is_open:
            self._keys.release()
            self.session.close()

    def _on_inputs(self, before: Inputs, now: Inputs) -> None:
        if before.options.threshold == now.options.threshold or before.layers() != now.layers():
            self._refresh()
        else:
            self.solve.refresh()
            self.advanced.refresh()

    def _refresh(self) -> None:
        for panel in (self.inputs, self.file, self.brushes, self.solve, self.finish, self.advanced):
            panel.refresh()

    def _show_comparison(self, trials: list[Trial]) -> None:
        ComparisonDialog(self, trials, lambda method: self.session.selection.set_options(method=method)).show()


def _abandon(session: Session, keys: Keys, *_: object) -> None:
    """The window was deleted with the widget in it, so there is no control left to update."""
    if session.is_open:
        keys.release()
        with session.status.changed.blocked(), session.preview.changed.blocked():
            session.close()


def dock(viewer: Viewer) -> None:
    """Add the widget, and fit the image to the canvas once that has made room."""
    viewer.window.add_plugin_dock_widget("napari-l1plus")
    QTimer.singleShot(0, viewer.fit_to_view)


def open_soon(viewer: Viewer) -> None:
    """Dock the widget once napari has added the layers that it is reading."""

    def unless_docked() -> None:
        with suppress(AttributeError, RuntimeError):  # the window was closed meanwhile
            if not any(session.is_open and session.viewer is viewer for session in _sessions):
                dock(viewer)

    QTimer.singleShot(0, unless_docked)
