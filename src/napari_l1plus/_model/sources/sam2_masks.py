"""The window of a plane that SAM 2 is shown, and what is measured on the masks that it gives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage as ndi
from scipy.special import expit

from napari_l1plus._arrays.boxes import bounds, contains, outside, shape_of, whole
from napari_l1plus._arrays.types import Box
from napari_l1plus._model.grids import Bytes, Field, Floats, Indices, Mask, Vector

SMALLEST_WINDOW, WINDOW_ROOM = 512, 16  # a window's side is at least so many pixels, and so many times the object's
WINDOW_STEP = 0.75  # of their side, at most, between neighbouring windows
MOST_RIM = 0.6  # SAM is often sure of the background, which is told by having more of the image's rim than this
LEAST_LOGIT = -4  # below this a chance counts as 0


def window_around(box: Box, shape: tuple[int, ...]) -> Box:
    """Windows lie on a fixed grid, so that neighbouring objects share one, and with it an embedding."""
    side = 2 ** math.ceil(math.log2(max(WINDOW_ROOM * max(shape_of(box)), SMALLEST_WINDOW)))
    if 1.5 * side > max(shape):
        return whole(shape)
    window = []
    for part, size in zip(box, shape, strict=True):
        spare = max(size - side, 0)
        starts = np.linspace(0, spare, math.ceil(spare / (WINDOW_STEP * side)) + 1).astype(int)
        start = int(starts[np.abs(2 * starts + side - part.start - part.stop).argmin()])
        window.append(slice(start, min(start + side, size)))
    return tuple(window)


def stretched(rgb: Floats) -> Bytes:
    """A (Y, X, 3) window with its usual range spread over 8 bits. Pixels that are left out get the median."""
    step = 2 + max(rgb.shape) // 1024
    sample = rgb[::step, ::step][~np.isnan(rgb[::step, ::step])]
    low, middle, high = np.quantile(sample, [0.001, 0.5, 0.999]).tolist() if sample.size else (0, 0, 1)
    return (np.clip((np.nan_to_num(rgb, nan=middle) - low) / ((high - low) or 1), 0, 1) * 255 + 0.5).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class SamMask:
    """Its cells span `window`, which is a box in a plane of the shape `shape`."""

    logits: np.ndarray
    expected_overlap: float
    window: Box
    shape: tuple[int, ...]

    @cached_property
    def confidence(self) -> float:
        """The mean of SAM's own guess and of the mask's stability, which is how little a threshold changes it."""
        if np.mean([self._inside[[0, -1]], self._inside.T[[0, -1]]]) > MOST_RIM and self.window == whole(self.shape):
            return 0.0
        stability = np.count_nonzero(self.logits > 1) / max(int(np.count_nonzero(self.logits > -1)), 1)
        return float(self.expected_overlap + stability) / 2

    @cached_property
    def area(self) -> float:
        """In pixels of the plane."""
        return max(int(np.count_nonzero(self._inside)), 1) * float(self._cell.prod())

    @cached_property
    def box(self) -> Box:
        return self._pixels_of(self._inside)

    @property
    def is_cut(self) -> bool:
        """Whether it reaches a side of the window beyond which the image goes on."""
        sides = zip(self.box, self.window, self.shape, strict=True)
        return any(own.start == frame.start > 0 or own.stop == frame.stop < size for own, frame, size in sides)

    def holds(self, pixels: Indices) -> Mask:
        """Which of the (P, 2) pixels it holds."""
        held = contains(self.window, pixels)
        cells = (pixels[held] + 0.5 - [side.start for side in self.window]) / self._cell
        held[held] = self._inside[tuple(cells.astype(np.intp).T)]
        return held

    def overlap(self, pixels: Indices) -> float:
        """With the object that has these pixels."""
        shared = min(int(np.count_nonzero(self.holds(pixels))), self.area)
        return shared / (self.area + len(pixels) - shared)

    def field(self) -> Field:
        """The chances on the plane's pixels."""
        box = self._pixels_of(self.logits > LEAST_LOGIT)
        corner = np.array([side.start - frame.start for side, frame in zip(box, self.window, strict=True)])
        steps, offset = np.diag(1 / self._cell), (corner + 0.5) / self._cell - 0.5
        logits = ndi.affine_transform(np.float32(self.logits), steps, offset, shape_of(box), order=1, mode="nearest")
        return Field(box, expit(logits) * (logits > LEAST_LOGIT))

    @cached_property
    def _inside(self) -> Mask:
        return self.logits > 0

    @cached_property
    def _cell(self) -> Vector:
        return np.divide(shape_of(self.window), self.logits.shape)

    def _pixels_of(self, cells: Mask) -> Box:
        sides = zip(bounds(cells) or whole((1, 1)), self._cell, shape_of(self.window), strict=True)
        spanned = (slice(int(at.start * step), min(math.ceil(at.stop * step), size)) for at, step, size in sides)
        return outside(tuple(spanned), self.window)
