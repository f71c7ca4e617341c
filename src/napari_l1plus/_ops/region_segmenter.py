"""Labels the regions of one image, tile by tile, and keeps the tiles' features from one stroke to the next."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from napari_l1plus._arrays.boxes import contains, inside, shape_of, size_of, tiles, whole
from napari_l1plus._arrays.labels import label_type
from napari_l1plus._arrays.sparse import LARGEST_IN_MEMORY, LARGEST_READ_WHOLE, chunked, filled_blocks
from napari_l1plus._arrays.types import ArrayInput, Box, is_lazy
from napari_l1plus._arrays.views import Sliceable
from napari_l1plus._data.checks import MissingSeeds, painted_pixels
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Result, summed
from napari_l1plus._model import pixel_classes
from napari_l1plus._model.classifier import TrainingSet
from napari_l1plus._model.exposure import Exposure, exposure_of
from napari_l1plus._model.features import REACH, Features, aligned, features_of
from napari_l1plus._model.grids import widened
from napari_l1plus._model.labelling import Stopwatch, report_of
from napari_l1plus._model.pixel_classes import MARGIN, LabelledTile, LearntRegions, Paint, Tile
from napari_l1plus._ops.image_source import ImageSource, checked_array
from napari_l1plus._ops.side_by_side import each_done, running_client
from napari_l1plus._resources import free_memory

TILE_SHAPES = (1, 1024, 1024), (16, 256, 256)  # in a plane, and in a volume
_REACH_ACROSS, _MARGIN_ACROSS = 24, 8  # across slices only filters reach, in units of the finest pixel
_SURVEY_PIXELS, _SURVEY_WINDOWS = 2**18, 9
_MOST_KEPT = 2**32  # bytes of features
_LEAST_DOUBT = 0.01
NO_PAINT = Paint(np.empty((0, 3), np.int64), np.empty(0, np.int64))


class RegionSegmenter:
    """One image, prepared as strokes call for it. One thread at a time may use it.

    `segment(seeds, options)` learns and labels. To carry what was learnt to another image or frame, give the result of
    `learn(seeds)` to that image's segmenter: to its `label`, or as `earlier` if it has strokes of its own.
    """

    def __init__(self, source: ImageSource, keep: bool = True) -> None:
        """Without `keep`, only the features of the last tile stay in memory."""
        self.source, self._scene = source, source.scene()
        self._room = min(_MOST_KEPT, free_memory() // 3) if keep else 0
        self._kept: dict[tuple[str, bytes], Tile] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kept": {}, "_room": 0}

    def prepare(self, earlier: LearntRegions | None = None) -> None:
        """Work out the features ahead of the first stroke, if the image is one tile."""
        if self._tile_shape == self._scene.shape:
            self._tile(self._grid, self._exposure_near(earlier))

    def segment(self, seeds: ArrayInput, options: Options, earlier: LearntRegions | None = None) -> Result:
        return self.label(self.learn(seeds, earlier), seeds, options)

    def learn(
        self, seeds: ArrayInput | None, earlier: LearntRegions | None = None, lent: Mapping[int, TrainingSet] = {}
    ) -> LearntRegions:
        """What these strokes teach, together with what those on other images taught. It raises `MissingSeeds`.

        `lent` are the `training_sets` of another frame, for when no frame has two classes of its own.
        """
        paint = self._paint(seeds)
        if earlier:
            self.check(earlier)
            if not len(paint.values):
                return earlier
        _check_classes({*paint.values.tolist(), *lent, *(earlier.values if earlier else ())})
        painted, exposure = dict(earlier.painted) if earlier else {}, self._exposure_near(earlier)
        sets, surveyed = self._studied(paint, exposure)
        for value, each in [*lent.items(), *sets.items()]:
            painted[value] = *painted.get(value, ())[-_SURVEY_WINDOWS:], each
        if lost := set(paint.values.tolist()) - set(painted):
            raise ValueError(
                f"Every stroke of label {min(lost)} lies on pixels that are left out; "
                "paint where the mask is true and the image finite."
            )
        return pixel_classes.learn_regions(painted, surveyed, exposure)

    def training_sets(self, seeds: ArrayInput, like: RegionSegmenter) -> dict[int, TrainingSet]:
        """The painted pixels of each class, as the image of `like` would show them."""
        return self._studied(self._paint(seeds), self._own_exposure.near(like._own_exposure))[0]

    def _studied(self, paint: Paint, exposure: Exposure) -> tuple[dict[int, TrainingSet], list[tuple[Features, Paint]]]:
        """A training set for each class, and the sparse features of the first few tiles with strokes."""
        found, surveyed = [], list[tuple[Features, Paint]]()
        for corner in np.unique(paint.places // self._tile_shape, axis=0) * self._tile_shape:
            core = self._core_at(corner.tolist())
            tile, own = self._tile(core, exposure), _within(paint, core, self._with_margin(core))
            found.append(pixel_classes.painted_features(tile, own))
            if len(surveyed) < _SURVEY_WINDOWS:
                surveyed.append((tile.sparse, own))
        return pixel_classes.training_sets(found), surveyed

    def check(self, learnt: LearntRegions) -> None:
        self.source.check_like(3 if learnt.is_volume else 2, learnt.classifier.channels, "strokes")

    def label(self, learnt: LearntRegions, seeds: ArrayInput | None, options: Options) -> Result:
        """Painted pixels keep their classes. A large image gives Dask arrays, whose tiles are labelled when read."""
        self.check(learnt)
        if options.model == "paper":
            raise ValueError("The paper's model cannot learn regions; use model='auto'.")
        job = _Labelling(self, learnt, self._paint(seeds), options, self._exposure_near(learnt))
        shape, watch = self.source.shape, Stopwatch()
        is_large = math.prod(shape) > (LARGEST_READ_WHOLE if is_lazy(self.source.image) else LARGEST_IN_MEMORY)
        if is_large:  # one tile stands for the others in the report
            place = job.paint.places[-1] if len(job.paint.places) else np.array(self._scene.shape) // 2
            cores = [self._core_at(place.tolist())]
        else:
            cores = list(tiles(self._grid, self._tile_shape))
        with watch("labelling"):
            done = list(each_done("labelling", job.tile, cores, len(cores)))

        def array(of_tile: Callable[[LabelledTile, np.ndarray], np.ndarray], dtype: np.dtype) -> np.ndarray:
            if is_large:
                return chunked(_LabelledImage(job, of_tile, dtype), self._tile_shape[-len(shape) :])
            values = np.empty(self._scene.shape, dtype)
            for core, each in zip(cores, done, strict=True):
                values[core] = of_tile(each.tile, each.valid)
            return values.reshape(shape)

        def labels_at(threshold: float) -> np.ndarray:
            return array(partial(job.labels, threshold), label_type(learnt.values[-1]))

        def least_sure() -> tuple[int, ...] | None:
            spots = []
            for core, each in zip(cores, done, strict=True):
                need, spot = pixel_classes.most_doubtful(each.tile, each.valid, _within(job.paint, core, core))
                spots.append((need, tuple(at + side.start for at, side in zip(spot, core, strict=True))))
            need, spot = max(spots)
            return spot[-len(shape) :] if need > _LEAST_DOUBT else None

        report = summed([report_of([each.tile.solve], options, Stopwatch(), "learnt", 0) for each in done])
        report = replace(report, objects=len(set(learnt.values) - {options.background}), seconds=watch.seconds)
        return Result(
            labels_at(options.cutoff), array(job.continuous, np.dtype(np.float32)), report, labels_at, least_sure
        )

    @property
    def _grid(self) -> Box:
        return whole(self._scene.shape)

    @cached_property
    def _tile_shape(self) -> tuple[int, ...]:
        """An image that is not much larger than a tile is one."""
        shape = self._scene.shape
        usual = TILE_SHAPES[shape[0] > 1]
        return shape if math.prod(shape) <= (4 if shape[0] > 1 else 2) * math.prod(usual) else usual

    @cached_property
    def _own_exposure(self) -> Exposure:
        scene = self._scene
        if size_of(self._grid) <= 2 * _SURVEY_PIXELS:
            return exposure_of([scene.shrunk(self._grid)], scene.spacing)
        for count in _SURVEY_WINDOWS, 8 * _SURVEY_WINDOWS, 64 * _SURVEY_WINDOWS:  # most of it may be masked or blank
            windows = map(scene.shrunk, scene.spread_windows(_SURVEY_PIXELS // 4, count))
            if seen := list(islice(filter(_shows_something, windows), _SURVEY_WINDOWS)):
                break
        return exposure_of(seen or [scene.shrunk(scene.window([0, 0, 0], 64))], scene.spacing)

    def _exposure_near(self, learnt: LearntRegions | None) -> Exposure:
        return self._own_exposure.near(learnt.exposure) if learnt else self._own_exposure

    def _core_at(self, place: Sequence[int]) -> Box:
        """The tile that holds this pixel."""
        sides = zip(place, self._tile_shape, self._scene.shape, strict=True)
        return tuple(slice(at - at % step, min(at - at % step + step, length)) for at, step, length in sides)

    def _with_margin(self, core: Box, within: float = MARGIN, across: float = _MARGIN_ACROSS) -> Box:
        margins = np.array([math.ceil(across / self._scene.spacing[0]), within, within], int)
        return widened(core, margins, self._scene.shape)

    def _tile(self, core: Box, exposure: Exposure) -> Tile:
        """The features of a tile and its margin."""
        key = repr(core), np.array(exposure).tobytes()
        if (tile := self._kept.get(key)) is None:
            around = aligned(self._with_margin(core, REACH, _REACH_ACROSS))
            channels = exposure.applied(self._scene.shrunk(around))
            tile = Tile(
                features_of(channels, self._scene.spacing, inside(self._with_margin(core), around), context=True)
            )
            # The newest gives way. Tiles are labelled in turn, so dropping the oldest would always drop the next.
            others = [(known, each) for known, each in self._kept.items() if known[1] == key[1]]
            self._kept = dict([*others[: max(self._room // tile.features.values.nbytes - 1, 0)], (key, tile)])
        return tile

    def _paint(self, seeds: ArrayInput | None) -> Paint:
        found = [NO_PAINT]
        for box, block in () if seeds is None else filled_blocks(checked_array(seeds, "seeds", self.source.shape)):
            where, values = painted_pixels(block)
            places = np.column_stack(np.unravel_index(where, block.shape)) + [side.start for side in box]
            found.append(Paint(np.pad(places, [(0, 0), (3 - len(box), 0)]), values))
        return Paint(*map(np.concatenate, zip(*found, strict=True)))


def _shows_something(window: np.ndarray) -> bool:
    return bool((np.abs(np.diff(window)) > 0).any())


def _check_classes(values: set[int]) -> None:
    if not values:
        raise MissingSeeds("There are no strokes; paint a stroke on each class of region, and one on the background.")
    if len(values) == 1:
        raise MissingSeeds(f"Only one class (label {min(values)}) is painted; paint another, such as the background.")


def _within(paint: Paint, box: Box, frame: Box) -> Paint:
    """The paint in `box`, counted from the corner of `frame`."""
    is_inside = contains(box, paint.places)
    return Paint(paint.places[is_inside] - [side.start for side in frame], paint.values[is_inside])


class _Done(NamedTuple):
    tile: LabelledTile
    valid: np.ndarray


class _Labelling(NamedTuple):
    """All that a tile needs to be labelled, on this or another machine."""

    segmenter: RegionSegmenter
    learnt: LearntRegions
    paint: Paint
    options: Options
    exposure: Exposure

    @property
    def _background(self) -> int | None:
        values, background = self.learnt.values, self.options.background
        return values.index(background) if background in values else None

    def tile(self, core: Box) -> _Done:
        tile, box = self.segmenter._tile(core, self.exposure), self.segmenter._with_margin(core)
        chances, relaxed, solve = pixel_classes.labelled_tile(
            tile, self.learnt, _within(self.paint, box, box), self.options
        )
        here, solve = inside(core, box), solve._replace(solution=replace(solve.solution, x=np.empty(0)))
        return _Done(LabelledTile(chances[:, *here], relaxed[:, *here], solve), tile.features.valid[here])

    def labels(self, threshold: float, tile: LabelledTile, valid: np.ndarray) -> np.ndarray:
        values = np.array([value * (value != self.options.background) for value in self.learnt.values])
        return (
            values.astype(label_type(values.max()))[pixel_classes.classes_at(tile, self._background, threshold)] * valid
        )

    def continuous(self, tile: LabelledTile, valid: np.ndarray) -> np.ndarray:
        return np.max([each for index, each in enumerate(tile.relaxed) if index != self._background], 0) * valid


class _LabelledImage(Sliceable):
    """An array whose tiles are labelled when they are read."""

    def __init__(
        self, job: _Labelling, of_tile: Callable[[LabelledTile, np.ndarray], np.ndarray], dtype: np.dtype
    ) -> None:
        self.shape, self.dtype, self._job, self._of_tile = job.segmenter.source.shape, dtype, job, of_tile

    def _read(self, box: Box) -> np.ndarray:
        wanted, segmenter = (slice(0, 1),) * (3 - len(box)) + box, self._job.segmenter
        values = np.zeros(shape_of(wanted), self.dtype)
        parts = list(tiles(wanted, segmenter._tile_shape)) if values.size else []
        for part, done in zip(
            parts, each_done("labelling", self._part, parts, len(parts), running_client()), strict=True
        ):
            values[inside(part, wanted)] = done
        return values.reshape(shape_of(box))

    def _part(self, part: Box) -> np.ndarray:
        core = self._job.segmenter._core_at([side.start for side in part])
        return self._of_tile(*self._job.tile(core))[inside(part, core)]
