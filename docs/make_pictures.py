"""Make the manual's pictures, by working the real widget with mouse events.

xvfb-run -a -s "-screen 0 1920x1080x24" python docs/make_pictures.py [SCENE ...]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
import tifffile
from napari.settings import get_settings
from PIL import Image, ImageDraw, ImageFont
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QImage, QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QDialog, QOpenGLWidget
from scipy import ndimage
from skimage import data, measure

from napari_l1plus import _samples
from napari_l1plus._viewer.view.widget import dock

IMAGES = Path(__file__).parent / "images"
LEFT, RIGHT, NO_KEYS = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton, Qt.KeyboardModifier.NoModifier
POINTER = np.array([(0, 0), (0, 19), (5, 15), (8, 22), (11, 21), (8, 14), (14, 14)])


class User:
    """Works a window that is 700 pixels high. While there is a `caption`, each step is filmed."""

    def __init__(self):
        self.viewer = napari.Viewer(title="napari")
        self.widget = dock(self.viewer)
        self.window = self.widget.window()
        self.canvas = self.window.findChild(QOpenGLWidget)
        self.window.setGeometry(0, 0, 1280, 700)
        self.pointer, self.caption, self.film = np.array([700, 500]), "", []

    def wait(self):
        for _ in range(3):
            QTest.qWait(60)
            while not self.widget.session.is_idle:
                time.sleep(0.05)  # qWait would keep the worker from the interpreter
                QApplication.processEvents()
        if self.widget.session.status.level == "error":
            sys.exit(self.widget.status.label.value)

    def open(self, sample):
        layers = self.viewer.open_sample("napari-l1plus", sample)
        self.fit()
        return layers

    def fit(self):
        self.wait()
        self.viewer.fit_to_view(margin=0.02)
        self.wait()

    def click(self, *place):
        """At a (y, x) of the image."""
        self.glide(self.canvas, point := self.point_at(place))
        QTest.mouseClick(self.canvas, LEFT, pos=point, delay=30)
        self.hold(800)

    def drag(self, *places, button=LEFT):
        QTest.mousePress(self.canvas, button, pos=self.point_at(places[0]), delay=30)
        for place in places[1:]:
            point = QPointF(self.point_at(place))
            move = QMouseEvent(QEvent.Type.MouseMove, point, point, Qt.MouseButton.NoButton, button, NO_KEYS)
            QApplication.sendEvent(self.canvas, move)
            QTest.qWait(40)
        QTest.mouseRelease(self.canvas, button, pos=self.point_at(places[-1]), delay=30)
        self.wait()

    def point_at(self, place):
        camera = getattr(self.viewer, "scene", self.viewer).camera
        middle = np.array([self.canvas.width(), self.canvas.height()]) / 2
        return QPointF(*(middle + camera.zoom * np.subtract(place, camera.center[-2:])[::-1])).toPoint()

    def name(self, chooser, name):
        chooser.start_typing()
        QTest.keyClicks(chooser.text, name)
        QTest.keyClick(chooser.text, Qt.Key.Key_Return)
        self.wait()

    def push(self, button):
        self.glide(button.native, button.native.rect().center())
        QTest.mouseClick(button.native, LEFT)
        self.hold(1500)

    def glide(self, control, point):
        end = control.mapTo(self.window, point)
        start, picture = self.pointer, self.caption and grab(self.window)
        for share in np.linspace(0, 1, 8)[1:]:
            self.pointer = start + share * (np.array([end.x(), end.y()]) - start)
            if picture:
                self.add_frame(picture.copy(), 60)

    def hold(self, milliseconds):
        self.wait()
        if self.caption:
            self.add_frame(grab(self.window), milliseconds)

    def add_frame(self, picture, milliseconds):
        pen, box = ImageDraw.Draw(picture), self.work_area()
        pen.polygon([tuple(corner) for corner in POINTER + self.pointer], "white", "black")
        pen.rectangle((box[0], box[3], box[2], box[3] + 40), "#14161a")
        pen.text((box[0] + 14, box[3] + 20), self.caption, "white", ImageFont.load_default(21), "lm")
        self.film.append((picture.crop((*box[:3], box[3] + 40)), milliseconds))

    def work_area(self):
        """The canvas and the widget, without napari's own panels."""
        corner = self.canvas.mapTo(self.window, QPoint(0, 0))
        return corner.x(), corner.y(), self.window.width(), corner.y() + self.canvas.height()

    def photograph(self, name, whole=False):
        self.wait()
        picture = grab(self.window)
        left, top, right, _ = self.work_area()
        bottom = self.widget.parent().geometry().bottom()
        save(picture if whole else picture.crop((left, top, right, bottom)), name)
        print(f"{name}: {self.widget.status.label.value!r}", flush=True)
        if self.widget.verticalScrollBar().maximum():
            print("The widget does not fit the window.")

    def save_film(self, name):
        """One palette serves all frames, so that each stores only what has changed."""
        frames, durations = zip(*self.film, strict=True)
        palette = Image.fromarray(np.vstack(frames[::6] + frames[-1:])).quantize(255, Image.Quantize.MAXCOVERAGE, 2)
        first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
        first.save(IMAGES / name, save_all=True, append_images=rest, duration=durations, loop=0)
        self.caption, self.film = "", []


