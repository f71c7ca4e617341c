"""How long the widget holds up the GUI thread, and how soon a click and a search are answered.

    python benchmarks/viewer.py          (on a machine with no display: xvfb-run python benchmarks/viewer.py)

A timer asks for the GUI thread every millisecond, and a stall is the longest wait during an action. So it counts the
plugin's own code, what napari does for the layers that the plugin changes, and waits for the GIL. The window is not
shown, which leaves out OpenGL's drawing; --show puts it in.
"""

import argparse
import os
import platform
import statistics
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QDialog
from scipy import ndimage
from skimage.segmentation import watershed

SHAPES = ((2048, 2048), (64, 512, 512))
CLICKS = 9
ROUNDS = 3
CLICK, FIND = "Click and its result", "Find the rest"


def cells(shape):
    """Noisy bright balls on a lattice, and the centres of those in the middle plane."""
    period = shape[-1] // 8
    offsets = [((np.arange(length) % period) - period // 2).astype(np.float32) ** 2 for length in shape]
    inside = sum(np.ix_(*offsets)) < (0.3 * period) ** 2
    image = 300 + 500 * inside + 60 * np.random.default_rng(0).standard_normal(shape, np.float32)
    middle = tuple(length // 2 for length in shape[:-2])
    centres = [
        (*middle, y, x) for y in range(period // 2, shape[-2], period) for x in range(period // 2, shape[-1], period)
    ]
    return image.clip(0).astype(np.uint16), centres, period


def watch(session, action, clock=perf_counter):
    """Run the action and then the event loop until the work is done. Returns the longest stall and the latency."""
    loop, beats, shown, idle = QEventLoop(), [], [], []

    def beat():
        beats.append(clock())
        idle.append(session.is_idle)
        if len(idle) > 10 and all(idle[-10:]):
            loop.quit()

    def note():
        shown.append(clock())

    timer = QTimer(interval=1, timeout=beat)
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    session.preview.changed.connect(note)
    beats.append(clock())
    action()
    pen_up = clock()
    timer.start()
    loop.exec()
    timer.stop()
    session.preview.changed.disconnect(note)
    if session.status.level == "error":
        raise SystemExit(session.status.text)
    return max(np.diff(beats)), (shown[0] - pen_up if shown else None)


def click(session, position, button=1):
    """Press and release, as napari reports them to the widget."""
    event = SimpleNamespace(type="mouse_press", button=button, modifiers=(), position=position, pos=np.zeros(2))
    for _ in session.gestures.on_press(session.viewer, event):
        event.type = "mouse_release"


def measure(viewer, widget, shape, folder):
    session = widget.session
    image, centres, period = cells(shape)
    spots, stalls, latencies = iter(centres), {}, {}

    def note(name, action, *arguments):
        stall, latency = watch(session, partial(action, *arguments))
        stalls.setdefault(name, []).append(stall)
        latencies.setdefault(name, []).append(latency)

    note("Adding the image, and preparing it", viewer.add_image, image)
    note("First click (adds three layers)", click, session, next(spots))
    for centre in centres[::9]:
        note("Right click on the background", click, session, (*centre[:-1], centre[-1] - period // 2 + 6), 2)
    note("First commit (adds a layer)", session.editor.commit)
    for _ in range(ROUNDS):
        for _ in range(CLICKS // ROUNDS):
            note(CLICK, click, session, next(spots))
        note("Undoing a click", session.undo)
        for value in (0.6, 0.5):
            note("Threshold", setattr, widget.advanced.threshold, "value", value)
        note("Where next (the first adds a layer)", session.go_to_least_sure)
        note("Compare methods", session.compare)
        widget.findChild(QDialog).close()
        note(FIND, session.finding.find)
        for value in (30, 70, 50):
            note("Its slider", widget.finding.slider.setValue, value)
        note("Right click on a proposal", click, session, centres[-2], 2)
        note("Commit with the proposals", session.editor.commit)
        if (count := len(session.selection.inputs.objects.features)) != len(centres) - 1:
            raise SystemExit(f"{count} objects were committed, of {len(centres) - 1}.")
        for name in ("Undoing a commit", "Undoing a click", "Undoing a search"):
            note(name, session.undo)
        strokes = np.array(session.selection.inputs.seeds.data)
        note("Commit", session.editor.commit)
        note("Save", session.saver.save, folder / f"work_{len(shape)}d")  # a name in use would raise a question
    for step in range(ROUNDS):
        note("For comparison: napari moves to another slice", viewer.dims.set_current_step, 0, step)
    note("For comparison: napari adds an empty Labels layer", viewer.add_labels, np.zeros(shape, np.uint16))
    started = perf_counter()
    watershed(ndimage.gaussian_gradient_magnitude(image.astype(np.float32), 1), strokes)
    peer = perf_counter() - started
    while viewer.layers:
        viewer.layers.pop()
    watch(session, lambda: None)  # for the automatic saves
    return stalls, statistics.median(latencies[CLICK]), peer, statistics.median(latencies[FIND])


def main(folder):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--show", action="store_true", help="show the window, so that stalls include drawing")
    viewer = napari.Viewer(show=parser.parse_args().show)
    _, widget = viewer.window.add_plugin_dock_widget("napari-l1plus")
    start_up = []
    for sample in ("glands", "nuclei"):  # compiles, or loads the compiled kernels
        viewer.open_sample("napari-l1plus", sample)
        widget.session.runner.set_live(False)
        start_up.append(watch(widget.session, lambda: None)[0])
        watch(widget.session, lambda: widget.session.runner.set_live(True))
        while viewer.layers:
            viewer.layers.pop()
    results = [measure(viewer, widget, shape, folder) for shape in SHAPES]
    print("| | " + " | ".join(" x ".join(map(str, shape)) for shape in SHAPES) + " |\n|---|" + "---|" * len(SHAPES))
    print("| Pen-up to updated layer, median | " + " | ".join(f"{1000 * r[1]:.0f} ms" for r in results) + " |")
    print("| Watershed's time over that | " + " | ".join(f"{r[2] / r[1]:.0f} times" for r in results) + " |")
    print("| Find the rest to its proposals, median | " + " | ".join(f"{r[3]:.1f} s" for r in results) + " |")
    print("| **Stall of the GUI thread**, median (worst) |" + " |" * len(SHAPES))
    for name in results[0][0]:
        columns = [1000 * np.array(result[0][name]) for result in results]
        texts = [f"{np.median(ms):.0f} ms" + f" ({ms.max():.0f})" * (len(ms) > 1) for ms in columns]
        print(f"| {name} | " + " | ".join(texts) + " |")
    print(f"\nLongest stall while the kernels load, once a session: {1000 * max(start_up):.0f} ms.")
    print(f"Python {platform.python_version()}, napari {napari.__version__}, {platform.machine()}.")
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["L1PLUS_DATA"]:  # the automatic saves go there too
        main(Path(os.environ["L1PLUS_DATA"]))
