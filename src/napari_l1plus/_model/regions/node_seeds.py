"""The nodes that the strokes claim."""

from __future__ import annotations

import heapq

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import kernel
from napari_l1plus._model.grids import Floats, Ints, Vector
from napari_l1plus._model.regions.region_graph import Regions
from napari_l1plus._model.strokes import OCCUPIED, Strokes

# A node's owner is 0 for background, k for the k-th object, OCCUPIED, or FREE.
FREE = -1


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


def within_reach(regions: Regions, owners: Ints, reaches: Vector | None) -> Ints:
    """The owners, with background on the free nodes beyond the nearest object's reach, or else on the furthest one."""
    if reaches is None:
        return owners
    from scipy.spatial import KDTree

    painted, limit = np.flatnonzero(owners > 0), 1.01 * reaches.max()
    distances, nearest = KDTree(regions.centres[painted]).query(regions.centres, distance_upper_bound=limit)
    shares = np.where(owners == FREE, distances / reaches[owners[painted.take(nearest, mode="clip")] - 1], -1)
    return np.where((shares >= min(1, shares.max())) & (owners == FREE), np.int32(0), owners)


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