def grab(window):
    picture = window.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
    pixels = picture.constBits().asstring(picture.sizeInBytes())
    return Image.frombytes("RGBA", (picture.width(), picture.height()), pixels).convert("RGB")


def save(picture, name):
    picture.save(IMAGES / f"{name}.webp", quality=88)


def crowd(user):
    """The README's animation, and the page on all objects."""
    user.open("crowd")
    user.caption = "Click on an object."
    user.hold(900)
    user.click(205, 138)
    user.click(32, 21)
    user.caption = "Correct it: click on the neighbour that it took."
    user.hold(1200)
    user.click(25, 46)
    user.photograph("clicks")
    user.caption = "Find the rest."
    user.push(user.widget.finding.find_rest)
    user.photograph("all-objects")
    user.caption = "Commit."
    user.push(user.widget.finish.commit)
    user.save_film("demo.gif")


def glands(user):
    user.open("glands")
    user.photograph("glands", whole=True)
    user.widget.session.compare()
    user.wait()
    dialog = next(each for each in user.widget.findChildren(QDialog) if each.isVisible())
    save(grab(dialog), "compare")


def regions(user):
    user.viewer.add_image(data.retina()[330:1030, 150:850], name="retina")
    user.fit()
    QTest.mouseClick(user.widget.kinds.regions, LEFT, pos=QPoint(8, 8))
    user.name(user.widget.brushes.classes, "vessel")
    user.drag((200, 212), (187, 245), (180, 290), (180, 330))
    user.drag((180, 75), (140, 103), (105, 132))
    user.drag((215, 377), (255, 380), (285, 383))
    user.drag((240, 230), (260, 330), (340, 380), (390, 560), button=RIGHT)
    user.drag((160, 150), (100, 220), (50, 400), button=RIGHT)
    user.drag((320, 95), (330, 150), (330, 200), button=RIGHT)
    user.photograph("regions")


def kinds(user):
    """A drawn image of six cells, each with a nucleus and some spots."""
    random, (y, x) = np.random.default_rng(1), np.indices((300, 320))
    centres = np.array([(70, 65), (60, 170), (110, 255), (170, 130), (235, 55), (230, 230)])
    bent = ndimage.gaussian_filter(random.normal(0, 260, (2, *y.shape)), (0, 16, 16))
    away = np.hypot(y + bent[0] - centres[:, :1, None], x + bent[1] - centres[:, 1:, None]).min(0)
    places = random.permutation(np.argwhere((away > 22) & (away < 38)))[:40]
    spots = np.hypot(y - places[:, :1, None], x - places[:, 1:, None]).min(0) < 3
    light = ndimage.gaussian_filter(np.stack([away < 46, spots, away < 16]) * 60.0, (0, 1, 1)) + 4
    path = Path(os.environ["L1PLUS_DATA"]) / "cells.tif"
    tifffile.imwrite(path, random.poisson(light).astype(np.uint16), imagej=True, metadata={"axes": "CYX"})
    user.viewer.open(path)
    user.fit()
    widget, session = user.widget, user.widget.session
    channels = session.kinds.channels()
    session.kinds.use_channels(channels[2:])
    for centre in centres:
        user.click(*centre)
    user.push(widget.finish.commit)
    session.kinds.rename("nuclei")
    for name, used, relation in ("cells", channels[:1], (None, "nuclei")), ("spots", channels[1:2], ("cells", None)):
        user.push(widget.kinds.another)
        user.name(widget.kinds.name, name)
        session.kinds.use_channels(used)
        widget.kinds.relation.value = relation
        if name == "spots":
            for place in places[:3]:
                user.click(*place)
            user.push(widget.finding.find_rest)
        user.wait()
        user.push(widget.finish.commit)
    for layer in user.viewer.layers:
        if "channel" in layer.metadata:
            layer.visible, layer.colormap, layer.opacity = True, "gray", 0.25  # so that the outlines stand out
    user.photograph("kinds")


