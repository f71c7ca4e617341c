"""The values that a table may hold, as JSON that gives them back exactly. Reading it runs no code."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PurePath
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd


def _array_parts(array: np.ndarray) -> list[Any]:
    values = array.astype(np.int64) if array.dtype.kind in "mM" else array
    return [array.dtype.str, list(array.shape), values.ravel().tolist()]


def _array(dtype: str, shape: list[int], values: list[Any]) -> np.ndarray:
    return np.fromiter(values, dtype, len(values)).reshape(shape)


def _timestamp(instant: np.datetime64, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(instant) if zone is None else pd.Timestamp(instant, tz="UTC").tz_convert(zone)


def _zone(time: pd.Timestamp) -> str | None:
    """Its name, or its offset if pandas could not look that name up."""
    with suppress(LookupError, ValueError, TypeError):
        return time.tz and str(time.tz_convert(str(time.tz)).tz)
    return str(datetime.timezone(time.utcoffset()))


def _as_text(value: object) -> list[str]:
    return [str(value)]


# By tag: the type, its parts, and what makes it from them. A subclass stands before its base.
_TYPES: dict[str, tuple[type, Callable[[Any], list[Any]], Callable[..., Any]]] = {
    "NA": (type(pd.NA), lambda _: [], lambda: pd.NA),
    "NaT": (type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "scalar": (np.generic, lambda value: _array_parts(np.asarray(value)), lambda *parts: _array(*parts)[()]),
    "array": (np.ndarray, _array_parts, _array),
    "float": (float, _as_text, float),  # JSON has no NaN or infinity
    "complex": (complex, _as_text, complex),
    "bytes": (bytes, lambda value: [value.hex()], bytes.fromhex),
    "tuple": (tuple, list, lambda *items: items),
    "set": (set, list, lambda *items: set(items)),
    "frozenset": (frozenset, list, lambda *items: frozenset(items)),
    "dict": (dict, lambda value: [list(pair) for pair in value.items()], lambda *pairs: dict(pairs)),
    "Timestamp": (pd.Timestamp, lambda value: [value.to_datetime64(), _zone(value)], _timestamp),
    "Timedelta": (pd.Timedelta, lambda value: [value.to_timedelta64()], pd.Timedelta),
    "Period": (pd.Period, lambda value: [value.ordinal, value.freqstr], lambda at, by: pd.Period(ordinal=at, freq=by)),
    "Interval": (pd.Interval, lambda value: [value.left, value.right, value.closed], pd.Interval),
    "datetime": (datetime.datetime, _as_text, datetime.datetime.fromisoformat),
    "date": (datetime.date, _as_text, datetime.date.fromisoformat),
    "time": (datetime.time, _as_text, datetime.time.fromisoformat),
    "timedelta": (
        datetime.timedelta,
        lambda value: [value.days, value.seconds, value.microseconds],
        datetime.timedelta,
    ),
    "Decimal": (Decimal, _as_text, Decimal),
    "Fraction": (Fraction, _as_text, Fraction),
    "UUID": (UUID, _as_text, UUID),
    "Path": (PurePath, _as_text, Path),
}


def encoded(value: Any) -> Any:
    """An object of any other class becomes its text."""
    if value is None or type(value) in (bool, int, str):
        return value
    if isinstance(value, list):
        return list(map(encoded, value))
    if isinstance(value, np.generic | np.ndarray) and value.dtype.char in "gGV":  # Python has no such numbers
        return str(value)
    for tag, (kind, parts, _) in _TYPES.items():
        if isinstance(value, kind):
            return {tag: encoded(parts(value))}
    return str(value)


def decoded(value: Any) -> Any:
    if isinstance(value, dict):
        ((tag, parts),) = value.items()
        return _TYPES[tag][2](*decoded(parts))
    return list(map(decoded, value)) if isinstance(value, list) else value
