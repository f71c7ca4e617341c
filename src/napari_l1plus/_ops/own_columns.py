"""Keep the user's own columns of the objects' table with their objects, as those are measured again, go and return."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import count

import numpy as np
import pandas as pd

from napari_l1plus._ops.measure import TRACK_COLUMNS, Columns, has_tracks, row_keys

_MEASURED = re.compile(r"size|size_unit|centroid_[tzyx][0-9]*|mean_intensity(_[0-9]+)?")


def with_unique_names(table: pd.DataFrame) -> pd.DataFrame:
    """A copy in which columns of one name are told apart, as pandas does on reading a file: `note`, `note.1`."""
    table = table.copy()
    if table.columns.has_duplicates:
        names = list(table)
        for at in np.flatnonzero(table.columns.duplicated()):
            names[at] = next(new for number in count(1) if (new := f"{names[at]}.{number}") not in names)
        table.columns = pd.Index(names, tupleize_cols=False)
    return table


def keyed(table: pd.DataFrame) -> pd.DataFrame:
    """A copy with the ids under `index`: from `label` as scikit-image has them, or by row as napari pairs them."""
    table = with_unique_names(table)
    if "index" not in table and len(table.columns):
        has_ids = "label" in table and pd.api.types.is_numeric_dtype(table["label"])
        table.insert(0, "index", table["label"] if has_ids else np.arange(len(table)))
    return table


def own_names(table: pd.DataFrame) -> list[Hashable]:
    """In another tool's table, which has no `size_unit`, even a `size` is the user's."""
    keys, is_ours = ("index", *(TRACK_COLUMNS if has_tracks(table) else ())), "size_unit" in table
    return [name for name in table if name not in keys and not (is_ours and _MEASURED.fullmatch(str(name)))]


def own_entries(table: pd.DataFrame) -> pd.DataFrame:
    """A copy of all that measuring would not give back."""
    names = own_names(table := keyed(table))
    return table[["index", *names]] if names else pd.DataFrame()


def with_own_columns(measured: Columns, earlier: pd.DataFrame, kept: Collection[int] = ()) -> pd.DataFrame:
    """Keep the columns that the user has added, and the rows of the ids in `kept`. New objects have no own entries.

    On a frame that is new to it, a track takes the entries of its last row.
    """
    table = pd.DataFrame(measured) if measured else pd.DataFrame({"index": np.zeros(0, int)})
    earlier = keyed(earlier)
    by_key = {key: row for row, key in enumerate(row_keys(earlier))}
    by_id = {label: row for (label, _), row in by_key.items()}
    rows = [by_key.get(key, by_id.get(key[0], -1)) for key in row_keys(measured)]
    for name in own_names(earlier):
        own = name
        while own in measured or _MEASURED.fullmatch(str(own)) or (own != name and own in earlier):
            own = f"own_{own}"
        table[own], earlier = _taken(earlier[name], rows), earlier.rename(columns={name: own})
    return with_rows(table, rows_of(earlier, kept))


def with_classes(table: pd.DataFrame, names: Mapping[int, str | None]) -> pd.DataFrame:
    """With these entries in the column `class`, by id. An id that has no row gets one."""
    table = keyed(table) if len(table.columns) else pd.DataFrame({"index": np.zeros(0, int)})
    table = with_rows(table, pd.DataFrame({"index": list(names)}))
    earlier = table["class"].astype(object) if "class" in table else [None] * len(table)
    classes = [names.get(label, name) for label, name in zip(table["index"], earlier, strict=True)]
    return table.assign(**{"class": pd.Series(classes, table.index, object)})


def rows_of(table: pd.DataFrame, ids: Collection[int]) -> pd.DataFrame:
    table = keyed(table)
    return table[table["index"].isin(list(ids))] if "index" in table else table


def with_rows(table: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
    """Add the earlier rows that the table lacks. Both are `keyed`."""
    width = 2 if has_tracks(table) and has_tracks(earlier) else 1
    have = {key[:width] for key in row_keys(table)}
    added = earlier.iloc[[row for row, key in enumerate(row_keys(earlier)) if key[:width] not in have]]
    if not len(added):
        return table
    joined = pd.DataFrame(index=range(len(table) + len(added)))
    for name in dict.fromkeys([*earlier, *table]):
        if name not in added:
            joined[name] = _taken(table[name], [*range(len(table)), *[-1] * len(added)])
        elif name not in table or not len(table):
            joined[name] = _taken(added[name], [*[-1] * len(table), *range(len(added))])
        else:
            joined[name] = pd.concat([table[name], added[name]], ignore_index=True)
    return joined.sort_values("index", kind="stable", ignore_index=True)


def _taken(column: pd.Series, rows: Sequence[int]) -> pd.Series:
    """Row -1 is a gap. Whole numbers and truths then take pandas' nullable types, so that none becomes a float."""
    if -1 in rows and isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
        column = column.convert_dtypes()
    return column.reset_index(drop=True).reindex(rows).reset_index(drop=True)
