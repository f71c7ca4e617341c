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

from napari_l1plus._compiled import in_parallel, plain_kernel
from napari_l1plus._model.grids import Floats, Indices, Ints
from napari_l1plus._progress import checkpoint

FLAT_GROWTH = 1.6  # superpixels in flat regions are this many times the typical width
TRIAL_PIXELS = 2**17  # the limit is found on tiles that hold about this many pixels
BATCH_PIXELS = 2**20  # pixels between checkpoints
_NO_OFFER = int(np.float32(1).view(np.int32)) << 32

Numbers = NDArray[np.uint32]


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
    offsets = np.concatenate([[0], *counts]).cumsum().tolist()
    for tile, (first, past) in zip(tiles, itertools.pairwise(offsets), strict=True):
        _renumber(tile, np.arange(first, past, dtype=np.uint32), labels)
    return labels


def _tiles(shape: tuple[int, ...], spacing: tuple[float, ...], width: float) -> Ints:
    """(T, 6) boxes of near-equal size: the first corner, then the one past the last."""
    cuts = [
        itertools.pairwise(np.linspace(0, size, max(1, round(size / extent)) + 1).astype(int))
        for size, extent in zip(shape, _extent(shape, spacing, width), strict=True)
    ]
    return np.array([np.transpose(box).ravel() for box in itertools.product(*cuts)], np.int32)


def _merge_tiles(
    start: int, stop: int, tiles: Ints, channels: Floats, gain: float, positions: Floats, labels: Ints, counts: Ints
) -> None:
    """Features are scaled so that the limit on the cost is 1."""
    most = int(np.prod(tiles[:, 3:] - tiles[:, :3], axis=1).max())
    features, pairs = np.empty((most, 3 + len(channels)), np.float32), np.empty((3 * most, 2), np.uint32)
    final, parent, renumbered = np.empty((3, most), np.uint32)
    work = parent, renumbered, np.empty(most, np.int64), np.empty(most, np.float32), np.empty(4096, np.int64)
    for tile in range(start, stop):
        regions, n_pairs = _list_pixels(tiles[tile], channels, gain, positions, labels, features, pairs)
        counts[tile] = _merge(features, regions, pairs, n_pairs, final, *work)
        _renumber(tiles[tile], final, labels)


@plain_kernel
def _list_pixels(
    box: Ints, channels: Floats, gain: float, positions: Floats, labels: Ints, features: Floats, pairs: Numbers
) -> tuple[int, int]:
    """Make a region of each pixel, and count them and the pairs that touch."""
    regions = n_pairs = 0
    for z in range(box[0], box[3]):
        for y in range(box[1], box[4]):
            for x in range(box[2], box[5]):
                if channels[0, z, y, x] != channels[0, z, y, x]:
                    labels[z, y, x] = -1
                    continue
                labels[z, y, x] = regions
                for channel in range(len(channels)):
                    features[regions, 3 + channel] = channels[channel, z, y, x] * gain
                for axis in range(2, -1, -1):
                    way = (z if axis == 0 else y if axis == 1 else x) - box[axis]
                    features[regions, axis] = way * positions[axis]
                    other = labels[z - (axis == 0), y - (axis == 1), x - (axis == 2)] if way else -1
                    if other >= 0:
                        pairs[n_pairs, 0], pairs[n_pairs, 1] = other, regions
                        n_pairs += 1
                regions += 1
    return regions, n_pairs


@plain_kernel
def _renumber(box: Ints, numbers: Numbers, labels: Ints) -> None:
    for z in range(box[0], box[3]):
        for y in range(box[1], box[4]):
            for x in range(box[2], box[5]):
                if labels[z, y, x] >= 0:
                    labels[z, y, x] = numbers[labels[z, y, x]]


@plain_kernel
def _merge(
    features: Floats,
    count: int,
    pairs: Numbers,
    n_pairs: int,
    final: Numbers,
    parent: Numbers,
    renumbered: Numbers,
    offer: Indices,  # the cheapest join: the cost's bits above, the partner below
    sizes: Floats,
    seen: Indices,
) -> int:
    """Fill in each starting region's final number, and count the regions that remain."""
    pixels, width = count, features.shape[1]
    for region in range(count):
        final[region], sizes[region] = region, 1
    while True:
        for region in range(count):
            offer[region], parent[region] = _NO_OFFER, region
        for pair in range(n_pairs):
            a, b = pairs[pair, 0], pairs[pair, 1]
            distance = np.float32(0)
            for k in range(width):
                distance += (features[a, k] - features[b, k]) ** 2
            bits = np.int64(np.float32(distance * sizes[a] * sizes[b] / (sizes[a] + sizes[b])).view(np.int32)) << 32
            offer[a], offer[b] = min(offer[a], bits | b), min(offer[b], bits | a)
        joined = 0
        for region in range(count):
            if offer[region] >= _NO_OFFER:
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
            return count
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
        for region in range(pixels):
            final[region] = renumbered[final[region]]
        kept = 0
        for slot in range(len(seen)):
            seen[slot] = -1
        for pair in range(n_pairs):  # drop inner pairs, and most repeats
            a, b = renumbered[pairs[pair, 0]], renumbered[pairs[pair, 1]]
            key = np.int64(min(a, b)) << 32 | max(a, b)
            slot = (np.int64(min(a, b)) * 61 + max(a, b)) & 4095
            pairs[kept, 0], pairs[kept, 1] = a, b
            kept += (a != b) & (seen[slot] != key)
            seen[slot] = key
        n_pairs = kept
