"""Small images with known answers, and a user who works the widget."""

from __future__ import annotations

import threading

import numpy as np
from qtpy.QtCore import Qt

from napari_l1plus._progress import checkpoint
from napari_l1plus._viewer.layers import own_layers

CENTRES = ((18, 18), (44, 46))
TIMEOUT = 600_000


def discs(shape=(64, 64)):
    """Two bright discs (cylinders, with leading axes); their truth as 2 and 3; and strokes on them and around."""
    y, x = np.indices(shape[-2:])
    truth, seeds = np.zeros(shape, np.uint16), np.zeros(shape, np.uint16)
    for value, (cy, cx) in enumerate(CENTRES, 2):
        truth[..., np.hypot(y - cy, x - cx) < 10] = value
        seeds[..., cy - 1 : cy + 2, cx - 3 : cx + 4] = value
    seeds[..., 58, 3:30] = seeds[..., 4, 36:60] = 1
    image = 40 + 140 * (truth > 0) + np.random.default_rng(0).normal(0, 4, shape)
    return image.astype(np.uint8), truth, seeds


def overlap(found, truth):
    found, truth = np.asarray(found, bool), np.asarray(truth, bool)
    return (found & truth).sum() / (found | truth).sum()


def assert_finds(labels, truth):
    labels = np.asarray(labels)
    assert set(np.unique(labels)) == set(np.unique(truth))
    for value in np.unique(truth[truth > 0]):
        assert overlap(labels == value, truth == value) > 0.85


def assert_lies_on(layer, image):
    for corner in (np.zeros(image.ndim), np.array(image.level_shapes[0][: image.ndim]) - 1, np.eye(image.ndim)[-1]):
        np.testing.assert_allclose(layer.data_to_world(corner), image.data_to_world(corner), rtol=1e-9, atol=1e-9)
    assert layer.units == image.units


class Gate:
    """Holds every solve inside the engine, at its checkpoints, until it is opened."""

    def __init__(self):
        self.entered, self.opened, self.stopped = threading.Event(), threading.Event(), threading.Event()
        self.deaf = False

    def wait(self):
        self.entered.set()
        try:
            while not self.opened.wait(0.005):
                if not self.deaf:
                    checkpoint("held", 0.5)
        except BaseException:
            self.stopped.set()
            raise


class User:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        self.open_widget()

    def open_widget(self):
        self.dock, self.widget = self.viewer.window.add_plugin_dock_widget("napari-l1plus")
        self.session, self.dock_window = self.widget.session, self.dock.window()

    @property
    def status(self):
        return self.widget.solve.status.value

    @property
    def inputs(self):
        return self.session.selection.inputs

    @property
    def preview(self):
        return own_layers.find(self.viewer, "preview")

    @property
    def continuous(self):
        return own_layers.find(self.viewer, "continuous")

    def wait(self):
        self.until(lambda: self.session.is_idle and not self.widget.mailbox.waiting)
        self.qtbot.wait(2)  # for Qt's layouts

    def until(self, condition):
        self.qtbot.waitUntil(condition, timeout=TIMEOUT)  # the first test of a fresh checkout waits for numba

    def open(self, image, seeds=None, **layer_arguments):
        """Add an image, and seeds on it."""
        grid = {name: value for name, value in layer_arguments.items() if name != "rgb"}
        image = self.viewer.add_image(image, name="image", **layer_arguments)
        seeds = None if seeds is None else self.viewer.add_labels(seeds, name="seeds", **grid)
        self.wait()
        return image, seeds

    def click(self, button, wait=True):
        assert button.native.isEnabled()
        self.qtbot.mouseClick(button.native, Qt.MouseButton.LeftButton)
        if wait:
            self.wait()

    def press(self, keys, wait=True):
        for key in keys:
            self.qtbot.keyClick(self.dock, key)
        if wait:
            self.wait()

    def pick(self, chooser, value):
        chooser.value = value
        self.wait()

    def dab(self, where, value=None, size=5):
        layer = self.viewer.layers.selection.active
        layer.brush_size = size
        layer.paint(where, layer.selected_label if value is None else value)
