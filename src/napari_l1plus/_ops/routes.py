"""The choice of route: the whole image at once, windows around the strokes, or one level of several."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._arrays.types import ArrayInput, is_lazy
from napari_l1plus._data import checks
from napari_l1plus._data.examples import Guidance
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Result
from napari_l1plus._ops.image_source import ImageSource, checked_array
from napari_l1plus._ops.windows.windowed import Windowed

_WHOLE_LAZY_PIXELS = 2**23


def route_for(
    image: ArrayInput,
    channel_axis: int | None,
    spacing: Sequence[float] | None,
    mask: ArrayInput | None,
    boundary_map: ArrayInput | None,
    windowed: bool | None = None,
) -> Whole | Windowed | Multiscale:
    """Unless `windowed` says, the image's size decides, and whether it is in memory already."""
    levels = _levels(image)
    if len(levels) > 1:
        return Multiscale(levels, channel_axis, spacing, mask, boundary_map, windowed)
    source = ImageSource(levels[0], channel_axis, spacing, mask, boundary_map)
    if windowed is None:
        windowed = math.prod(source.shape) > (_WHOLE_LAZY_PIXELS if is_lazy(source.image) else checks.MAX_PIXELS)
    return Windowed(source) if windowed else Whole(source)


class Whole:
    """An image small enough to read and prepare all at once."""

    def __init__(self, source: ImageSource) -> None:
        self._shape, self.engine = source.shape, source.engine()

    def segment(self, guidance: Guidance, options: Options) -> Result:
        def read(data: ArrayInput | None, name: str) -> np.ndarray:
            return np.asarray(checked_array(data, name, self._shape)[whole(self._shape)])

        occupied = None if guidance.occupied is None else read(guidance.occupied, "occupied array")
        finished = None if guidance.finished is None else read(guidance.finished, "examples")
        seeds = read(guidance.seeds, "seeds")
        return self.engine.segment(
            seeds, occupied, finished, guidance.elsewhere, guidance.bounds, guidance.readings, options
        )


class Multiscale:
    """Levels from fine to coarse. Each call uses the one that has the shape of its seeds."""

    def __init__(
        self,
        levels: list[ArrayInput],
        channel_axis: int | None,
        spacing: Sequence[float] | None,
        mask: ArrayInput | None,
        boundary_map: ArrayInput | None,
        windowed: bool | None,
    ) -> None:
        self._levels = {checks.spatial_shape(_shape(level), channel_axis): level for level in levels}
        self._finest = next(iter(self._levels))
        self._spacing = checks.relative_spacing(spacing, len(self._finest))
        self._channel_axis, self._layers, self._windowed = channel_axis, (mask, boundary_map), windowed
        self._routes: dict[tuple[int, ...], Whole | Windowed | Multiscale] = {}

    def segment(self, guidance: Guidance, options: Options) -> Result:
        seeds = checked_array(_levels(guidance.seeds)[0], "seeds")
        shape = _shape(seeds)
        if shape not in self._levels:
            raise ValueError(
                f"The shape of the seeds is {shape}, but the image's levels have the shapes "
                f"{', '.join(map(str, self._levels))}; paint on the grid of one level."
            )
        if shape not in self._routes:
            spacing = np.multiply(self._spacing, list(map(_reduction, self._finest, shape))).tolist()
            mask, walls = (_matching(layer, shape) for layer in self._layers)
            route = route_for(self._levels[shape], self._channel_axis, spacing, mask, walls, self._windowed)
            self._routes = {shape: route}
        occupied, finished = _matching(guidance.occupied, shape), _matching(guidance.finished, shape)
        return self._routes[shape].segment(
            replace(guidance, seeds=seeds, occupied=occupied, finished=finished), options
        )


def _shape(data: object) -> tuple[int, ...]:
    return tuple(getattr(data, "shape", ()))


def _levels(data: ArrayInput) -> list[ArrayInput]:
    """The levels of a multiscale image, or else the data alone. A list of equal planes is a stack."""
    if isinstance(data, Sequence) and data and all(len(_shape(level)) >= 2 for level in data):
        shapes = list(map(_shape, data))
        if all(len(a) == len(b) and math.prod(a) > math.prod(b) for a, b in pairwise(shapes)):
            return list(data)
    return [data]


def _matching(data: ArrayInput | None, shape: tuple[int, ...]) -> ArrayInput | None:
    if data is None:
        return None
    return next((level for level in _levels(data) if _shape(level) == shape), _levels(data)[0])


def _reduction(fine: int, coarse: int) -> float:
    """How many fine pixels make a coarse one. An odd length is rounded when halved, which must not skew the spacing."""
    factor = max(1, round(fine / coarse))
    return factor if abs(fine / factor - coarse) < 1 else fine / coarse
