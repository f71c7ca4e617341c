"""The status line; and below it the progress with Cancel, or Segment while the preview is held."""

from __future__ import annotations

from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.view.controls import Form, button, plain_label, row

_HELP = "What was found, or what to do next."
_LINES = 3  # room that is kept for the text and its row, so that the buttons below do not move


class StatusPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.label = plain_label(_HELP)
        self.label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.segment = button(session, "Segment", "Segment from the seeds now.", session.runner.segment)
        self.cancel = button(session, "Cancel", "Stop the work that is running.", session.cancel)
        self.progress = QProgressBar()
        self.progress.setToolTip("The stage that is running.")
        self.progress.setStyleSheet("QProgressBar { border: none; background: transparent; text-align: center; }")
        self._running = row(self.progress, self.cancel, stretch=(1, 0))
        for control in (self.label, self._running, self.segment):
            self.add(control)
        self.show_progress("", 0.0)

    def fit_font(self) -> None:
        self.setMinimumHeight(_LINES * self.label.native.fontMetrics().lineSpacing() + 20)

    def refresh(self) -> None:
        status = self._session.status
        self.label.value, self.label.tooltip = status.text, status.details or _HELP
        theme = get_theme(self._session.viewer.theme)
        edge = "transparent" if status.level == "info" else getattr(theme, status.level).as_hex()
        if (style := f"QLabel {{ border-left: 3px solid {edge}; padding: 2px; }}") != self.label.native.styleSheet():
            self.label.native.setStyleSheet(style)
        self.show_progress(self.progress.format() if status.busy else "", self.progress.value() / 100)

    def show_progress(self, stage: str, fraction: float) -> None:
        """Quick work reports no stage, so nothing flickers."""
        self.progress.setFormat(stage)
        self.progress.setValue(round(100 * fraction))
        self._running.setVisible(bool(stage))
        self.segment.native.setVisible(not stage and self._session.runner.is_held)
