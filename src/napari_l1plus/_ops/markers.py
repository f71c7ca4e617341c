"""Markers that all have one value, as Fiji's Find Maxima and its masks give them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from napari_l1plus._arrays.connected import connected_parts
from napari_l1plus._arrays.sparse import filled_blocks, zeros
from napari_l1plus._arrays.types import Array, Box
from napari_l1plus._data.axes import Frame
from napari_l1plus._ops.frames import frame_box, frame_of, seed_values


def count_markers(seeds: Array, axes: str, background: int | None) -> int:
    """The most separate markers in a frame, if all but the background have one value; otherwise 0."""
    values = set().union(*seed_values(seeds, axes).values())
    if len(markers := _marker_values(values, background)) != 1:
        return 0
    return max(sum(value in markers for value, _, _ in parts) for _, parts in _frames(seeds, axes))


def as_objects(masks: Array, axes: str, background: int | None = None) -> Array:
    """Each piece of a binary mask becomes an object. Any other masks are returned as they are."""
    return separated(masks, axes, None) if count_markers(masks, axes, background) > 1 else masks


def separated(seeds: Array, axes: str, background: int | None) -> Array:
    """Seeds in which each marker is an object of its own, numbered through all frames."""
    parts = [
        (frame_box(axes, frame, box), mask, value) for frame, each in _frames(seeds, axes) for value, box, mask in each
    ]
    markers = _marker_values({value for _, _, value in parts}, background)
    free = (value for value in count(1) if value != background)
    result = zeros(seeds.shape, np.min_scalar_type(max(len(parts) + 1, background or 0)))
    for box, mask, value in parts:
        region = np.asarray(result[box])
        region[mask.reshape(region.shape)] = next(free) if value in markers else value
        result[box] = region
    return result


def _marker_values(values: set[int], background: int | None) -> set[int]:
    """Background alone would be no seeds at all, so it is taken for the markers of a mask of zeros and ones."""
    return values - {background} or values


def _frames(seeds: Array, axes: str) -> Iterator[tuple[Frame, Iterator[tuple[int, Box, np.ndarray]]]]:
    for frame in seed_values(seeds, axes):
        yield frame, connected_parts(filled_blocks(frame_of(seeds, axes, frame)))
