"""Superpixels that are small where the image changes and large where it is flat.

Inside each tile, regions start as pixels and join their cheapest neighbour, round after round, while Ward's cost

    n1 n2 / (n1 + n2) * (|colour1 - colour2|^2 + stiffness * |position1 - position2|^2)

is under one limit. That is SLIC's objective, but the regions stay connected and thin objects keep their own.
Tiles fit the processor's cache, so time and memory are linear in the pixels.
"""

from __future__ import annotations

import itertools
import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import in_parallel, kernel
from napari_l1plus._model.constants import FLAT_GROWTH
from napari_l1plus._model.grids import Floats, Ints
from napari_l1plus._progress import checkpoint

TRIAL_PIXELS = 2**17  # the limit is found on tiles that hold about this many pixels
BATCH_PIXELS = 2**20  # pixels between checkpoints


@lru_cache(64)
def typical_size(shape: tuple[int, ...], spacing: tuple[float, ...], count: float) -> float:
    """The width at which `count` cubes fill the image. A cube is at least one pixel, and at most the image, deep."""
    low, high = 1.0, max(size * step for size, step in zip(shape, spacing, strict=True))
    for _ in range(30):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if count_at(shape, spacing, middle) > count else (low, middle)
    return low


def count_at(shape: tuple[int, ...], spacing: tuple[float, ...], size: float) -> float:
    return math.prod(shape) / math.prod(_extent(shape, spacing, size))


def _extent(shape: tuple[int, ...], spacing: tuple[float, ...], width: float) -> list[float]:
    """The pixels that a cube of this width spans along each axis."""
    return [min(max(width / step, 1.0), size) for size, step in zip(shape, spacing, strict=True)]


