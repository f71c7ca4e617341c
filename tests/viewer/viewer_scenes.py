"""Small images with known answers, and a user who works the widget."""

from __future__ import annotations

import threading
from collections import deque
from types import SimpleNamespace

import numpy as np
from napari.utils import interactions
from napari.utils._proxies import ReadOnlyWrapper
from qtpy.QtCore import Qt

from napari_l1plus._progress import checkpoint
from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.layers import own_layers

CENTRES = ((18, 18), (44, 46))
TIMEOUT = 300_000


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


def cells():
    """Channels of nuclei, cytoplasm and spots; and the labels of each. Two spots lie in each cell, and one outside."""
    y, x = np.indices((120, 120))
    tile = 1 + 2 * (y // 60) + x // 60
    y, x = y % 60, x % 60
    nuclei, bodies = (tile * (np.hypot(y - 30, x - 30) < radius) for radius in (7, 20))
    places = enumerate([(18, 30), (42, 30), (6, 6)])
    spots = sum((3 * tile + at) * (np.hypot(y - row, x - column) < 3.5) for at, (row, column) in places)
    image = 30 + 150 * (np.stack([nuclei, bodies, spots]) > 0) + np.random.default_rng(0).normal(0, 4, (3, 120, 120))
    return image.astype(np.uint8), nuclei, bodies, spots


def stripes(shift=0):
    """Bright stripes above and a dark band below, on grey; and their truth as the classes 2 and 3."""
    y, x = np.indices((96, 96))
    truth = np.where(y >= 76, 3, 2 * (((x - shift) % 24 < 8) & (y < 60)))
    image = np.array([100, 0, 190, 25])[truth] + np.random.default_rng(shift).normal(0, 5, truth.shape)
    return image.clip(0).astype(np.uint8), truth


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


def end_session(viewer):
    """As if napari had been closed and started again."""
    viewer.window.remove_dock_widget("all")
    if session := Session.of_viewer.pop(id(viewer), None):
        viewer.layers.events.inserted.disconnect(session.selection)
        viewer.layers.events.removed.disconnect(session.selection)
        session.selection.watcher.watch([])
        for thread in threading.enumerate():
            if thread.name == "l1plus-worker":
                thread.join()
        session.selection.post.__self__.waiting = deque(maxlen=0)


def restart(user, path=None, keep=()):
    """Close the widget and the layers, and open any work as a drop does."""
    end_session(user.viewer)
    for layer in [layer for layer in user.viewer.layers if layer not in keep]:
        user.viewer.layers.remove(layer)
    if path:
        user.viewer.open(path, plugin=None if path.is_file() else "napari-l1plus")
        user.until(lambda: bool(user.viewer.keymap))  # the widget has opened by itself
    user.open_widget()
    user.wait()
    return user


class User:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        self.open_widget()

    def open_widget(self):
        self.dock, self.widget = self.viewer.window.add_plugin_dock_widget("napari-l1plus")
        self.session, self.dock_window = self.widget.session, self.dock.window()

    @property
    def status(self):
        return self.widget.status.label.value

    @property
    def details(self):
        return self.widget.status.label.tooltip

    @property
    def objects(self):
        return self.inputs.objects.data

    @property
    def inputs(self):
        return self.session.selection.inputs

    @property
    def preview(self):
        return own_layers.find(self.viewer, "preview")

    @property
    def continuous(self):
        return own_layers.find(self.viewer, "continuous")

    def shows(self, control):
        return control.native.isVisibleTo(self.widget)

    def wait(self):
        self.until(lambda: self.session.is_idle and not self.session.selection.post.__self__.waiting)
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

    def mouse(self, *path, button=1, keys=(), wait=True, before_release=None):
        """Press at the first position, move through the others and release, through napari's own dispatch."""
        steps = [("press", path[0]), *(("move", position) for position in path[1:]), ("release", path[-1])]
        for kind, position in steps:
            if kind == "release" and before_release:
                before_release()
            event = SimpleNamespace(
                type=f"mouse_{kind}",
                position=(*self.viewer.dims.point[: -len(position)], *position),
                pos=8 * np.array(position[:-3:-1]),
                button=button,
                modifiers=keys,
                is_dragging=kind == "move",
                dims_displayed=list(self.viewer.dims.displayed),
                view_direction=None,
                handled=False,
            )
            event, dispatch = ReadOnlyWrapper(event, ("handled",)), getattr(interactions, f"mouse_{kind}_callbacks")
            dispatch(self.viewer, event)
            if (layer := self.viewer.layers.selection.active) is not None:
                dispatch(layer, event)
        if wait:
            self.wait()

    def undo(self, redo=False):
        shift = Qt.KeyboardModifier.ShiftModifier if redo else Qt.KeyboardModifier.NoModifier
        self.qtbot.keyClick(self.dock, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier | shift)
        self.wait()

    def menu(self, text):
        menu = self.widget.finish.more.native.menu()
        menu.aboutToShow.emit()
        next(action for action in menu.actions() if action.text().startswith(text)).trigger()
        self.wait()

    def dab(self, where, value=None, size=5):
        layer = self.viewer.layers.selection.active
        layer.brush_size = size
        layer.paint(where, layer.selected_label if value is None else value)
