"""napari, opened with the widget on a sample or a folder."""

from __future__ import annotations

from pathlib import Path

import napari

from napari_l1plus._viewer.view.widget import dock


def run_demo() -> None:
    """Show the window, and return when it is closed."""
    viewer = napari.Viewer(title="napari-l1plus")
    viewer.open_sample("napari-l1plus", "glands")
    dock(viewer)
    napari.run()


def run_folder(path: Path, work_folder: Path | None) -> None:
    """As `run_demo`."""
    viewer = napari.Viewer(title=f"napari-l1plus: {path.absolute().name}")
    session = dock(viewer).session
    with session.status.guard():
        session.folder.open(path, work_folder)
    napari.run()
