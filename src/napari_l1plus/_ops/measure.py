"""Measures of objects: size, position, brightness, shape, and how one kind lies within another."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from napari_l1plus._arrays.boxes import shape_of
from napari_l1plus._arrays.labels import FrameLabel, frame_at, label_boxes, pieces
from napari_l1plus._arrays.sparse import distinct
from napari_l1plus._arrays.types import Array, ArrayInput, Box
from napari_l1plus._data.axes import SPACE, without
from napari_l1plus._data.checks import checked_objects
from napari_l1plus._ops.surfaces import surface_area
from napari_l1plus._progress import checkpoint

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, list[object]]
Boxes = Mapping[FrameLabel, Box]  # one row of a table for each, in this order
ShapeCache = dict[object, dict[str, float]]
TRACK_COLUMNS = "frame", "parent_id"


def measure(
    objects: ArrayInput,
    image: ArrayInput | None = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    *,
    unit: str | None = None,
    channel_names: Sequence[str] | None = None,
    within: ArrayInput | None = None,
) -> pd.DataFrame:
    """Measure the size, position, shape and brightness of each object.

    Parameters
    ----------
    objects : array, ([Z,] Y, X)
        Labels, with 0 for background. It may be a Dask or zarr array, which is read piece by piece.
    image : array, ([Z,] Y, X), with channels on `channel_axis` if it has any
        Without it, there are no columns of intensity. Pixels that are not finite are left out.
    channel_axis, spacing
        As in `segment`. Lengths, areas and volumes are in the unit of `spacing`.
    unit : str
        The name of that unit, such as "µm", for the column `size_unit`. By default it is "pixel"; or "unit", if
        `spacing` makes a pixel other than 1 wide.
    channel_names : sequence of str
        One for each channel. The columns of intensity then end in these names, as in `max_intensity_DAPI`.
    within : array, ([Z,] Y, X)
        Labels of the objects that hold these, such as cells for spots. The column `within_id` has the label that holds
        most of each object, which is 0 if that is the background.

    Returns
    -------
    pandas.DataFrame
        One row an object, in the order of their ids, which are in the column `index`. The manual's page on results
        lists the columns.

    Raises
    ------
    ValueError
        For bad input, with the cause and the remedy.

    Examples
    --------
    >>> import numpy as np
    >>> objects = np.zeros((8, 8), int)
    >>> objects[2:6, :3] = 7
    >>> table = measure(objects, spacing=(0.5, 0.5), unit="µm")
    >>> table[["index", "size", "size_unit", "touches_border"]].values.tolist()
    [[7, 3.0, 'µm^2', True]]
    """
    import pandas as pd

    labels, channels, steps = checked_objects(objects, image, channel_axis, spacing)
    if channel_names is not None and (isinstance(channel_names, str) or len(channel_names) != len(channels)):
        raise ValueError(f"channel_names is {channel_names!r}; give a list of {len(channels)}, one for each channel.")
    holders = None if within is None else checked_objects(within, name="labels of `within`")[0]
    if holders is not None and holders.shape != labels.shape:
        raise ValueError(f"The shape of `within` is {holders.shape}, but the objects' is {labels.shape}; match them.")
    axes = SPACE[-len(steps) :]
    boxes = dict(sorted(label_boxes(labels, axes).items()))
    if not boxes:  # a table of no rows still has its columns
        one = np.pad(np.ones((2,) * len(axes), int), 1)
        shades, holder = np.stack([one] * len(channels)) if channels else None, None if holders is None else one
        return measure(one, shades, 0 if channels else None, steps, channel_names=channel_names, within=holder)[:0]
    basic = basic_measures(labels, channels, axes, np.diag([*steps, 1.0]), math.prod(steps), unit_name(unit, steps[-1]))
    table = pd.DataFrame(basic | intensity_measures(labels, channels, axes, boxes, list(channel_names or ())))
    table["touches_border"] = touches_border(boxes, axes, labels.shape)
    if holders is not None:
        table["within_id"] = holders_of(labels, holders, axes, boxes)
    return table.join(pd.DataFrame(shapes_of(labels, axes, boxes, steps)))


def basic_measures(
    objects: Array,
    channels: Sequence[Array],
    axes: str,
    to_world: np.ndarray,
    pixel_size: float,
    unit: str,
    parents: Mapping[int, int] | None = None,
    time_axis: int | None = None,
) -> Columns:
    """The size, centroid and mean intensity of each object, which the objects layer keeps in its table.

    `to_world` is the homogeneous matrix from indices to the centroids' coordinates.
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


