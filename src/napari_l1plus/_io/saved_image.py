"""The image of saved work, read as the widget read it."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import replace
from pathlib import Path

from napari_l1plus._io import units
from napari_l1plus._io.axes import Fits
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.images import open_image, open_raster
from napari_l1plus._io.raster import SPACE, Axis, Raster
from napari_l1plus._io.saved_work import SavedWork


def image_paths(folder: Path, work: SavedWork) -> list[Path]:
    paths = [image.path for image in work.images]
    if not paths or None in paths:
        raise FileFault(f"{folder} names no image file; give the image, then the saved work.")
    return list(dict.fromkeys(filter(None, paths)))


def saved_image(paths: list[Path], axes: str | None, work: SavedWork, fits: Fits) -> Raster:
    """Several files are channels. The voxel size is the layer's if it had one, and otherwise the file's."""
    images = [open_image(path, axes or _saved_axes(path, work), fits) for path in paths]
    image = images[0]
    if len(images) > 1:
        if any("C" in each.axes or each.shape != image.shape for each in images):
            raise FileFault(f"{paths[0]} and the work's other images do not stack; merge them, and give that file.")
        import dask.array as da

        stack = da.stack([da.from_array(each.data, name=False, fancy=False) for each in images])
        image = Raster([stack], (Axis("C"), *image.grid))
    saved = {axis.letter: axis for axis in work.grid if axis.letter in SPACE}
    if not any(axis.step for axis in saved.values()):
        return image
    saved = {letter: replace(axis, step=axis.step or 1.0) for letter, axis in saved.items()}
    return replace(image, grid=tuple(saved.get(axis.letter, axis) for axis in image.grid))


def saved_spacing(work: SavedWork, image: Raster) -> tuple[float, ...] | None:
    """What the widget solved with, even if its layer lacked the file's calibration."""
    saved = {axis.letter: axis for axis in work.grid}
    letters = [letter for letter in image.axes if letter in SPACE]
    if work.scale is None or not set(letters) <= set(saved):
        return None
    return tuple((saved[x].step or 1.0) * units.ratio(saved[x].unit, saved[letters[-1]].unit) for x in letters)


def differences(work: SavedWork, image: Raster, given: Container[str]) -> list[str]:
    """What the widget did that the command line does not do by itself."""
    roles = {layer.get("role") for layer in work.widget.get("layers", ())}
    missing = [role for role in ("mask", "boundary_map") if role in roles and role not in given]
    notes = [f"The work also used an image layer; give its file with --{role.replace('_', '-')}." for role in missing]
    if 0 < sum(math.prod(each.shape) for each in work.images if each.shape) < math.prod(image.shape):
        notes.append("The work used only some channels of the image; all were used here.")
    if work.widget.get("scope") == "slice" and "Z" in image.axes:
        notes.append("The work was solved one slice at a time; the whole volume was solved here.")
    return notes


def _saved_axes(path: Path, work: SavedWork) -> str | None:
    """The reading of the widget's image, or of one of its channels, whichever has this file's number of axes."""
    stored = open_raster(path)
    counts = (len(stored.shape), len(stored.squeezed().shape))
    readings = [work.image_axes, None if "C" in stored.axes else work.axes]
    return next((axes for axes in readings if axes and len(axes) in counts), None)
