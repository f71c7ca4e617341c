"""The choice of route: the whole image at once, windows around the strokes, or one level of several."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._arrays.sparse import is_lazy
from napari_l1plus._data import checks
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Result
from napari_l1plus._ops.image_source import Scene, read, unread
from napari_l1plus._ops.windows.windowed import Windowed

_WHOLE_LAZY_PIXELS = 2**23


def engine_for(
    image: Any,
    channel_axis: int | None,
    spacing: Sequence[float] | None,
    mask: Any,
    boundary_map: Any,
    windowed: bool | None = None,
) -> Whole | Windowed | Multiscale:
    """Unless `windowed` says, the image's size decides, and whether it is in memory already."""
    levels = _levels(image)
    if len(levels) > 1:
        return Multiscale(levels, channel_axis, spacing, mask, boundary_map)
    scene = Scene(levels[0], channel_axis, spacing, mask, boundary_map)
    if windowed is None:
        windowed = math.prod(scene.shape) > (_WHOLE_LAZY_PIXELS if is_lazy(scene.image) else checks.MAX_PIXELS)
    return Windowed(scene) if windowed else Whole(scene)


class Whole:
    """An image small enough to read and prepare all at once."""

    def __init__(self, scene: Scene) -> None:
        self._shape, self._engine = scene.shape, scene.engine()

    def prepare(self, options: Options) -> None:
        self._engine.prepare(options)

    def segment(self, seeds: Any, occupied: Any, options: Options) -> Result:
        everything = whole(self._shape)
        seeds = read(unread(seeds, "seeds", self._shape), everything)
        if occupied is not None:
            occupied = read(unread(occupied, "occupied array", self._shape), everything)
        return self._engine.segment(seeds, occupied, options)


class Multiscale:
    """Levels from fine to coarse. Each call uses the one that has the shape of its seeds."""

    def __init__(
        self, levels: list[Any], channel_axis: int | None, spacing: Sequence[float] | None, mask: Any, boundary_map: Any
    ) -> None:
        self._levels = {checks.spatial_shape(level.shape, channel_axis): level for level in levels}
        self._finest = next(iter(self._levels))
        self._spacing = checks.relative_spacing(spacing, len(self._finest))
        self._channel_axis, self._mask, self._boundary_map = channel_axis, mask, boundary_map
        self._engines: dict[tuple[int, ...], Whole | Windowed | Multiscale] = {}

    def prepare(self, options: Options) -> None:
        """Nothing can be done until the seeds say which level is meant."""

    def segment(self, seeds: Any, occupied: Any, options: Options) -> Result:
        seeds = unread(_levels(seeds)[0], "seeds")
        shape = tuple(seeds.shape)
        if shape not in self._levels:
            raise ValueError(
                f"The shape of the seeds is {shape}, but the image's levels have the shapes "
                f"{', '.join(map(str, self._levels))}; paint on the grid of one level."
            )
        if shape not in self._engines:
            spacing = np.multiply(self._spacing, list(map(_reduction, self._finest, shape))).tolist()
            mask, boundary_map = _matching(self._mask, shape), _matching(self._boundary_map, shape)
            self._engines = {shape: engine_for(self._levels[shape], self._channel_axis, spacing, mask, boundary_map)}
        return self._engines[shape].segment(seeds, _matching(occupied, shape), options)


def _levels(data: Any) -> list[Any]:
    """The levels of a multiscale image, or else the data alone. A list of equal planes is a stack."""
    if isinstance(data, Sequence) and data and all(len(getattr(level, "shape", ())) >= 2 for level in data):
        shapes = [level.shape for level in data]
        if all(len(a) == len(b) and math.prod(a) > math.prod(b) for a, b in pairwise(shapes)):
            return list(data)
    return [data]


def _matching(data: Any, shape: tuple[int, ...]) -> Any:
    levels = _levels(data)
    return next((level for level in levels if getattr(level, "shape", None) == shape), levels[0])


def _reduction(fine: int, coarse: int) -> float:
    """How many fine pixels make a coarse one. An odd length is rounded when halved, which must not skew the spacing."""
    factor = max(1, round(fine / coarse))
    return factor if abs(fine / factor - coarse) < 1 else fine / coarse
