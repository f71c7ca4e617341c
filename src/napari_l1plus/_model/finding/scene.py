"""An image seen on a grid that suits the objects' size. It is read a box at a time, so it may be of any size."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from napari_l1plus._arrays.boxes import inside, shape_of, size_of, tiles, whole
from napari_l1plus._arrays.types import Box
from napari_l1plus._model.features import Features
from napari_l1plus._model.grids import Indices, Vector, widened
from napari_l1plus._model.intensities import without_hot_pixels

_READ_AT_ONCE, _MOST_KEPT = 2**22, 2**25  # pixels


@dataclass(frozen=True, eq=False)
class Scene:
    """Boxes count samples unless they are called pixels. Every box has three axes."""

    read: Callable[[Box], np.ndarray]  # (C, Z, Y, X) pixels; a masked array where some are left out
    shape: tuple[int, ...]
    spacing: Vector  # of the pixels, in units of the finest
    step: float  # the length of a sample, in the same units
    pixel_length: float | None = None  # that unit in micrometres, if it is known
    last_filtered: dict[object, Features] = field(default_factory=dict)  # of a small scene, which is read thrice

    @cached_property
    def counts(self) -> tuple[int, ...]:
        wanted = np.maximum(self.step / self.spacing, min(self.step, 1))
        return tuple(
            max(round(n / each), min(n, 2)) if n > 1 else 1 for n, each in zip(self.shape, wanted, strict=True)
        )

    @cached_property
    def pixels(self) -> Vector:
        """In a sample, along each axis."""
        return np.divide(self.shape, self.counts)

    @cached_property
    def sample_spacing(self) -> Vector:
        """1, but more across thick slices."""
        return np.where(np.greater(self.shape, 1), np.maximum(self.spacing / max(self.step, 1), 1), 1)

    @cached_property
    def across(self) -> int:
        """The axis that the slices lie across."""
        return int(np.argmax(np.where(np.equal(self.shape, 1), np.inf, self.spacing)))

    def pixels_of(self, box: Box) -> Box:
        sides = zip(box, self.pixels.tolist(), self.shape, strict=True)
        return tuple(slice(int(s.start * each), min(math.ceil(s.stop * each), n)) for s, each, n in sides)

    def samples_of(self, pixels: Box) -> Box:
        sides = zip(pixels, self.pixels, self.counts, strict=True)
        return tuple(slice(int(s.start / each), min(math.ceil(s.stop / each), n)) for s, each, n in sides)

    def widened(self, box: Box, margin: float) -> Box:
        return widened(box, np.ceil(margin / self.sample_spacing).astype(int), self.counts)

    def loaded(self, box: Box) -> Scene:
        """With this box read once and for all, unless it is too large to keep."""
        kept = self.pixels_of(self.widened(box, 2 * self.sample_spacing.max() + 1))
        if size_of(kept) > _MOST_KEPT:
            return self
        values = self.read(kept)
        return replace(self, read=lambda pixels: values[(slice(None), *inside(pixels, kept))])

    def nearest(self, read: Callable[[Box], np.ndarray], box: Box) -> np.ndarray:
        """Labels on this grid."""
        pixels = self.pixels_of(box)
        sides = zip(box, self.pixels, pixels, strict=True)
        places = (((np.arange(s.start, s.stop) + 0.5) * each).astype(int) - at.start for s, each, at in sides)
        return read(pixels)[np.ix_(*places)]

    def holding(self, places: Indices, box: Box) -> tuple[Indices, ...]:
        """The index in `box` of each sample that holds one of the (P, 3) pixels."""
        samples = ((places + 0.5) / self.pixels).astype(int) - [side.start for side in box]
        return tuple(samples[((samples >= 0) & (samples < shape_of(box))).all(1)].T)

    def shrunk(self, box: Box) -> Vector:
        """(C, Z, Y, X) samples, which are NaN where most pixels are left out. They do not depend on the box."""
        row = size_of(box) / shape_of(box)[1] * self.pixels.prod()
        strips = tiles(box, (self.counts[0], max(int(_READ_AT_ONCE / row), 4), self.counts[2]))
        return np.concatenate([self._shrunk(strip) for strip in strips], 2)

    def _shrunk(self, box: Box) -> Vector:
        pixels, matrices = zip(*map(_triangles, box, self.pixels, self.shape), strict=True)
        around = widened(pixels, np.ones(3, int), self.shape)  # a hot pixel is known by its neighbours
        values, here = self.read(around), inside(pixels, around)
        missing, values = left_out(values), np.asarray(values)
        if missing is None:
            return np.array([_applied(matrices, without_hot_pixels(channel)[here]) for channel in values])
        shares = _applied(matrices, ~missing[here])
        shares[shares < 0.5] = np.nan
        cleaned = (without_hot_pixels(np.where(missing, np.nan, channel))[here] for channel in values)
        return np.array([_applied(matrices, np.where(missing[here], 0, channel)) / shares for channel in cleaned])

    def window(self, middle: Sequence[float], samples: int) -> Box:
        """A box of about so many samples, as near a cube as the grid allows."""
        sides = self._sides(samples)
        starts = np.clip(np.rint(middle - sides / 2), 0, self.counts - sides).astype(int)
        return tuple(map(slice, starts.tolist(), (starts + sides).tolist()))

    def spread_windows(self, samples: int, most: int) -> list[Box]:
        along = np.maximum(np.rint(self.counts / self._sides(samples)), 1).astype(int)
        while along.prod() > most:
            along[along.argmax()] -= 1
        middles = [(np.arange(count) + 0.5) * length / count for count, length in zip(along, self.counts, strict=True)]
        return [self.window(middle, samples) for middle in product(*middles)]

    def tiles(self, samples: int) -> list[Box]:
        """Equal boxes of at most so many samples that cover the grid."""
        along = np.ceil(self.counts / self._sides(samples))
        return list(tiles(whole(self.counts), np.ceil(self.counts / along).astype(int).tolist()))

    def _sides(self, samples: int) -> Indices:
        sides, spacing = np.array(self.counts), self.sample_spacing
        order = np.argsort(sides * spacing)
        for done, axis in enumerate(order):  # the shortest first, so that the others get what it cannot use
            length = (samples / sides[order[:done]].prod() * spacing[order[done:]].prod()) ** (1 / (3 - done))
            sides[axis] = min(sides[axis], max(math.ceil(length / spacing[axis]), 2))
        return sides


def left_out(pixels: np.ndarray) -> np.ndarray | None:
    """Of (C, Z, Y, X) pixels, those that are masked or not finite in any channel, if any are."""
    missing = np.ma.getmaskarray(pixels).any(0) if np.ma.is_masked(pixels) else np.False_
    if pixels.dtype.kind == "f":
        missing = missing | ~np.isfinite(np.asarray(pixels)).all(0)
    return np.asarray(missing) if missing.any() else None


def _triangles(side: slice, step: float, length: int) -> tuple[slice, sparse.csr_array | None]:
    """The pixels that these samples need, and a triangular filter as wide as the coarser grid's step."""
    if step == 1:
        return side, None
    width, centres = max(step, 1), (np.arange(side.start, side.stop) + 0.5) * step - 0.5
    taps = np.floor(centres[:, None]).astype(int) + np.arange(-int(width), int(width) + 2)
    weights = np.maximum(1 - np.abs(taps - centres[:, None]) / width, 0)
    weights /= weights.sum(1, keepdims=True)
    rows, used = np.nonzero(weights)[0], taps.clip(0, length - 1)[weights > 0]
    first, last = int(used.min()), int(used.max()) + 1
    return slice(first, last), sparse.csr_array((weights[weights > 0], (rows, used - first)), (len(taps), last - first))


def _applied(matrices: Sequence[sparse.csr_array | None], values: np.ndarray) -> Vector:
    values = values.astype(np.float64, copy=False)
    for axis, matrix in enumerate(matrices):
        if matrix is not None:
            moved = np.moveaxis(values, axis, 0)
            values = np.moveaxis((matrix @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]), 0, axis)
    return values
