"""The data of layers as arrays on a grid, without reading it."""

from __future__ import annotations

import dask.array as da
import numpy as np
from napari.layers import Image, Labels

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._arrays.types import Array, Box, WritableArray, is_lazy
from napari_l1plus._arrays.views import View, lazy_slice
from napari_l1plus._data.axes import without
from napari_l1plus._viewer.layers.grid import Grid, corner, off_grid, own_axes
from napari_l1plus._viewer.layers.transforms import matrix_of, resampling


class WithoutChannel(View):
    """Labels that have a channel axis. What is painted on any channel counts, and a write goes to all."""

    def __init__(self, source: WritableArray, channel: int) -> None:
        super().__init__(source, (*whole(source.shape[:channel]), 0))
        self._target, self._channel = source, channel
        self.box = whole(source.shape)

    def _read(self, box: Box) -> np.ndarray:
        return np.asarray(self.source[self._on_all(box)]).max(axis=self._channel)

    def __setitem__(self, box: Box, values: np.ndarray) -> None:
        self._target[self._on_all(box)] = np.stack([values] * self.source.shape[self._channel], self._channel)

    def _on_all(self, box: Box) -> Box:
        return (*box[: self._channel], slice(None), *box[self._channel :])


def labels_of(data: WritableArray, grid: Grid) -> WritableArray:
    """A Labels layer's data with the grid's axes."""
    data, axes = _bare(data), own_axes(len(data.shape), grid.image_axes) or ""
    return WithoutChannel(data, axes.index("C")) if "C" in axes else _on_every_frame(data, grid)


def pixels_of(layer: Image | Labels, image: Image, grid: Grid) -> tuple[Array, str]:
    """The level of a layer that lies on the grid, cut to its window; and its axes, with a C for any RGB colour too."""
    if axes := own_axes(layer.ndim, grid.image_axes):
        kept, shared = without("C", axes, range(layer.ndim)), grid.shared_with(axes)
        matrix, window = matrix_of(layer, kept, shared.units), shared.window
        cuts = {shared.level_shape: window, shared.shape: whole(shared.shape)}
        for level, data in enumerate(layer.data if layer.multiscale else [layer.data]):
            cut = cuts.get(tuple(data.shape[axis] for axis in kept))
            at_level = matrix @ resampling(np.array(layer.downsample_factors[level], float)[list(kept)])
            start = cut and corner(at_level, shared.to_world, shared.shape, exact=grid.level == 0)
            if cut and start == tuple(side.start for side in cut):
                sides = dict(zip(kept, cut, strict=True)) | {layer.ndim: slice(0, 3)}  # alpha is dropped
                index = tuple(sides.get(axis, slice(0, n) if n > 1 else 0) for axis, n in enumerate(data.shape))
                array = lazy_slice(_bare(data), index)
                if shared is not grid and not getattr(layer, "rgb", False):
                    return _on_every_frame(array, grid), grid.axes
                return array, "".join(a for a, side in zip(axes + "C", index, strict=False) if side != 0)
    raise off_grid(layer, image, grid)


def _on_every_frame(array: Array, grid: Grid) -> WritableArray:
    """An array with no time axis is the same in each frame, and then cannot be written."""
    if len(array.shape) == len(grid.axes):
        return array  # type: ignore[return-value]
    spread = da.from_array(array, name=False) if is_lazy(array) and not isinstance(array, da.Array) else array
    return np.broadcast_to(spread[tuple(None if letter == "T" else slice(None) for letter in grid.axes)], grid.shape)


def _bare(data: WritableArray) -> WritableArray:
    """The array inside an xarray."""
    return data.data if hasattr(data, "dims") and hasattr(data, "data") else data
