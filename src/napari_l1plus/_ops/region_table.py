"""Measures of regions, one row a class and frame, and a region's pieces as objects."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_l1plus._arrays.boxes import bounds
from napari_l1plus._arrays.labels import label_type, pieces
from napari_l1plus._arrays.sparse import zeros
from napari_l1plus._arrays.types import Array, WritableArray
from napari_l1plus._data.axes import SPACE, without
from napari_l1plus._data.checks import MAX_PIXELS
from napari_l1plus._ops.frames import frame_of, paste_frame
from napari_l1plus._ops.measure import frame_columns
from napari_l1plus._ops.skeletons import skeleton_measures
from napari_l1plus._progress import checkpoint

_THICK = 65  # pixels. A region that is mostly wider than this has no centre line worth the minutes that it would take.


def measure_regions(
    regions: Array,
    axes: str,
    spacing: Sequence[float],
    unit: str = "pixel",
    names: Mapping[int, str] | None = None,
    mask: Array | None = None,
) -> pd.DataFrame:
    """The size, share and pieces of each class, and the `skeleton_measures` of a thin one. 0 is no class.

    A class that has a name gets its row even where it is absent. The share is that of the `mask`, if there is one. A
    frame that is too large to hold gets only the size and the share.
    """
    names, rows, space = names or {}, [], axes.replace("T", "")
    for frame in np.ndindex(without(SPACE, axes, regions.shape)):
        labels, limit = frame_of(regions, axes, frame), None if mask is None else frame_of(mask, axes, frame)
        counts = Counter(dict.fromkeys(names, 0))
        for box, values in pieces(labels, space):
            inside = values if limit is None else values[np.asarray(limit[box]) != 0]
            counts.update(dict(zip(*(each.tolist() for each in np.unique(inside, return_counts=True)), strict=True)))
        all_pixels = math.prod(labels.shape)
        room = all_pixels if limit is None else sum(np.count_nonzero(values) for _, values in pieces(limit, space))
        for value in sorted(counts.keys() - {0}):
            checkpoint("measuring regions")
            row = {**frame_columns(frame), "index": value, "class": names.get(value, str(value))}
            row |= {"size": counts[value] * math.prod(spacing), "size_unit": f"{unit}^{len(space)}"}
            row["share"] = counts[value] / room if room else math.nan
            if all_pixels <= MAX_PIXELS:
                region = np.asarray(labels) == value
                row |= _form(region if limit is None else region & (np.asarray(limit) != 0), spacing)
            rows.append(row)
    return pd.DataFrame(rows, columns=None if rows else ["index", "class", "size", "size_unit", "share"])


def region_objects(regions: Array, axes: str, value: int) -> WritableArray:
    """Labels in which each connected piece of one class is an object, numbered through all frames."""
    found, count = {}, 0
    for frame in np.ndindex(without(SPACE, axes, regions.shape)):
        checkpoint("finding the pieces")
        labels, more = _pieces_of(np.asarray(frame_of(regions, axes, frame)) == value)
        found[frame], count = np.where(labels, labels + count, 0), count + more
    objects = zeros(regions.shape, label_type(count))
    for frame, labels in found.items():
        paste_frame(objects, axes, frame, labels.astype(objects.dtype))
    return objects


def _pieces_of(region: np.ndarray) -> tuple[np.ndarray, int]:
    """Pixels that touch at a corner are connected, as those of a slanting line do."""
    return ndimage.label(region, np.ones((3,) * region.ndim))


def _form(region: np.ndarray, spacing: Sequence[float]) -> dict[str, float]:
    if (box := bounds(region)) is None:
        return {"pieces": 0}
    region = region[box]
    is_thin = ndimage.minimum_filter(region, _THICK, mode="constant").sum() < region.sum() / 10
    return {"pieces": _pieces_of(region)[1]} | (skeleton_measures(region, spacing) if is_thin else {})
