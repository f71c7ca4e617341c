"""Regions: the classifier learns a class from each seed value, and the relaxation labels a tile from its chances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._data.options import Options
from napari_l1plus._model.band import band_on, relax_together
from napari_l1plus._model.classifier import Classifier, TrainingSet
from napari_l1plus._model.exposure import Exposure, blurred, three_channels
from napari_l1plus._model.features import Features, broad_blurs
from napari_l1plus._model.grids import Floats, Indices, pieces_of
from napari_l1plus._model.labelling import Solve
from napari_l1plus._progress import checkpoint

DOUBT = 1.5  # strokes show few places, so the classifier must trust its filters less than usual
PIXELS_A_CLASS = 1024  # that are learnt from in each image
LIKE, UNLIKE = 2.5, 4.0  # distances from a class's colour, in its standard deviations
SHARE_POWER = 0.4  # a class's chances are weighted by its share of the image to this power
# Textures are judged over a neighbourhood, but only if no class is so thin that the blur would wipe it out.
TEXTURE_BLUR, TEXTURE_WEIGHT, KEPT_AREA, KEPT_PAINT = 7.0, 0.7, 0.8, 0.97
DOUBTFUL_LEAD, MOST_DOUBTFUL = 0.7, 0.04  # pixels with a smaller lead are solved for, up to this share of the image
SMOOTHNESS, STEP_SHARE = 0.6, 0.7
MARGIN = 32  # pixels around a tile that are labelled with it, so that it has no seam
_SPARSE = 4  # a tile is surveyed on every fourth row and column


@dataclass(frozen=True, eq=False)
class Tile:
    """The features of a part of an image."""

    features: Features

    @cached_property
    def sparse(self) -> Features:
        image, picks = self.features, np.s_[..., ::_SPARSE, ::_SPARSE]
        spacing = image.spacing * [1, _SPARSE, _SPARSE]
        return replace(
            image, values=np.ascontiguousarray(image.values[picks]), valid=image.valid[picks], spacing=spacing
        )

    @cached_property
    def colours(self) -> Floats:
        """What the boundary term follows."""
        levels = self.features.values[self.features.filters[:, 0]]
        levels = three_channels(levels) if len(levels) > 3 else levels
        return np.where(self.features.valid, levels * np.abs(levels), np.float32(np.nan))


class Paint(NamedTuple):
    """The painted pixels of a tile, as (P, 3) indices, and the seed value of each."""

    places: Indices
    values: Indices


@dataclass(frozen=True, eq=False)
class LearntRegions:
    """What strokes have taught. It holds no image, so it can be kept, or sent to a worker."""

    values: tuple[int, ...]  # the seed value of each class, rising
    painted: Mapping[int, tuple[TrainingSet, ...]]  # by seed value, with a set for each image that shows it
    classifier: Classifier
    exposure: Exposure  # of the last image that was learnt from
    is_volume: bool
    weights: Floats  # of each class's chances
    is_textured: bool
    doubtful_lead: float


def _with_edges(image: Features, paint: Paint) -> Paint:
    """The paint, and the pixels just beside it that plainly have another class's colour.

    Nobody paints right up to a thin line, and blurred features alone would then draw it too wide.
    """
    steps = np.array([(0, y, x) for y in (-1, 0, 1) for x in (-1, 0, 1)])
    places, values = (each[:: 1 + len(paint.values) // 2**14] for each in paint)
    beside = (places[:, None] + steps).reshape(-1, 3).clip(0, np.array(image.valid.shape) - 1)
    beside, firsts = np.unique(np.ravel_multi_index(beside.T, image.valid.shape), return_index=True)
    is_free = image.valid.flat[beside] & ~np.isin(beside, np.ravel_multi_index(paint.places.T, image.valid.shape))
    classes, owners = np.unique(values, return_inverse=True)
    beside, nearest = (
        np.column_stack(np.unravel_index(beside[is_free], image.valid.shape)),
        owners[firsts[is_free] // 9],
    )
    colours, painted = image.colours_at(beside), image.colours_at(places)
    own = (painted[owners == index] for index in range(len(classes)))
    distances = np.array([(np.abs(colours - each.mean(0)) / (each.std(0) + 0.05)).max(1) for each in own])
    is_other = (distances[nearest, np.arange(len(beside))] > UNLIKE) & (distances.min(0) < LIKE)
    others = classes[distances.argmin(0)]
    return Paint(np.vstack([paint.places, beside[is_other]]), np.r_[paint.values, others[is_other]])


def painted_features(tile: Tile, paint: Paint) -> dict[int, tuple[Floats, Floats]]:
    """For each seed value, the features of some of its pixels, and their weights. Short strokes are not drowned."""
    found, image = {}, tile.features
    paint = _with_edges(image, paint)
    is_usable = image.valid[tuple(paint.places.T)]
    for value in np.unique(paint.values[is_usable]).tolist():
        strokes = pieces_of(paint.places[is_usable & (paint.values == value)])
        picks = [stroke[:: 1 + len(stroke) // PIXELS_A_CLASS] for stroke in strokes]
        weights = [
            np.full(len(some), len(stroke) ** 0.5 / len(some)) for some, stroke in zip(picks, strokes, strict=True)
        ]
        found[value] = image.values[:, *np.concatenate(picks).T].T, np.concatenate(weights)
    return found


def training_sets(tiles: Sequence[Mapping[int, tuple[Floats, Floats]]]) -> dict[int, TrainingSet]:
    """An even draw for each seed value, from the `painted_features` of an image's tiles."""
    sets = {}
    for value in {value for tile in tiles for value in tile}:
        features, weights = map(np.concatenate, zip(*(tile[value] for tile in tiles if value in tile), strict=True))
        picks = weights.cumsum().searchsorted((np.arange(PIXELS_A_CLASS) + 0.5) / PIXELS_A_CLASS * weights.sum())
        sets[value] = TrainingSet(features[picks], np.zeros(PIXELS_A_CLASS, np.intp), 1)
    return sets


