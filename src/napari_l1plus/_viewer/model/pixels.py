"""The pixels of images, masks and boundary maps, cut to a grid without reading them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_l1plus._arrays.boxes import Box
from napari_l1plus._arrays.sparse import is_lazy
from napari_l1plus._arrays.stored import is_dask
from napari_l1plus._arrays.views import View
from napari_l1plus._viewer.model.grid import Grid, corner, off_grid, own_axes, without_channel
from napari_l1plus._viewer.model.transforms import matrix_of, resampling


@dataclass(frozen=True)
class Pixels:
    """An array with a letter for each axis, S for RGB colour. The grid's first pixel is at `start`."""

    data: Any = field(compare=False)
    axes: str
    start: tuple[int, ...]
    identity: int  # of the data, which this record keeps alive

    def cut(self, box: Box, kept: Sequence[int], data: Any = None) -> tuple[Any, list[int]]:
        """The box, with only the `kept` axes of the grid and any channels; and which axes those channels are."""
        data = self.data if data is None else data
        sides = enumerate(zip(box, self.start, strict=True))
        picks = (slice(s.start + at, s.stop + at) if axis in kept else s.start + at for axis, (s, at) in sides)
        index: list[Any] = []
        for letter, length in zip(self.axes, data.shape, strict=True):
            channels = slice(0, 3 if letter == "S" else length) if length > 1 else 0
            index.append(channels if letter in "CS" else next(picks))
        left = [letter for letter, pick in zip(self.axes, index, strict=True) if isinstance(pick, slice)]
        return picked(data, tuple(index)), [axis for axis, letter in enumerate(left) if letter in "CS"]


def picked(data: Any, index: tuple[Any, ...]) -> Any:
    """`data[index]`, unread."""
    if index == tuple(slice(0, length) for length in data.shape):
        return data
    return View(data, index) if is_lazy(data) and not is_dask(data) else data[index]


def bare(data: Any) -> Any:
    """The array inside an xarray."""
    return data.data if hasattr(data, "dims") and hasattr(data, "data") else data


def pixels_of(layer: Any, image: Any, grid: Grid) -> Pixels:
    """The level of a layer that lies on the grid."""
    if axes := own_axes(layer, grid.image_axes):
        kept = without_channel(axes)
        matrix = matrix_of(layer, kept, grid.units)
        starts = {grid.level_shape: tuple(side.start for side in grid.window), grid.shape: (0,) * len(kept)}
        for level, data in enumerate(layer.data if layer.multiscale else [layer.data]):
            start = starts.get(tuple(data.shape[axis] for axis in kept))
            at_level = matrix @ resampling(np.array(layer.downsample_factors[level], float)[kept])
            if start is not None and start == corner(at_level, grid.to_world, grid.shape, exact=grid.level == 0):
                return Pixels(bare(data), axes + "S" * getattr(layer, "rgb", False), start, id(data))
    raise off_grid(layer, image, grid)


def stacked(images: Sequence[Pixels], box: Box, kept: Sequence[int]) -> tuple[Any, int | None]:
    """A box of all the images as one array, and its channel axis."""
    array, channels = images[0].cut(box, kept)
    if len(images) == 1 and len(channels) <= 1:
        return array, (channels[0] if channels else None)
    cuts = (image.cut(box, kept, _chunked(image.data)) for image in images)
    return np.stack([plane for array, channels in cuts for plane in _split(array, channels)]), 0


def read_channels(images: Sequence[Pixels], box: Box, kept: Sequence[int]) -> list[np.ndarray]:
    """A box of each channel, in memory."""
    cuts = (image.cut(box, kept) for image in images)
    return [plane for array, channels in cuts for plane in _split(np.asarray(array), channels)]


def _split(array: Any, channels: list[int]) -> list[Any]:
    array = np.moveaxis(array, channels, range(len(channels)))
    return [array[index] for index in np.ndindex(array.shape[: len(channels)])]


def _chunked(data: Any) -> Any:
    if not is_lazy(data) or is_dask(data):
        return data
    import dask.array as da

    return da.from_array(data, chunks=getattr(data, "chunks", None) or "auto", name=False)
