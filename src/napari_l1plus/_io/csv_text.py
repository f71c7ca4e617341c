"""Tables as CSV. Text that a spreadsheet would run as a formula gets an apostrophe, which reading takes off again."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, TextIO

from napari_l1plus._io.faults import reading

Columns = Mapping[str, Sequence[Any]]
_FORMULA = re.compile(r"'*(\s*[-=+@]|[\t\r])")  # with apostrophes too, so that the guard can be undone


def write_features(path: Path, columns: Columns) -> None:
    with _created(path) as file:
        writer = csv.writer(file)
        writer.writerow(map(_guarded, columns))
        writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))


def join_features(path: Path, tables: Mapping[str, Path], column: str) -> None:
    """The rows of tables that `write_features` wrote, each after its table's name. One row is held at a time."""

    def rows(table: Path) -> Iterator[list[str]]:
        with reading(table), table.open(encoding="utf-8-sig", newline="") as file:
            yield from csv.reader(file)

    names = dict.fromkeys([column, *(name for table in tables.values() for name in next(rows(table), []))])
    with _created(path) as file:
        writer = csv.DictWriter(file, names)
        writer.writeheader()
        for name, table in tables.items():
            header = next(cells := rows(table), [])
            writer.writerows({column: _guarded(name), **dict(zip(header, row, strict=False))} for row in cells)


def unguarded(cell: str) -> str:
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def _created(path: Path) -> TextIO:
    """A file's name may hold bytes that are not UTF-8."""
    return path.open("w", encoding="utf-8", errors="backslashreplace", newline="")


def _cell(value: object) -> object:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return value if isinstance(value, int | float | Real) else _guarded(value)


def _guarded(value: object) -> str:
    return f"'{value}" if _FORMULA.match(str(value)) else str(value)
