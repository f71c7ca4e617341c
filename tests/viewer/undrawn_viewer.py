"""napari's own model and key dispatch, with no canvas. Building each layer's visuals takes most of a test's time."""

from functools import lru_cache

from napari.components import ViewerModel
from napari.utils.key_bindings import KeymapHandler
from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_l1plus._viewer.view.widget import SegmentationWidget


class UndrawnViewer(ViewerModel):
    @property
    def window(self):
        return _window_of(self)


class Window(QWidget):
    def __init__(self, viewer):
        super().__init__()
        self.viewer, self.widget = viewer, None
        QVBoxLayout(self)

    def add_plugin_dock_widget(self, _plugin):
        if self.widget is None:
            self.widget = SegmentationWidget(self.viewer)
            self.layout().addWidget(self.widget)
        return self, self.widget

    def remove_dock_widget(self, _which):
        if self.widget is not None:
            self.widget.setParent(None)
            self.widget = None

    def keyPressEvent(self, event):
        if event.key() not in (Qt.Key.Key_Control, Qt.Key.Key_Shift):
            handler = KeymapHandler()
            handler.keymap_providers = list(filter(None, (self.viewer.layers.selection.active, self.viewer)))
            handler.press_key(QKeySequence(event.keyCombination()).toString())


_window_of = lru_cache(2)(Window)  # napari's model takes no new attribute