def channel_endings(count: int, names: Sequence[str] = ()) -> list[str]:
    """How each channel's columns end: in its name, and in its number if the names do not tell the channels apart."""
    names = [str(name) for name in names] if len(names) == count else [""] * count
    if count == 1 and not names[0]:
        return [""]
    are_plain = len({*names}) == count and not any(name.isdigit() or not name for name in names)
    return [f"_{name}" * bool(name) + f"_{at}" * (not are_plain) for at, name in enumerate(names)]


def intensity_measures(
    objects: Array,
    channels: Sequence[Array],
    axes: str,
    boxes: Boxes,
    names: Sequence[str] = (),
    part: Callable[[Box], np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """The mean, total, least, greatest and standard deviation of each channel; if given, only where `part` is true."""
    count, total, squares = np.zeros((3, len(channels), len(boxes)))
    least, greatest, offset = np.full((3, *count.shape), np.nan)
    for box, where, rows in object_pixels(objects, axes, boxes) if channels else ():
        wanted = True if part is None else part(box)[where]
        for at, channel in enumerate(channels):
            shades = np.asarray(channel[box])[where].astype(float)
            kept = np.isfinite(shades) & wanted
            own, shades = rows[kept], shades[kept]
            unset = np.isnan(offset[at, own])
            offset[at, own[unset]] = shades[unset]  # squares about one of its own values lose no digits
            for sums, values in (count, 1.0), (total, shades), (squares, (shades - offset[at, own]) ** 2):
                np.add.at(sums[at], own, values)
            np.fmin.at(least[at], own, shades)
            np.fmax.at(greatest[at], own, shades)
    count[count == 0] = np.nan
    spread = np.sqrt(np.maximum(squares / count - (total / count - offset) ** 2, 0))
    found = {"mean": total / count, "total": total, "min": least, "max": greatest, "std": spread}
    endings = channel_endings(len(channels), names)
    return {f"{name}_intensity{end}": values[at] for at, end in enumerate(endings) for name, values in found.items()}


def touches_border(boxes: Boxes, axes: str, shape: Sequence[int]) -> list[bool]:
    """Whether each object reaches a side of the image, or its first or last slice."""
    sides = [(axis, length) for axis, length in enumerate(shape) if axes[axis] != "T" and length > 1]
    return [any(box[axis].start == 0 or box[axis].stop == length for axis, length in sides) for box in boxes.values()]


def holders_of(objects: Array, within: Array, axes: str, boxes: Boxes) -> np.ndarray:
    """The label of `within` that holds most of each object. In a tie, the background loses."""
    import pandas as pd

    counts = [
        pd.DataFrame({"row": rows, "holder": np.asarray(within[box])[where].astype(np.int64)}).value_counts()
        for box, where, rows in object_pixels(objects, axes, boxes)
    ]
    if not counts:
        return np.zeros(0, np.int64)
    pairs = pd.concat(counts).groupby(["row", "holder"]).sum().reset_index(name="pixels")
    return pairs.sort_values(["row", "pixels", "holder"]).groupby("row")["holder"].last().to_numpy()


def inner_and_rest(
    objects: Array,
    inner: Array,
    passed: Array,
    kind: str,
    channels: Sequence[Array],
    axes: str,
    boxes: Boxes,
    names: Sequence[str],
) -> dict[str, np.ndarray]:
    """Each object's mean intensity outside the `inner` objects of a `kind`, and the mean in them divided by that.

    Only those that have `passed` their filters count for the second mean. The others are in neither.
    For cells and their nuclei, these are the cytoplasm's mean and the nuclear to cytoplasmic ratio.
    """
    held = intensity_measures(objects, channels, axes, boxes, names, lambda box: np.asarray(passed[box]) != 0)
    rest = intensity_measures(objects, channels, axes, boxes, names, lambda box: np.asarray(inner[box]) == 0)
    columns = {}
    for end in channel_endings(len(channels), names):
        outside = columns[f"outside_{kind}_mean_intensity{end}"] = rest[f"mean_intensity{end}"]
        columns[f"{kind}_intensity_ratio{end}"] = held[f"mean_intensity{end}"] / np.where(outside, outside, np.nan)
    return columns


def object_pixels(objects: Array, axes: str, boxes: Boxes) -> Iterator[tuple[Box, tuple[np.ndarray, ...], np.ndarray]]:
    """Piece by piece: its box, where objects lie in it, and for each of those pixels its object's row."""
    row_of = {key: row for row, key in enumerate(boxes)}
    for box, values in pieces(objects, axes):
        checkpoint("measuring")
        ids, where, frame = distinct(values), np.nonzero(values), frame_at(axes, box)
        rows = np.array([row_of[frame, label] for label in ids.tolist()])
        yield box, where, rows[np.searchsorted(ids, values[where])]


def shapes_of(
    objects: Array, axes: str, boxes: Boxes, spacing: Sequence[float], cache: ShapeCache | None = None
) -> list[dict[str, float]]:
    """The `shape_measures` of each object. With a `cache`, only those that have changed since are measured."""
    cache, keys = {} if cache is None else cache, []
    for (_, label), box in boxes.items():
        mask = (np.asarray(objects[box]) == label).reshape(without("T", axes, shape_of(box)))
        keys.append(key := (mask.shape, np.packbits(mask).tobytes(), *spacing))
        if key not in cache:
            checkpoint("measuring shapes", len(keys) / len(boxes))
            cache[key] = shape_measures(mask, spacing)
    for gone in cache.keys() - set(keys):
        del cache[gone]
    return [cache[key] for key in keys]


def shape_measures(mask: np.ndarray, spacing: Sequence[float]) -> dict[str, float]:
    """Those of scikit-image's `regionprops` that it defines for this object. In 3D, `area` is the volume."""
    from skimage.measure import perimeter, regionprops

    (region,) = regionprops(mask.astype(np.uint8), spacing=tuple(spacing))
    names = ["area", "equivalent_diameter_area", "axis_major_length", "axis_minor_length", "extent"]
    if min(mask.shape) > 1:  # a flat object has no convex hull
        names += ["solidity"] if mask.ndim == 2 or _has_volume(mask) else []
    if mask.ndim == 2:
        names += ["eccentricity", "orientation", "feret_diameter_max"]
    measures = {}
    for name in names:
        with suppress(ValueError):  # the root of a rounding error below 0
            measures[name] = float(region[name])
    if mask.ndim == 3:
        measures["surface_area"] = surface_area(mask, spacing)
    elif math.isclose(*spacing, rel_tol=0.01):  # files round the two sides of a square pixel differently
        measures["perimeter"] = float(perimeter(mask) * np.mean(spacing))
    return measures


def unit_name(unit: str | None, pixel_width: float) -> str:
    """Sizes that were scaled are no longer in pixels, even if nobody has said what they are in."""
    return unit if unit and unit != "pixel" else "pixel" if math.isclose(abs(pixel_width), 1) else "unit"


def frame_columns(frame: Sequence[int]) -> dict[str, int]:
    return {f"frame{axis or ''}": at for axis, at in enumerate(frame)}


def row_keys(table: Columns) -> list[tuple[object, object]]:
    """The id of each row, and in a table of tracks its frame."""
    ids = table.get("index", ())
    return list(zip(ids, table["frame"] if has_tracks(table) else [None] * len(ids), strict=True))


def has_tracks(table: Columns) -> bool:
    return all(name in table for name in TRACK_COLUMNS)


def _has_volume(mask: np.ndarray) -> bool:
    places = np.argwhere(mask)
    return bool(np.linalg.matrix_rank(places - places[0]) == 3)
