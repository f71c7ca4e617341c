"""Finding objects by examples, from the command line."""

import csv
import json
import os
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from distributed import Client
from scipy import ndimage as ndi

from napari_l1plus import find_similar
from napari_l1plus._batch import cluster
from napari_l1plus._cli import stages
from napari_l1plus._io import limits
from napari_l1plus._io.images import open_raster
from napari_l1plus._io.saved_work import ImageReference, SavedWork, save_work
from napari_l1plus._model.finding import search


def discs(rows, columns, seed=0):
    """An image, and its discs' labels from 1."""
    y, x = np.indices((30 * rows, 30 * columns))
    inside = np.hypot(y % 30 - 15, x % 30 - 15) < 9
    image = ndi.gaussian_filter(800.0 * inside, 1) + np.random.default_rng(seed).normal(500, 40, inside.shape)
    return image.astype(np.uint16), ndi.label(inside)[0].astype(np.uint16)


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def count(path):
    return len(np.unique(open_raster(Path(path)).data[...])) - 1


IMAGE, TRUTH = discs(3, 4)
EXAMPLES = TRUTH * np.isin(TRUTH, [1, 6, 7])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name, values in {"in/a": IMAGE, "in/=b": discs(2, 3, 1)[0], "in/blank": 0 * IMAGE, "some": EXAMPLES}.items():
        tifffile.imwrite(f"{name}.tif", values)
    image = ImageReference("a", Path("in/a.tif"), IMAGE.shape)
    save_work(SavedWork(0 * EXAMPLES, "YX", EXAMPLES, images=(image,), image_axes="YX"), "work.l1plus")


@pytest.fixture(scope="module")
def client():
    with cluster.local_cluster(1) as local, Client(local, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize("like", ["work.l1plus", "in/a.tif some.tif", "some.tif"])
def test_the_examples_own_image_keeps_them_as_in_a_script(succeeds, like):
    assert "Found 9 objects like the 3 examples" in succeeds(f"segment in/a.tif --like {like} -o out.tif --table t.csv")
    labels = tifffile.imread("out.tif")
    assert np.array_equal(labels, find_similar(IMAGE, EXAMPLES).labels)
    rows = rows_of("t.csv")
    assert [(int(row["index"]), float(row["area"])) for row in rows] == [
        (label, (labels == label).sum()) for label in np.unique(labels)[1:]
    ]
    assert [bool(row["score"]) for row in rows] == [False] * 3 + [True] * 9
    assert float(rows[-1]["centroid_x"]) == pytest.approx(np.nonzero(labels == labels.max())[1].mean())
    assert float(rows[-1]["mean_intensity"]) == pytest.approx(IMAGE[labels == labels.max()].mean())


def test_a_batch_writes_one_table_and_resumes(succeeds, client):
    command = f"batch in --like work.l1plus -o out --overlay --scheduler {client.scheduler.address}"
    assert "3 done" in succeeds(command)
    assert [count(f"out/{name}_labels.tif") for name in ("a", "=b", "blank")] == [12, 6, 0]
    rows = rows_of("out/objects.csv")
    assert [row["image"] for row in rows] == ["'=b"] * 6 + ["a"] * 12
    Path("out/=b_labels.tif").unlink()
    assert "1 done, 2 skipped" in succeeds(command)
    assert rows_of("out/objects.csv") == rows
    Path("out/objects.csv").write_text("edited")
    assert "3 skipped" in succeeds(command)
    assert Path("out/objects.csv").read_text() == "edited"
    os.utime("out/objects.csv", (0, 0))  # as if the last run had been stopped before it joined the tables
    assert "3 skipped" in succeeds(command)
    assert rows_of("out/objects.csv") == rows


def test_a_stroke_of_saved_work_does_not_share_the_id_of_a_committed_object(succeeds):
    strokes = 0 * EXAMPLES
    strokes[75, 12:18] = 6
    image = ImageReference("a", Path("in/a.tif"), IMAGE.shape)
    save_work(SavedWork(strokes, "YX", EXAMPLES, images=(image,), image_axes="YX"), "more.l1plus")
    succeeds("segment in/a.tif --like more.l1plus -o out.tif --table t.csv")
    assert np.array_equal(tifffile.imread("out.tif") == 6, EXAMPLES == 6)
    assert count("out.tif") == len(rows_of("t.csv")) == 12


def test_the_examples_label_image_is_not_searched(succeeds, client):
    Path("some.tif").rename("in/some.tif")
    assert "3 done" in succeeds(f"batch in --like in/a.tif in/some.tif -o out --scheduler {client.scheduler.address}")


def test_a_table_of_the_users_own_is_kept(refused):
    Path("out").mkdir()
    Path("out/objects.csv").write_text("mine")
    assert "already exists" in refused("batch in --like work.l1plus -o out")


def test_a_large_image_goes_in_tiles_to_the_workers(succeeds, client, monkeypatch):
    image, truth = discs(10, 10, 2)
    tifffile.imwrite("large.tif", image, tile=(64, 64))
    monkeypatch.setattr(limits, "EAGER_BYTES", 1000)
    monkeypatch.setattr(search, "TILE_SAMPLES", (100**2, 0))
    monkeypatch.setattr(stages, "LOG_SECONDS", 0)
    shown = succeeds(
        f"segment large.tif --like work.l1plus -o out.ome.zarr --table t.csv --scheduler {client.scheduler.address}"
    )
    assert "searching 75%" in shown
    labels = open_raster(Path("out.ome.zarr")).data[...]
    assert len(np.unique(labels[truth > 0].astype(int) * 1000 + truth[truth > 0])) <= 200  # each disc has one id, and 0
    assert count("out.ome.zarr") == len(rows_of("t.csv")) == 100
    assert all(220 < float(row["area"]) < 280 for row in rows_of("t.csv"))
    assert np.array_equal(find_similar(IMAGE, EXAMPLES, target=image).labels, labels)


def test_a_batch_shares_out_the_tiles_of_a_large_image(succeeds, monkeypatch):
    tifffile.imwrite("in/large.tif", discs(6, 6)[0])
    monkeypatch.setattr(limits, "WHOLE_PIXELS", IMAGE.size)
    monkeypatch.setattr(search, "TILE_SAMPLES", (80**2, 0))
    monkeypatch.setattr(stages, "LOG_SECONDS", 0)
    local = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None, **local) as threads:
        shown = succeeds(
            f"batch in --like work.l1plus -o out --format ome.zarr --scheduler {threads.scheduler.address}"
        )
        scripted = find_similar(IMAGE, EXAMPLES, target=da.from_array(discs(6, 6)[0], 64) + 0)
    assert shown.index("a: done") < shown.index("searching 50%") < shown.index("[4/4] large: done")
    assert count("out/large_labels.ome.zarr") == scripted.report.objects == 36