def superpixels(channels: Floats, spacing: tuple[float, ...], size: float) -> Ints:
    """Number the superpixels of (C, Z, Y, X) channels from 0. Pixels that are NaN get -1."""
    shape = channels.shape[1:]
    tiles = _tiles(shape, spacing, max(8 * size, 48) if shape[0] == 1 else max(6 * size, 24))
    labels = np.empty(shape, np.int32)
    flat_width = FLAT_GROWTH * size
    stiffness = 2 / (math.prod(_extent(shape, spacing, flat_width)) * flat_width**2)
    positions = np.array(spacing, np.float32) * np.float32(math.sqrt(stiffness))

    def merge(boxes: Ints, limit: float) -> Ints:
        counts = np.empty(len(boxes), np.int32)
        in_parallel(_merge_tiles, len(boxes), boxes, channels, limit**-0.5, positions, labels, counts)
        return counts

    volumes = np.prod(tiles[:, 3:] - tiles[:, :3], axis=1)
    trial = np.random.default_rng(0).permutation(len(tiles))[: max(TRIAL_PIXELS // volumes[0], len(tiles) // 16, 2)]
    wanted = count_at(shape, spacing, size) * volumes[trial].sum() / labels.size
    low, high = -40.0, 24.0  # log2 of the limit, bisected on a fixed grid so that one pixel rarely moves it
    while size > 1 and high - low > 0.5:
        checkpoint("superpixels")
        middle = (low + high) / 2
        low, high = (middle, high) if merge(tiles[trial], 2**middle).sum() > wanted else (low, middle)

    counts = []
    batch = max(8, BATCH_PIXELS // int(volumes[0]))
    for first in range(0, len(tiles), batch):
        checkpoint("superpixels", first / len(tiles))
        counts.append(merge(tiles[first : first + batch], 2**high if size > 1 else 2**low))
    offsets = np.concatenate([[0], *counts]).cumsum().astype(np.int32)
    in_parallel(_add_offsets, len(tiles), tiles, offsets, labels)
    return labels


def _tiles(shape: tuple[int, ...], spacing: tuple[float, ...], width: float) -> Ints:
    """(T, 6) boxes of near-equal size: the first corner, then the one past the last."""
    cuts = [
        itertools.pairwise(np.linspace(0, size, max(1, round(size / extent)) + 1).astype(int))
        for size, extent in zip(shape, _extent(shape, spacing, width), strict=True)
    ]
    return np.array([np.transpose(box).ravel() for box in itertools.product(*cuts)], np.int32)


@kernel
def _add_offsets(start: int, stop: int, tiles: Ints, offsets: Ints, labels: Ints) -> None:
    for tile in range(start, stop):
        z0, y0, x0, z1, y1, x1 = tiles[tile]
        for z in range(z0, z1):
            for y in range(y0, y1):
                for x in range(x0, x1):
                    if labels[z, y, x] >= 0:
                        labels[z, y, x] += offsets[tile]


@kernel
def _merge_tiles(
    start: int, stop: int, tiles: Ints, channels: Floats, gain: float, positions: Floats, labels: Ints, counts: Ints
) -> None:
    """Features are scaled so that the limit on the cost is 1."""
    for tile in range(start, stop):
        z0, y0, x0, z1, y1, x1 = tiles[tile]
        volume = (z1 - z0) * (y1 - y0) * (x1 - x0)
        features = np.empty((volume, 3 + len(channels)), np.float32)
        pairs = np.empty((3 * volume, 2), np.uint32)
        regions = n_pairs = 0
        for z in range(z0, z1):
            for y in range(y0, y1):
                for x in range(x0, x1):
                    if np.isnan(channels[0, z, y, x]):
                        labels[z, y, x] = -1
                        continue
                    labels[z, y, x] = regions
                    features[regions, 0] = (z - z0) * positions[0]
                    features[regions, 1] = (y - y0) * positions[1]
                    features[regions, 2] = (x - x0) * positions[2]
                    for channel in range(len(channels)):
                        features[regions, 3 + channel] = channels[channel, z, y, x] * gain
                    for other in (
                        labels[z, y, x - 1] if x > x0 else np.int32(-1),
                        labels[z, y - 1, x] if y > y0 else np.int32(-1),
                        labels[z - 1, y, x] if z > z0 else np.int32(-1),
                    ):
                        if other >= 0:
                            pairs[n_pairs, 0], pairs[n_pairs, 1] = other, regions
                            n_pairs += 1
                    regions += 1
        final, counts[tile] = _merge(features[:regions], pairs[:n_pairs])
        for z in range(z0, z1):
            for y in range(y0, y1):
                for x in range(x0, x1):
                    if labels[z, y, x] >= 0:
                        labels[z, y, x] = final[labels[z, y, x]]


@kernel
def _merge(features: Floats, pairs: NDArray[np.uint32]) -> tuple[NDArray[np.uint32], int]:
    """Each starting region's final number, and how many regions remain."""
    count, width = features.shape
    n_pairs = len(pairs)
    final = np.arange(count).astype(np.uint32)
    parent, renumbered = np.empty(count, np.uint32), np.empty(count, np.uint32)
    offer = np.empty(count, np.int64)  # the cheapest join: the cost's bits above, the partner below
    sizes = np.ones(count, np.float32)
    seen = np.empty(4096, np.int64)
    no_offer = np.int64(np.float32(1).view(np.int32)) << 32
    while True:
        offer[:count] = no_offer
        for pair in range(n_pairs):
            a, b = pairs[pair, 0], pairs[pair, 1]
            distance = np.float32(0)
            for k in range(width):
                distance += (features[a, k] - features[b, k]) ** 2
            bits = np.int64(np.float32(distance * sizes[a] * sizes[b] / (sizes[a] + sizes[b])).view(np.int32)) << 32
            offer[a], offer[b] = min(offer[a], bits | b), min(offer[b], bits | a)
        for region in range(count):
            parent[region] = region
        joined = 0
        for region in range(count):
            if offer[region] >= no_offer:
                continue
            a, b = np.uint32(region), np.uint32(offer[region] & 0xFFFFFFFF)
            while parent[a] != a:
                a = parent[a]
            while parent[b] != b:
                b = parent[b]
            if a == b:
                continue
            a, b = min(a, b), max(a, b)
            distance = np.float32(0)
            for k in range(width):
                distance += (features[a, k] - features[b, k]) ** 2
            share = sizes[b] / (sizes[a] + sizes[b])
            if distance * sizes[a] * share < 1:  # either side may have grown since the offer
                for k in range(width):
                    features[a, k] += share * (features[b, k] - features[a, k])
                sizes[a] += sizes[b]
                parent[b] = a
                joined += 1
        if joined == 0:
            return final, count
        kept = 0
        for region in range(count):
            if parent[region] == region:
                renumbered[region], sizes[kept] = kept, sizes[region]
                for k in range(width):
                    features[kept, k] = features[region, k]
                kept += 1
            else:
                renumbered[region] = renumbered[parent[region]]
        count = kept
        for region in range(len(final)):
            final[region] = renumbered[final[region]]
        kept = 0
        seen[:] = -1
        for pair in range(n_pairs):  # drop inner pairs, and most repeats
            a, b = renumbered[pairs[pair, 0]], renumbered[pairs[pair, 1]]
            key = np.int64(min(a, b)) << 32 | max(a, b)
            slot = (np.int64(min(a, b)) * 61 + max(a, b)) & 4095
            pairs[kept, 0], pairs[kept, 1] = a, b
            kept += (a != b) & (seen[slot] != key)
            seen[slot] = key
        n_pairs = kept
