"""Thin a volume to its centre lines. scikit-image's `skeletonize` erases a tube that is an even number of voxels wide.

A voxel's 3 x 3 x 3 neighbourhood is held as 27 bits, so that NumPy can judge all the voxels of a wall at once.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from napari_l1plus._progress import checkpoint

_RIDGE_SLOPE = 0.5  # beside a ridge, the depth rises by less than this for each unit of length
_STEPS = np.argwhere(np.ones((3, 3, 3))) - 1


def _bits(chosen: np.ndarray) -> int:
    return int(np.sum(1 << np.flatnonzero(chosen)))


_DISTANCES = np.abs(_STEPS).sum(axis=1)
_FACES, _FACES_AND_EDGES = _bits(_DISTANCES == 1), _bits((_DISTANCES == 1) | (_DISTANCES == 2))
_SHIFTS = [(3 ** (2 - axis), _bits(_STEPS[:, axis] < 1), _bits(_STEPS[:, axis] > -1)) for axis in range(3)]


def centre_voxels(mask: np.ndarray, depths: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """Peel voxels from the outside in, but for those that hold a line together or end one on a ridge.

    `depths` has the distance to the outside for each voxel of the mask, in their order.
    """
    volume, shape = np.pad(mask, 1).ravel(), np.add(mask.shape, 2)
    offsets, voxels = _STEPS @ [shape[1] * shape[2], shape[2], 1], np.flatnonzero(volume)
    depth, on_ridge = np.zeros(len(volume), np.float32), volume.copy()
    depth[voxels] = depths
    for offset, step in zip(offsets, np.linalg.norm(_STEPS * spacing, axis=1), strict=True):
        on_ridge[voxels] &= depth[voxels + offset] - depth[voxels] <= _RIDGE_SLOPE * step
    levels = np.round(2 * depths / min(spacing))
    for level in np.unique(levels):
        checkpoint("thinning", level / levels.max())
        left, before = voxels[(levels <= level) & volume[voxels]], 0
        while len(left) != before:
            before = len(left)
            for side in offsets[_DISTANCES == 1]:
                wall = left[~volume[left + side]]
                parity = np.column_stack(np.unravel_index(wall, shape)) % 2 @ [4, 2, 1]
                for part in (wall[parity == each] for each in np.unique(parity)):  # no two touch, so all can go at once
                    neighbours = volume[part[:, None] + offsets] @ ((_DISTANCES > 0) << np.arange(27))
                    is_end = (np.bitwise_count(neighbours) == 1) & on_ridge[part]
                    volume[part[_is_simple(neighbours) & ~is_end]] = False
                left = left[volume[left]]
    return np.column_stack(np.unravel_index(voxels[volume[voxels]], shape)) - 1


def _is_simple(neighbours: np.ndarray) -> np.ndarray:
    """Whether the loss of a voxel would neither part its neighbours, nor open a hole, nor end its piece."""
    outside = ~neighbours & _FACES_AND_EDGES
    faces = outside & _FACES
    stays_whole = _reached(neighbours & -neighbours, neighbours, diagonally=True) == neighbours
    opens_no_hole = _reached(faces & -faces, outside, diagonally=False) & _FACES == faces
    return (neighbours != 0) & stays_whole & opens_no_hole


def _reached(start: np.ndarray, allowed: np.ndarray, diagonally: bool) -> np.ndarray:
    while True:
        grown = start
        for shift, can_rise, can_fall in _SHIFTS:
            source = grown if diagonally else start
            grown = grown | (source & can_rise) << shift | (source & can_fall) >> shift
        if np.array_equal(grown & allowed, start):
            return start
        start = grown & allowed
