"""napari, opened on a sample with the widget."""

from __future__ import annotations

import napari

from napari_l1plus._viewer.view.widget import dock


def run_demo() -> None:
    """Show the window, and return when it is closed."""
    viewer = napari.Viewer(title="napari-l1plus")
    viewer.open_sample("napari-l1plus", "glands")
    dock(viewer)
    napari.run()
