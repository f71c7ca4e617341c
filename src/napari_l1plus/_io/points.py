"""Seeds from the CSV file that napari writes for a Points layer."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus._io.axes import without_channels
from napari_l1plus._io.faults import FileFault, size_text
from napari_l1plus._io.limits import blank
from napari_l1plus._io.raster import Raster
from napari_l1plus._io.tables import Table

_LABEL_COLUMNS = ("label", "labels", "labelid", "class")
_BACKGROUND_WORDS = ("background", "bg", "negative")


@dataclass(frozen=True, eq=False)
class Points:
    """`pixels` is (N, axes), rounded. `values` is None if the file has no labels."""

    path: Path
    lines: list[int]
    pixels: np.ndarray
    values: list[int] | None
    background: int | None
    notes: list[str]

    def fits(self, axes: str, shape: tuple[int, ...]) -> int:
        counts = [len(re.sub(skipped, "", axes)) for skipped in ("C", "^$", "[CT]")]
        return 3 - counts.index(self.pixels.shape[1]) if self.pixels.shape[1] in counts else 0

    def on(self, image: Raster) -> tuple[Any, list[str]]:
        pixels, shape = self._placed(image)
        outside = np.flatnonzero(((pixels < 0) | (pixels >= shape)).any(axis=1))
        if outside.size:
            shown = ", ".join(f"{at:g}" for at in pixels[outside[0]])
            raise FileFault(
                f"{self.path}, line {self.lines[outside[0]]}: the point ({shown}) lies outside the image of "
                f"{size_text(shape)}; give coordinates in pixels, or remove it."
            )
        places = list(map(tuple, pixels.astype(np.int64).tolist()))
        found: dict[tuple[int, ...], int] = {}
        if self.values is None:
            found = dict(zip(dict.fromkeys(places), _object_values(self.background), strict=False))
        else:
            for line, place, value in zip(self.lines, places, self.values, strict=True):
                if found.setdefault(place, value) != value:
                    raise FileFault(f"{self.path}, line {line}: another label is on the same pixel; remove one.")
        seeds = blank(shape, np.min_scalar_type(max(found.values())))
        getattr(seeds, "vindex", seeds)[tuple(np.array(list(found)).T)] = np.array(list(found.values()), seeds.dtype)
        return seeds, self.notes

    def _placed(self, image: Raster) -> tuple[np.ndarray, tuple[int, ...]]:
        """The coordinates without a channel, and the shape that they index: all frames, or any one."""
        pixels, axes = self.pixels, image.axes
        if image.dropped and pixels.shape[1] == len(axes) - image.rgb + len(image.dropped):
            pixels = np.delete(pixels, image.dropped, axis=1)
        if not self.fits(axes, image.shape) and pixels is self.pixels:
            raise FileFault(
                f"{self.path} has {pixels.shape[1]} coordinates a point, but the image has the axes {axes}; "
                "give one coordinate an axis, or correct the axes with --axes."
            )
        if "C" in axes and pixels.shape[1] == len(axes):
            pixels = np.delete(pixels, axes.index("C"), axis=1)
        shape = without_channels(axes, image.shape)
        if pixels.shape[1] < len(shape):
            shape = tuple(length for letter, length in zip(axes, image.shape, strict=True) if letter not in "CT")
        return pixels, shape


def read_points(path: Path, background: int | None) -> Points:
    table = Table.read(path, lambda cells: {"axis0", "axis1"} <= set(map(_key, cells)))
    if table is None:
        raise FileFault(f"{path} has no columns axis-0 and axis-1; save a Points layer from napari, or name them so.")
    keys = list(map(_key, table.header))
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
    column = next((keys.index(name) for name in _LABEL_COLUMNS if name in keys), None)
    values, notes = (None, ["The points have no label column, so each is an object."])
    if column is not None:
        values, notes = _values(table, column, background)
    return Points(path, [line for line, _ in table.rows], np.floor(np.add(coordinates, 0.5)), values, background, notes)


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _object_values(background: int | None) -> Any:
    return (value for value in itertools.count(1) if value != background)


def _values(table: Table, column: int, background: int | None) -> tuple[list[int], list[str]]:
    """Numbers are seed values. Names take the values that are left, in the order they first appear."""
    labels: list[int | str] = []
    for line, cells in table.rows:
        text = " ".join(cells[column].split())
        if text.lower() in _BACKGROUND_WORDS and background is not None:
            labels.append(background)
        elif text.lower() in ("", "nan", "na", "n/a", "#n/a", "null"):
            raise FileFault(f"{table.path}, line {line}: the label is missing; fill it in, or remove that row.")
        elif re.fullmatch(r"[-+\u2212']?[\d., ]*\d([eE][-+]?\d+)?", text):
            labels.append(value := table.whole_number(line, text))
            if not 0 < value < 2**63:
                raise FileFault(
                    f"{table.path}, line {line}: the label {text} is no seed value; use positive numbers, "
                    "or the word background."
                )
        else:
            labels.append(text.casefold())
    taken = set(labels)
    names = dict.fromkeys(label for label in labels if isinstance(label, str))
    numbers = dict(zip(names, (value for value in _object_values(background) if value not in taken), strict=False))
    notes = [f"Labels: {', '.join(f'{name!r} is object {value}' for name, value in numbers.items())}."]
    return [numbers[label] if isinstance(label, str) else label for label in labels], notes if numbers else []
