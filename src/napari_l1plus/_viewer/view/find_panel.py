"""Find the rest, and the slider that trades misses against false finds; or Grow, for a kind that is grown."""

from __future__ import annotations

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSlider

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.layers.preview_state import Proposed
from napari_l1plus._viewer.view.controls import Form, button, guarded, leave_wheel_to_panel, row

_HELP = "Propose every object that is like those so far. Press it again, and it learns from your corrections."


class FindPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.find_rest = button(session, "Find the rest", _HELP, session.finding.find)
        self.slider = QSlider(Qt.Orientation.Horizontal)  # in hundredths below a threshold of 1
        self.slider.setRange(2, 90)
        self.slider.setToolTip("To the left, fewer proposals are false. To the right, fewer objects are missed.")
        self.slider.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.slider.valueChanged.connect(guarded(session, lambda at: session.finding.set_threshold((100 - at) / 100)))
        leave_wheel_to_panel(self.slider)
        self._trade = row(QLabel("\u2212"), self.slider, QLabel("+"), stretch=(0, 1, 0))
        policy = self._trade.sizePolicy()
        policy.setRetainSizeWhenHidden(True)  # so that the button beside it keeps its size
        self._trade.setSizePolicy(policy)
        self.grow = button(session, "Grow", "Outline one object around each that has none yet.", session.growing.grow)
        self.add(row(self.grow, self.find_rest, self._trade, stretch=(0, 0, 1)))

    def refresh(self) -> None:
        preview, inputs = self._session.preview, self._session.selection.inputs
        parent = inputs.kind.grown_from
        self.setVisible(inputs.image is not None and not inputs.kind.is_regions)
        self.grow.text = f"Grow from {parent}".replace("&", "&&")
        self.grow.native.setVisible(bool(parent))
        self.find_rest.native.setVisible(not parent)
        self.find_rest.enabled = self._session.finding.has_examples and not (parent or inputs.kind.is_regions)
        self._trade.setVisible(isinstance(preview.state, Proposed))
        self.slider.blockSignals(True)
        self.slider.setValue(100 - round(100 * preview.find_threshold))
        self.slider.blockSignals(False)
