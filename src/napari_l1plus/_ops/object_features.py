"""What tells one class of objects from another: shape, brightness, texture and surroundings, as a row of numbers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_l1plus._arrays.boxes import corners, hull, shape_of
from napari_l1plus._arrays.labels import FrameLabel
from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import without
from napari_l1plus._ops.measure import Boxes
from napari_l1plus._progress import checkpoint

_GROUP_PIXELS = 2**21
_NEIGHBOURS = 9
_REACH = 4, 12  # pixels of the finest axis: how far the near and the wider surroundings go


def object_features(
    objects: Array, channels: Sequence[Array], axes: str, boxes: Boxes, spacing: Sequence[float]
) -> np.ndarray:
    """A row for each of the `boxes`: its own features, then its neighbours'. A slide is read piece by piece."""
    steps = np.divide(spacing, min(spacing))
    margins = iter(np.ceil(max(_REACH) / steps).astype(int).tolist())
    margin = [0 if letter == "T" else next(margins) for letter in axes]
    side, groups = round(_GROUP_PIXELS ** (1 / len(spacing))), defaultdict[object, list[FrameLabel]](list)
    for key, box in boxes.items():
        groups[key[0], *(each.start // side for each in box)].append(key)
    rows: dict[FrameLabel, np.ndarray] = {}
    for done, keys in enumerate(groups.values()):
        checkpoint("describing objects", done / len(groups))
        sides = zip(hull(boxes[key] for key in keys), margin, objects.shape, strict=True)
        box = tuple(slice(max(each.start - more, 0), min(each.stop + more, end)) for each, more, end in sides)
        labels, *shades = (
            np.asarray(each[box]).reshape(without("T", axes, shape_of(box))) for each in (objects, *channels)
        )
        ids, ranks = np.unique(np.append(0, labels), return_inverse=True)
        found = _described(ranks[1:].reshape(labels.shape), shades, steps, min(spacing))
        rows |= zip(keys, found[np.searchsorted(ids, [label for _, label in keys])], strict=True)
    own = np.array([rows[key] for key in boxes])
    return np.hstack([own, _of_neighbours(own, axes, boxes, spacing)])


def _of_neighbours(own: np.ndarray, axes: str, boxes: Boxes, spacing: Sequence[float]) -> np.ndarray:
    """The mean over each object and those nearest to it in its frame. In tissue, a class tends to lie together."""
    steps = iter(spacing)
    places = corners(list(boxes.values()), len(axes)).mean(0) / max(spacing)
    places *= [1e6 * max(spacing) if letter == "T" else next(steps) for letter in axes]
    nearest = KDTree(places).query(places, range(1, min(_NEIGHBOURS, len(own)) + 1))[1]
    known = np.isfinite(own)
    sums, counts = (
        sum(values[each] for each in nearest.T) for values in (np.where(known, own, 0), known.astype(float))
    )
    return sums / np.where(counts, counts, np.nan)


def _described(labels: np.ndarray, channels: list[np.ndarray], steps: np.ndarray, pixel: float) -> np.ndarray:
    """A row for each label, which runs from 0."""
    count, inside = labels.max() + 1, labels > 0
    distance, nearest = ndimage.distance_transform_edt(~inside, steps, return_indices=True)
    owners = labels[*nearest]
    edge = ndimage.minimum_filter(labels, 3) != ndimage.maximum_filter(labels, 3)
    depth = ndimage.distance_transform_edt(~edge, steps) + 1

    def mean(values: np.ndarray, part: np.ndarray = inside) -> np.ndarray:
        """Over the part of each object or of its surroundings; a gap where that has no pixel."""
        kept = part & np.isfinite(values)
        sizes = np.bincount(owners[kept], minlength=count)
        return np.bincount(owners[kept], values[kept], count) / np.where(sizes, sizes, np.nan)

    places = [(at * step) for at, step in zip(np.indices(labels.shape, np.float32), steps, strict=True)]
    places = [at - np.nan_to_num(mean(at))[labels] for at in places]
    moments = np.stack([mean(a * b) for a, b in product(places, repeat=2)], axis=1).reshape(count, len(steps), -1)
    axes = np.log(np.linalg.eigvalsh(np.nan_to_num(moments) + np.diag(steps**2) / 12)) / 2
    size = np.log(np.bincount(labels.ravel()) * steps.prod() + 1)
    columns = [
        size + len(steps) * np.log(pixel),
        *(axes[:, [0, -1]].T + np.log(pixel)),
        axes[:, -1] - axes[:, 0],
        size - axes.sum(1),
    ]
    columns += [np.log(mean(depth)) - axes[:, 0]]
    core = inside & (depth >= mean(depth)[labels])
    near, far = ((distance > 0) & (distance <= reach) for reach in _REACH)
    levels = []
    for channel in channels:
        shades = channel.astype(np.float32)
        smooth = ndimage.gaussian_filter(shades, 1 / steps)
        level, beside, around = (mean(shades, part) for part in (inside, near, far))
        clutter = np.sqrt(mean((smooth - around[owners]) ** 2, far))
        floor = np.nan_to_num(clutter) / 2 + np.finfo(np.float32).tiny  # so that a dark object has a logarithm
        levels.append(scale := np.abs(level) + floor)
        textures = [np.sqrt(mean((smooth - mean(smooth, part)[owners]) ** 2, part)) for part in (inside, core)]
        textures.append(mean(np.abs(smooth - ndimage.gaussian_filter(shades, 2 / steps)), core))
        columns += [level, *np.log([scale, np.abs(beside) + floor, np.abs(around) + floor, clutter + floor])]
        columns += [(mean(shades, core) - level) / scale, *(np.log(each / scale + 0.01) for each in textures)]
    hues = [np.log(each) - np.log(levels).mean(axis=0) for each in levels] if len(levels) > 1 else []
    return np.column_stack(columns + hues)
