"""Outlines of any shape: a watershed between the stroke and a ring around it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import plain_kernel
from napari_l1plus._model.constants import PATCH_REACH
from napari_l1plus._model.grids import Bytes, Floats
from napari_l1plus._model.outlines.patches import BLOCKED, OTHER, OWN, RADII, SIDE, SLOPE, blur

_LEVELS = 256
_RING = np.select([RADII >= PATCH_REACH - 0.5, RADII >= PATCH_REACH - 2], [BLOCKED, OTHER]).astype(np.uint8)

# For each kind of edge, the map that is flooded and its sign.
RELIEFS = {"step": (SLOPE, 1.0), "dark": (0, -1.0), "bright": (0, 1.0)}


def flooded_outline(maps: Floats, marks: Bytes, kind: str, mask: Bytes) -> None:
    queue, work = np.full(2 * _LEVELS + SIDE * SIDE, -1, np.int32), np.empty((2, SIDE, SIDE), np.float32)
    _flood(maps, *RELIEFS[kind], marks, _RING, queue, np.empty((2, SIDE * SIDE), np.uint8), work, mask)


@plain_kernel
def _flood(
    maps: Floats,
    which: int,
    sign: float,
    marks: Bytes,
    ring: Bytes,
    queue: NDArray[np.int32],
    state: Bytes,
    work: Floats,
    mask: Bytes,
) -> None:
    """`queue` holds the sample that follows each, then the first and the last sample waiting at each level."""
    owners, levels, first, last = state[0], state[1], SIDE * SIDE, SIDE * SIDE + _LEVELS
    low, high = np.inf, -np.inf
    for i in range(SIDE):
        for j in range(SIDE):
            if ring[i, j] != BLOCKED:
                low, high = min(low, sign * maps[i, j, which]), max(high, sign * maps[i, j, which])
    gain = (_LEVELS - 1) / (high - low + 1e-9)
    for i in range(SIDE):
        for j in range(SIDE):
            at = i * SIDE + j
            owners[at] = marks[i, j] if marks[i, j] and ring[i, j] != BLOCKED else ring[i, j]
            if owners[at] != BLOCKED:
                levels[at] = level = 0 if marks[i, j] else int((sign * maps[i, j, which] - low) * gain)
                if owners[at]:
                    queue[first + level if queue[last + level] < 0 else queue[last + level]] = at
                    queue[last + level] = at
    for flood_level in range(_LEVELS):
        sample = queue[first + flood_level]
        while sample >= 0:
            for near in (sample - 1, sample + 1, sample - SIDE, sample + SIDE):
                if owners[near] == 0:
                    owners[near], level = owners[sample], max(flood_level, int(levels[near]))
                    queue[first + level if queue[last + level] < 0 else queue[last + level]] = near
                    queue[last + level] = near
            sample = queue[sample]
    inside = work[0]
    for i in range(SIDE):
        for j in range(SIDE):
            inside[i, j] = owners[i * SIDE + j] == OWN
    blur(inside, work[1], inside)
    for i in range(SIDE):
        for j in range(SIDE):
            mask[i, j] = inside[i, j] > 0.5
