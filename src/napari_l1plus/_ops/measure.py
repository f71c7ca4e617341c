"""The table of objects: the size, centroid and mean intensity of each, and the measures of a shape."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress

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


def shape_measures(mask: np.ndarray, spacing: Sequence[float]) -> dict[str, float]:
    """Those of scikit-image's `regionprops` that it defines for this object. In 3D, `area` is the volume."""
    from skimage.measure import regionprops

    (region,) = regionprops(mask.astype(np.uint8), spacing=tuple(spacing))
    names = ["area", "equivalent_diameter_area", "axis_major_length", "axis_minor_length", "extent"]
    if min(mask.shape) > 1:  # a flat object has no convex hull
        names += ["solidity"] if mask.ndim == 2 or _has_volume(mask) else []
    if mask.ndim == 2:
        names += ["eccentricity", "orientation", "feret_diameter_max"] + ["perimeter"] * (spacing[0] == spacing[1])
    measures = {}
    for name in names:
        with suppress(ValueError):  # the root of a rounding error below 0
            measures[name] = float(region[name])
    return measures


def with_own_columns(measured: Columns, earlier: Columns, kept: Collection[int] = ()) -> Columns:
    """Keep the columns that the user has added, and the rows of the ids in `kept`. New objects have no own entries."""
    columns, ids = dict(measured), _ids(earlier)
    for name, column in earlier.items():
        if name not in ("index", "size", "size_unit") and not str(name).startswith(("centroid_", "mean_intensity")):
            by_id = dict(zip(ids, column, strict=True))
            columns[name] = [by_id.get(label) for label in measured.get("index", ())]
    return with_rows(columns, earlier, kept)


def with_rows(table: Columns, earlier: Columns, only: Collection[int] | None = None) -> Columns:
    """Add the earlier rows whose ids the table lacks."""
    have = set(table.get("index", ()))
    rows = [
        row
        for row, label in enumerate(earlier.get("index", ()))
        if label not in have and (only is None or label in only)
    ]
    if not rows:
        return table
    count, total = len(table.get("index", ())), len(earlier["index"])
    joined = {
        name: [*table.get(name, [None] * count), *(earlier.get(name, [None] * total)[row] for row in rows)]
        for name in {**earlier, **table}
    }
    order = np.argsort(np.array(joined["index"]))
    return {name: [column[row] for row in order] for name, column in joined.items()}


def _ids(table: Columns) -> Sequence[object]:
    """As napari pairs rows with labels; or as scikit-image's tables do."""
    return table.get("index") or table.get("label") or range(len(next(iter(table.values()), ())))


def _has_volume(mask: np.ndarray) -> bool:
    places = np.argwhere(mask)
    return bool(np.linalg.matrix_rank(places - places[0]) == 3)
