"""The table of saved work. Its CSV file can be read and edited; what such a file cannot say is kept beside it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from napari_l1plus._io.csv_text import unguarded
from napari_l1plus._io.exact_values import decoded, encoded
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.tables import Table

_UNFIT = re.compile("[\r\0\ud800-\udfff]")  # a text file would not give these back
_UNKNOWN = TypeError, ValueError, LookupError, ImportError, OverflowError, NotImplementedError  # of a type or a value
_TRUTHS = {"true": True, "false": False}


@dataclass(frozen=True)
class StoredTable:
    """`cells` and `kinds` go by header. `details` has each column's name, its dtype, and its `exact` values."""

    cells: dict[str, list[Any]]
    kinds: dict[str, str]
    details: list[dict[str, Any]]

    @staticmethod
    def of(table: pd.DataFrame) -> StoredTable:
        stored = StoredTable({}, {}, [])
        for name, column in pd.DataFrame(table).items():
            header = _text(name)
            while header in stored.cells:
                header += "_"
            kind = stored.kinds[header] = _kind(column.dtype)
            missing, values = column.isna().tolist(), column.tolist()
            cells = [None if gap else _text(x) if kind == "text" else x for x, gap in zip(values, missing, strict=True)]
            exact = [
                [row, cell or "", encoded(value)]
                for row, (cell, value) in enumerate(zip(cells, values, strict=True) if kind == "text" else ())
                if not (column.dtype != object or value is None if cell is None else _is_plain(value, cell))
            ]
            stored.cells[header] = cells
            stored.details.append({"name": encoded(name), **_described(column.dtype), "exact": exact})
        return stored

    def has_cells_of(self, other: StoredTable) -> bool:
        """Columns with `exact` values are only counted, since an equal value may print otherwise, as a set does."""
        pairs = zip(self.cells.values(), other.cells.values(), self.details, strict=True)
        return all(len(own) == len(read) if detail["exact"] else own == read for own, read, detail in pairs)


def read_table(
    path: Path, kinds: Mapping[str, str], details: Sequence[Mapping[str, Any]] | None, guarded: bool
) -> pd.DataFrame:
    """Versions 1 and 2 have no `details`, and version 1 is not `guarded` against formulas."""
    plain = unguarded if guarded else str
    table = Table.read(path, lambda cells: set(kinds) <= set(map(plain, cells)))
    if table is None:
        raise FileFault(f"{path} has lost some of the columns {', '.join(kinds)}; restore them.")
    headers = [*map(plain, table.header)]
    place = {header: headers.index(header) for header in kinds}
    numeric = [place[header] for header, kind in kinds.items() if kind != "text"]
    # A note such as "1,5" says nothing of the decimal mark.
    numbers = replace(table, rows=[(line, [cells[at] for at in numeric]) for line, cells in table.rows])
    columns = []
    for (header, kind), detail in zip(kinds.items(), details or [{}] * len(kinds), strict=True):
        cells = [(line, plain(cells[place[header]])) for line, cells in table.rows]
        values: list[Any]
        if kind == "text":
            values = [(cell or None) if detail else cell for _, cell in cells]
        else:
            values = [_number(numbers, kind, line, cell) for line, cell in cells]
        for row, cell, value in detail.get("exact", ()):
            if row < len(cells) and cells[row][1] == cell:  # otherwise it has been edited since
                with suppress(*_UNKNOWN):  # the text is better than no table
                    values[row] = decoded(value)
        columns.append((decoded(detail.get("name", header)), _column(values, detail)))
    for at, header in enumerate(headers):
        cells = [(line, plain(cells[at])) for line, cells in table.rows]
        if at not in place.values() and (header or any(cell for _, cell in cells)):
            columns.append((header, _added_column(numbers, cells)))
    return _table(columns)


def as_json(table: pd.DataFrame) -> list[dict[str, Any]]:
    """For a small table that has no file of its own."""
    return [{"name": encoded(name), **_listed(column)} for name, column in table.items()]


def from_json(columns: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    return _table([(decoded(column["name"]), _column(decoded(column["values"]), column)) for column in columns])


def _table(columns: list[tuple[Any, pd.Series]]) -> pd.DataFrame:
    """Two columns may have one name."""
    table = pd.DataFrame(dict(enumerate(column for _, column in columns)))
    return table.set_axis(pd.Index([name for name, _ in columns], tupleize_cols=False), axis=1)


def _added_column(table: Table, cells: list[tuple[int, str]]) -> pd.Series:
    """One that was added in a spreadsheet holds numbers or truths if all its cells do. A code such as 007 is text."""
    if not any(re.match(r"\s*0[0-9]", cell) for _, cell in cells):
        with suppress(FileFault):
            return _column([_number(table, "float", line, cell) for line, cell in cells], {}).convert_dtypes()
    return _column([cell or None for _, cell in cells], {})


def _listed(values: pd.Series | pd.Index) -> dict[str, Any]:
    return {**_described(values.dtype), "values": encoded(values.tolist())}


def _text(value: object) -> str:
    return _UNFIT.sub(lambda found: ascii(found[0])[1:-1], str(value))


def _is_plain(value: object, cell: str) -> bool:
    return type(value) is str and value == cell != ""


def _kind(dtype: Any) -> str:
    if isinstance(dtype, pd.CategoricalDtype) or getattr(dtype, "char", "") == "g":  # a float would round a long double
        return "text"
    tests = {"bool": types.is_bool_dtype, "int": types.is_integer_dtype, "float": types.is_float_dtype}
    return next((kind for kind, test in tests.items() if test(dtype)), "text")


def _described(dtype: Any) -> dict[str, Any]:
    if isinstance(dtype, pd.CategoricalDtype):
        return {"dtype": "category", "categories": _listed(dtype.categories), "ordered": bool(dtype.ordered)}
    if isinstance(dtype, pd.SparseDtype):
        return {"dtype": str(dtype.subtype), "sparse_fill": encoded(dtype.fill_value)}
    return {"dtype": str(dtype)}


def _number(table: Table, kind: str, line: int, cell: str) -> object:
    """Version 2 typed a True/False column as `float` if it had a gap, so those words are read in any column."""
    if not (word := cell.strip().lower()):
        return None
    if kind == "bool" or word in _TRUTHS:
        return _TRUTHS.get(word, word == "1")
    return table.whole_number(line, cell) if kind == "int" else table.number(line, cell)


def _column(values: list[Any], detail: Mapping[str, Any]) -> pd.Series:
    """With its own dtype; or with one that holds the values, if that is unknown or they have been edited."""
    column, dtype = pd.Series(values, dtype=object), detail.get("dtype")
    if categories := detail.get("categories"):
        known = _column(decoded(categories["values"]), categories)
        dtype = pd.CategoricalDtype(known, detail["ordered"]) if column.dropna().isin(known).all() else None
    if "sparse_fill" in detail:
        dtype = pd.SparseDtype(dtype, decoded(detail["sparse_fill"]))
    with suppress(*_UNKNOWN):
        wanted = dtype and types.pandas_dtype(dtype)
        if wanted is not None and not (isinstance(wanted, np.dtype) and wanted.kind in "biuU" and column.hasnans):
            return pd.Series(values, dtype=wanted)
    is_truths = types.infer_dtype(column) == "boolean"
    return column.astype("boolean") if is_truths and column.hasnans else pd.Series(values or column)
