"""The brushes."""

from __future__ import annotations

from napari.layers import Labels
from qtpy.QtGui import QColor, QIcon, QPixmap

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.view.controls import Form, button, row


class BrushPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, brushes = session, session.brushes
        self.object = button(session, "Object", "Paint on the current object.", brushes.pick_object)
        self.background = button(session, "Background", "Paint on what is no object.", brushes.pick_background)
        self.new_object = button(session, "New object", "Paint another object, with a new label.", brushes.new_object)
        self.least_sure = button(
            session, "Where next", "Move the view to where the result is least sure.", session.go_to_least_sure
        )
        for brush in (self.object, self.background):
            brush.native.setCheckable(True)
            brush.changed.connect(self.refresh)  # a click that picks no brush must not leave the button down
        self.add(row(self.object, self.background))
        self.add(row(self.new_object, self.least_sure))
        brushes.changed.connect(self.refresh)

    def refresh(self) -> None:
        brushes, inputs = self._session.brushes, self._session.selection.inputs
        self.setEnabled(inputs.image is not None)
        self.object.native.setChecked(brushes.active == "object")
        self.background.native.setChecked(brushes.active == "background")
        self.object.native.setIcon(_swatch(inputs.seeds, brushes.object_value))
        if inputs.background is None:
            self.background.native.setIcon(_swatch(inputs.seeds, inputs.background_value))
        else:
            self.background.native.setIcon(_swatch(inputs.background, inputs.background.selected_label))


def _swatch(layer: Labels | None, value: int | None) -> QIcon:
    if layer is None or not value:
        return QIcon()
    square = QPixmap(11, 11)
    square.fill(QColor.fromRgbF(*map(float, layer.get_color(value))))
    return QIcon(square)
