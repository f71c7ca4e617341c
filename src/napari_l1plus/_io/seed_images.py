"""Seeds from a picture or a label image, laid on the grid of the image they belong to."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_l1plus._arrays.sparse import filled_blocks, zeros
from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import EXACT, NO_FIT, ONE_FRAME, WITH_CHANNELS, labels_fit, without
from napari_l1plus._data.checks import painted_pixels
from napari_l1plus._io import limits
from napari_l1plus._io.faults import FileFault, reading, size_text
from napari_l1plus._io.raster import Raster, plain_grid
from napari_l1plus._io.stroke_colours import colour_name, seeds_from_colours

_COLOURS = EXACT + 1  # the best fit of all: a picture whose colours are the seed values


@dataclass(frozen=True, eq=False)
class SeedImage:
    path: Path
    raster: Raster
    background: int | None = None
    background_colour: str | None = None

    def fits(self, axes: str, shape: tuple[int, ...]) -> int:
        if self._may_be_colours and labels_fit(self.raster.shape[:-1], axes, shape) in (ONE_FRAME, EXACT):
            return _COLOURS
        return labels_fit(self.raster.shape, axes, shape)

    def on(self, image: Raster) -> tuple[Array, list[str], tuple[str, ...]]:
        """Integers of the image's shape without channels, or of one frame's shape, with notes and warnings."""
        raster, notes = self.raster, list(self.raster.notes)
        if raster.lossy:
            raise FileFault(f"{self.path} is a JPEG, which blurs its strokes; save the seeds as PNG or TIFF.")
        if self.fits(image.axes, image.shape) == _COLOURS or self._is_grey_on_white():
            values, said = self._decoded()
            raster, notes = Raster([values], plain_grid(raster.axes[: values.ndim])), notes + said
        same_letters = sorted(raster.axes) == sorted(wanted := image.axes.replace("C", ""))
        reordered = same_letters and len(set(wanted)) == len(wanted)
        order = [raster.axes.index(letter) for letter in wanted] if reordered else list(range(len(raster.shape)))
        if [raster.shape[axis] for axis in order] != list(without("C", image.axes, image.shape)):
            order.sort()
        shape = tuple(raster.shape[axis] for axis in order)
        fit = labels_fit(shape, image.axes, image.shape)
        if fit == NO_FIT:
            raise FileFault(
                f"The seeds in {self.path} are {size_text(shape[: len(shape) - raster.rgb])}, but the image, read as "
                f"{image.axes}, is {size_text(image.shape)}; paint them on the image's own grid, or correct --axes."
            )
        if fit == WITH_CHANNELS:
            notes.append("The seeds were merged over the image's channels; if those are slices or frames, give --axes.")
        seeds = self._copied(raster.data, order, image.axes.index("C") if fit == WITH_CHANNELS else None)
        return seeds, notes + self._doubts(seeds), ()

    def _doubts(self, seeds: Array) -> list[str]:
        """Signs that the file's values do not mean what its author meant."""
        if not isinstance(seeds, np.ndarray):
            return []
        notes = []
        if (palette := self.raster.palette) is not None:
            used = np.union1d([0], seeds[seeds != 0])[:8]
            colours = ", ".join(f"{at} is {colour_name(int.from_bytes(palette[at].tobytes()))}" for at in used)
            notes.append(f"The palette was read by index ({colours}); save the seeds as RGB to go by colour.")
        if np.count_nonzero((seeds != 0) & (seeds != self.background)) > 0.9 * seeds.size:
            notes.append(
                "The seeds mark nearly every pixel as object; check that the image comes first, then the seeds."
            )
        return notes

    @property
    def _may_be_colours(self) -> bool:
        return (self.raster.rgb or self.raster.alpha) and self.raster.data.dtype.char in "BH"

    def _is_grey_on_white(self) -> bool:
        data = self.raster.data
        if not isinstance(data, np.ndarray) or self.raster.palette is not None:
            return False
        return data.ndim == 2 and data.dtype == np.uint8 and bool(np.mean(data == 255) > 0.75)

    def _decoded(self) -> tuple[np.ndarray, list[str]]:
        limits.check_piece(self.path, self.raster.shape, 4)
        with reading(self.path):
            stored = np.asarray(self.raster.data)
        stored = stored if self._may_be_colours else stored[..., None]
        opaque = np.full_like(stored[..., :1], np.iinfo(stored.dtype).max)
        colour, alpha = (stored[..., :-1], stored[..., -1:]) if self.raster.alpha else (stored, opaque)
        grey, visible = colour[..., 0], alpha[..., 0] > opaque[..., 0] // 2
        if (colour == colour[..., :1]).all() and visible.all() and np.count_nonzero(grey) < grey.size / 2:
            return grey, []  # a label image that was saved as RGB
        pixels = np.concatenate([np.broadcast_to(colour, (*grey.shape, 3)), alpha], axis=-1)
        pixels = (pixels >> 8 * (pixels.itemsize - 1)).astype(np.uint8)
        return seeds_from_colours(self.path, pixels, self.background, self.background_colour)

    def _copied(self, data: Array, order: list[int], channel: int | None) -> Array:
        """Check the painted blocks and copy them. Strokes on any channel count for all."""
        kept = [axis for at, axis in enumerate(order) if at != channel]
        dtype = np.dtype({"f": "int64", "b": "uint8"}.get(data.dtype.kind, data.dtype.name))
        seeds = zeros(tuple(data.shape[axis] for axis in kept), dtype)
        with reading(self.path):
            for box, values in filled_blocks(data):
                try:
                    painted_pixels(values)
                except ValueError as error:
                    raise FileFault(f"In {self.path}: {error}") from error
                place, values = tuple(box[axis] for axis in kept), values.transpose(order).astype(dtype, copy=False)
                if channel is not None:
                    layers = np.concatenate([np.moveaxis(values, channel, 0), seeds[place][None]])
                    values = layers.max(axis=0)
                    if ((layers != 0) & (layers != values)).any():
                        raise FileFault(f"{self.path} gives one pixel different labels on two channels; erase one.")
                seeds[place] = values
        return seeds
