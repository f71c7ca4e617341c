"""An image with its mask and boundary map: checked at once, but read only box by box."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_l1plus._arrays.boxes import size_of, whole
from napari_l1plus._arrays.stored import source_of
from napari_l1plus._arrays.types import Array, ArrayInput, Box, is_lazy
from napari_l1plus._data.checks import on_grid, real_array, relative_spacing, spatial_shape
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._limits import check_memory

if TYPE_CHECKING:
    from napari_l1plus._model.engine import Engine
    from napari_l1plus._model.finding.scene import Scene


def checked_array(data: Any, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """`data` as an array of real numbers, of this shape if one is given. Lazy data is checked without reading it."""
    if is_lazy(data) and not all(isinstance(length, int | np.integer) for length in data.shape):
        raise ValueError(f"The shape of the {name} is unknown; call compute_chunk_sizes() on it first.")
    if isinstance(data, np.ma.MaskedArray):
        data = data.filled(0)
    lazy = is_lazy(data) and isinstance(_type_of(data), np.dtype)
    stand_in = np.broadcast_to(np.zeros((), _type_of(data)), data.shape) if lazy else data
    array = real_array(stand_in, name) if shape is None else on_grid(stand_in, name, shape)
    return source_of(data) if lazy else array


def read_box(array: Array | None, box: Box) -> np.ndarray | None:
    return None if array is None else np.asarray(array[box])


class ImageSource:
    def __init__(
        self,
        image: ArrayInput,
        channel_axis: int | None,
        spacing: Sequence[float] | None,
        mask: ArrayInput | None,
        boundary_map: ArrayInput | None,
    ) -> None:
        self._hidden = np.ma.getmaskarray(image) if isinstance(image, np.ma.MaskedArray) else None
        self.image = checked_array(image.data if isinstance(image, np.ma.MaskedArray) else image, "image")
        self.shape = spatial_shape(self.image.shape, channel_axis)
        self.channel_axis = None if channel_axis is None else channel_axis % len(self.image.shape)
        self.spacing = relative_spacing(spacing, len(self.shape))
        self.mask = self.checked_layer(mask, "mask")
        self.boundary_map = self.checked_layer(boundary_map, "boundary map")

    def checked_layer(self, data: ArrayInput | None, name: str) -> Array | None:
        """An optional array that must lie on the image."""
        return None if data is None else checked_array(data, name, self.shape)

    def pixels(self, box: Box) -> np.ndarray:
        """The image in this box, with its channel axis where it was."""
        channels = math.prod(self.image.shape) // math.prod(self.shape)
        # The least that a solve needs: a copy of each value and its float32, then superpixels and results.
        needed = size_of(box) * (channels * (_type_of(self.image).itemsize + 4) + 12)
        check_memory(needed, "Segmenting the image", "crop it, or use fewer channels or a coarser level")
        checkpoint("reading the image")
        return np.asarray(self.image[self._with_channels(box)])

    @property
    def channel_count(self) -> int:
        return 1 if self.channel_axis is None else self.image.shape[self.channel_axis]

    def channels(self, box: Box) -> np.ndarray:
        """The image in this box with its channels first, masked where pixels are left out."""
        values, axis = np.asarray(self.image[self._with_channels(box)]), self.channel_axis
        if self._hidden is not None:
            values = np.ma.array(values, mask=self._hidden[self._with_channels(box)])
        values = values[None] if axis is None else np.moveaxis(values, axis, 0)
        if self.mask is None:
            return values
        return np.ma.array(values, mask=np.broadcast_to(np.asarray(self.mask[box]) == 0, values.shape))

    @property
    def long_axes(self) -> int:
        """2 for a plane, also if it is given as a stack of one slice, and 3 for a volume."""
        return 3 if len(self.shape) == 3 and self.shape[0] > 1 else 2

    def check_like(self, axes: int, channels: int, marks: str) -> None:
        """That what `marks` taught on an image with these axes and channels can be applied to this one."""
        if self.long_axes != axes:
            raise ValueError(
                f"The image has the spatial shape {self.shape}, but the {marks} are {axes}D; "
                f"give {marks} from an image like it."
            )
        if self.channel_count != channels:
            raise ValueError(
                f"The image has {self.channel_count} channel(s), but that of the {marks} has {channels}; "
                "give both the same channels."
            )

    def scene(self) -> Scene:
        """The image with three axes, on a grid of samples that are as yet its own pixels."""
        from napari_l1plus._model.finding.scene import Scene

        missing = 3 - len(self.shape)
        shape, spacing = (1,) * missing + self.shape, np.array((1.0,) * missing + self.spacing)
        finest = min(spacing[np.greater(shape, 1)], default=1.0)
        return Scene(self._volume, shape, np.where(np.greater(shape, 1), spacing / finest, 1), 1.0)

    def _volume(self, box: Box) -> np.ndarray:
        values = self.channels(box[-len(self.shape) :])
        return values if values.ndim == 4 else values[:, None]

    def engine(self, box: Box | None = None) -> Engine:
        box = box or whole(self.shape)
        pixels = self.pixels(box)
        if self._hidden is not None:
            pixels = np.ma.array(pixels, mask=self._hidden[self._with_channels(box)])
        from napari_l1plus._model.engine import Engine  # loads numba, which neither an import nor a refusal needs

        mask, boundary_map = read_box(self.mask, box), read_box(self.boundary_map, box)
        return Engine(pixels, self.channel_axis, self.spacing, mask, boundary_map)

    def _with_channels(self, box: Box) -> Box:
        axis = self.channel_axis
        return box if axis is None else (*box[:axis], slice(None), *box[axis:])


def targets_of(
    target: ArrayInput | None,
    like: ImageSource,
    channel_axis: int | None,
    spacing: Sequence[float] | None,
    mask: ArrayInput | None,
) -> tuple[list[ImageSource], bool]:
    """The other images that what is learnt on `like` is applied to, and whether they were given as a list."""
    several = isinstance(target, list | tuple) and all(np.ndim(each) >= 2 for each in target)
    sources = []
    for each in () if target is None else target if isinstance(target, list | tuple) and several else [target]:
        if len(shape := checked_array(each, "target").shape) != len(like.image.shape):
            raise ValueError(
                f"The target has the shape {shape}, but the image {like.image.shape}; "
                "give both the same channels and axes."
            )
        sources.append(ImageSource(each, channel_axis, spacing, mask, None))
    return sources, several


def _type_of(data: Array) -> np.dtype:
    return getattr(data.dtype, "numpy_dtype", data.dtype)  # TensorStore has its own types
