"""Boxes: tuples of slices with whole bounds and no step."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from napari_l1plus._arrays.types import Box as Box


def whole(shape: Sequence[int]) -> Box:
    return tuple(slice(0, length) for length in shape)


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def size_of(box: Box) -> int:
    return math.prod(shape_of(box))


def overlap(first: Box, second: Box) -> Box | None:
    box = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))
    return box if all(side.start < side.stop for side in box) else None


def hull(boxes: Iterable[Box]) -> Box:
    axes = zip(*boxes, strict=True)
    return tuple(slice(min(side.start for side in sides), max(side.stop for side in sides)) for sides in axes)


def corners(boxes: Sequence[Box], ndim: int) -> np.ndarray:
    """(2, boxes, ndim): the starts and the stops, to compare many boxes at once."""
    ends = np.array([[(side.start, side.stop) for side in box] for box in boxes], np.int64)
    return np.moveaxis(ends.reshape(-1, ndim, 2), -1, 0)


def overlapping(box: Box, ends: np.ndarray) -> np.ndarray:
    """The indices of the boxes that overlap `box`, among those whose `corners` are given."""
    starts, stops = [side.start for side in box], [side.stop for side in box]
    return np.flatnonzero(((ends[0] < stops) & (ends[1] > starts)).all(axis=1))


def overlapping_each(boxes: Sequence[Box]) -> Iterator[list[int]]:
    """For each box, the indices of the others that overlap it."""
    starts, stops = corners(boxes, len(boxes[0])).transpose(0, 2, 1).astype(np.int32, order="C")
    for first in range(0, len(boxes), 256):
        rows = slice(first, first + 256)
        meet = ((starts[:, rows, None] < stops[:, None]) & (stops[:, rows, None] > starts[:, None])).all(0)
        np.fill_diagonal(meet[:, first:], False)
        others, ends = (np.flatnonzero(meet) % len(boxes)).tolist(), np.count_nonzero(meet, 1).cumsum().tolist()
        yield from (others[start:stop] for start, stop in pairwise([0, *ends]))


def contains(box: Box, pixels: np.ndarray) -> np.ndarray:
    """Which of the (count, ndim) pixels lie in the box."""
    return np.all((pixels >= [side.start for side in box]) & (pixels < [side.stop for side in box]), axis=1)


def inside(box: Box, frame: Box) -> Box:
    """The box, counted from the corner of `frame`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, frame, strict=True))


def outside(box: Box, frame: Box) -> Box:
    """The inverse of `inside`."""
    return tuple(slice(a.start + b.start, a.stop + b.start) for a, b in zip(box, frame, strict=True))


def bounds(values: np.ndarray) -> Box | None:
    """The smallest box that holds every non-zero value."""
    box = []
    for axis in range(values.ndim):
        found = np.flatnonzero(values.any(axis=tuple(other for other in range(values.ndim) if other != axis)))
        if not found.size:
            return None
        box.append(slice(int(found[0]), int(found[-1]) + 1))
        values = values[(slice(None),) * axis + (box[-1],)]
    return tuple(box)


def tiles(box: Box, steps: Sequence[int]) -> Iterator[Box]:
    """Cut the box along a grid that starts at the origin."""
    cuts = [
        [slice(max(at, side.start), min(at + step, side.stop)) for at in range(first, side.stop, step)]
        for side, step in zip(box, steps, strict=True)
        for first in [side.start - side.start % step]
    ]
    return product(*cuts)
