"""`--track` gives what `track` gives, and a table of tracks."""

import json
from pathlib import Path

import geff
import numpy as np
import pandas as pd
import pytest
import tifffile
from tracking_scenes import dividing, ids_of, numbered_afresh, strokes

from napari_l1plus import track
from napari_l1plus._io.images import read_image


@pytest.fixture
def movie(cell):
    movie, truth = dividing()
    movie, seeds = movie.astype(np.float32), strokes(truth)
    metadata = {"axes": "TYX", "unit": "um", "finterval": 30}
    tifffile.imwrite("movie.tif", movie, imagej=True, resolution=(2, 2), metadata=metadata)
    tifffile.imwrite("first.tif", seeds[0])
    return movie, seeds


def test_labels_and_a_table(movie, succeeds):
    said = succeeds("segment movie.tif first.tif -o out.tif --track --report r.json --overlay o.png --continuous c.tif")
    expected, table = track(*movie), pd.read_csv("out_tracks.csv")
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected.labels)
    np.testing.assert_array_equal(tifffile.imread("c.tif"), expected.continuous)
    with tifffile.TiffFile("out.tif") as file:
        assert file.imagej_metadata["finterval"] == 30 and not file.pages.first.is_tiled
    assert "Tracks: 5; divisions: 1; lost: 0." in said
    assert json.loads(Path("r.json").read_text())["tracks"]["parents"] == {"5": 2, "6": 2}
    assert table.groupby("index").parent_id.agg(["first", "count"]).T.to_dict("list") == {
        2: [0, 3], 3: [0, 6], 4: [0, 6], 5: [2, 3], 6: [2, 3]
    }  # fmt: skip
    row = table[(table["index"] == 4) & (table.frame == 5)].iloc[0]
    assert (row["size"], row.size_unit, row.centroid_t) == ((expected.labels[5] == 4).sum() / 4, "µm^2", 150)
    assert (row.centroid_y, row.centroid_x) == pytest.approx((35, 45), abs=0.5)


@pytest.mark.parametrize("axes", ["ZYX", None])
def test_slices_and_unnamed_axes_are_followed(movie, succeeds, axes):
    tifffile.imwrite("stack.tif", movie[0], imagej=bool(axes), metadata=axes and {"axes": axes})
    tifffile.imwrite("painted.tif", movie[1] if axes else movie[1][0])
    succeeds("segment stack.tif painted.tif -o a_labels.ome.zarr --track --overlay o.png")
    np.testing.assert_array_equal(read_image("a_labels.ome.zarr").data, track(*movie).labels)
    assert len(pd.read_csv("a_tracks.csv")) == 21


def test_a_batch_tracks_and_resumes(movie, succeeds):
    Path("in").mkdir()
    Path("movie.tif").rename("in/a.tif")
    Path("first.tif").rename("in/a_seeds.tif")
    assert "1 done" in succeeds("batch in in -o out --track --ctc --geff --workers 1")
    assert Path("out/a_RES/mask005.tif").is_file() and len(geff.read("out/a_tracks.geff")[0]) == 21
    np.testing.assert_array_equal(tifffile.imread("out/a_labels.tif"), track(*movie).labels)
    assert len(pd.read_csv("out/a_tracks.csv")) == 21
    assert "1 skipped" in succeeds("batch in in -o out --track --ctc --geff")


def test_what_cannot_be_tracked_is_refused(movie, refused):
    assert "one axis of frames" in refused("segment image.tif seeds.tif -o out.tif --track")
    assert "give --track too" in refused("segment movie.tif first.tif -o out.tif --entering")
    assert "give --track too" in refused("segment movie.tif first.tif -o out.tif --geff a.geff")
    Path("out_tracks.csv").write_text("mine")
    assert "out_tracks.csv" in refused("segment movie.tif first.tif -o out.tif --track")


@pytest.mark.parametrize("is_binary", [False, True])
def test_masks_are_linked(movie, succeeds, refused, is_binary):
    truth = dividing()[1]
    masks = (truth > 0).astype(np.uint8) if is_binary else numbered_afresh(truth)
    tifffile.imwrite("masks.tif", masks, imagej=True, metadata={"axes": "TYX"})
    said = succeeds("segment movie.tif masks.tif -o out.tif --link --overlay o.png --ctc RES")
    labels, table = tifffile.imread("out.tif"), pd.read_csv("out_tracks.csv")
    np.testing.assert_array_equal(labels > 0, truth > 0)
    assert "Tracks: 5; divisions: 1; lost: 0." in said
    assert table.parent_id[table["index"] == ids_of(labels, truth)[20]].tolist() == [ids_of(labels, truth)[2]] * 3
    assert "at least two frames" in refused("segment movie.tif first.tif -o b.tif --link")
    assert "leave out --entering" in refused("segment movie.tif masks.tif -o b.tif --link --entering")


def test_tracking_masks_that_are_numbered_afresh_names_link(movie, succeeds):
    tifffile.imwrite("masks.tif", numbered_afresh(dividing()[1]), imagej=True, metadata={"axes": "TYX"})
    succeeds("segment movie.tif masks.tif -o out.tif --track --report r.json")
    assert "give --link" in Path("r.json").read_text()
