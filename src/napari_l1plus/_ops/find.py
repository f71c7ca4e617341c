"""The public entry point for finding all objects that are like a few."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack, overload

import numpy as np

from napari_l1plus._arrays.labels import label_type
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.types import Array, ArrayInput, is_lazy
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._data.checks import painted_pixels
from napari_l1plus._data.options import OptionKeywords, Options
from napari_l1plus._data.result import Found
from napari_l1plus._ops.image_source import ImageSource, checked_array, targets_of
from napari_l1plus._ops.segment import segment
from napari_l1plus._ops.side_by_side import running_client
from napari_l1plus.mrf._devices import check_device

if TYPE_CHECKING:
    from napari_l1plus._ops.finder import Annotated


@overload
def find_similar(
    image: ArrayInput,
    examples: ArrayInput,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    *,
    seeds: ArrayInput | None = None,
    target: Sequence[Array],
    mask: ArrayInput | None = None,
    **options: Unpack[OptionKeywords],
) -> list[Found]: ...


@overload
def find_similar(
    image: ArrayInput,
    examples: ArrayInput,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    *,
    seeds: ArrayInput | None = None,
    target: Array | None = None,
    mask: ArrayInput | None = None,
    **options: Unpack[OptionKeywords],
) -> Found: ...


def find_similar(
    image: ArrayInput,
    examples: ArrayInput,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    *,
    seeds: ArrayInput | None = None,
    target: ArrayInput | None = None,
    mask: ArrayInput | None = None,
    **options: Unpack[OptionKeywords],
) -> Found | list[Found]:
    """Label all objects that are like the examples, in their own image or in others.

    Parameters
    ----------
    image : array, ([Z,] Y, X), with channels on `channel_axis` if it has any
        Any real type. It may be a Dask or zarr array of any size, and is searched in tiles: side by side,
        if a Dask `Client` is running.
    examples : array, ([Z,] Y, X)
        Labels of a few finished objects, with 0 for unknown. They keep their ids and their pixels, and new ids
        follow theirs, the surest find first. Separate pieces of one value are separate examples.
    channel_axis, spacing
        As in `segment`. They hold for `target` too.
    seeds : array, ([Z,] Y, X)
        Strokes on `image`. Those of `background` (1 by default) show what is not wanted, and remove a find that
        they lie on. Any other is segmented, keeps its value, and serves as one more example.
    target : array, or a list of arrays
        Search here instead of in `image`. It has the same channels. Its gain and offset may differ, and its pixels
        may be from half to twice the size. A list is searched after learning once.
    mask : array, ([Z,] Y, X)
        Search only where it is true. It lies on the image that is searched.
    **options
        `threshold` is the score that a find must pass: lower misses less, and higher finds less that is false.
        Finds that score below 0.1 are never kept.
        `method`, `solver`, `device`, `smoothness` and `contrast` are those of the relaxation that draws each outline.

    Returns
    -------
    Result, or a list of them if `target` is a list
        `scores` has each find's score by its id, and `continuous` has it on the find's pixels. `labels_at` keeps or
        drops whole objects without searching again, and `least_sure()` lies in the find nearest to the threshold.

    Raises
    ------
    ValueError
        For bad input, with the cause and the remedy.

    Examples
    --------
    >>> import numpy as np
    >>> y, x = np.indices((120, 160))
    >>> discs = np.hypot(y % 40 - 20, x % 40 - 20) < 10
    >>> image = discs + np.random.default_rng(0).normal(0, 0.1, discs.shape)
    >>> examples = 7 * (discs & (y < 40) & (x < 40))  # one of the twelve
    >>> find_similar(image, examples).report.objects
    11
    """
    settings = search_options(Options().changed(**options))
    source = ImageSource(image, channel_axis, spacing, mask if target is None else None, None)
    targets, several = targets_of(target, source, channel_axis, spacing, mask)
    taught = annotated(source, examples, seeds, settings)
    from napari_l1plus._ops.finder import Annotated, Finder  # loads numba, which no refusal so far has needed

    finder, client = Finder.taught_by(taught), running_client()
    if target is None:
        return finder.find(taught, settings, own=True, client=client if is_lazy(source.image) else None)
    for each in targets:
        finder.check(each)
    results = [
        finder.find(Annotated(each), settings, client=client if is_lazy(each.image) else None) for each in targets
    ]
    return results if several else results[0]


def search_options(options: Options) -> Options:
    check_device(options.solver_device)
    if options.model == "paper":
        raise ValueError("The paper's model cannot learn from examples; use model='auto' to find similar objects.")
    return options


def annotated(
    source: ImageSource, examples: ArrayInput | None, seeds: ArrayInput | None, options: Options, offset: int = 0
) -> Annotated:
    """The image with its finished objects, and under them the objects that strokes mark, with ids `offset` higher."""
    objects = None if examples is None else checked_array(examples, "examples", source.shape)
    strokes = [] if seeds is None else list(filled_blocks(checked_array(seeds, "seeds", source.shape)))
    for _, values in strokes:
        painted_pixels(values)
    from napari_l1plus._ops.finder import Annotated, places_of

    behind = [(box, values == options.background) for box, values in strokes]
    if objects is not None:  # a stroke on a finished object says nothing new
        strokes = [(box, values * (np.asarray(objects[box]) == 0)) for box, values in strokes]
    if any(((values != 0) & (values != options.background)).any() for _, values in strokes):
        keywords = replace(options, infer_background=True, threshold=None).keywords()
        left = Patchwork(source.shape, np.int64, strokes)
        geometry = source.channel_axis, source.spacing
        labels = segment(source.image, left, *geometry, mask=source.mask, examples=objects, **keywords).labels
        blocks = [(box, (values.astype(np.int64) + offset) * (values != 0)) for box, values in filled_blocks(labels)]
        blocks += () if objects is None else filled_blocks(objects)
        highest = max(int(values.max()) for _, values in blocks)
        objects = Patchwork(source.shape, label_type(highest), blocks)
    return Annotated(source, objects, places_of(behind))
