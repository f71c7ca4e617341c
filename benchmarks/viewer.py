"""How long the widget holds up the GUI thread, and how soon a stroke is answered.

    python benchmarks/viewer.py          (on a machine with no display: xvfb-run python benchmarks/viewer.py)

A timer asks for the GUI thread every millisecond, and a stall is the longest wait during an action. So it counts the
plugin's own code, what napari does for the layers that the plugin changes, and waits for the GIL. The window is not
shown, which leaves out OpenGL's drawing; --show puts it in.
"""

import argparse
import platform
import statistics
import tempfile
from pathlib import Path
from time import perf_counter

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QDialog
from scipy import ndimage
from skimage.segmentation import watershed

SHAPES = ((2048, 2048), (64, 512, 512))
STROKES = 9
ROUNDS = 3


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


def watch(session, action):
    """Run the action and then the event loop until the work is done. Returns the longest stall and the latency."""
    loop, beats, shown, idle = QEventLoop(), [], [], []

    def beat():
        beats.append(perf_counter())
        idle.append(session.is_idle)
        if len(idle) > 10 and all(idle[-10:]):
            loop.quit()

    def note():
        shown.append(perf_counter())

    timer = QTimer(interval=1, timeout=beat)
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    session.preview.changed.connect(note)
    beats.append(perf_counter())
    action()
    pen_up = perf_counter()
    timer.start()
    loop.exec()
    timer.stop()
    session.preview.changed.disconnect(note)
    if session.status.level == "error":
        raise SystemExit(session.status.text)
    return max(np.diff(beats)), (shown[0] - pen_up if shown else None)


def measure(viewer, widget, shape, folder):
    session = widget.session
    image, centres, period = cells(shape)
    spots, stalls = iter(centres), {}

    def note(name, action):
        stall, latency = watch(session, action)
        stalls.setdefault(name, []).append(stall)
        return latency

    def stroke():
        layer = session.selection.inputs.seeds
        layer.paint(next(spots), layer.selected_label)

    viewer.add_image(image)
    note("Preparing the image", lambda: None)
    note("New seeds (adds a layer)", session.brushes.new_seeds)
    seeds = session.selection.inputs.seeds
    for centre in centres[::9]:
        note(
            "Stroke on the background, with no object yet",
            lambda c=centre: seeds.paint((*c[:-1], c[-1] - period // 2 + 6), 1),
        )
    note("First result (adds two layers)", stroke)
    note("First commit (adds a layer)", session.editor.commit)
    latencies = []
    for _ in range(ROUNDS):
        for _ in range(STROKES // ROUNDS):
            note("New object", lambda: session.brushes.pick("new"))
            latencies.append(note("Stroke and its result", stroke))
        note("Undoing a stroke", session.undo)
        for value in (0.6, 0.5):
            note("Threshold", lambda v=value: setattr(widget.advanced.threshold, "value", v))
        note("Where next (the first adds a layer)", session.go_to_least_sure)
        note("Compare methods", session.compare)
        widget.findChild(QDialog).close()
        strokes = np.array(seeds.data)
        note("Commit", session.editor.commit)
        note("Undo commit", session.undo)
        note("Commit", session.editor.commit)
        note("Save", lambda: session.saver.save(folder / "work"))
    for step in range(ROUNDS):
        note("For comparison: napari moves to another slice", lambda s=step: viewer.dims.set_current_step(0, s))
    note("For comparison: napari adds an empty Labels layer", lambda: viewer.add_labels(np.zeros(shape, np.uint16)))
    started = perf_counter()
    watershed(ndimage.gaussian_gradient_magnitude(image.astype(np.float32), 1), strokes)
    peer = perf_counter() - started
    while viewer.layers:
        viewer.layers.pop()
    return stalls, statistics.median(latencies), peer


def main():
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
    with tempfile.TemporaryDirectory() as folder:
        results = [measure(viewer, widget, shape, Path(folder)) for shape in SHAPES]
    print("| | " + " | ".join(" x ".join(map(str, shape)) for shape in SHAPES) + " |\n|---|" + "---|" * len(SHAPES))
    print("| Pen-up to updated layer, median | " + " | ".join(f"{1000 * r[1]:.0f} ms" for r in results) + " |")
    print("| Watershed's time over that | " + " | ".join(f"{r[2] / r[1]:.0f} times" for r in results) + " |")
    print("| **Stall of the GUI thread**, median (worst) |" + " |" * len(SHAPES))
    for name in results[0][0]:
        columns = [1000 * np.array(result[0][name]) for result in results]
        texts = [f"{np.median(ms):.0f} ms" + f" ({ms.max():.0f})" * (len(ms) > 1) for ms in columns]
        print(f"| {name} | " + " | ".join(texts) + " |")
    print(f"\nLongest stall while the kernels load, once a session: {1000 * max(start_up):.0f} ms.")
    print(f"Python {platform.python_version()}, napari {napari.__version__}, {platform.machine()}.")
    viewer.close()


if __name__ == "__main__":
    main()
