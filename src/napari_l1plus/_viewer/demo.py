"""napari, opened on a sample with the widget."""

from __future__ import annotations

import napari


def run_demo() -> None:
    """Show the window, and return when it is closed."""
    viewer = napari.Viewer(title="napari-l1plus")
    viewer.open_sample("napari-l1plus", "glands")
    viewer.window.add_plugin_dock_widget("napari-l1plus")
    napari.run()