def learn_regions(
    painted: Mapping[int, tuple[TrainingSet, ...]], surveyed: Sequence[tuple[Features, Paint]], exposure: Exposure
) -> LearntRegions:
    """`surveyed` are the sparse features of tiles with strokes, which tell how common and how thin each class is."""
    checkpoint("learning")
    values, first = tuple(sorted(painted)), surveyed[0][0]
    sets = [
        TrainingSet(each.features, each.classes + index, 1 / len(painted[value]))
        for index, value in enumerate(values)
        for each in painted[value]
    ]
    classifier = Classifier.fitted(sets, len(values), first.channels, doubt=DOUBT, context=True)
    chances = [classifier.chances(image) * image.valid for image, _ in surveyed]
    totals = np.sum([each.sum((1, 2, 3)) for each in chances], 0) + 1
    weights = ((totals / totals.sum()) ** SHARE_POWER).astype(np.float32)
    chances = [_weighted(each, weights) for each in chances]
    smooth = [
        np.array([blurred(each, TEXTURE_BLUR, image.spacing) for each in tile])
        for tile, (image, _) in zip(chances, surveyed, strict=True)
    ]
    is_textured = _survives(chances, smooth, [paint for _, paint in surveyed], values)
    leads = []
    for sharp, broad, (image, _) in zip(chances, smooth, surveyed, strict=True):
        ranked = np.sort((sharp + TEXTURE_WEIGHT * is_textured * (broad - sharp))[:, image.valid], 0)
        leads.append(ranked[-1] - ranked[-2])
    doubtful_lead = min(DOUBTFUL_LEAD, float(np.quantile(np.concatenate([*leads, [1]]), MOST_DOUBTFUL)))
    return LearntRegions(
        values, painted, classifier, exposure, len(first.valid) > 1, weights, is_textured, doubtful_lead
    )


