"""The size, centroid and mean intensity of each object."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_l1plus._viewer.model.label_array import LabelArray, distinct
from napari_l1plus._viewer.model.pixels import read_channels
from napari_l1plus._viewer.model.request import Source
from napari_l1plus._viewer.model.transforms import mapped

_MEASURED = ("index", "size", "size_unit", "centroid_", "mean_intensity")


def measure(source: Source, objects: LabelArray) -> dict[str, Any]:
    """One row an object. Centroids are world coordinates, and `index` is the column that napari reads ids from."""
    grid, ndim = source.grid, len(source.grid.axes)
    sums: dict[int, np.ndarray] = {}
    for box, values in objects.pieces(grid):
        values = values.copy()  # the user may be painting
        ids, where = distinct(values), np.nonzero(values)
        rows = np.searchsorted(ids, values[where])
        shades = [channel[where].astype(float) for channel in read_channels(source.images, box, range(ndim))]
        finite = [np.isfinite(shade) for shade in shades]
        weights = [None, *(at + side.start for at, side in zip(where, box, strict=True)), *finite]
        weights += [np.where(known, shade, 0) for shade, known in zip(shades, finite, strict=True)]
        totals = np.stack([np.bincount(rows, weight, len(ids)) for weight in weights], axis=1)
        for label, total in zip(ids.tolist(), totals, strict=True):
            sums[label] = sums.get(label, 0) + total
    if not sums:
        return {}
    table = np.array([sums[label] for label in sorted(sums)])
    pixels, (counts, shade_sums) = table[:, 0], np.split(table[:, 1 + ndim :], 2, axis=1)
    centroids = mapped(grid.to_world, table[:, 1 : 1 + ndim] / pixels[:, None])
    means = np.divide(shade_sums, counts, out=np.full(counts.shape, np.nan), where=counts > 0)
    columns = {
        "index": np.array(sorted(sums)),
        "size": pixels * abs(np.linalg.det(grid.steps[np.ix_(grid.spatial, grid.spatial)])),
        "size_unit": [f"{grid.unit}^{len(grid.spatial)}"] * len(sums),
    }
    for axis, letter in enumerate(grid.axes):
        columns[f"centroid_{letter.lower()}{axis if grid.axes.count(letter) > 1 else ''}"] = centroids[:, axis]
    for channel, mean in enumerate(means.T):
        columns[f"mean_intensity_{channel}" if means.shape[1] > 1 else "mean_intensity"] = mean
    return columns


def with_own_columns(measured: dict[str, Any], earlier: Mapping[str, list[Any]]) -> dict[str, Any]:
    """Keep the columns that the user has added. New objects have no entry in them."""
    own = {name: column for name, column in earlier.items() if not _is_measured(str(name))}
    ids = [int(label) for label in measured.get("index", ())]
    for name, column in own.items():
        by_id = dict(zip(earlier.get("index", range(len(column))), column, strict=True))
        measured = {**measured, name: [by_id.get(label) for label in ids]}
    return measured


def _is_measured(name: str) -> bool:
    return name in _MEASURED[:3] or name.startswith(_MEASURED[3:])
