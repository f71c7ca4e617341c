"""An image with its mask and boundary map: checked at once, read only box by box."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_l1plus._arrays.boxes import Box, size_of, whole
from napari_l1plus._arrays.sparse import is_lazy
from napari_l1plus._arrays.stored import source_of
from napari_l1plus._data.checks import on_grid, real_array, relative_spacing, spatial_shape
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._limits import check_memory

if TYPE_CHECKING:
    from napari_l1plus._model.engine import Engine


def unread(data: Any, name: str, shape: tuple[int, ...] | None = None) -> Any:
    """`data` as an array of real numbers, of this shape if one is given. Lazy data is checked without reading it."""
    if is_lazy(data) and not all(isinstance(length, int | np.integer) for length in data.shape):
        raise ValueError(f"The shape of the {name} is unknown; call compute_chunk_sizes() on it first.")
    if isinstance(data, np.ma.MaskedArray):
        data = data.filled(0)
    dtype = _type_of(data) if is_lazy(data) else None
    lazy = isinstance(dtype, np.dtype)
    stand_in = np.broadcast_to(np.zeros((), dtype), data.shape) if lazy else data
    array = real_array(stand_in, name) if shape is None else on_grid(stand_in, name, shape)
    return source_of(data) if lazy else array


def _type_of(data: Any) -> Any:
    return getattr(data.dtype, "numpy_dtype", data.dtype)  # TensorStore has its own types


def read(array: Any, box: Box) -> Any:
    return None if array is None else np.asarray(array[box])


class Scene:
    def __init__(
        self, image: Any, channel_axis: int | None, spacing: Sequence[float] | None, mask: Any, boundary_map: Any
    ) -> None:
        is_masked = isinstance(image, np.ma.MaskedArray)
        self.image = unread(image.data if is_masked else image, "image")
        self._hidden = np.ma.getmaskarray(image) if is_masked else None
        self.shape = spatial_shape(self.image.shape, channel_axis)
        self.channel_axis = None if channel_axis is None else channel_axis % len(self.image.shape)
        self.spacing = relative_spacing(spacing, len(self.shape))
        self.mask = self.layer(mask, "mask")
        self.boundary_map = self.layer(boundary_map, "boundary map")

    def layer(self, data: Any, name: str) -> Any:
        """An optional array that must lie on the image."""
        return None if data is None else unread(data, name, self.shape)

    def pixels(self, box: Box) -> np.ndarray:
        """The image in this box, with its channel axis where it was."""
        channels = math.prod(self.image.shape) // math.prod(self.shape)
        # The least that a solve needs: a copy of each value and its float32, then superpixels and results.
        needed = size_of(box) * (channels * (_type_of(self.image).itemsize + 4) + 12)
        check_memory(needed, "Segmenting the image", "crop it, or use fewer channels or a coarser level")
        checkpoint("reading the image")
        return read(self.image, self._with_channels(box))

    def engine(self, box: Box | None = None) -> Engine:
        box = box or whole(self.shape)
        pixels = self.pixels(box)
        if self._hidden is not None:
            pixels = np.ma.array(pixels, mask=self._hidden[self._with_channels(box)])
        from napari_l1plus._model.engine import Engine  # loads numba, which neither an import nor a refusal needs

        return Engine(pixels, self.channel_axis, self.spacing, read(self.mask, box), read(self.boundary_map, box))

    def _with_channels(self, box: Box) -> Box:
        axis = self.channel_axis
        return box if axis is None else (*box[:axis], slice(None), *box[axis:])
