"""The public entry point for movies."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from napari_l1plus._arrays.sparse import LARGEST_IN_MEMORY
from napari_l1plus._arrays.types import Array, ArrayInput, is_lazy
from napari_l1plus._data.checks import relative_spacing
from napari_l1plus._data.options import OptionKeywords, Options
from napari_l1plus._data.result import Tracked
from napari_l1plus._ops.frames import Hyperstack
from napari_l1plus._ops.image_source import checked_array
from napari_l1plus._ops.markers import as_objects


def track(
    movie: ArrayInput,
    seeds: ArrayInput | None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    *,
    objects: ArrayInput | None = None,
    mask: ArrayInput | None = None,
    entering: bool = False,
    link: bool = False,
    **options: Unpack[OptionKeywords],
) -> Tracked:
    """Follow the objects that are painted on any frames through the whole movie, forwards and backwards.

    Parameters
    ----------
    movie : array, (T, [Z,] Y, X), with channels on `channel_axis` if it has any
        Any real type. A Dask or zarr array is read one frame at a time. The slices of a stack may stand for frames.
    seeds : array, (T, [Z,] Y, X), or None
        As in `segment`. A value names one object on all frames, so a stroke on a later frame corrects that object
        from there on. Seeds in the shape of one frame lie on the first.
    channel_axis
        The axis of `movie` that holds channels. It counts the time axis.
    spacing
        The size of a pixel along each spatial axis, without time.
    objects : array, (T, [Z,] Y, X)
        Labels of finished objects on any frames. They keep their pixels, and are followed too. They keep their ids
        unless they are linked.
    mask : array, ([T,] [Z,] Y, X)
        Pixels where it is false are left out.
    entering
        Also search each frame for further objects like the painted ones, as `find_similar` does, and follow them.
    link
        Link `objects` that are numbered afresh on each frame, such as the masks of Cellpose or StarDist. Their ids
        change, their outlines do not, and nothing is added. Each piece of a binary mask is an object. Without
        `link`, the report has a warning if the ids look numbered afresh.
    **options
        As in `segment`.

    Returns
    -------
    Result
        `labels` keeps each id through time, and is lazy if the movie is. `parents` maps a daughter's id to her
        mother's, `lost` the id of an object that was lost to that frame, and `least_sure()` is the first doubtful spot.

    Raises
    ------
    ValueError
        For bad input, with the cause and the remedy.

    Examples
    --------
    >>> import numpy as np
    >>> t, y, x = np.indices((5, 60, 90))
    >>> movie = (np.hypot(y - 30, x - 20 - 12 * t) < 9) + np.random.default_rng(0).normal(0, 0.05, t.shape)
    >>> seeds = np.zeros(movie.shape, int)
    >>> seeds[2, 30, 44] = 7
    >>> labels = track(movie, seeds).labels
    >>> int(labels[0, 30, 20]), int(labels[4, 30, 68]), int(labels[4, 30, 20])
    (7, 7, 0)
    """
    settings = Options().changed(**options)
    pixels = movie if isinstance(movie, np.ma.MaskedArray) else checked_array(movie, "movie")
    stack = Hyperstack(pixels, _axes(pixels.shape, channel_axis), spacing)
    relative_spacing(spacing, len(stack.shape) - 1)
    strokes, finished, within = (
        _on_movie(data, name, stack.shape) for data, name in ((seeds, "seeds"), (objects, "objects"), (mask, "mask"))
    )
    if link and (finished is None or strokes is not None or entering):
        raise ValueError("link=True only renumbers objects; give those as `objects`, with no seeds and no `entering`.")
    # These load numba, which no refusal so far has needed.
    from napari_l1plus._ops.tracking.linked_masks import NOT_LINKED, link_masks, look_numbered_afresh
    from napari_l1plus._ops.tracking.tracker import Marks, Tracker

    stack = Hyperstack(pixels, stack.axes, spacing, within)
    if link and finished is not None:
        axes = stack.label_axes[-len(finished.shape) :]
        tracks = link_masks(stack, as_objects(finished, axes), settings)
    else:
        tracks = Tracker(stack).track(Marks(strokes, finished), settings, entering)
        if finished is not None and strokes is None and look_numbered_afresh(stack, finished, settings):
            tracks = replace(tracks, warnings=(NOT_LINKED.format("link=True"),))
    return tracks.result(lazy=is_lazy(pixels) or math.prod(stack.shape) > LARGEST_IN_MEMORY)


def _axes(shape: tuple[int, ...], channel_axis: int | None) -> str:
    count = len(shape)
    if channel_axis is not None:
        is_index = isinstance(channel_axis, int | np.integer) and not isinstance(channel_axis, bool)
        if not is_index or not -count < channel_axis < count or channel_axis == 0:
            raise ValueError(
                f"channel_axis is {channel_axis!r}, but the movie has shape {tuple(shape)} with time first; "
                "give the index of its channel axis, or None."
            )
    letters = {3: ["T", "Y", "X"], 4: ["T", "Z", "Y", "X"]}.get(count - (channel_axis is not None))
    if letters is None:
        raise ValueError(
            f"The movie has the shape {tuple(shape)}, but needs time and then 2 or 3 spatial axes; "
            "check channel_axis, and use segment for a still image."
        )
    if 0 in shape:
        raise ValueError(f"The movie is empty, with shape {tuple(shape)}; pass one that has pixels.")
    if channel_axis is not None:
        letters.insert(channel_axis % count, "C")
    return "".join(letters)


def _on_movie(data: ArrayInput | None, name: str, shape: tuple[int, ...]) -> Array | None:
    """An array in the shape of the movie, or of one frame."""
    if data is None:
        return None
    array = checked_array(data, name)
    return array if tuple(array.shape) == shape[1:] else checked_array(array, name, shape)
