"""Tables as CSV. Each column's type is kept beside the file, so that text such as '007' stays text.

Text that a spreadsheet would run as a formula gets an apostrophe before it, which reading takes off again.
"""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus._io.faults import FileFault, reading
from napari_l1plus._io.tables import Table

Columns = Mapping[str, Sequence[Any]]
_FORMULA = re.compile(r"'*(\s*[-=+@]|[\t\r])")  # with apostrophes too, so that the guard can be undone


def column_types(columns: Columns) -> dict[str, str]:
    return {str(name): _type_of(values) for name, values in columns.items()}


def _type_of(values: Sequence[Any]) -> str:
    if all(isinstance(value, bool | np.bool_) for value in values):
        return "bool" if len(values) else "float"
    if all(isinstance(value, Integral) for value in values):
        return "int"
    return "float" if all(value is None or isinstance(value, Real) for value in values) else "text"


def write_features(path: Path, columns: Columns) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_guarded, columns))
        texts = [kind == "text" for kind in map(_type_of, columns.values())]
        for row in zip(*columns.values(), strict=True):
            cells = (
                "" if value is None or (isinstance(value, float) and math.isnan(value)) else value for value in row
            )
            writer.writerow(_guarded(cell) if is_text else cell for cell, is_text in zip(cells, texts, strict=True))


def join_features(path: Path, tables: Mapping[str, Path], column: str) -> None:
    """The rows of tables that `write_features` wrote, each after its table's name. One row is held at a time."""

    def rows(table: Path) -> Iterator[list[str]]:
        with reading(table), table.open(encoding="utf-8-sig", newline="") as file:
            yield from csv.reader(file)

    names = dict.fromkeys([column, *(name for table in tables.values() for name in next(rows(table), []))])
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, names)
        writer.writeheader()
        for name, table in tables.items():
            header = next(cells := rows(table), [])
            writer.writerows({column: _guarded(name), **dict(zip(header, row, strict=False))} for row in cells)


def _guarded(value: object) -> str:
    return f"'{value}" if _FORMULA.match(str(value)) else str(value)


def read_features(path: Path, types: Mapping[str, str], guarded: bool = True) -> dict[str, list[Any]]:
    def plain(cell: str) -> str:
        return cell.removeprefix("'") if guarded and _FORMULA.match(cell) else cell

    table = Table.read(path, lambda cells: set(types) <= set(map(plain, cells)))
    if table is None:
        raise FileFault(f"{path} has lost some of the columns {', '.join(types)}; restore them.")
    columns: dict[str, list[Any]] = {}
    for name, kind in types.items():
        at = [*map(plain, table.header)].index(name)
        if kind == "text":
            columns[name] = [plain(cells[at]) for _, cells in table.rows]
        elif kind == "bool":
            columns[name] = [cells[at].strip().lower() in ("true", "1") for _, cells in table.rows]
        else:
            read = table.whole_number if kind == "int" else table.number
            columns[name] = [read(line, cells[at]) if cells[at].strip() else math.nan for line, cells in table.rows]
    return columns
