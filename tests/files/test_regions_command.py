"""Regions on the command line."""

import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_l1plus import segment_regions


def stripes(shift=0, size=96):
    truth = (np.indices((size, size))[1] - shift) % 24 < 8
    return (100 + 90 * truth + np.random.default_rng(shift).normal(0, 5, truth.shape)).astype(np.uint8), truth


IMAGE, TRUTH = stripes()
STROKES = np.zeros_like(IMAGE)
STROKES[10:50, 26:29], STROKES[10:30, 50:53], STROKES[60:63, 34:46] = 2, 2, 1


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", IMAGE), tifffile.imwrite("strokes.tif", STROKES)


def test_strokes_give_regions_and_their_table(succeeds):
    assert "Classes of region: 2." in succeeds("segment a.tif strokes.tif --regions -o out.tif --table t.csv")
    np.testing.assert_array_equal(tifffile.imread("out.tif"), segment_regions(IMAGE, STROKES).labels)
    (row,) = pd.read_csv("t.csv").to_dict("records")
    assert row["share"] == pytest.approx(1 / 3, abs=0.03) and row["pieces"] == 4


def test_strokes_with_no_frames_teach_a_whole_movie(succeeds):
    frames, truths = zip(*map(stripes, (0, 7)), strict=True)
    tifffile.imwrite("movie.tif", np.stack(frames), imagej=True, metadata={"axes": "TYX"})
    succeeds("segment movie.tif strokes.tif --regions -o out.tif")
    assert ((tifffile.imread("out.tif") == 2) == truths).mean() > 0.95


def test_what_cannot_be_done_is_named(refused):
    tifffile.imwrite("one.tif", STROKES * (STROKES == 2))
    assert "Only one class" in refused("segment a.tif one.tif --regions -o out.tif")
    assert "no objects to track" in refused("segment a.tif strokes.tif --regions --track -o out.tif")
