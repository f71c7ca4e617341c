"""napari's readers for saved work and for OME-Zarr."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path

import napari
from napari.layers import Layer
from napari.types import LayerData

from napari_l1plus._io.images import is_zarr, read_image
from napari_l1plus._io.saved_work import is_saved_work, load_work
from napari_l1plus._viewer.layers.header import calibration
from napari_l1plus._viewer.layers.restoring import restore


def get_reader(path: str | list[str]) -> Callable[[str], list[Layer | LayerData]] | None:
    if not isinstance(path, str):
        return None
    return read_work if is_saved_work(path) else read_zarr if is_zarr(Path(path)) else None


def read_zarr(path: str) -> list[LayerData]:
    """The image with its levels, axes and pixel size."""
    raster = read_image(path)
    axes = raster.grid[: len(raster.grid) - raster.rgb]
    settings = {"rgb": raster.rgb, "axis_labels": [axis.letter.lower() for axis in axes], **calibration(axes)}
    settings["translate"] = [axis.origin if axis.letter in "ZYX" else 0.0 for axis in axes]
    return [(raster.levels if len(raster.levels) > 1 else raster.data, settings, "image")]


def read_work(path: str) -> list[Layer]:
    """The layers of the work. If there is a window, the widget opens too, and takes up the saved settings."""
    folder = Path(path) if Path(path).is_dir() else Path(path).parent
    work, viewer = load_work(folder), napari.current_viewer()
    try:
        layers, notes = restore(work, folder, viewer)
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"The widget's settings in {folder} are damaged ({error!r}); use an earlier copy.") from error
    if viewer is None:
        for note in notes:
            warnings.warn(note, stacklevel=2)
    else:  # the widget shows the notes as plain text, which napari's pop-ups do not
        from napari_l1plus._viewer.view.widget import open_soon

        open_soon(viewer)
    return layers
