"""The table of objects: the size, centroid and mean intensity of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from napari_l1plus._arrays.labels import pieces
from napari_l1plus._arrays.sparse import distinct
from napari_l1plus._arrays.types import Array

Columns = dict[str, list[object]]


def measure(
    objects: Array, channels: Sequence[Array], axes: str, to_world: np.ndarray, pixel_size: float, unit: str
) -> Columns:
    """One row an object. `to_world` is the homogeneous matrix from indices to the centroids' coordinates.

    `pixel_size` is the area or volume of a pixel, in the `unit` of length. napari reads ids from the column `index`.
    """
    sums: dict[int, np.ndarray] = {}
    for box, values in pieces(objects, axes):
        ids, where = distinct(values), np.nonzero(values)
        rows = np.searchsorted(ids, values[where])
        shades = [np.asarray(channel[box])[where].astype(float) for channel in channels]
        finite = [np.isfinite(shade) for shade in shades]
        weights = [None, *(at + side.start for at, side in zip(where, box, strict=True)), *finite]
        weights += [np.where(known, shade, 0) for shade, known in zip(shades, finite, strict=True)]
        totals = np.stack([np.bincount(rows, weight, len(ids)) for weight in weights], axis=1)
        for label, total in zip(ids.tolist(), totals, strict=True):
            sums[label] = sums.get(label, 0) + total
    if not sums:
        return {}
    table = np.array([sums[label] for label in sorted(sums)])
    pixels, (counts, shade_sums) = table[:, 0], np.split(table[:, 1 + len(axes) :], 2, axis=1)
    centroids = table[:, 1 : 1 + len(axes)] / pixels[:, None] @ to_world[:-1, :-1].T + to_world[:-1, -1]
    means = np.divide(shade_sums, counts, out=np.full(counts.shape, np.nan), where=counts > 0)
    columns: Columns = {"index": [*sorted(sums)], "size": (pixels * pixel_size).tolist()}
    columns["size_unit"] = [f"{unit}^{len(axes.replace('T', ''))}"] * len(sums)
    for axis, letter in enumerate(axes):
        columns[f"centroid_{letter.lower()}{axis if axes.count(letter) > 1 else ''}"] = centroids[:, axis].tolist()
    for channel, mean in enumerate(means.T):
        columns[f"mean_intensity_{channel}" if len(channels) > 1 else "mean_intensity"] = mean.tolist()
    return columns


def with_own_columns(measured: Columns, earlier: Mapping[str, Sequence[object]]) -> Columns:
    """Keep the columns that the user has added. New objects have no entry in them."""
    columns = dict(measured)
    for name, column in earlier.items():
        if name not in ("index", "size", "size_unit") and not str(name).startswith(("centroid_", "mean_intensity")):
            by_id = dict(zip(earlier.get("index", range(len(column))), column, strict=True))
            columns[name] = [by_id.get(label) for label in measured.get("index", ())]
    return columns
