"""The questions that both dock widgets ask: where to export to, and how large a pixel is."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QDialog, QDialogButtonBox, QFileDialog, QFormLayout, QLabel, QLineEdit, QWidget

from napari_l1plus._io.units import ratio
from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.layers.header import stated_axes
from napari_l1plus._viewer.layers.origins import origin_of
from napari_l1plus._viewer.view.controls import row, typed_number

_LENGTHS = {"µm": "micrometer", "nm": "nanometer", "mm": "millimeter", "cm": "centimeter", "m": "meter"}
_TIMES = {"s": "second", "ms": "millisecond", "min": "minute", "h": "hour", "d": "day"}
_CAPTIONS = {"X": "Pixel width", "Y": "Pixel height", "Z": "Slice spacing", "T": "Frame interval"}


def suggested_path(session: Session) -> Path:
    """Beside the image. It has no suffix, or the dialog would open an earlier save as a folder."""
    selection = session.selection
    source = selection.document.folder or origin_of(selection.inputs.image).path
    return (source.parent if source else Path.cwd()) / re.sub(r'[\\/:*?"<>|\s]+', "_", selection.inputs.image.name)


def ask_export(parent: QWidget, session: Session, everything: bool) -> None:
    folder = session.folder
    suggestion = f"{folder.path.absolute() if everything else suggested_path(session)}_export"
    if name := QFileDialog.getSaveFileName(parent, "Export to a new folder", suggestion)[0]:
        export = partial(folder.export_folder if everything else folder.export_image, Path(name))
        if Path(name).exists():
            replaced = "all that was exported to it" if everything else "this image's exported files"
            session.saver.asked.emit(f"That folder exists. Replace {replaced}?", export)
        else:
            export()


def ask_calibration(parent: QWidget, session: Session) -> None:
    CalibrationDialog(parent, session).open()


class CalibrationDialog(QDialog):
    """It starts with the layer's own sizes, or else with those of its file."""

    def __init__(self, parent: QWidget, session: Session) -> None:
        super().__init__(parent)
        self._session, inputs = session, session.selection.inputs
        self.setWindowTitle("Pixel size")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.fields: dict[str, QLineEdit] = {}
        self.length_unit, self.time_unit, self.fault = QComboBox(), QComboBox(), QLabel()
        self.length_unit.addItems(list(_LENGTHS))
        self.time_unit.addItems(list(_TIMES))
        self.fault.setTextFormat(Qt.TextFormat.PlainText)
        form, stated = QFormLayout(self), stated_axes(inputs.image)
        for letter in (letter for letter in _CAPTIONS if letter in inputs.axes):
            axis, self.fields[letter] = inputs.axes.index(letter), QLineEdit()
            chooser, known = (self.time_unit, _TIMES) if letter == "T" else (self.length_unit, _LENGTHS)
            step, unit = abs(inputs.image.scale[axis]), f"{inputs.image.units[axis]:~P}"
            if unit not in known and stated and stated[axis].unit in known:
                step, unit = stated[axis].step or 1.0, stated[axis].unit or ""
            if letter in "XT" and unit in known:
                chooser.setCurrentText(unit)
            if unit in known or step != 1:
                self.fields[letter].setText(f"{step * ratio(unit, chooser.currentText()):.10g}")
            self.fields[letter].setPlaceholderText("as the width" if letter in "YZ" else "not known")
            form.addRow(_CAPTIONS[letter], row(self.fields[letter], *[chooser] * (letter in "XT")))
        if self.fields["Y"].text() == self.fields["X"].text():
            self.fields["Y"].clear()
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form.addRow(self.fault)
        form.addRow(buttons)

    def accept(self) -> None:
        try:
            typed = {letter: typed_number(field.text()) for letter, field in self.fields.items()}
            if any(step is not None and step <= 0 for step in typed.values()):
                raise ValueError("A size must be greater than 0.")
            if typed["X"] is None and (typed["Y"] or typed.get("Z")):
                raise ValueError("Give the pixel's width too.")
        except ValueError as error:
            self.fault.setText(str(error))
            return
        steps = {}
        for letter, step in typed.items():
            unit = _TIMES[self.time_unit.currentText()] if letter == "T" else _LENGTHS[self.length_unit.currentText()]
            step = step if letter == "T" else step or typed["X"]
            steps[letter] = (step, unit) if step else (1.0, "pixel")
        with self._session.status.guard():
            self._session.calibrate(steps)
        super().accept()
