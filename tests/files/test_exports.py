"""Exports, each read back with the library that its users would take."""

import itertools
import json
import os
import shutil
from pathlib import Path

import geff
import numpy as np
import pandas as pd
import pytest
import roifile
import shapely
import tifffile
from PIL import Image
from pycocotools.coco import COCO
from pycocotools.mask import toBbox
from skimage.measure import regionprops_table

from napari_l1plus._io.annotation import Annotation
from napari_l1plus._io.csv_text import write_features
from napari_l1plus._io.export import export
from napari_l1plus._io.saved_table import read_table

OBJECTS = np.zeros((20, 30), np.uint32)
OBJECTS[2:9, 0:8], OBJECTS[4:6, 3:5] = 7, 0  # with a hole
OBJECTS[12:18, 10:14], OBJECTS[17, 14] = 70000, 70000
OBJECTS[1, 20] = OBJECTS[2, 21] = 9  # in two pieces
IMAGE = np.random.default_rng(0).integers(0, 999, OBJECTS.shape, np.uint16)
Y, X = np.indices(OBJECTS.shape) + 0.5


def test_every_format_holds_the_same_pixels(tmp_path):
    table = {"index": [7, 9, 70000], "size": [1.0, 2.0, 3.0], "note": ["=1+1", "b", None]}
    export([Annotation("day/a", [IMAGE, IMAGE + 1], OBJECTS, "YX", (0.5, 0.5), table)], tmp_path)
    numbered = np.searchsorted([0, 7, 9, 70000], OBJECTS)
    for image, masks in (("cellpose/day_a", "cellpose/day_a_masks"), ("stardist/images/day_a", "stardist/masks/day_a")):
        np.testing.assert_array_equal(tifffile.imread(tmp_path / f"{image}.tif"), np.stack([IMAGE, IMAGE + 1], -1))
        np.testing.assert_array_equal(tifffile.imread(tmp_path / f"{masks}.tif"), numbered)
    features = json.loads((tmp_path / "qupath/day_a.geojson").read_text())["features"]
    rois = roifile.roiread(tmp_path / "imagej/day_a_RoiSet.zip")
    for label, feature, roi in zip(table["index"], features, rois, strict=True):
        outline = shapely.geometry.shape(feature["geometry"])
        assert outline.is_valid and int(feature["properties"]["name"]) == int(roi.name) == label
        np.testing.assert_array_equal(shapely.contains_xy(outline, X, Y), label == OBJECTS)
        rings = [shapely.contains_xy(shapely.Polygon(ring), X, Y) for ring in roi.coordinates(multi=True)]
        np.testing.assert_array_equal(np.logical_xor.reduce(rings), label == OBJECTS)
    found = pd.read_csv(tmp_path / "objects.csv")
    names = ("label", "area", "perimeter", "eccentricity", "solidity", "axis_major_length", "feret_diameter_max")
    for name, column in regionprops_table(numbered, properties=names, spacing=(0.5, 0.5)).items():
        np.testing.assert_allclose(found[name], column)
    assert found["index"].tolist() == table["index"] and found["size"].tolist() == table["size"]
    assert found["note"][0] == "'=1+1"


def test_a_movie_of_stacks_is_exported_by_frame_and_slice(tmp_path):
    objects = np.zeros((3, 4, 20, 30), np.uint32)
    objects[2, 1:3] = OBJECTS
    export([Annotation("a", [objects * 2], objects, "TZYX", (2, 1, 1), {})], tmp_path)
    slices = {path.name: tifffile.imread(path).shape for path in (tmp_path / "cellpose").iterdir()}
    assert slices == {f"a_t002_z00{z}{ending}.tif": (20, 30) for z in (1, 2) for ending in ("", "_masks")}
    assert tifffile.imread(tmp_path / "stardist/masks/a_t002.tif").shape == (4, 20, 30)
    assert {(roi.z_position, roi.t_position) for roi in roifile.roiread(tmp_path / "imagej/a_RoiSet.zip")} == {
        (2, 3),
        (3, 3),
    }
    assert pd.read_csv(tmp_path / "objects.csv")[["frame", "area"]].values.tolist() == [[2, 208], [2, 8], [2, 100]]


@pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")  # of pycocotools
def test_coco_holds_the_same_pixels_and_classes(tmp_path):
    table = {"index": [7, 9, 70000], "class": [0, None, 0]}
    export([Annotation("a", [IMAGE.astype(np.uint8)] * 3, OBJECTS, "YX", (1, 1), table)], tmp_path)
    export([Annotation("b", [IMAGE], OBJECTS[::-1], "YX", (1, 1), {})], tmp_path, stays=lambda name: True)
    coco = COCO(tmp_path / "coco/annotations.json")
    for entry, objects, mode in zip(coco.imgs.values(), (OBJECTS, OBJECTS[::-1]), ("RGB", "I;16"), strict=True):
        with Image.open(tmp_path / entry["file_name"]) as picture:
            assert (picture.size, picture.mode) == ((entry["width"], entry["height"]), mode)
        for label, each in zip(table["index"], coco.imgToAnns[entry["id"]], strict=True):
            np.testing.assert_array_equal(coco.annToMask(each), objects == label)
            assert each["bbox"] == toBbox(coco.annToRLE(each)).tolist() and each["area"] == (objects == label).sum()
    assert [coco.cats[each["category_id"]]["name"] for each in coco.imgToAnns[1]] == ["0", "object", "0"]


