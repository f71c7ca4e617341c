"""Tables that are made from the table of objects: which rows pass the filters, one row a track, and medians."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from napari_l1plus._data.kinds import Limits

_NO_MEASURE = re.compile(r"index|label|frame[0-9]*|parent_id|within_id|class|class_given")


def numbers(column: pd.Series) -> np.ndarray:
    """As floats, with a gap for whatever is no number."""
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)


def measure_names(table: pd.DataFrame) -> list[str]:
    """The columns of numbers or truths, but for those that only identify an object."""
    numeric = (str(name) for name, column in table.items() if pd.api.types.is_numeric_dtype(column))
    return [name for name in numeric if not _NO_MEASURE.fullmatch(name)]


def passing(table: pd.DataFrame, filters: Mapping[str, Limits]) -> np.ndarray:
    """Which rows lie within all the limits, these included. A gap does not. A column that is missing limits nothing."""
    kept = np.ones(len(table), bool)
    for name, (least, greatest) in filters.items():
        if name in table:
            values = numbers(table[name])
            kept &= (values >= (-np.inf if least is None else least)) & (
                values <= (np.inf if greatest is None else greatest)
            )
    return kept


def medians(table: pd.DataFrame) -> dict[str, float]:
    names = (
        name for name in measure_names(table) if not re.fullmatch("centroid_.*|touches_border|orientation|area", name)
    )
    return {f"median_{name}": float(table[name].astype(float).dropna().median()) for name in names}


def track_rows(table: pd.DataFrame, time_unit: str) -> pd.DataFrame:
    """One row a track, from one an object and frame. Its `length` is that of its centroid's path."""
    table = table.sort_values(["index", "frame"])
    by_track, places = table.groupby("index"), [name for name in table if re.fullmatch("centroid_[zyx]", name)]
    first, last = by_track.first(), by_track.last()
    time = "centroid_t" if "centroid_t" in table else "frame"
    length = np.sqrt((by_track[places].diff() ** 2).sum(axis=1)).groupby(table["index"]).sum()
    duration = (last[time] - first[time]).abs()
    unit = first["size_unit"].str.rpartition("^")[0]
    columns = {"parent_id": first["parent_id"], "start": first["frame"], "end": last["frame"], "duration": duration}
    columns |= {"length": length, "displacement": np.sqrt(((last[places] - first[places]) ** 2).sum(axis=1))}
    columns |= {"speed": length / duration.where(duration > 0), "speed_unit": unit + f"/{time_unit}"}
    if "class" in table:
        columns["class"] = table.value_counts(["index", "class"]).reset_index().groupby("index")["class"].first()
    return pd.DataFrame(columns).rename_axis("index").reset_index()
