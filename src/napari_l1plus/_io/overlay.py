"""A picture of a result: outlines and strokes over the image."""

from __future__ import annotations

import colorsys
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.types import Array
from napari_l1plus._io.faults import FileFault

_MOST_PIXELS = 4096  # along a side
_MARGIN = 128
_BACKGROUND = (40, 110, 255)
_CHANNEL_TINTS = np.array([(0, 1, 0), (1, 0, 1), (0, 0.6, 1), (1, 0.6, 0), (1, 0, 0), (1, 1, 1)], np.float32)


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise FileFault(f"{path} names no picture format; end it with .png or .jpg.")


def write_overlay(
    path: Path, image: Array, axes: str, rgb: bool, seeds: Array, labels: Array, background: int | None
) -> None:
    """The arrays are one frame. Of a volume, the slice with the most object is drawn."""
    space = axes.replace("C", "")
    index = _window(labels, space)
    plane = np.asarray(image[tuple(index.get(letter, slice(None)) for letter in axes)])
    plane = np.moveaxis(plane, axes.replace("Z", "").index("C"), -1) if "C" in axes else plane[..., None]
    strokes, objects = (np.asarray(array[tuple(index[letter] for letter in space)]) for array in (seeds, labels))
    picture = _display(plane, rgb)
    edge = (objects != 0) & (ndimage.minimum_filter(objects, 3) != ndimage.maximum_filter(objects, 3))
    picture[objects != 0] = 0.8 * picture[objects != 0] + 0.2 * _colours(objects[objects != 0], background)
    picture[edge] = _colours(objects[edge], background)
    picture[strokes != 0] = _colours(strokes[strokes != 0], background)
    Image.fromarray(picture).save(path)


def _window(labels: Array, space: str) -> dict[str, int | slice]:
    """All of the plane, or of a huge one the part around the largest piece of the result."""
    blocks = filled_blocks(labels)
    nothing = (slice(0, 1),) * len(space), np.zeros((1,) * len(space))
    box, block = max(blocks, key=lambda found: np.count_nonzero(found[1]), default=nothing)
    index: dict[str, int | slice] = {}
    for axis, (letter, side, length) in enumerate(zip(space, box, labels.shape, strict=True)):
        if letter == "Z":
            areas = np.count_nonzero(np.moveaxis(block, axis, 0), axis=(1, 2))
            index[letter] = side.start + int(areas.argmax())
        elif length <= _MOST_PIXELS:
            index[letter] = slice(0, length)
        else:
            start = max(side.start - _MARGIN, 0)
            index[letter] = slice(start, min(side.stop + _MARGIN, start + _MOST_PIXELS, length))
    return index


def _display(plane: np.ndarray, rgb: bool) -> np.ndarray:
    if rgb and plane.dtype == np.uint8:
        return plane.copy()
    values = plane[..., : len(_CHANNEL_TINTS)].astype(np.float32)
    for channel in np.moveaxis(values, -1, 0):
        finite = np.isfinite(channel)
        low, high = np.percentile(channel[finite], (0.5, 99.8)) if finite.any() else (0, 1)
        channel[...] = np.clip((np.where(finite, channel, low) - low) / ((high - low) or 1), 0, 1)
    count = values.shape[-1]
    tints = np.eye(3) if rgb else np.ones((1, 3)) if count == 1 else _CHANNEL_TINTS[:count]
    return (255 * np.minimum(values @ tints, 1)).astype(np.uint8)


def _colours(values: np.ndarray, background: int | None) -> np.ndarray:
    """Neighbouring values get distant hues, none of them the background's blue."""
    distinct, which = np.unique(values, return_inverse=True)
    hues = [(0.8 + 0.7 * (value * 0.618034 % 1)) % 1 for value in distinct.tolist()]
    table = np.reshape([colorsys.hsv_to_rgb(hue, 0.9, 255) for hue in hues], (-1, 3))
    table[distinct == background] = _BACKGROUND
    return table[which]
