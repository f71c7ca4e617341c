"""The user's own columns come back as they were."""

import datetime
import json
import os
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from napari_l1plus._io import saved_table
from napari_l1plus._io.saved_work import SavedWork, load_work, save_work
from napari_l1plus._ops.own_columns import with_own_columns

TIMES = pd.to_datetime(["2026-03-29 01:30:00.000000001", None, "2026-10-25 12:00:00.000000000"])
COLUMNS = {
    "bool": [True, False, True],
    "boolean": pd.array([True, None, False], "boolean"),
    "truths and gaps": [True, None, False],
    "uint64": np.array([0, 2**64 - 1, 2**53 + 1], np.uint64),
    "Int64": pd.array([2**62 + 1, None, -1], "Int64"),
    "int8": np.array([1, 2, 3], np.int8),
    "float32": np.array([0.1, np.nan, -np.inf], np.float32),
    "Float64": pd.array([1.234, None, 1e300], "Float64"),
    "complex": [1j, -2.5, 0],
    "blank": ["", None, "nan"],
    "string": pd.array(["", None, "None"], "string"),
    "numbers as text": ["007", "1,5", "True"],
    "awkward text": ["a\r\nb\0", " \t", "\udcff=" + "x" * 200_000],
    "category": pd.Categorical(["b", None, ""], ["unused", "b", ""], ordered=True),
    "bins": pd.cut([1, 5, 9], 2),
    "times": TIMES,
    "zoned": TIMES.tz_localize("Europe/Berlin"),
    "offset": TIMES.tz_localize(datetime.timezone(datetime.timedelta(hours=-3))),
    "durations": TIMES - TIMES[0],
    "periods": pd.PeriodIndex(["2026-01", None, "1960-02"], freq="M"),
    "intervals": pd.interval_range(0, 3),
    "sparse": pd.arrays.SparseArray([0, 0, 4]),
    "containers": [[1, (2.5, None)], {"a": {1}, 2: b"\xff"}, ()],
    "gaps": pd.Series([np.nan, pd.NA, pd.NaT], dtype=object),
    "mixed": pd.Series([1, "1", np.float32(1.5)], dtype=object),
    "arrays": [np.eye(2), np.arange(2, dtype="u1"), np.array(["a"])],
    "standard": [Decimal("0.10"), Fraction(1, 3), Path("a/b")],
    "dates": [datetime.date(2026, 1, 2), datetime.time(3), datetime.timedelta(1, 2, 3)],
    7: [1, 2, 3],
    "7": [4, 5, 6],
    ("a", 1): [7, 8, 9],
    "=two\r\nlines": [1.234, 2.0, 3.0],
}
TABLE = pd.DataFrame({"index": [1, 2, 3], **COLUMNS})
SEEDS = np.zeros((2, 2), np.uint8)


def saved(table, tmp_path):
    return save_work(SavedWork(SEEDS, "YX", features=table), tmp_path / "w")


@pytest.mark.parametrize("rows", [3, 0])
def test_any_column_comes_back(tmp_path, rows):
    table = load_work(saved(TABLE[:rows], tmp_path)).features
    assert_frame_equal(table, TABLE[:rows], check_exact=True)
    assert repr(table.to_dict("list")) == repr(TABLE[:rows].to_dict("list"))


def test_any_column_outlasts_one_more_object_and_a_save(tmp_path):
    table = with_own_columns({"index": [0, 1, 2, 3], "size_unit": ["pixel^2"] * 4}, TABLE)
    loaded = load_work(saved(table, tmp_path)).features
    assert_frame_equal(loaded, table, check_exact=True)
    assert loaded[list(COLUMNS)].iloc[0].isna().all()
    assert (loaded["bool"].dtype, loaded["uint64"][2], loaded["blank"][1]) == ("boolean", 2**64 - 1, "")


def test_no_value_holds_up_a_save(tmp_path):
    values = [os.terminal_size((1, 2)), np.zeros(1, "i1,f4"), print]
    long = np.array([1, 2, 3], np.longdouble) / 3
    table = load_work(saved(pd.DataFrame({"odd": values, "long": long}), tmp_path)).features
    assert table["odd"].tolist() == [(1, 2), "[(0, 0.)]", "<built-in function print>"] and (table["long"] == long).all()


def test_a_label_that_is_text_is_no_id():
    table = with_own_columns({"index": [1]}, pd.DataFrame({"label": ["background", "tumour"]}))
    assert table.to_dict("list") == {"index": [1], "label": ["tumour"]}


def test_columns_that_are_named_like_measures_are_kept():
    measured = {"index": [1], "size": [4.0], "size_unit": ["pixel^2"]}
    table = with_own_columns(measured, pd.DataFrame({"label": [1], "size": ["large"], "centroid_shift": [0.5]}))
    expected = measured | {"label": [1], "own_size": ["large"], "centroid_shift": [0.5]}
    assert table.to_dict("list") == with_own_columns(measured, table).to_dict("list") == expected


def test_edits_made_in_a_spreadsheet_are_read(tmp_path):
    table = pd.DataFrame({"index": [1, 2], "n": [1, 2], "note": ["", ""], "kind": pd.Categorical(["a", "a"])})
    (saved(table, tmp_path) / "objects-1.csv").write_text("index;n;note;kind\r\n1;;new;b\r\n2;2;;a\r\n", "utf-16")
    table = load_work(tmp_path / "w.l1plus").features
    assert table["note"].tolist() == ["new", ""] and table["kind"].tolist() == ["b", "a"]
    assert table["n"].isna().tolist() == [True, False]


def test_truths_that_version_2_typed_as_floats_open(tmp_path):
    folder = saved(TABLE[["index"]], tmp_path)
    (folder / "objects-1.csv").write_text('index,checked,size,note\n1,True,1.234,"1,5"\n2,,5,\n')
    entry = {"file": "objects-1.csv", "columns": {"index": "int", "checked": "float", "size": "float", "note": "text"}}
    manifest = json.loads((folder / "work.json").read_text()) | {"version": 2, "features": entry}
    (folder / "work.json").write_text(json.dumps(manifest))
    table = load_work(folder).features.to_dict("list")
    assert table == {"index": [1, 2], "checked": [True, None], "size": [1.234, 5], "note": ["1,5", ""]}


def test_a_save_that_does_not_read_back_replaces_nothing(tmp_path, monkeypatch):
    folder = saved(TABLE[["index"]], tmp_path)
    files = sorted(folder.iterdir())
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="could not be read back"):
        patch.setattr(saved_table, "_number", lambda *_: 0)
        saved(TABLE[["index", "int8"]], tmp_path)
    assert sorted(folder.iterdir()) == files and list(load_work(folder).features) == ["index"]


def test_two_columns_of_one_name_come_back(tmp_path):
    table = pd.DataFrame([[1, "x", 0.5]], columns=["index", "note", "note"])
    assert_frame_equal(load_work(saved(table, tmp_path)).features, table)
