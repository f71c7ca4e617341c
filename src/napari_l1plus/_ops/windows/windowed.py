"""Segmentation in windows around the strokes, which grow while an object touches an edge.

The windows follow from the current inputs alone. Those of the last call stay prepared, which only saves time.
"""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from napari_l1plus._arrays.boxes import inside, shape_of, size_of
from napari_l1plus._arrays.types import Array, Box
from napari_l1plus._data import checks
from napari_l1plus._data.examples import Bounds, Example, Guidance, cut_examples
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Result
from napari_l1plus._ops.image_source import ImageSource, checked_array, read_box
from napari_l1plus._ops.windows.joining import joined
from napari_l1plus._ops.windows.layout import GROWTH_PIXELS, Layout, Side, StrokeCells
from napari_l1plus._ops.windows.rims import appearance_samples, like_background, rim, touching

if TYPE_CHECKING:
    from napari_l1plus._model.engine import Engine

_FAR_CELLS = 8  # how many cells of far background strokes are read, to learn what background looks like

_Key = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class _Call:
    seeds: Array
    occupied: Array | None
    finished: Array | None
    examples: list[Example]
    bounds: Bounds
    readings: Mapping[int, int]
    options: Options
    strokes: StrokeCells
    tried: list[Box] = field(default_factory=list)


@dataclass(frozen=True)
class _Attempt:
    """One window's result, which is None if it has nothing to take as background; and where it needs to grow."""

    result: Result | None
    open_sides: list[Side]
    borrowed: bool


