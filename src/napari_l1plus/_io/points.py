"""Seeds from the CSV file that napari writes for a Points layer."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_l1plus._arrays.sparse import zeros
from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import ONE_FRAME, WITH_CHANNELS, points_fit, without
from napari_l1plus._data.seeds import Label, Points, column_key, label_column, merge_seeds, point_label
from napari_l1plus._io.faults import FileFault, size_text
from napari_l1plus._io.raster import Raster
from napari_l1plus._io.tables import Table


@dataclass(frozen=True, eq=False)
class PointTable:
    path: Path
    lines: list[int]
    points: Points
    background: int | None

    def fits(self, axes: str, shape: tuple[int, ...]) -> int:
        return points_fit(self.points.coordinates.shape[1], axes, shape)

    def on(self, image: Raster) -> tuple[Array, list[str], tuple[str, ...]]:
        """Seeds of the image's shape without channels, or of one frame's shape, with notes and warnings."""
        coordinates, axes = self.points.coordinates, image.axes
        if image.dropped and coordinates.shape[1] == len(axes) - image.rgb + len(image.dropped):
            coordinates = np.delete(coordinates, image.dropped, axis=1)
        if not (fit := points_fit(coordinates.shape[1], axes, image.shape)):
            raise FileFault(
                f"{self.path} has {coordinates.shape[1]} coordinates a point, but the image has the axes {axes}; "
                "give one coordinate an axis, or correct the axes with --axes."
            )
        if fit == WITH_CHANNELS:
            coordinates = np.delete(coordinates, axes.index("C"), axis=1)
        lacking, points = "CT" if fit == ONE_FRAME else "C", replace(self.points, coordinates=coordinates)
        shape = without(lacking, axes, image.shape)
        merged = merge_seeds(shape, "".join(without(lacking, axes, axes)), self.background, points=points)
        kept = np.flatnonzero(merged.point_values)
        if not kept.size:
            raise FileFault(
                f"{self.path}, line {self.lines[0]}: the point ({', '.join(f'{at:g}' for at in coordinates[0])}) lies "
                f"outside the image of {size_text(shape)}, as do all others; give coordinates in pixels."
            )
        pixels, values = points.pixels[kept], merged.point_values[kept]
        found: dict[tuple[int, ...], int] = {}
        for at, pixel, value in zip(kept, pixels.tolist(), values, strict=True):
            if found.setdefault(tuple(pixel), value) != value:
                raise FileFault(f"{self.path}, line {self.lines[at]}: another label is on the same pixel; remove one.")
        seeds = zeros(shape, merged.array.dtype)
        getattr(seeds, "vindex", seeds)[tuple(pixels.T)] = values.astype(seeds.dtype)
        notes = [] if any(points.labels) else ["The points have no label column, so each is an object."]
        if merged.names:
            notes.append(f"Labels: {', '.join(f'{name!r} is object {n}' for name, n in merged.names.items())}.")
        return seeds, notes, merged.warnings


def read_points(path: Path, background: int | None) -> PointTable:
    table = Table.read(path, lambda cells: {"axis0", "axis1"} <= set(map(column_key, cells)))
    if table is None:
        raise FileFault(f"{path} has no columns axis-0 and axis-1; save a Points layer from napari, or name them so.")
    keys = list(map(column_key, table.header))
    if "shapetype" in keys:
        raise FileFault(f"{path} holds shapes, not points; convert the layer to labels in napari, and save those.")
    count = sum(bool(re.fullmatch("axis[0-9]+", key)) for key in keys)
    names = [f"axis{axis}" for axis in range(count)]
    if not set(names) <= set(keys):
        raise FileFault(f"{path} skips or repeats an axis column; number them axis-0, axis-1 and so on.")
    if not table.rows:
        raise FileFault(f"{path} holds no points; add one on each object.")
    coordinates = [[table.number(line, cells[keys.index(name)]) for name in names] for line, cells in table.rows]
    for (line, cells), point in zip(table.rows, coordinates, strict=True):
        if "index" in keys and cells[keys.index("index")].strip():
            table.number(line, cells[keys.index("index")])  # a row of totals is no point
        if not all(map(math.isfinite, point)):
            raise FileFault(f"{path}, line {line}: a coordinate is not finite; remove that row.")
    column = label_column(table.header)
    labels = [_label(table, line, cells[table.header.index(column)]) if column else None for line, cells in table.rows]
    return PointTable(path, [line for line, _ in table.rows], Points(np.array(coordinates), labels), background)


def _label(table: Table, line: int, cell: str) -> Label:
    if not re.fullmatch(r"[-+\u2212']?[\d., ]*\d([eE][-+]?\d+)?", cell.strip()):
        if (label := point_label(cell)) is None:
            raise FileFault(f"{table.path}, line {line}: the label is missing; fill it in, or remove that row.")
        return label
    if not 0 < (value := table.whole_number(line, cell)) < 2**63:
        raise FileFault(
            f"{table.path}, line {line}: the label {cell.strip()} is no seed value; use positive numbers, "
            "or the word background."
        )
    return value
