"""Seeds from a table: napari's Points and Shapes layers, and Fiji's Results."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from napari_l1plus._data.seeds import BACKGROUND, Label, column_key, label_column, point_label
from napari_l1plus._data.shapes import Shape, napari_shape
from napari_l1plus._io import units
from napari_l1plus._io.drawings import Drawing, Mark, drawn_label, moved
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.raster import Raster
from napari_l1plus._io.tables import Table

_COORDINATES = (("axis0", "axis1"), ("y", "x"), ("ym", "xm"))
_SUMMARY = ["Mean", "SD", "Min", "Max"]  # the rows that Fiji's Summarize adds
_PLANES = {"slice": "Z", "frame": "T"}


def read_table(path: Path, background: int | None, seed_units: str | None = None) -> Drawing:
    """`seed_units` is "pixel" or "image", for Fiji's tables. By default their numbers decide."""
    table = Table.read(path, lambda cells: any(set(pair) <= set(map(column_key, cells)) for pair in _COORDINATES))
    if table is None:
        raise FileFault(
            f"{path} has no columns X and Y (Fiji), or axis-0 and axis-1 (napari); name the column of x, which runs "
            "from left to right, X, and that of y, which runs downwards, Y."
        )
    keys = list(map(column_key, table.header))
    if len(table.rows) > len(_SUMMARY) and _texts(table, keys, "label")[-len(_SUMMARY) :] == _SUMMARY:
        table = replace(table, rows=table.rows[: -len(_SUMMARY)])
    counter = keys.index("index") if "index" in keys else None if keys[0] else 0  # Fiji's has no name
    for line, cells in table.rows:
        if counter is not None and cells[counter].strip():
            table.number(line, cells[counter])  # a row of totals is no point
    if "axis0" in keys:
        return Drawing(path, _napari_marks(table, keys), background)
    pair = next(pair for pair in _COORDINATES if set(pair) <= set(keys))
    fractions = re.findall("[.,]([0-9]+)", " ".join(text for key in pair for text in _texts(table, keys, key)))
    in_pixels = partial(_in_pixels, seed_units, max(map(len, fractions), default=0))
    return Drawing(path, _fiji_marks(table, keys, pair), background, in_pixels=in_pixels)


def _texts(table: Table, keys: list[str], key: str) -> list[str]:
    return [cells[keys.index(key)].strip() for _, cells in table.rows] if key in keys else []


def _numbers(table: Table, columns: list[int]) -> np.ndarray:
    return np.array([[table.number(line, cells[at]) for at in columns] for line, cells in table.rows])


def _napari_marks(table: Table, keys: list[str]) -> list[Mark]:
    names = [f"axis{axis}" for axis in range(sum(bool(re.fullmatch("axis[0-9]+", key)) for key in keys))]
    if not set(names) <= set(keys):
        raise FileFault(f"{table.path} skips or repeats an axis column; number them axis-0, axis-1 and so on.")
    places, labels = _numbers(table, list(map(keys.index, names))), _labels(table)
    lines = [f"line {line}" for line, _ in table.rows]
    if not {"shapetype", "vertexindex"} & set(keys):
        return [
            Mark(Shape("point", [at[None]], label), line) for at, label, line in zip(places, labels, lines, strict=True)
        ]
    if not {"index", "shapetype"} <= set(keys):
        raise FileFault(
            f"{table.path} holds shapes, but has lost the column index or shape-type; save the layer again."
        )
    owners, marks = _numbers(table, [keys.index("index")]), []
    for _, group in groupby(range(len(places)), lambda row: owners[row, 0]):
        rows = list(group)
        kind = table.rows[rows[0]][1][keys.index("shapetype")].strip().lower()
        try:
            marks.append(Mark(napari_shape(kind, places[rows], labels[rows[0]]), lines[rows[0]]))
        except ValueError as error:
            raise FileFault(f"{table.path}, {lines[rows[0]]}: {error}") from error
    return marks


