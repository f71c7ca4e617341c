"""The four methods side by side."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QDialog, QGridLayout, QLabel, QPushButton, QWidget

from napari_l1plus._viewer.layers.comparison import METHOD_NAMES, PICTURE_WIDTH, Trial


class ComparisonDialog(QDialog):
    def __init__(self, parent: QWidget, trials: list[Trial], use: Callable[[str], None]) -> None:
        super().__init__(parent)
        self.setWindowTitle("The four methods: outlines above, continuous labels below")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._use = use
        layout = QGridLayout(self)
        for column, trial in enumerate(trials):
            heading, facts = QLabel(METHOD_NAMES[trial.method]), QLabel(_facts(trial))
            heading.setStyleSheet("font-weight: bold")
            facts.setTextFormat(Qt.TextFormat.PlainText)
            facts.setWordWrap(True)
            choose = QPushButton("Use this method")
            choose.setToolTip(f"Set Method to {heading.text()}.")
            choose.setEnabled(trial.report is not None)
            choose.clicked.connect(partial(self._choose, trial.method))
            pictures = _picture(trial.outlines, "The outlines."), _picture(trial.continuous, "The continuous labels.")
            for line, widget in enumerate((heading, facts, *pictures, choose)):
                layout.addWidget(widget, line, column)
            layout.setColumnMinimumWidth(column, PICTURE_WIDTH)

    def _choose(self, method: str, _checked: bool = False) -> None:
        self._use(method)
        self.accept()


def _facts(trial: Trial) -> str:
    report = trial.report
    if report is None:
        return trial.error
    return f"{trial.seconds:.3f} s, {report.solver} on {report.device}" + ", stopped early" * (not report.converged)


def _picture(rgb: np.ndarray | None, tooltip: str) -> QLabel:
    label = QLabel()
    label.setToolTip(tooltip)
    if rgb is not None:
        height, width, _ = rgb.shape
        pixels = rgb.tobytes()
        label.setPixmap(QPixmap.fromImage(QImage(pixels, width, height, 3 * width, QImage.Format.Format_RGB888)))
    return label
