"""Method, device and threshold; Segment and Cancel; and the status line."""

from __future__ import annotations

from dataclasses import fields

from magicgui.widgets import CheckBox, FloatSlider
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar, QWidget

from napari_l1plus._data.options import Options
from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.layers.comparison import METHOD_NAMES
from napari_l1plus._viewer.view.controls import (
    Chooser,
    Form,
    button,
    guarded,
    leave_keys_to_canvas,
    leave_wheel_to_panel,
    plain_label,
    row,
)
from napari_l1plus.mrf._devices import runs_on_gpu

_HELP = {option.name: option.metadata["help"] for option in fields(Options)}
_STATUS_HELP = "What was found, or what to do next."
_STATUS_LINES = 3  # room that is kept for it, so that the buttons below do not move


class SolvePanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        set_options = session.selection.set_options
        self.method = Chooser(_HELP["method"], guarded(session, lambda method: set_options(method=method)))
        self.device = Chooser("", guarded(session, lambda device: set_options(device=device)))
        self.threshold = FloatSlider(min=0.0, max=1.0, step=0.01, tooltip=_HELP["threshold"])
        for part in self.threshold.native.findChildren(QWidget):  # the slider, and the number beside it
            part.setToolTip(_HELP["threshold"])
            leave_wheel_to_panel(part)
        self.threshold.changed.connect(guarded(session, lambda value: set_options(threshold=round(value, 2))))
        self.live = CheckBox(text="Live", tooltip="Segment again after every stroke, erase, fill and undo.")
        self.live.changed.connect(session.runner.set_live)
        leave_keys_to_canvas(self.live)
        self.segment = button(session, "Segment", "Segment from the seeds now.", session.runner.segment)
        self.cancel = button(session, "Cancel", "Stop the work that is running.", session.cancel)
        self.progress = QProgressBar()
        self.progress.setToolTip("The stage that is running.")
        self.progress.setStyleSheet("QProgressBar { border: none; background: transparent; text-align: center; }")
        self.status = plain_label(_STATUS_HELP)
        self.status.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.add(self.method, "Method")
        self.add(self.device, "Device")
        self.add(self.threshold, "Threshold")
        self._solving = row(self.live, self.segment, self.cancel, stretch=(0, 2, 1))
        self.add(self._solving)
        self.add(self.progress)
        self.add(self.status)

    def fit_font(self) -> None:
        line = self.status.native.fontMetrics().lineSpacing()
        self.status.native.setMinimumHeight(_STATUS_LINES * line + 16)
        self.progress.setFixedHeight(line + 2)

    def refresh(self) -> None:
        session = self._session
        options = session.selection.inputs.options
        self.method.offer([(name, method) for method, name in METHOD_NAMES.items()], options.method)
        self._offer_devices(options)
        self.show_row(self.threshold, session.selection.inputs.image is not None)
        self._solving.setVisible(session.selection.inputs.image is not None)
        with self.threshold.changed.blocked(), self.live.changed.blocked():
            if abs(self.threshold.value - options.cutoff) > 0.005:
                self.threshold.value = options.cutoff
            self.live.value = session.runner.live
        self.show_status()

    def _offer_devices(self, options: Options) -> None:
        session = self._session
        usable = runs_on_gpu(options.method, options.solver)
        self.device.enabled = usable
        if not usable:
            name = "graph cut" if options.method == "graphcut" else "HiGHS"
            self.device.offer([(f"CPU only ({name})", options.device)], options.device)
            self.device.tooltip = "Graph cut and the HiGHS solver run only on the CPU."
            return
        pairs = [("Automatic", "auto"), *((n if at == "cpu" else f"{n} ({at})", at) for at, n in session.devices)]
        if options.device not in [device for _, device in pairs]:  # from work saved on another machine
            pairs.append((options.device, options.device))
        if session.no_cuda:
            pairs.append((f"No GPU: {session.no_cuda.split(';')[0]}", "cuda"))
        self.device.offer(pairs, options.device)
        self.device.tooltip = f"Where to solve. {session.no_cuda or 'Automatic takes a GPU for large problems only.'}"

    def show_status(self) -> None:
        status = self._session.status
        self.status.value, self.status.tooltip = status.text, status.details or _STATUS_HELP
        theme = get_theme(self._session.viewer.theme)
        edge = "transparent" if status.level == "info" else getattr(theme, status.level).as_hex()
        if (style := f"QLabel {{ border-left: 3px solid {edge}; padding: 2px; }}") != self.status.native.styleSheet():
            self.status.native.setStyleSheet(style)
        self.cancel.enabled = status.busy
        if not status.busy:
            self.show_progress("", 0.0)

    def show_progress(self, stage: str, fraction: float) -> None:
        self.progress.setFormat(stage)
        self.progress.setValue(round(100 * fraction))
