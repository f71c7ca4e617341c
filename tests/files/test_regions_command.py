"""Regions on the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from distributed import Client

from napari_l1plus import segment_regions
from napari_l1plus._io import limits
from napari_l1plus._io.images import open_raster
from napari_l1plus._ops import region_segmenter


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


@pytest.fixture
def scheduler():
    local = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None, **local) as client:
        yield client.scheduler.address


def test_a_batch_learns_once_and_takes_a_large_image_in_tiles(succeeds, scheduler, monkeypatch):
    Path("in").mkdir()
    (small, small_truth), (large, truth) = stripes(5), stripes(9, 200)
    tifffile.imwrite("in/small.tif", small), tifffile.imwrite("in/large.tif", large, tile=(64, 64))
    monkeypatch.setattr(limits, "WHOLE_PIXELS", IMAGE.size)
    monkeypatch.setattr(region_segmenter, "LARGEST_IN_MEMORY", IMAGE.size)
    monkeypatch.setattr(region_segmenter, "LARGEST_READ_WHOLE", IMAGE.size)
    monkeypatch.setattr(region_segmenter, "TILE_SHAPES", ((1, 128, 128), None))
    line = f"batch in --like a.tif strokes.tif --regions -o out --format ome.zarr --scheduler {scheduler}"
    assert "2 done" in succeeds(line) and "2 skipped" in succeeds(line)
    for name, wanted in ("small", small_truth), ("large", truth):
        assert ((open_raster(Path(f"out/{name}_labels.ome.zarr")).data[...] == 2) == wanted).mean() > 0.95
    assert pd.read_csv("out/regions.csv")["share"].tolist() == pytest.approx([1 / 3] * 2, abs=0.04)
    assert not list(Path("out").glob(".*"))


def test_an_image_with_other_channels_is_refused(refused):
    tifffile.imwrite("colour.tif", np.stack([IMAGE] * 3, -1))
    assert "3 channel(s)" in refused("segment colour.tif --like a.tif strokes.tif --regions -o out.tif")
