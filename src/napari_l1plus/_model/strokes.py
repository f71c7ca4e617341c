"""The painted pixels, and the nodes that they claim."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import kernel
from napari_l1plus._data.checks import missing_seeds, on_grid, painted_pixels
from napari_l1plus._data.options import Options
from napari_l1plus._model.intensities import Floats
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.regions import Regions
from napari_l1plus._model.superpixels import Ints

# A node's owner is 0 for background, k for the k-th object, or one of these.
FREE = -1
OCCUPIED = -2


@dataclass(frozen=True)
class Strokes:
    pixels: NDArray[np.intp]  # flat indices
    owners: Ints  # of each of those pixels
    values: np.ndarray  # the output label of each owner: 0, then the objects' seed values
    occupied: NDArray[np.intp]  # flat indices of the unpainted pixels of finished objects

    @property
    def objects(self) -> int:
        return len(self.values) - 1

    @property
    def has_background(self) -> bool:
        return bool(self.occupied.size or (self.owners == 0).any())


def read_strokes(picture: Picture, seeds: np.ndarray, occupied: np.ndarray | None, options: Options) -> Strokes:
    array = on_grid(seeds, "seeds", picture.shape)
    pixels, painted = painted_pixels(array)
    distinct = np.unique(painted)
    objects = distinct[distinct != options.background]
    owners = np.where(painted == options.background, 0, np.searchsorted(objects, painted) + 1).astype(np.int32)
    taken = np.empty(0, np.intp)
    if occupied is not None:
        is_taken = (on_grid(occupied, "occupied pixels", picture.shape) != 0).reshape(-1)
        is_taken[pixels] = False
        taken = np.flatnonzero(is_taken)
    if message := missing_seeds(distinct, options.background, options.border_background or taken.size > 0):
        raise ValueError(message)
    if picture.valid is not None and not picture.valid.reshape(-1)[pixels[owners > 0]].any():
        raise ValueError(
            "Every object stroke lies on pixels that are left out; paint where the mask is true and the image finite."
        )
    if options.border_background:
        border = np.setdiff1d(_border(picture.grid), pixels, assume_unique=True)
        pixels, owners = np.concatenate([pixels, border]), np.concatenate([owners, np.zeros(len(border), np.int32)])
    dtype = array.dtype.newbyteorder("=") if array.dtype.kind in "iu" else np.min_scalar_type(int(objects[-1]))
    return Strokes(pixels, owners, np.concatenate([[0], objects]).astype(dtype), taken)


def _border(grid: tuple[int, ...]) -> NDArray[np.intp]:
    border = np.zeros(grid, bool)
    for axis, size in enumerate(grid):
        if size > 2:
            np.moveaxis(border, axis, 0)[[0, -1]] = True
    return np.flatnonzero(border)


def _on_nodes(strokes: Strokes, regions: Regions) -> tuple[NDArray[np.intp], Ints, Ints]:
    """The pixel, node and owner of each painted pixel that is not left out."""
    nodes = regions.labels.reshape(-1)[strokes.pixels]
    kept = nodes >= 0
    return strokes.pixels[kept], nodes[kept], strokes.owners[kept]


def node_owners(strokes: Strokes, regions: Regions) -> Ints:
    owners = np.full(len(regions), FREE, np.int32)
    if strokes.occupied.size:
        taken = np.bincount(regions.labels.reshape(-1)[strokes.occupied] + 1, minlength=len(regions) + 1)[1:]
        owners[2 * taken > regions.sizes] = OCCUPIED
    _, nodes, painted = _on_nodes(strokes, regions)
    owners[nodes] = painted
    return owners


def coverage(strokes: Strokes, regions: Regions) -> NDArray[np.intp]:
    """How many pixels of each node are painted."""
    return np.bincount(_on_nodes(strokes, regions)[1], minlength=len(regions))


def path_sources(owners: Ints) -> Ints:
    """The owners as sources of paths. Finished objects only block the way, unless no other background is given."""
    return owners if (owners == 0).any() else np.where(owners == OCCUPIED, 0, owners)


def contested_pixels(strokes: Strokes, regions: Regions) -> NDArray[np.int64]:
    """(2, P): the painted pixels of nodes that hold several labels, and a new node number for each label's part."""
    pixels, nodes, painted = _on_nodes(strokes, regions)
    owners = np.empty(len(regions), np.int32)
    owners[nodes] = painted
    contested = np.zeros(len(regions), bool)
    contested[nodes[owners[nodes] != painted]] = True
    inside = contested[nodes]
    keys = nodes[inside].astype(np.int64) * len(strokes.values) + painted[inside]
    _, first, part = np.unique(keys, return_index=True, return_inverse=True)
    return np.stack([pixels[inside], len(regions) + np.argsort(np.argsort(first))[part]]).astype(np.int64)


@kernel
def split_labels(labels: Ints, contested: NDArray[np.int64], relief: Floats, sign: int) -> Ints:
    """A copy of `labels` in which strokes flood each contested superpixel: low `sign * relief` first, then near."""
    depth, height, width = labels.shape
    before, after, heights = labels.reshape(-1), labels.copy().reshape(-1), relief.reshape(-1)
    queue = [(-np.inf, np.int64(0), pixel) for pixel in contested[0]]
    heapq.heapify(queue)
    for index in range(contested.shape[1]):
        after[contested[0, index]] = contested[1, index]
    while queue:
        _, steps, pixel = heapq.heappop(queue)
        row, x = divmod(pixel, width)
        z, y = divmod(row, height)
        inside = (x > 0, x < width - 1, y > 0, y < height - 1, z > 0, z < depth - 1)
        for side, step in enumerate((-1, 1, -width, width, -height * width, height * width)):
            if inside[side] and after[pixel + step] == before[pixel]:
                after[pixel + step] = after[pixel]
                heapq.heappush(queue, (sign * np.float64(heights[pixel + step]), steps + 1, pixel + step))
    return after.reshape(labels.shape)
