"""Label data addressed by boxes of the grid, whether it is NumPy's or chunked, and whatever its channel axis."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_l1plus._arrays.boxes import Box, inside, outside, tiles, whole
from napari_l1plus._arrays.sparse import empty_labels, filled_blocks, is_lazy
from napari_l1plus._viewer.model.grid import Grid
from napari_l1plus._viewer.model.pixels import bare, picked

Block = tuple[Box, np.ndarray]

LARGEST_IN_MEMORY = 2**26
_PIECE_PIXELS = 2**19  # NumPy holds the GIL in places, so the GUI waits for as long as one piece takes


@dataclass(frozen=True, eq=False)
class LabelArray:
    data: Any
    channel: int | None = None

    @classmethod
    def of(cls, layer: Any, grid: Grid) -> LabelArray:
        data = bare(layer.data[0] if layer.multiscale else layer.data)
        return cls(data, grid.image_axes.index("C") if layer.ndim > len(grid.axes) else None)

    @classmethod
    def empty(cls, grid: Grid, highest: int = 0) -> LabelArray:
        """Zeros for a layer on the grid, with room for the value `highest`."""
        return cls(zeros(grid.layer_shape, type_for(highest)), grid.layer_channel)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(length for axis, length in enumerate(self.data.shape) if axis != self.channel)

    def read(self, box: Box) -> np.ndarray:
        values = np.asarray(self.data[self._index(box, slice(None))])
        return values if self.channel is None else values.max(axis=self.channel)

    def write(self, box: Box, values: Any, where: Any = True) -> None:
        index = self._index(box, slice(None))
        if self.channel is not None:
            values, where = (np.expand_dims(a, self.channel) if np.ndim(a) else a for a in (values, where))
        region = np.asarray(self.data[index])
        np.copyto(region, values, "unsafe", where)
        if is_lazy(self.data):
            self.data[index] = region

    def paste(self, blocks: Iterable[Block], frame: Box | None = None) -> None:
        """Write the non-zero values. With a `frame`, this array is only that box of the grid."""
        for box, values in blocks:
            self.write(box if frame is None else inside(box, frame), values, values != 0)

    def blocks(self, within: Box | None = None) -> Iterator[Block]:
        """Boxes that cover every non-zero value. The values may be views of the layer's own memory."""
        within = within or whole(self.shape)
        for channel in range(1 if self.channel is None else self.data.shape[self.channel]):
            for box, values in filled_blocks(picked(self.data, self._index(within, channel))):
                box = outside(box, within)
                yield box, values if self.channel is None else self.read(box)

    def pieces(self, grid: Grid, within: Box | None = None) -> Iterator[Block]:
        """Blocks that are small, and each in one frame."""
        steps, room = [], _PIECE_PIXELS
        for letter, length in zip(reversed(grid.axes), reversed(grid.shape), strict=True):
            steps.append(1 if letter == "T" else max(1, min(length, room)))
            room //= steps[-1]
        for box, values in self.blocks(within):
            for tile in tiles(box, steps[::-1]):
                if (piece := values[inside(tile, box)]).any():
                    yield tile, piece

    def highest(self) -> int:
        if not is_lazy(self.data):
            return int(self.data.max())
        return max((int(values.max()) for _, values in self.blocks()), default=0)

    def _index(self, box: Box, channel: Any) -> tuple[Any, ...]:
        return box if self.channel is None else (*box[: self.channel], channel, *box[self.channel :])


def zeros(shape: Sequence[int], dtype: Any) -> Any:
    return np.zeros(shape, dtype) if math.prod(shape) <= LARGEST_IN_MEMORY else empty_labels(shape, dtype)


def type_for(highest: int) -> np.dtype:
    """16 bits if they are enough: napari draws those without converting them."""
    return np.promote_types(np.uint16, np.min_scalar_type(highest))


def distinct(values: np.ndarray) -> np.ndarray:
    """The non-zero values, sorted. Labels come in runs, so only the start of each is looked at."""
    flat = values.reshape(-1)
    found = np.unique(np.append(flat[1:][flat[1:] != flat[:-1]], flat[:1]))
    return found[found != 0]