def test_each_frame_of_a_movie_is_searched(succeeds):
    tifffile.imwrite("movie.tif", np.stack([IMAGE, 0 * IMAGE, IMAGE[::-1]]), imagej=True, metadata={"axes": "TYX"})
    succeeds("segment movie.tif --like work.l1plus -o out.tif --table t.csv")
    assert [len(np.unique(frame)) - 1 for frame in tifffile.imread("out.tif")] == [12, 0, 12]
    assert [row["frame"] for row in rows_of("t.csv")] == ["0"] * 12 + ["2"] * 12


def test_the_axes_of_a_movie_are_not_those_of_a_still_with_examples(succeeds):
    np.save("movie.npy", np.stack([IMAGE, IMAGE[::-1]]))
    assert "Found 24 objects" in succeeds("segment movie.npy --axes TYX --like in/a.tif some.tif -o out.tif")


@pytest.mark.parametrize("flag", ["", "--separate"])
def test_each_piece_of_a_binary_mask_is_an_example(succeeds, flag):
    tifffile.imwrite("mask.tif", np.uint8(255) * (EXAMPLES > 0))
    assert "like the 3 examples" in succeeds(f"segment in/a.tif --like mask.tif {flag} -o out.tif --table t.csv")
    assert count("out.tif") == len(rows_of("t.csv")) == 12


def test_work_whose_image_has_moved(refused, succeeds):
    Path("in/a.tif").rename("moved.tif")
    assert "work.l1plus refers to" in refused("segment in/=b.tif --like work.l1plus -o out.tif")
    assert "Found 6 objects" in succeeds("segment in/=b.tif --like moved.tif work.l1plus -o out.tif")


def test_stated_pixel_sizes_bridge_a_wide_gap(succeeds):
    for name, image, size in ("coarse", IMAGE, 2.0), ("fine", ndi.zoom(IMAGE, 5, order=1), 0.4):
        tifffile.imwrite(f"{name}.tif", image, imagej=True, resolution=(1 / size,) * 2, metadata={"unit": "um"})
    succeeds("segment fine.tif --like coarse.tif some.tif -o out.tif --table t.csv --report r.json")
    assert [float(row["size"]) for row in rows_of("t.csv")] == pytest.approx([4 * 250] * 12, rel=0.15)
    assert json.loads(Path("r.json").read_text())["runs"][0]["objects"] == 12


def test_work_on_one_channel_searches_that_channel(succeeds):
    for name, image in ("two", IMAGE), ("other", discs(2, 2)[0]):
        tifffile.imwrite(f"{name}.tif", np.stack([0 * image, image]), imagej=True, metadata={"axes": "CYX"})
    image = ImageReference("two", Path("two.tif"), IMAGE.shape, channel=1)
    save_work(SavedWork(0 * EXAMPLES, "YX", EXAMPLES, images=(image,), image_axes="YX"), "two.l1plus")
    assert "Found 4 objects" in succeeds("segment other.tif --like two.l1plus -o out.tif")
    assert "Found 4 objects" in succeeds("segment other.tif --like two.tif two.l1plus -o both.tif")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("segment in/a.tif --like in/blank.tif", "holds no examples"),
        ("segment in/a.tif --like empty.l1plus", "holds no examples"),
        ("segment in/a.tif --like in/=b.tif some.tif", "image's own grid"),
        ("segment in/a.tif --like some.tif in/a.tif", "the image before its labels"),
        ("segment in/a.tif --like points.csv", "outline whole objects"),
        ("segment rgb.tif --like work.l1plus", "3 channel(s), but"),
        ("segment in/a.tif --like gone.l1plus", "gone.l1plus"),
        ("segment in/a.tif some.tif --like work.l1plus", "takes no seeds"),
        ("segment in/a.tif --like work.l1plus --model paper", "model='auto'"),
        ("segment in/a.tif some.tif --table t.csv", "with --like"),
        ("batch in --like some.tif", "an image and then its label image"),
        ("batch in", "or --like"),
    ],
)
def test_bad_input_gets_one_line(refused, command, cause):
    Path("points.csv").write_text("axis-0,axis-1\n15,15\n45,45\n")
    tifffile.imwrite("rgb.tif", np.zeros((40, 40, 3), np.uint8))
    save_work(SavedWork(EXAMPLES, "YX", images=(ImageReference("a", Path("in/a.tif"), IMAGE.shape),)), "empty.l1plus")
    assert cause in refused(f"{command} -o out.tif")
