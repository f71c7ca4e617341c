"""The objects of a label image, as lists of pixels. Here arrays have the frame's own two or three axes."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._model.grids import Indices, Ints, Mask, Vector


class Instances:
    """The objects 1 to `count`, of which some may be empty. Row k of each measure is that of object k + 1."""

    def __init__(self, labels: Ints, count: int, spacing: Vector) -> None:
        self.labels, self.count, self.spacing = labels, count, spacing
        pixels = np.flatnonzero(labels)
        self.pixels = pixels[np.argsort(labels.reshape(-1)[pixels], kind="stable")]  # flat, object after object
        self.owners = labels.reshape(-1)[self.pixels] - 1
        self.sizes = np.bincount(self.owners, minlength=count)
        self.starts = self.sizes.cumsum() - self.sizes

    @cached_property
    def indices(self) -> np.ndarray:
        return np.column_stack(np.unravel_index(self.pixels, self.labels.shape))

    @cached_property
    def centres(self) -> Vector:
        """In units of the finest pixel, like all lengths."""
        return np.column_stack([self.mean(along) for along in self.indices.T]) * self.spacing

    @cached_property
    def radii(self) -> Vector:
        """Of discs or balls of the same sizes."""
        ndim = self.labels.ndim
        return (self.sizes * self.spacing.prod() / (math.pi * (1, 4 / 3)[ndim == 3])) ** (1 / ndim)

    @cached_property
    def at_border(self) -> Mask:
        """Whether a side of the view cuts each. The top and bottom of a volume do not count."""
        in_plane = self.indices[:, -2:]
        return self.mean(((in_plane == 0) | (in_plane == np.array(self.labels.shape[-2:]) - 1)).any(1)) > 0

    def indices_of(self, row: int) -> np.ndarray:
        return self.indices[self.starts[row] : self.starts[row] + self.sizes[row]]

    def mean(self, values: np.ndarray) -> Vector:
        """Of values for `pixels`."""
        return np.bincount(self.owners, values, self.count) / np.maximum(self.sizes, 1)

    def mean_of(self, image: np.ndarray) -> Vector:
        return self.mean(image.reshape(-1)[self.pixels])

    def most_of(self, image: np.ndarray) -> Vector:
        most = np.zeros(self.count)
        if self.pixels.size:
            most[self.sizes > 0] = np.maximum.reduceat(image.reshape(-1)[self.pixels], self.starts[self.sizes > 0])
        return most


def covers(objects: Instances, labels: Ints) -> tuple[Indices, Vector]:
    """The label that covers most of each object, or 0 if none touches it, and the share that it covers."""
    under = labels.reshape(-1)[objects.pixels].astype(np.int64)
    pairs, counts = np.unique((objects.owners * np.int64(2**32) + under)[under > 0], return_counts=True)
    order, found, shared = np.argsort(counts, kind="stable"), np.zeros(objects.count, np.int64), np.zeros(objects.count)
    rows = pairs[order] >> 32
    found[rows], shared[rows] = pairs[order] & (2**32 - 1), counts[order]  # the last, which is the largest, stays
    return found, shared / np.maximum(objects.sizes, 1)


def middle_of(pixels: Indices) -> Indices:
    """The one of the (P, ndim) pixels that is nearest to their centre."""
    return pixels[np.square(pixels - pixels.mean(0)).sum(1).argmin()]


def outlines_of(labels: np.ndarray) -> Mask:
    """The pixels on both sides of every outline."""
    found = np.zeros(labels.shape, bool)
    for axis in range(labels.ndim):
        along, marks = labels.swapaxes(0, axis), found.swapaxes(0, axis)
        differs = along[1:] != along[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
    return found


def depths_of(labels: np.ndarray, spacing: Vector) -> Vector:
    """The distance from each pixel to the nearest outline. Thick slices are measured one by one."""
    if labels.ndim == 3 and spacing.max() > 2:
        axis = int(spacing.argmax())
        return np.stack([depths_of(plane, np.delete(spacing, axis)) for plane in np.moveaxis(labels, axis, 0)], axis)
    outlines = outlines_of(labels)
    if not outlines.any():
        return np.full(labels.shape, float(max(labels.shape)))
    return ndi.distance_transform_edt(~outlines, spacing) + 0.5