def test_cellposes_old_flows_are_pointed_out_and_kept(tmp_path):
    assert not export([movie("a", 0)], tmp_path)
    (tmp_path / "cellpose/a_t000_flows.tif").touch()
    (notice,) = export([movie("a", 0)], tmp_path)
    assert "Delete cellpose/a_t000_flows.tif" in notice and (tmp_path / "cellpose/a_t000_flows.tif").exists()


def test_tracks_are_exported_for_other_trackers(tmp_path):
    objects = np.stack([7 * (OBJECTS == 7), OBJECTS * (OBJECTS != 7)]).astype(np.uint32)
    table = {"index": [7, 9, 70000], "frame": [0, 1, 1], "parent_id": [0, 7, 7], "size_unit": ["µm^2"] * 3}
    export([Annotation("a", [objects], objects, "TYX", (0.5, 0.5), table)], tmp_path)
    assert (tmp_path / "ctc/a_RES/res_track.txt").read_text() == "1 1 1 7\n7 0 0 0\n9 1 1 7\n"
    graph, metadata = geff.read(tmp_path / "geff/a.geff")
    assert list(graph.edges) == [(0, 1), (0, 2)] and (graph.nodes[1]["x"], metadata.axes[1].unit) == (
        10.25,
        "micrometer",
    )
    export([movie("a", 0)], tmp_path)
    assert not (tmp_path / "ctc").exists() and not (tmp_path / "geff").exists()


def test_nothing_of_the_users_is_replaced(tmp_path):
    (tmp_path / "objects.csv").write_text("mine")
    with pytest.raises(ValueError, match="holds other files"):
        export([Annotation("a", [IMAGE], OBJECTS, "YX", (1, 1), {})], tmp_path)
    with pytest.raises(ValueError, match="no objects"):
        export([Annotation("a", [IMAGE], 0 * OBJECTS, "YX", (1, 1), {})], tmp_path / "new")
    with pytest.raises(ValueError, match="under one name"):
        export([Annotation(name, [IMAGE], OBJECTS, "YX", (1, 1), {}) for name in ("a/b", "a_b")], tmp_path / "new")


def movie(name, *frames):
    objects = np.stack([OBJECTS * (frame in frames) for frame in range(2)])
    return Annotation(name, [objects + 1], objects, "TYX", (1, 1), {})


def contents(folder):
    """The zip files hold the time at which they were written."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".l1plus-export")
    return {path.relative_to(folder).as_posix(): path.suffix == ".zip" or path.read_bytes() for path in files}


@pytest.mark.parametrize("by_earlier_release", [False, True])
def test_an_export_that_is_repeated_equals_a_new_one_but_for_the_users_files(tmp_path, by_earlier_release):
    export([movie("a", 0, 1), movie("day/b", 0), movie("c", 1), movie("d", 1)], old := tmp_path / "old")
    if by_earlier_release:
        shutil.rmtree(old / ".l1plus-tables"), shutil.rmtree(old / "coco"), (old / ".l1plus-export").write_text("")
        (old / "images.csv").unlink()
    mine = {"cellpose/mine.tif": b"1", "qupath/mine.geojson": b"2", "notes.txt": b"3"}
    for name, content in mine.items():
        (old / name).write_bytes(content)
    notices = export([movie("a", 1), movie("c")], old, stays=lambda name: name == "day/b")
    if by_earlier_release:
        assert "COCO's file lacks" in notices[0]
        assert not export([movie("day/b", 0)], old, stays=lambda name: True)
    export([movie("a", 1), movie("day/b", 0)], tmp_path / "new")
    assert contents(old) == contents(tmp_path / "new") | mine
    with pytest.raises(ValueError, match="not written by an export"):
        export([movie("mine", 0)], old)
    export([], old)
    assert contents(old) == mine | {"objects.csv": b"image\r\n"}


def test_an_export_that_was_killed_at_any_step_can_be_repeated(tmp_path, monkeypatch):
    export([movie("b", 0)], tmp_path / "whole")
    replace = os.replace
    for step in itertools.count():
        with monkeypatch.context() as patch:
            calls = iter(range(step))
            patch.setattr(os, "replace", lambda *paths, calls=calls: (next(calls), replace(*paths)))
            patch.setattr(shutil, "rmtree", lambda *_, **__: None)  # a killed process clears nothing away
            try:
                export([movie("a", 1)], tmp_path / str(step))
                break
            except StopIteration:
                pass
        export([movie("b", 0)], tmp_path / str(step))
        assert contents(tmp_path / str(step)) == contents(tmp_path / "whole")
    assert step > 7


def test_a_record_cannot_name_files_outside_its_export(tmp_path):
    export([movie("a", 0)], tmp_path / "export")
    (tmp_path / "mine").touch()
    (tmp_path / "export/.l1plus-export").write_text(
        '["a", "qupath/../../mine"]\n["a", "ctc/../../mine"]\n["a", "../mine"]\n["a", "qupa'
    )
    export([], tmp_path / "export")
    assert (tmp_path / "mine").exists()


def test_text_is_no_formula_and_reads_back_unchanged(tmp_path: Path):
    texts = ["=1+1", "+a", "-5", "@x", " =2", "'=3", "'plain", "a=b"]
    columns = {"=name": texts, "number": [-1.5] * len(texts)}
    write_features(tmp_path / "a.csv", columns)
    written = pd.read_csv(tmp_path / "a.csv")
    assert not any(cell.strip()[0] in "=+-@" for cell in [*written.columns, *written.iloc[:, 0]])
    read = read_table(tmp_path / "a.csv", {"=name": "text", "number": "float"}, None, guarded=True)
    assert written["number"][0] == -1.5 and read.to_dict("list") == columns