def _fiji_marks(table: Table, keys: list[str], pair: tuple[str, str]) -> list[Mark]:
    """The coordinates stay as Fiji gives them, from the image's corner and perhaps in its units."""
    if table.separator == "\t" or (table.separator == ";" and not keys[0]):  # Fiji's usual 10.925 is no thousands
        has_commas = any("," in text for key in pair for text in _texts(table, keys, key))
        table = replace(table, usual_mark="," if has_commas else ".")
    labels = _fiji_labels(table, keys)
    marks = []
    for (line, cells), place, label in zip(
        table.rows, _numbers(table, list(map(keys.index, pair))), labels, strict=True
    ):
        plane = {x: table.whole_number(line, cells[keys.index(key)]) - 1 for key, x in _PLANES.items() if key in keys}
        if min(plane.values(), default=0) < 0:
            raise FileFault(f"{table.path}, line {line}: Fiji counts slices and frames from 1; add 1 to that column.")
        marks.append(Mark(Shape("point", [place[None]], label), f"line {line}", plane))
    return marks


def _fiji_labels(table: Table, keys: list[str]) -> list[Label]:
    """Fiji's own label is the image's title, then the names of the ROI and the slice, parted by colons."""
    titles, is_counted = _texts(table, keys, "label"), not keys[0]
    is_fijis = "Label" in map(str.strip, table.header) and (is_counted or not all(map(str.isdecimal, titles)))
    like_titles = any(re.search(r":|\.[a-z]\w+$", title) for title in titles)
    if not ((is_fijis and len(set(titles)) == 1) or ((is_fijis or is_counted) and like_titles)):
        return _labels(table)
    others = [name * (at != keys.index("label")) for at, name in enumerate(table.header)]
    if label_column(others):
        return _labels(replace(table, header=others))
    return [BACKGROUND if BACKGROUND in map(drawn_label, title.split(":")) else None for title in titles]


def _in_pixels(seed_units: str | None, decimals: int, drawing: Drawing, image: Raster) -> Drawing:
    """Fiji measures in the image's units where it knows them, but lists maxima and typed points in whole pixels."""
    y, x = (image.grid[image.axes.index(letter)] for letter in "YX")
    sizes = [image.shape[image.axes.index(letter)] for letter in "YX"]
    steps = np.array([(y.step or 1) * units.ratio(y.unit, x.unit), x.step or 1])
    places = np.concatenate([mark.shape.paths[0] for mark in drawing.marks])
    as_pixels, as_lengths = (((each >= 0) & (each < sizes)).all() for each in (places, places / steps))
    are_lengths = (places % 1).any() if as_pixels == as_lengths else as_lengths
    are_lengths = are_lengths if seed_units is None else seed_units == "image"
    notes = []
    if (steps != 1).any():
        used, other = (x.unit or "the image's units", "pixel") if are_lengths else ("pixels", "image")
        notes.append(f"X and Y were read in {used}; if that is wrong, give --seed-units {other}.")
    steps = steps if are_lengths else np.ones(2)
    if (places / steps < np.multiply(sizes, 0.02)).all():
        notes.append("All points lie in the image's first corner; if Fiji measured in inches, remove its scale first.")
    if "Z" in image.axes and "T" not in (drawing.marks[0].plane or ()) and len(image.shape) - image.rgb > 3:
        notes.append("Slice was read as the position along Z, not as a count through all channels and frames.")
    # Fiji gives a point the corner of its pixel, so rounding the length may have put it just short of that pixel.
    shift = np.minimum(0.5 * 10.0**-decimals / steps + 0.01, 0.5) * (steps != 1) - 0.5
    return replace(drawing, marks=[moved(mark, lambda at: at / steps + shift) for mark in drawing.marks], notes=notes)


def _labels(table: Table) -> list[Label]:
    column = label_column(table.header)
    return [_label(table, line, cells[table.header.index(column)]) if column else None for line, cells in table.rows]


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