class Windowed:
    def __init__(self, source: ImageSource) -> None:
        self._source = source
        self._layout = Layout(source.shape, source.spacing)
        self._prepared: list[tuple[Box, Engine]] = []  # the most recently used last

    def segment(self, guidance: Guidance, options: Options) -> Result:
        started, source = time.perf_counter(), self._source
        seeds = checked_array(guidance.seeds, "seeds", source.shape)
        occupied = source.checked_layer(guidance.occupied, "occupied array")
        finished = source.checked_layer(guidance.finished, "examples")
        strokes = self._layout.stroke_cells(seeds, options.background)
        # Finished objects may be all the background there is, which only the window can tell.
        if missing := checks.missing_seeds(strokes.values, options, occupied is not None):
            raise ValueError(missing)
        objects = len(strokes.values - {options.background})
        inferred = options.infers(objects) and not options.border_background and not len(strokes.background)
        examples = [*guidance.elsewhere]
        if finished is not None:
            examples += cut_examples(source.image, finished, source.channel_axis, source.spacing)
        options = replace(options, infer_background=inferred)  # a window must not go by its own number of objects
        call = _Call(seeds, occupied, finished, examples, guidance.bounds, guidance.readings, options, strokes)
        attempts = self._grow(call, self._layout.first_windows(strokes, options.border_background, inferred))
        self._prepared = [item for item in self._prepared if item[0] in call.tried]
        parts = [(window, attempt.result) for window, attempt in attempts if attempt.result is not None]
        if len(parts) < len(attempts):
            where = next(_named(window) for window, attempt in attempts if attempt.result is None)
            raise ValueError(f"No background is painted near the strokes in {where}; paint some there.")
        warnings = [text for window, attempt in attempts for text in self._warnings(call, window, attempt)]
        return joined(self._source.shape, parts, objects, time.perf_counter() - started, warnings)

    def _grow(self, call: _Call, windows: list[Box]) -> list[tuple[Box, _Attempt]]:
        settled: dict[_Key, _Attempt] = {}
        pending = list(windows)
        while pending:
            window = pending.pop()
            attempt = self._attempt(call, window)
            if attempt.open_sides and (wider := self._layout.grown(windows, window, attempt.open_sides)):
                windows = wider
                settled = {key: settled[key] for key in map(_key, windows) if key in settled}
                pending = [window for window in windows if _key(window) not in settled]
            else:
                settled[_key(window)] = attempt
            del attempt  # so that an outgrown result is not held while the next is made
        return [(window, settled[_key(window)]) for window in sorted(windows, key=_key)]

    def _attempt(self, call: _Call, window: Box) -> _Attempt:
        seeds, sides, options = np.asarray(call.seeds[window]), self._layout.inner_sides(window), call.options
        painted = len(call.strokes.background) > 0
        borrowed = painted and self._layout.distances(call.strokes.background, window).min() > 0
        if borrowed:
            stand_ins = self._stand_ins(call, window, seeds, sides)
            if not stand_ins.any():
                return _Attempt(None, sides, borrowed)
            seeds = seeds.copy()
            seeds[stand_ins] = options.background
        if painted and options.border_background:  # only the image's own border counts, so the window can grow
            seeds, options = self._with_border(seeds, sides, options), replace(options, border_background=False)
        call.tried.append(window)
        occupied, finished = read_box(call.occupied, window), read_box(call.finished, window)
        bounds = {value: (inside(box, window), mask) for value, (box, mask) in call.bounds.items()}
        try:
            result = self._engine(window).segment(
                seeds, occupied, finished, call.examples, bounds, call.readings, options
            )
        except ValueError as error:  # what holds of one window need not hold of the image
            raise ValueError(f"In {_named(window)}: {error}") from error
        may_grow = painted or options.infer_background  # objects that share the image fill any window
        return _Attempt(result, list(touching(np.asarray(result.labels), sides, seeds)) if may_grow else [], borrowed)

    def _with_border(self, seeds: np.ndarray, inner_sides: list[Side], options: Options) -> np.ndarray:
        seeds = seeds.copy()
        for side in product(range(seeds.ndim), (0, -1)):
            if side not in inner_sides and self._source.shape[side[0]] > 2:  # as the model does for a whole image
                face = seeds[rim(side, 1)]
                face[face == 0] = options.background
        return seeds

    def _stand_ins(self, call: _Call, window: Box, seeds: np.ndarray, sides: list[Side]) -> np.ndarray:
        cells = call.strokes.background
        nearest = cells[np.argsort(self._layout.distances(cells, window), kind="stable")[:_FAR_CELLS]]
        boxes = [self._layout.around(cell[None], 0) for cell in nearest]
        background = call.options.background
        far = [appearance_samples(self._colours(box), np.asarray(call.seeds[box]) == background) for box in boxes]
        pixels = self._colours(window)
        objects = appearance_samples(pixels, seeds != 0)
        return like_background(pixels, sides, objects, np.concatenate(far)) & (seeds == 0)

    def _colours(self, box: Box) -> np.ndarray:
        pixels, axis = self._source.pixels(box), self._source.channel_axis
        return pixels[..., None] if axis is None else np.moveaxis(pixels, axis, -1)

    def _engine(self, window: Box) -> Engine:
        engine = next((engine for box, engine in self._prepared if box == window), None)
        others = [item for item in self._prepared if item[0] != window]
        while others and sum(size_of(box) for box, _ in others) + size_of(window) > 1.5 * GROWTH_PIXELS:
            del others[0]
        self._prepared = others
        engine = engine or self._source.engine(window)
        self._prepared.append((window, engine))
        return engine

    def _warnings(self, call: _Call, window: Box, attempt: _Attempt) -> Iterable[str]:
        assert attempt.result is not None
        sides = self._layout.inner_sides(window)
        where = _named(window)
        if cut := set().union(*touching(np.asarray(attempt.result.labels), sides).values()):
            if not len(call.strokes.background):
                remedy = "paint background around it"
            elif attempt.open_sides:
                remedy = "the window may grow no further, so paint background where it leaks, or use a coarser level"
            else:
                remedy = "that part is apart from its strokes, so paint it as object or as background"
            yield f"Label {', '.join(map(str, sorted(cut)))} is cut by the edge of {where}; {remedy}."
        if call.options.border_background and sides and not len(call.strokes.background):
            yield f"The edge of {where} was taken as the image's border; paint background if an object is larger."
        elif attempt.borrowed:
            yield (
                f"No background is painted in {where}, so the parts of its edge that look like background stood in; "
                "paint background near the object if the outline is wrong."
            )


def _key(window: Box) -> _Key:
    """Slices cannot be hashed before Python 3.12."""
    return tuple((side.start, side.stop) for side in window)


def _named(window: Box) -> str:
    return f"the window at {tuple(side.start for side in window)} of shape {shape_of(window)}"
