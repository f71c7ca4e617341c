"""How long the results panel takes with 50,000 objects, and how long it holds up the window, in CPU time.

xvfb-run -a python -m benchmarks.results_panel
"""

import os
import tempfile
from time import process_time, thread_time
from types import SimpleNamespace

import napari
import numpy as np
from scipy import ndimage

from benchmarks.viewer import watch
from napari_l1plus._viewer.view.widget import dock

SIDE, PERIOD = 224, 12  # objects along a side, and pixels from one to the next


def scene() -> tuple[np.ndarray, np.ndarray]:
    """Blobs that all differ in shape."""
    random, (y, x) = np.random.default_rng(0), np.indices((SIDE * PERIOD,) * 2, np.int16)
    wobble = 4 * ndimage.gaussian_filter(random.standard_normal(y.shape, np.float32), 1.5)
    inside = np.hypot(y % PERIOD - 5.5, x % PERIOD - 5.5) < 4 + wobble
    objects = (((y // PERIOD).astype(int) * SIDE + x // PERIOD + 1) * inside).astype(np.uint16)
    return (random.gamma(9, 20, SIDE**2 + 1)[objects] * inside).astype(np.uint16), objects


class Activity(SimpleNamespace):
    """The session as `watch` takes it, which is busy while the panel is."""

    @property
    def is_idle(self) -> bool:
        return self.session.is_idle and not (self.panel and self.panel.analysis.worker.is_busy())


def main() -> None:
    viewer, (image, objects) = napari.Viewer(show=False), scene()
    session = dock(viewer).session
    activity = Activity(session=session, preview=session.preview, status=session.status, panel=None)
    watch(activity, lambda: (viewer.add_image(image), viewer.add_labels(objects, name="masks")))

    def open_panel() -> None:
        activity.panel = viewer.window.add_plugin_dock_widget("napari-l1plus", "Results")[1]

    actions = {
        "Open the panel": open_panel,
        "Sort the table": lambda: activity.panel.table.horizontalHeader().sectionClicked.emit(1),
        "Scatter plot": lambda: setattr(activity.panel.y_axis, "value", "mean_intensity"),
        "Colour by a column": lambda: setattr(activity.panel.colour, "value", "size"),
        "Select one object": lambda: activity.panel.table.selectRow(9),
        "Select a third": lambda: activity.panel.analysis.select(np.arange(0, SIDE**2 - 9, 3)),
        "Filter": lambda: activity.panel.analysis.set_filter("size", (40, None)),
        "Name the first objects": lambda: activity.panel.analysis.name({1: "a", 2: "b"}),
        "Name another": lambda: activity.panel.analysis.name({3: "a"}),
    }
    print("| Action | Longest stall | Until it is done |\n|---|---|---|")
    for name, action in actions.items():
        start = process_time()
        stall, _ = watch(activity, action, thread_time)
        print(f"| {name} | {1000 * stall:.0f} ms | {process_time() - start:.1f} s |", flush=True)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["L1PLUS_DATA"]:
        main()