def _weighted(chances: Floats, weights: Floats) -> Floats:
    chances *= weights[:, None, None, None]
    chances /= chances.sum(0) + np.float32(1e-20)
    return chances


def _survives(sharp: list[Floats], smooth: list[Floats], paints: list[Paint], values: tuple[int, ...]) -> bool:
    """Whether each class keeps most of its area, and its own strokes, when its chances are blurred."""
    before, after, painted, kept = np.zeros((4, len(values)))
    for first, second, paint in zip(sharp, smooth, paints, strict=True):
        is_known, leaders = first.sum(0) > 0.5, second.argmax(0)
        before += np.bincount(first.argmax(0)[is_known], minlength=len(values))
        after += np.bincount(leaders[is_known], minlength=len(values))
        classes = np.searchsorted(values, paint.values).clip(0, len(values) - 1)
        painted += np.bincount(classes, minlength=len(values))
        kept += np.bincount(classes, leaders[tuple((paint.places // [1, _SPARSE, _SPARSE]).T)] == classes, len(values))
    return bool((after >= KEPT_AREA * before).all() and (kept >= KEPT_PAINT * painted).all() and after.min() > 16)


class LabelledTile(NamedTuple):
    chances: Floats  # (classes, Z, Y, X): the region term
    relaxed: Floats  # of each class against its best rival
    solve: Solve


def labelled_tile(tile: Tile, learnt: LearntRegions, paint: Paint, options: Options) -> LabelledTile:
    checkpoint("classifying")
    image = tile.features
    chances = _weighted(learnt.classifier.chances(image), learnt.weights)
    count = len(chances)
    for each in chances[count == 2 :] if learnt.is_textured else ():
        each += TEXTURE_WEIGHT * (next(broad_blurs(each, (TEXTURE_BLUR,), image.spacing)) - each)
    if count == 2:  # one problem settles both
        np.subtract(1, chances[1], out=chances[0])
    is_known = np.isin(paint.values, learnt.values)
    chances[:, *paint.places[is_known].T] = paint.values[is_known] == np.array(learnt.values)[:, None]
    bands = []
    for index in range(count == 2, count):
        checkpoint("solve", index / count)
        lead = chances[index] - (chances[0] if count == 2 else np.delete(chances, index, 0).max(0))
        free = (np.abs(lead) < learnt.doubtful_lead) & image.valid
        bands.append(band_on(free, lead, tile.colours, STEP_SHARE, SMOOTHNESS, options))
    fields, solve = relax_together(bands, options)
    return LabelledTile(chances, np.array([1 - fields[0], *fields] if count == 2 else fields), solve)


def classes_at(tile: LabelledTile, background: int | None, threshold: float) -> np.ndarray:
    """Each pixel's class. `background` is the index of the class that gets whatever stays below the threshold."""
    if background is not None and len(tile.relaxed) == 2:
        return (tile.relaxed[1 - background] > min(threshold, 0.999)).view(np.uint8) ^ np.uint8(background)
    merits = tile.relaxed + np.float32(1e-3) * tile.chances  # a pixel that all decline goes to the likeliest
    if background is None:
        return merits.argmax(0)
    merits[background] += np.float32(0.99 * (2 * threshold - 1))  # painted pixels keep their classes at any threshold
    return merits.argmax(0)


def most_doubtful(tile: LabelledTile, valid: np.ndarray, paint: Paint) -> tuple[float, tuple[int, ...]]:
    """How doubtful the middle of the widest doubtful patch is, and where it lies. Edges alone count for little."""
    doubt = ((1 - tile.chances.max(0)) * valid).astype(np.float32)
    needs = ndi.uniform_filter(doubt, (1, 15, 15)) * doubt
    near_paint = np.zeros(doubt.shape, bool)
    near_paint[tuple(paint.places.T)] = True
    needs[ndi.maximum_filter(near_paint, (1, 9, 9))] = 0
    return float(needs.max()), tuple(map(int, np.unravel_index(needs.argmax(), needs.shape)))
