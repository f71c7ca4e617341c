"""The dock widget: the panels in a column, and the session's life."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from weakref import WeakValueDictionary

from app_model.types import KeyCode, KeyMod
from magicgui.widgets import PushButton
from napari import Viewer
from psygnal import SignalInstance
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import QFrame, QHBoxLayout, QScrollArea, QVBoxLayout, QWidget

from napari_l1plus._viewer.control.history import REDO_KEY, UNDO_KEY
from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.layers.comparison import Trial
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.scripting import unwrapped
from napari_l1plus._viewer.view.advanced_panel import AdvancedPanel
from napari_l1plus._viewer.view.brush_panel import BrushPanel
from napari_l1plus._viewer.view.comparison_dialog import ComparisonDialog
from napari_l1plus._viewer.view.controls import leave_keys_to_canvas
from napari_l1plus._viewer.view.display_panel import DisplayPanel
from napari_l1plus._viewer.view.examples_panel import ExamplesPanel
from napari_l1plus._viewer.view.file_panel import FilePanel
from napari_l1plus._viewer.view.find_panel import FindPanel
from napari_l1plus._viewer.view.finish_panel import FinishPanel
from napari_l1plus._viewer.view.folder_panel import FolderPanel
from napari_l1plus._viewer.view.inputs_panel import InputsPanel
from napari_l1plus._viewer.view.keys import Keys
from napari_l1plus._viewer.view.kind_panel import KindPanel
from napari_l1plus._viewer.view.mailbox import Mailbox
from napari_l1plus._viewer.view.sam_panel import SamPanel
from napari_l1plus._viewer.view.solve_panel import SolvePanel
from napari_l1plus._viewer.view.status_panel import StatusPanel
from napari_l1plus._viewer.view.track_panel import TrackPanel

_SCROLL_BAR_ROOM = 30
_open_widgets: WeakValueDictionary[Session, SegmentationWidget] = WeakValueDictionary()


class SegmentationWidget(QScrollArea):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        viewer = unwrapped(napari_viewer)
        self.session = session = Session.of_viewer.get(id(viewer)) or Session(viewer, Mailbox().post)
        self.folder, self.inputs, self.file = FolderPanel(session), InputsPanel(session), FilePanel(session)
        self.brushes, self.status, self.finish = BrushPanel(session), StatusPanel(session), FinishPanel(session)
        self.solve, self.advanced = SolvePanel(session), AdvancedPanel(session)
        self.finding, self.tracks = FindPanel(session), TrackPanel(session)
        self.examples, self.kinds = ExamplesPanel(session), KindPanel(session)
        self.display, self.sam = DisplayPanel(session), SamPanel(session)
        # In the order of the work. The status is below the buttons, so that a long one moves none.
        self._panels = (
            self.folder,
            self.inputs,
            self.file,
            self.kinds,
            self.brushes,
            self.finding,
            self.tracks,
            self.display,
            self.finish,
            self.status,
            self.sam,
            self.solve,
        )
        self.folded = PushButton(tooltip="More layers, and the settings of the model.")
        self.folded.changed.connect(lambda: self._fold(not self.advanced.isHidden()))
        self._lay_out()
        # None of these letters is used by napari, on any kind of layer.
        buttons: dict[str | int, PushButton] = {"N": self.brushes.new_object, "Q": self.brushes.add_to}
        buttons |= {"W": self.brushes.background, "U": self.brushes.least_sure, "G": self.status.segment}
        buttons |= {"K": self.finish.commit, "J": self.finish.reopen, ",": self.folder.previous, ".": self.folder.next}
        buttons |= {"Shift-F": self.finding.find_rest, "Shift-T": self.tracks.track, "H": self.brushes.reading}
        buttons |= {KeyMod.Shift | KeyCode.KeyO: self.display.fill, KeyMod.Shift | KeyCode.KeyH: self.display.hiding}
        self._keys = Keys(viewer, buttons | {UNDO_KEY: self.finish.undo, REDO_KEY: self.finish.redo})
        self._links: list[tuple[SignalInstance, Callable[..., None]]] = []  # while it is open
        self.destroyed.connect(partial(_close, session, self._keys, self._links))
        self._open()

    def sizeHint(self) -> QSize:
        return QSize(self.minimumWidth(), self._column.sizeHint().height())

    def event(self, event: QEvent | None) -> bool:
        """napari closes a dock widget by taking its parent away, and sends no close event."""
        kind = event and event.type()
        if kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and self.parent() is None):
            _close(self.session, self._keys, self._links)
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
        layout.setSpacing(5)
        for panel in self._panels:
            layout.addWidget(panel)
        last = QHBoxLayout()  # the examples come and go here, where they move no button
        last.setSpacing(16)
        last.addWidget(self.folded.native, 0, Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignTop)
        last.addWidget(self.examples, 1)
        layout.addLayout(last)
        layout.addWidget(self.advanced)
        layout.addStretch()
        self.setWidget(self._column)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._fold(True)

    def _fold(self, folded: bool) -> None:
        self.folded.text = "\u25b8 Advanced" if folded else "\u25be Advanced"
        self.advanced.setHidden(folded)
        self.inputs.unfolded = not folded
        self.inputs.refresh()
        self._fit_width()

    def _fit_width(self) -> None:
        """Wide enough never to scroll sideways, in whatever font napari has given it."""
        for panel in (self.inputs, self.file, self.solve):
            panel.align_captions("Channels")
        self.status.fit_font()
        self._layout.activate()
        needed = max(self._column.minimumSizeHint().width(), self.advanced.minimumSizeHint().width() + 16)
        self.setMinimumWidth(needed + _SCROLL_BAR_ROOM)

    def _open(self) -> None:
        """A viewer shows one widget, since only one can have the keys and the mouse."""
        if self._links:
            return
        session = self.session
        if (other := _open_widgets.get(session)) is not None and other._links:
            other.close()
            with suppress(LookupError):
                session.viewer.window.remove_dock_widget(other)
        _open_widgets[session] = self
        self._links += [
            (session.selection.changed, self._on_inputs),
            (session.selection.listed, self._refresh),
            (session.selection.watcher.sliced, self._on_sliced),
            (session.compared, self._show_comparison),
            (session.status.changed, self.status.refresh),
            (session.status.progressed, self.status.show_progress),
            (session.runner.live_changed, self._refresh),
            (session.sam_download.changed, self.sam.refresh),
            (session.devices_found, self.solve.refresh),
            (session.preview.changed, self.advanced.show_options),
            (session.brushes.changed, self.brushes.refresh),
            (session.display.changed, self.display.refresh),
            (session.gestures.selected_changed, self.finish.refresh),
            (session.saver.changed, self.finish.refresh),
            (session.saver.changed, self.finding.refresh),
            (session.folder.changed, self.finding.refresh),
            (session.saver.asked, self.finish.ask),
            (session.following.asked, self.finish.ask),
            (session.saver.offered, self.folder.refresh),
            (session.folder.changed, self.folder.refresh),
            (session.folder_run.changed, self.folder.refresh),
        ]
        for signal, slot in self._links:
            signal.connect(slot)
        self._keys.bind()
        session.open()
        self._refresh()

    def _on_inputs(self, before: Inputs, now: Inputs) -> None:
        if replace(before, find_threshold=now.find_threshold) == now:
            self.finding.refresh()
        elif before.options.threshold == now.options.threshold or before.layers() != now.layers():
            self._refresh()
        else:
            self.solve.refresh()
            self.advanced.refresh()

    def _on_sliced(self) -> None:
        """Until its first mark, a kind has the channel that the slider shows."""
        inputs = self.session.selection.inputs
        if inputs.kind.channels is None and "C" in inputs.axes:
            self.inputs.refresh()

    def _refresh(self) -> None:
        for panel in (*self._panels, self.examples, self.advanced):
            panel.refresh()

    def _show_comparison(self, trials: list[Trial]) -> None:
        ComparisonDialog(self, trials, lambda method: self.session.selection.set_options(method=method)).show()


def _close(session: Session, keys: Keys, links: list[tuple[SignalInstance, Callable[..., None]]], *_: object) -> None:
    """No method, since it also runs when the window has been deleted with the widget in it."""
    if links:
        while links:
            signal, slot = links.pop()
            signal.disconnect(slot)
        keys.release()
        session.close()


def dock(viewer: Viewer) -> SegmentationWidget:
    """Add the widget, and fit the image to the canvas once that has made room."""
    _, widget = viewer.window.add_plugin_dock_widget("napari-l1plus")
    QTimer.singleShot(0, viewer.fit_to_view)
    return widget


def open_soon(viewer: Viewer) -> None:
    """Dock the widget once napari has added the layers that it is reading."""

    def unless_docked() -> None:
        with suppress(AttributeError, RuntimeError):  # the window was closed meanwhile
            if (session := Session.of_viewer.get(id(viewer))) and session.runner.is_open:
                session.selection.take_new_layers()
            else:
                dock(viewer)

    QTimer.singleShot(0, unless_docked)
