"""What the network sees: a square view of a plane, resampled to a patch and normalised within it.

Training uses this module too, so a change here needs new weights.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from napari_l1plus._model.grids import Floats

SIDE = 64  # cells along each side of a patch
MIDDLE = (SIDE - 1) / 2
FINEST_STEP = 0.3  # pixels per cell; finer views would show the pixels of a stroke as separate dots
COLOUR_GAIN = 0.6  # `Intensities` stresses colour over brightness, and this takes some of that back


def _resampling(places: np.ndarray, reach: float, length: int) -> csr_array:
    """The matrix that averages a line of `length` values around each of `places`. Beyond its ends they count as 0."""
    taps = np.ceil(places - reach).astype(np.int32)[:, None] + np.arange(int(2 * reach) + 1, dtype=np.int32)
    weights = np.maximum(reach - np.abs(taps - places[:, None]), 0).astype(np.float32)
    weights /= weights.sum(1, keepdims=True)
    weights[(taps < 0) | (taps >= length)] = 0
    starts = np.arange(0, taps.size + 1, taps.shape[1], dtype=np.int32)
    return csr_array((weights.ravel(), taps.clip(0, length - 1).ravel(), starts), (len(places), length))


@dataclass(frozen=True)
class View:
    """A square of a plane whose shape is `shape`. `centre` is in pixels, and `steps` in pixels per cell."""

    shape: tuple[int, int]
    centre: tuple[float, float]
    steps: tuple[float, float]

    @cached_property
    def box(self) -> tuple[slice, slice]:
        """The pixels that the view reads."""
        ends = []
        for size, centre, step in zip(self.shape, self.centre, self.steps, strict=True):
            half = MIDDLE * step + max(step, 1)
            start = min(max(int(centre - half), 0), size - 1)
            ends.append(slice(start, min(max(int(centre + half) + 2, start + 1), size)))
        return ends[0], ends[1]

    @cached_property
    def _averages(self) -> list[csr_array]:
        # Sparse products use no threads, so their rounding is the same on any number of cores.
        return [
            _resampling(centre - part.start + (np.arange(SIDE) - MIDDLE) * step, max(step, 1), part.stop - part.start)
            for part, centre, step in zip(self.box, self.centre, self.steps, strict=True)
        ]

    def cut(self, values: np.ndarray) -> Floats:
        """The patch of `values`, which cover `box`."""
        rows, columns = self._averages
        return (columns @ (rows @ values.astype(np.float32, copy=False)).T).T

    def pixels(self, channels: np.ndarray) -> tuple[Floats, Floats]:
        """The patch of a whole (C, Y, X) plane, and the share of each cell that has values. NaN is no value."""
        window = channels[:, *self.box]
        missing = np.isnan(window[0])
        if missing.any():
            window, known = np.where(missing, 0, window), self.cut(~missing)
        else:
            known = np.outer(*(each @ np.ones(each.shape[1], np.float32) for each in self._averages))
        return np.array([self.cut(channel) for channel in window]) / np.maximum(known, 1e-6), known

    def cells(self, points: np.ndarray) -> NDArray[np.float64]:
        """Where (N, 2) pixels lie in the patch."""
        return (points - np.array(self.centre)) / self.steps + MIDDLE

    def marks(self, points: np.ndarray) -> NDArray[np.bool_]:
        """The cells that hold any of the (N, 2) pixels."""
        cells, marked = np.rint(self.cells(points)).astype(np.intp), np.zeros((SIDE, SIDE), bool)
        marked[tuple(cells[((cells >= 0) & (cells < SIDE)).all(1)].T)] = True
        return marked

    def spread(self, patch: Floats, rows: np.ndarray, columns: np.ndarray) -> Floats:
        """A patch's values at these rows and columns of the plane. They are 0 outside the view."""
        down, across = (
            _resampling((places - centre) / step + MIDDLE, 1, SIDE)
            for places, centre, step in zip((rows, columns), self.centre, self.steps, strict=True)
        )
        return down @ (across @ patch.T).T


class Patch(NamedTuple):
    """One view's pixels and prompts. All but `pixels` are (SIDE, SIDE)."""

    pixels: Floats  # (C, SIDE, SIDE): brightness, then any axes of colour
    known: Floats  # the share of each cell that lies in the image and has values
    inside: NDArray[np.bool_]
    outside: NDArray[np.bool_]
    earlier: Floats  # a rough mask of the object, such as that on the slice before; 0 if there is none


@cache
def _bell(width: float) -> Floats:
    steps = np.arange(SIDE, dtype=np.float32)
    bell = np.exp(-0.5 * ((steps[:, None] - steps) / width) ** 2)
    return bell * (bell > 1e-6)  # products of smaller numbers are subnormal, and those are slow


_WINDOW = np.exp(-0.5 * ((np.indices((SIDE, SIDE), np.float32) - MIDDLE) ** 2).sum(0) / 16**2)


def blurred(values: np.ndarray, width: float) -> Floats:
    """A patch under a Gaussian whose peak is 1."""
    return _bell(width) @ values.astype(np.float32, copy=False) @ _bell(width)


def _normalised(patch: Patch, prompted: Floats) -> Floats:
    """Up to three channels that do not change with gain, offset, inverted contrast or the order of the colours."""
    known = (patch.known > 0.5).ravel()
    window, near = _WINDOW.ravel() * known, prompted.ravel() * known
    window /= window.sum() + 1e-9
    values = patch.pixels.reshape(len(patch.pixels), -1)
    values = values - np.einsum("cn,n->c", values, window)[:, None]
    if len(values) > 1:
        colours = values[1:] * COLOUR_GAIN
        axes = np.linalg.eigh(np.einsum("cn,kn->ck", colours * window, colours))[1][:, :-3:-1]
        values = np.vstack([values[:1], np.einsum("ck,cn->kn", axes, colours)])
    spread = np.sqrt(np.einsum("cn,cn->", values * window, values)) + 1e-4
    signs = np.where(np.einsum("cn,n->c", values, near) < 0, -1, 1)  # what was marked is always the brighter
    return (np.clip(values * (signs / spread).astype(np.float32)[:, None], -5, 5) * known).reshape(-1, SIDE, SIDE)


def network_input(patch: Patch) -> Floats:
    """The eight channels that the network takes."""
    channels = np.zeros((8, SIDE, SIDE), np.float32)
    prompted = patch.inside + patch.earlier
    pixels, around = _normalised(patch, blurred(prompted, 2.0)), blurred(prompted, 8.0)
    channels[: len(pixels)] = pixels
    channels[3] = patch.known <= 0.5
    channels[4] = 3 * np.minimum(blurred(patch.inside, 0.9), 1)
    if patch.outside.any():
        channels[5] = 3 * np.minimum(blurred(patch.outside, 0.9), 1)
    channels[6] = 2 * around / (around.max() + 1e-9)
    channels[7] = 2 * patch.earlier
    return channels
