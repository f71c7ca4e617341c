"""The tools."""

from __future__ import annotations

import sys
from functools import partial

from napari.layers import Labels
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.layers.preview_state import Solved
from napari_l1plus._viewer.view.controls import Form, button, plain_label, row
from napari_l1plus._viewer.view.name_chooser import NameChooser

_CONTROL = "Cmd" if sys.platform == "darwin" else "Ctrl"
_READING_HELP = "Show the next thing that the last object's marks can mean, such as a nucleus or its whole cell."
_CLASS_HELP = "The class that the brush paints. Type to rename it."
_PIECES_HELP = "Make an object of each connected piece of this class, in a kind of its own."


class BrushPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, pick = session, session.brushes.pick
        self.new_object = button(session, "New object", "Each click or stroke starts an object.", partial(pick, "new"))
        self.add_to = button(session, "Add to it", "Paint on the current object, as with Shift.", partial(pick, "add"))
        self.background = button(
            session, "Background", "Paint on what is no object, as with the right button.", partial(pick, "background")
        )
        self.least_sure = button(
            session, "Where next", "Move the view to where the result is least sure.", session.go_to_least_sure
        )
        self.reading = button(session, "Reading", _READING_HELP, session.readings.step)
        self._tools = {"new": self.new_object, "add": self.add_to, "background": self.background}
        for tool in self._tools.values():
            tool.native.setCheckable(True)
            tool.changed.connect(self.refresh)  # a click that picks no tool must not leave the button down
        hint = plain_label("On a committed object, a click selects it and a right click deletes it.")
        bound_hint = plain_label("A drag that curves back to its start is a lasso. The object stays inside.")
        hint.value, bound_hint.value = "Shift adds; a right click takes away.", f"{_CONTROL}-drag: box or lasso."
        bound_hint.native.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        for line in (hint, bound_hint):
            line.native.setWordWrap(False)
            line.native.setStyleSheet("font-style: italic")
        regions = session.regions
        self.classes = NameChooser(session, _CLASS_HELP, regions.choose, regions.rename, regions.recolour)
        self.new_class = button(session, "+ Class", "Add a class of region, and paint with it.", self._add_class)
        self.make_objects = button(session, "Make objects", _PIECES_HELP, regions.make_objects)
        self._for_objects = self.new_object.native, hint.native, row(bound_hint, self.reading, stretch=(1, 0))
        self._for_regions = self.classes, row(self.new_class, self.make_objects)
        self.add(row(self.new_object, self.classes, self.add_to))
        self.add(row(self.background, self.least_sure))
        for control in (*self._for_objects[1:], *self._for_regions[1:]):
            self.add(control)

    def refresh(self) -> None:
        brushes, inputs = self._session.brushes, self._session.selection.inputs
        self.setVisible(inputs.image is not None)
        for name, tool in self._tools.items():
            tool.native.setChecked(name == brushes.highlighted)
        self.least_sure.enabled = (inputs.seeds or inputs.points) is not None or inputs.preview != Solved()
        self.least_sure.enabled |= bool(inputs.teachers)
        self.reading.enabled = inputs.seeds is not None and not inputs.kind.is_regions
        self._show_classes()
        self.add_to.native.setIcon(_swatch(inputs.seeds, brushes.object_value))
        if inputs.background is None:
            self.background.native.setIcon(_swatch(inputs.seeds, inputs.background_value))
        else:
            self.background.native.setIcon(_swatch(inputs.background, inputs.background.selected_label))

    def _show_classes(self) -> None:
        """For regions, the one tool paints the class that is chosen beside it."""
        kind, brushes = self._session.selection.inputs.kind, self._session.brushes
        for control in (*self._for_objects, *self._for_regions):
            control.setVisible((control in self._for_regions) == kind.is_regions)
        if self._session.selection.inputs.others:  # their row takes the place of a hint that is known by then
            self._for_objects[1].hide()
        _, bracket, key = self.add_to.text.partition(" [")
        self.add_to.text = ("Paint" if kind.is_regions else "Add to it") + bracket + key
        if kind.is_regions:
            self.add_to.native.setChecked(brushes.in_hand in ("new", "add"))
            entries = {
                label: (kind.class_name(label), kind.class_colour(label)) for label in self._session.regions.labels
            }
            self.classes.offer(entries, brushes.object_value)

    def _add_class(self) -> None:
        self._session.regions.add()
        self.classes.start_typing()


def _swatch(layer: Labels | None, value: int | None) -> QIcon:
    if layer is None or not value:
        return QIcon()
    square = QPixmap(11, 11)
    square.fill(QColor.fromRgbF(*map(float, layer.get_color(value))))
    return QIcon(square)