def stack(user):
    user.open("nuclei")
    user.viewer.dims.ndisplay = 3
    getattr(user.viewer, "scene", user.viewer).camera.angles = (-15, 25, 30)
    user.fit()
    user.photograph("stack")


def movie(user):
    user.open("movie")
    user.viewer.dims.set_current_step(0, 0)
    for place in (86, 56), (205, 138), (84, 114):
        user.click(*place)
    commit = user.widget.finish.commit
    for button in user.widget.finding.find_rest, commit, user.widget.tracks.track, commit:
        user.push(button)
    user.viewer.dims.set_current_step(0, 9)
    user.photograph("tracks")


def folder(user):
    """Five wells, of which the third has another tool's result: a threshold, which joins touching nuclei."""
    wells = Path(os.environ["L1PLUS_DATA"]) / "wells"
    wells.mkdir()
    cultures = [_samples.culture(1, seed) for seed in range(5)]
    for number, (frames, _) in enumerate(cultures, 1):
        tifffile.imwrite(wells / f"well_{number}.tif", frames[0])
    masks = measure.label(ndimage.gaussian_filter(cultures[2][0][0].astype(float), 1) > 46)
    tifffile.imwrite(wells / "well_3_masks.tif", masks.astype(np.uint16))
    user.widget.session.folder.open(wells, None)
    user.fit()
    for place in (86, 56), (205, 138), (84, 114):
        user.click(*place)
    for button in (user.widget.finding.find_rest, user.widget.finish.commit, user.widget.folder.next):
        user.push(button)
    user.push(user.widget.finding.find_rest)
    user.photograph("folder")
    user.push(user.widget.finish.commit)
    user.push(user.widget.folder.next)

    objects, centres = user.widget.session.selection.inputs.objects, cultures[2][1][0]
    objects.opacity = 1
    user.wait()
    before, pixels = grab(user.canvas), tuple(centres.round().astype(int).T)
    for _ in centres:
        ids = objects.data[pixels]
        if (counts := np.bincount(ids)).max() > 1:
            for place in centres[ids == counts.argmax()][:2]:
                user.click(*place)
    save(Image.fromarray(np.hstack([before, grab(user.canvas)])), "correcting")


def results(user):
    """Nuclei of the glands and of the stroma, found from three of each and classed from the same."""
    user.viewer.add_image(data.immunohistochemistry()[150:390, 170:], name="colon")
    user.wait()
    user.push(user.widget.display.results)
    panel = user.viewer.window.add_plugin_dock_widget("napari-l1plus", "Results")[1]
    user.fit()
    nuclei = {"gland": [(27, 138), (108, 197), (218, 138)], "stroma": [(102, 127), (140, 147), (208, 19)]}
    for place in (*nuclei["gland"], *nuclei["stroma"]):
        user.click(*place)
    user.push(user.widget.finding.find_rest)
    user.push(user.widget.finish.commit)
    for name, places in nuclei.items():
        panel.classes.new.setText(name)
        QTest.keyClick(panel.classes.new, Qt.Key.Key_Return)
        for place in places:
            user.click(*place)
    panel.filters.border.click()
    panel.y_axis.value = "mean_intensity_blue"
    user.wait()
    while panel.analysis.worker.is_busy():
        user.wait()
    user.photograph("results")


SCENES = {scene.__name__: scene for scene in (crowd, glands, regions, kinds, stack, movie, folder, results)}

if __name__ == "__main__":
    type(get_settings()).save = lambda *_, **__: None  # leave the user's settings alone
    for scene in [SCENES[name] for name in sys.argv[1:] or SCENES]:
        with tempfile.TemporaryDirectory() as os.environ["L1PLUS_DATA"]:
            user = User()
            scene(user)
            user.viewer.close()
