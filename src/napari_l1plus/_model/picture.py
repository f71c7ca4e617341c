"""The image and its companions, checked and laid out as (Z, Y, X)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._data.checks import check_size, on_grid, real_array, relative_spacing, spatial_shape


@dataclass(frozen=True)
class Picture:
    shape: tuple[int, ...]  # the spatial shape as the user gave it
    channels: np.ndarray  # (C, Z, Y, X), in the user's type
    boundary_map: np.ndarray | None  # (1, Z, Y, X)
    valid: NDArray[np.bool_] | None  # None if no pixel is left out
    spacing: tuple[float, ...]  # of Z, Y and X, in units of the finest
    warnings: tuple[str, ...]

    @property
    def grid(self) -> tuple[int, ...]:
        return self.channels.shape[1:]


def checked_picture(
    image: np.ndarray,
    channel_axis: int | None,
    spacing: Sequence[float] | None,
    mask: np.ndarray | None,
    boundary_map: np.ndarray | None,
) -> Picture:
    """The arrays are copied, so that a later edit by their owner cannot reach a half-prepared model."""
    array = real_array(image, "image")
    shape = spatial_shape(array.shape, channel_axis)
    check_size(shape)
    grid = (1,) * (3 - len(shape)) + shape
    steps = (1.0,) * (3 - len(shape)) + relative_spacing(spacing, len(shape))
    if any(size > 1 for size in grid):  # an axis one pixel long has no spacing to speak of
        finest = min(step for step, size in zip(steps, grid, strict=True) if size > 1)
        steps = tuple(step / finest if size > 1 else 1.0 for step, size in zip(steps, grid, strict=True))
    ordered = array if channel_axis is None else np.moveaxis(array, channel_axis, 0)
    channels = np.array(ordered, order="C").reshape(-1, *grid)
    walls = None if boundary_map is None else np.array(on_grid(boundary_map, "boundary map", shape)).reshape(1, *grid)

    valid = np.ones(grid, bool) if mask is None else on_grid(mask, "mask", shape).reshape(grid) != 0
    wanted = np.count_nonzero(valid)
    if not wanted:
        raise ValueError("The mask leaves out every pixel; make it true where the image is to be segmented.")
    if isinstance(image, np.ma.MaskedArray):
        hidden = np.ma.getmaskarray(image)
        valid &= ~(hidden if channel_axis is None else hidden.any(channel_axis)).reshape(grid)
        wanted = np.count_nonzero(valid)
    for channel in [*channels, *(() if walls is None else walls)]:
        if channel.dtype.kind == "f":
            valid &= np.isfinite(channel)
    usable = np.count_nonzero(valid)
    if not usable:
        raise ValueError("Every pixel is NaN, infinite or masked; pass an image that has finite values.")
    warnings = (f"Left out {wanted - usable:,} NaN or infinite pixel(s).",) if usable < wanted else ()
    return Picture(shape, channels, walls, None if usable == valid.size else valid, steps, warnings)
