"""The public entry point for regions: each seed value is a class, and gets all that is like its strokes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack, overload

from napari_l1plus._arrays.types import Array, ArrayInput
from napari_l1plus._data.options import OptionKeywords, Options
from napari_l1plus._data.result import Result
from napari_l1plus._ops.image_source import ImageSource, targets_of
from napari_l1plus.mrf._devices import check_device


@overload
def segment_regions(
    image: ArrayInput,
    seeds: ArrayInput,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    *,
    target: Sequence[Array],
    mask: ArrayInput | None = None,
    **options: Unpack[OptionKeywords],
) -> list[Result]: ...


@overload
def segment_regions(
    image: ArrayInput,
    seeds: ArrayInput,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    *,
    target: Array | None = None,
    mask: ArrayInput | None = None,
    **options: Unpack[OptionKeywords],
) -> Result: ...


def segment_regions(
    image: ArrayInput,
    seeds: ArrayInput,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    *,
    target: ArrayInput | None = None,
    mask: ArrayInput | None = None,
    **options: Unpack[OptionKeywords],
) -> Result | list[Result]:
    """Label every pixel with the class whose strokes it is most like, such as vessel, tumour or pore.

    Parameters
    ----------
    image : array, ([Z,] Y, X), with channels on `channel_axis` if it has any
        Any real type. It may be a Dask or zarr array of any size. The result of a large one is made of Dask arrays,
        whose tiles are labelled when they are read.
    seeds : array, ([Z,] Y, X)
        0 is unpainted, and every other value is a class. At least two classes must be painted. A class gets all that
        is like its strokes, whether it is connected to them or not.
    channel_axis, spacing
        As in `segment`. They hold for `target` too.
    target : array, or a list of arrays
        Label this instead of `image`. It has the same channels and pixel size, but its gain and offset may differ.
        A list is labelled after learning once.
    mask : array, ([Z,] Y, X)
        Label only where it is true. It lies on the image that is labelled.
    **options
        `background` is the seed value (1 by default) whose class gets the label 0. A higher `threshold` gives that
        class more. `method`, `solver`, `device`, `smoothness` and `contrast` are those of the relaxation.

    Returns
    -------
    Result, or a list of them if `target` is a list
        `labels` has each class's seed value. `continuous` is the highest relaxed label of the classes other than the
        background, and `least_sure()` lies in the widest patch that is in doubt.

    Raises
    ------
    ValueError
        For bad input, with the cause and the remedy.

    Examples
    --------
    >>> import numpy as np
    >>> stripes = np.indices((96, 96))[1] % 24 < 4
    >>> image = stripes + np.random.default_rng(0).normal(0, 0.2, stripes.shape)
    >>> seeds = np.zeros(stripes.shape, int)
    >>> seeds[20:50, 25:27], seeds[60, 30:46] = 2, 1  # along one stripe, and between two
    >>> labels = segment_regions(image, seeds).labels
    >>> int(labels[80, 73]), int(labels[80, 60])
    (2, 0)
    """
    settings = Options().changed(**options)
    check_device(settings.solver_device)
    source = ImageSource(image, channel_axis, spacing, mask if target is None else None, None)
    targets, several = targets_of(target, source, channel_axis, spacing, mask)
    from napari_l1plus._ops.region_segmenter import RegionSegmenter  # loads numba, which no refusal so far has needed

    segmenter = RegionSegmenter(source, keep=False)
    if target is None:
        return segmenter.segment(seeds, settings)
    learnt = segmenter.learn(seeds)
    results = [RegionSegmenter(each, keep=False).label(learnt, None, settings) for each in targets]
    return results if several else results[0]
