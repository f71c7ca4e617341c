"""Finished objects to learn from, and all else that guides a segmentation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from napari_l1plus._arrays.boxes import hull, outside, shape_of
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.types import Array, ArrayInput, Block, Box
from napari_l1plus._data.checks import painted_pixels

MOST_EXAMPLES = 12
_SURROUNDINGS = 1.8  # an example's crop reaches this many of its radii beyond it

Bounds = Mapping[int, Block]  # for a seed value, the box or lasso that its object must stay within


@dataclass(frozen=True, eq=False)
class Example:
    """The widest slice of one object, with its surroundings."""

    pixels: np.ndarray  # (C, Y, X)
    mask: np.ndarray  # (Y, X)
    spacing: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Examples:
    """The finished objects of this image, and examples from others."""

    labels: ArrayInput | None = None
    elsewhere: tuple[Example, ...] = ()


@dataclass(frozen=True, eq=False)
class Guidance:
    """What one call knows beside the image and the options, as given. `finished` are the examples in this image."""

    seeds: ArrayInput
    occupied: ArrayInput | None
    finished: ArrayInput | None
    elsewhere: tuple[Example, ...]
    bounds: Bounds
    readings: Mapping[int, int]


def guidance_of(
    seeds: ArrayInput,
    occupied: ArrayInput | None,
    examples: ArrayInput | Examples | None,
    bounds: Bounds | None,
    readings: Mapping[int, int] | None,
) -> Guidance:
    examples = examples if isinstance(examples, Examples) else Examples(examples)
    for value, (box, mask) in (bounds or {}).items():
        if any(side.start is None or side.stop is None for side in box):
            raise ValueError(f"The box of label {value} has an open end; give each slice a start and a stop.")
        if np.shape(mask) != shape_of(box) or not np.any(mask):
            raise ValueError(f"The bound of label {value} is empty or unlike its box; give a mask of the box's shape.")
    for value, reading in (readings or {}).items():
        if not isinstance(reading, Integral):
            raise ValueError(
                f"The reading of label {value} is {reading!r}; use a whole number, with 0 for the likeliest."
            )
    return Guidance(seeds, occupied, examples.labels, examples.elsewhere, bounds or {}, readings or {})


def cut_examples(
    image: Array, labels: Array, channel_axis: int | None, spacing: Sequence[float] | None, most: int = MOST_EXAMPLES
) -> list[Example]:
    """The objects with the highest ids, which are the newest. Only their surroundings are read."""
    parts: dict[int, list[Box]] = {}
    for box, block in filled_blocks(labels):
        where, values = painted_pixels(block, "examples")
        for value in np.unique(values)[-most:].tolist():
            index = np.unravel_index(where[values == value], block.shape)
            parts.setdefault(value, []).append(outside(tuple(slice(at.min(), at.max() + 1) for at in index), box))
    steps = np.ones(len(labels.shape)) if spacing is None else np.divide(spacing, min(spacing))
    return [_cut(image, labels, channel_axis, steps, value, hull(parts[value])) for value in sorted(parts)[-most:]]


def _cut(image: Array, labels: Array, channel_axis: int | None, steps: np.ndarray, value: int, box: Box) -> Example:
    mask, sides, in_plane = np.asarray(labels[box]) == value, list(box), [0, 1]
    if mask.ndim == 3:
        across = next((axis for axis in range(3) if labels.shape[axis] == 1), int(steps.argmax()))
        in_plane = [axis for axis in range(3) if axis != across]
        widest = int(mask.sum(tuple(in_plane)).argmax())
        mask, sides[across] = (
            mask.take(widest, across),
            slice(box[across].start + widest, box[across].start + widest + 1),
        )
    margin = _SURROUNDINGS * math.sqrt(mask.sum() * steps[in_plane].prod() / math.pi) + 3
    for axis in in_plane:
        reach = math.ceil(margin / steps[axis])
        sides[axis] = slice(max(box[axis].start - reach, 0), min(box[axis].stop + reach, labels.shape[axis]))
    shape, mask = [sides[axis].stop - sides[axis].start for axis in in_plane], np.asarray(labels[tuple(sides)]) == value
    if channel_axis is not None:
        sides.insert(channel_axis % len(image.shape), slice(None))
    pixels = np.array(image[tuple(sides)])
    pixels = pixels if channel_axis is None else np.moveaxis(pixels, channel_axis, 0)
    return Example(pixels.reshape(-1, *shape), mask.reshape(shape), (steps[in_plane[0]], steps[in_plane[1]]))
