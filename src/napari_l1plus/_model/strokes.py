"""The painted pixels, and what they leave to be inferred."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_l1plus._data.checks import missing_seeds, painted_pixels
from napari_l1plus._data.options import Options
from napari_l1plus._model.grids import Indices, Ints
from napari_l1plus._model.picture import Picture

OCCUPIED = -2  # in place of an owner, for the pixels of finished objects


@dataclass(frozen=True)
class Strokes:
    grid: tuple[int, ...]
    pixels: Indices  # flat
    owners: Ints  # of each of those pixels: 0 for background, and k for the k-th object
    values: np.ndarray  # the output label of each owner: 0, then the objects' seed values
    occupied: Indices  # the unpainted pixels of finished objects
    background_pixels: int  # how many are painted
    inferred: bool  # whether each object's extent must be found with no background stroke

    @property
    def objects(self) -> int:
        return len(self.values) - 1

    @property
    def shared(self) -> bool:
        """Whether the objects share the whole image."""
        return not (self.background_pixels or self.inferred or self.occupied.size)

    @cached_property
    def paint(self) -> Ints:
        """For each pixel: 0 if it is free, OCCUPIED, or 1 more than its owner."""
        paint = np.zeros(self.grid, np.int32)  # zeros take no memory until they are written
        paint.reshape(-1)[self.occupied], paint.reshape(-1)[self.pixels] = OCCUPIED, self.owners + 1
        return paint

    @cached_property
    def of_objects(self) -> list[Indices]:
        """For each object, the (P, 3) indices of its painted pixels."""
        order = np.argsort(self.owners, kind="stable")
        places = np.column_stack(np.unravel_index(self.pixels[order], self.grid))
        return np.split(places, np.bincount(self.owners).cumsum()[:-1])[1:]


def read_strokes(
    picture: Picture, seeds: np.ndarray, occupied: np.ndarray | None, finished: np.ndarray | None, options: Options
) -> Strokes:
    """`finished` objects are occupied too, but for those that hold an object's stroke and so are drawn anew."""
    pixels, painted = painted_pixels(seeds)
    distinct = np.unique(painted)
    objects = distinct[distinct != options.background]
    owners = np.where(painted == options.background, 0, np.searchsorted(objects, painted) + 1).astype(np.int32)
    taken = np.empty(0, np.intp)
    if occupied is not None or finished is not None:
        is_taken = np.zeros(seeds.size, bool) if occupied is None else occupied.reshape(-1) != 0
        if finished is not None:
            ids = finished.reshape(-1)
            redrawn = np.setdiff1d(ids[pixels[owners > 0]], 0)
            is_taken |= (ids != 0) & ~np.isin(ids, redrawn) if redrawn.size else ids != 0
        is_taken[pixels] = False
        taken = np.flatnonzero(is_taken)
    if message := missing_seeds(distinct, options, taken.size > 0):
        raise ValueError(message)
    if picture.valid is not None and not picture.valid.reshape(-1)[pixels[owners > 0]].any():
        raise ValueError(
            "Every object stroke lies on pixels that are left out; paint where the mask is true and the image finite."
        )
    if options.border_background:
        border = np.setdiff1d(_border(picture.grid), pixels, assume_unique=True)
        pixels, owners = np.concatenate([pixels, border]), np.concatenate([owners, np.zeros(len(border), np.int32)])
    dtype = seeds.dtype.newbyteorder("=") if seeds.dtype.kind in "iu" else np.min_scalar_type(int(objects[-1]))
    values, background = np.concatenate([[0], objects]).astype(dtype), int(np.count_nonzero(owners == 0))
    inferred = not background and options.infers(len(objects))
    return Strokes(picture.grid, pixels, owners, values, taken, background, inferred)


def _border(grid: tuple[int, ...]) -> Indices:
    border = np.zeros(grid, bool)
    for axis, size in enumerate(grid):
        if size > 2:
            np.moveaxis(border, axis, 0)[[0, -1]] = True
    return np.flatnonzero(border)
