"""The table of objects: the size, centroid and mean intensity of each, and the measures of a shape."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from napari_l1plus._arrays.labels import pieces
from napari_l1plus._arrays.sparse import distinct
from napari_l1plus._arrays.types import Array

Columns = dict[str, list[object]]
TRACK_COLUMNS = "frame", "parent_id"


def measure(
    objects: Array,
    channels: Sequence[Array],
    axes: str,
    to_world: np.ndarray,
    pixel_size: float,
    unit: str,
    parents: Mapping[int, int] | None = None,
    time_axis: int | None = None,
) -> Columns:
    """One row an object. `to_world` is the homogeneous matrix from indices to the centroids' coordinates.

    `pixel_size` is the area or volume of a pixel, in the `unit` of length. napari reads ids from the column `index`.
    Tracks have a row for each index along the `time_axis`, with that `frame` and their `parent_id`, or 0. Objects are
    tracks if that axis is given, or if the first T axis has an id on two frames or there are `parents`.
    """
    sums: dict[tuple[int, int], np.ndarray] = {}
    along = axes.find("T") if time_axis is None else time_axis
    by_frame = "".join("T" if axis == along else letter for axis, letter in enumerate(axes))
    for box, values in pieces(objects, by_frame):
        ids, where = distinct(values), np.nonzero(values)
        rows = np.searchsorted(ids, values[where])
        shades = [np.asarray(channel[box])[where].astype(float) for channel in channels]
        finite = [np.isfinite(shade) for shade in shades]
        weights = [None, *(at + side.start for at, side in zip(where, box, strict=True)), *finite]
        weights += [np.where(known, shade, 0) for shade, known in zip(shades, finite, strict=True)]
        totals = np.stack([np.bincount(rows, weight, len(ids)) for weight in weights], axis=1)
        for label, total in zip(ids.tolist(), totals, strict=True):
            key = label, box[along].start if along >= 0 else 0
            sums[key] = sums.get(key, 0) + total
    if not sums:
        return {}
    table, (labels, frames) = np.array([sums[key] for key in sorted(sums)]), zip(*sorted(sums), strict=True)
    pixels, (counts, shade_sums) = table[:, 0], np.split(table[:, 1 + len(axes) :], 2, axis=1)
    centroids = table[:, 1 : 1 + len(axes)] / pixels[:, None] @ to_world[:-1, :-1].T + to_world[:-1, -1]
    means = np.divide(shade_sums, counts, out=np.full(counts.shape, np.nan), where=counts > 0)
    columns: Columns = {"index": [*labels]}
    if time_axis is not None or (along >= 0 and (parents or len({*labels}) < len(labels))):
        present = {*labels}
        mothers = {child: mother for child, mother in (parents or {}).items() if mother in present}
        columns |= {"frame": [*frames], "parent_id": [mothers.get(label, 0) for label in labels]}
    columns["size"] = (pixels * pixel_size).tolist()
    columns["size_unit"] = [f"{unit}^{len(by_frame.replace('T', ''))}"] * len(sums)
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


def row_keys(table: Columns) -> list[tuple[object, object]]:
    """The id of each row, and in a table of tracks its frame."""
    ids = table.get("index", ())
    return list(zip(ids, table["frame"] if has_tracks(table) else [None] * len(ids), strict=True))


def has_tracks(table: Columns) -> bool:
    return all(name in table for name in TRACK_COLUMNS)


def _has_volume(mask: np.ndarray) -> bool:
    places = np.argwhere(mask)
    return bool(np.linalg.matrix_rank(places - places[0]) == 3)
