"""Saved work comes back as it was, whatever happens during a later save."""

import dataclasses
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import frozen_sample
import numpy as np
import pandas as pd
import pytest
import tifffile
from npe2 import PluginManifest
from pandas.testing import assert_frame_equal

from napari_l1plus import segment
from napari_l1plus._arrays.sparse import empty_labels, filled_blocks, is_lazy
from napari_l1plus._data.hints import Hints
from napari_l1plus._data.options import Options
from napari_l1plus._io import saved_work
from napari_l1plus._io.images import read_image
from napari_l1plus._io.saved_layers import SavedLayer, layer_levels, saved_layers
from napari_l1plus._io.saved_work import ImageReference, SavedWork, is_saved_work, load_work, save_work
from napari_l1plus._viewer import sample_layers

MANIFEST = Path(sample_layers.__file__).parents[1] / "napari.yaml"
VERSION_1 = Path(__file__).with_name("version-1.l1plus")  # never change these files
VERSION_2 = Path(__file__).with_name("version-2.l1plus")  # nor these
VERSION_3 = Path(__file__).with_name("version-3.l1plus")  # from frozen_sample.py


def test_version_1_still_opens():
    work = load_work(VERSION_1)
    assert work.seeds.dtype == np.uint32
    assert work.seeds.tolist() == [[[0, 1, 0], [0, 0, 2]], [[0, 0, 0], [300, 0, 0]]]
    assert work.objects.tolist() == [[[70000, 0, 0], [0, 0, 0]], [[0, 0, 0], [0, 0, 0]]]
    assert work.other_labels["background"][:].tolist() == [[[0, 0, 0], [0, 0, 0]], [[0, 0, 1], [0, 0, 0]]]
    assert work.features.to_dict("list") == {"label": [70000], "volume": [0.5], "note": ["007"]}
    assert work.options == Options(method="qp", threshold=0.25, infer_background=None)
    assert (work.axes, work.image_axes, work.scale, work.units) == ("ZYX", "ZCYX", (2, 0.5, 0.5), ("µm",) * 3)
    assert [(image.name, image.path.name, image.shape) for image in work.images] == [
        ("cells", "cells.tif", (2, 2, 2, 3))
    ]


def test_version_2_still_opens():
    work = load_work(VERSION_2)
    assert work.seeds.tolist() == [[[0, 1, 0], [0, 0, 2]], [[0, 0, 0], [300, 0, 0]]]
    assert work.objects.tolist() == [[[5, 0, 0], [0, 0, 0]], [[6, 7, 0], [0, 0, 0]]]
    assert work.features.to_dict("list") == {"index": [5, 6, 7], "note": ["=1+1", "007", "'-"]}
    assert (work.options.method, work.options.infer_background, work.images[0].channel) == ("qp", True, 1)
    assert work.hints == Hints({2: 4}, frozenset({2}), {300: [[1, 0, 0], [1, 1.5, 0], [1, 1.5, 2]]})
    assert work.lineage == {6: 5, 7: 5} and work.points["pixels"] == [[1, 1, 0]]
    (example,) = work.examples
    assert (example.pixels.tolist(), example.mask.tolist(), example.spacing) == ([[[1, 9]]], [[False, True]], (1, 2))
    assert load_work(VERSION_2 / "previous.json").objects is None


def test_version_3_still_opens_and_finds_its_renamed_image(tmp_path):
    np.save(tmp_path / "renamed.npy", frozen_sample.IMAGE)
    work = load_work(shutil.copytree(VERSION_3, tmp_path / "a.l1plus"))
    expected = frozen_sample.sample_work(tmp_path / "renamed.npy")
    for name in ("seeds", "objects", "other_labels", "options", "hints", "lineage", "widget"):
        np.testing.assert_equal(getattr(work, name), getattr(expected, name))
    # Blank text is NaN to pandas 3, which wrote the sample, and None to pandas 2.
    assert_frame_equal(*(each.features.where(each.features.notna(), np.nan) for each in (work, expected)))
    assert work.images == (dataclasses.replace(expected.images[0], name="renamed"),) and len(work.examples) == 1
    assert [each.kind for each in work.kinds] == [frozen_sample.NUCLEI, frozen_sample.TISSUE]
    assert work.other_kinds[0].is_automatic and (work.other_kinds[0].objects == 2).all()


def test_earlier_versions_are_one_kind_with_no_readings():
    assert [each.kind.name for path in (VERSION_1, VERSION_2) for each in load_work(path).kinds] == ["objects"] * 2
    assert load_work(VERSION_1).hints.readings == load_work(VERSION_2).hints.readings == {}


@pytest.mark.parametrize("readings", [[1], "1", {"two": 1}, {"2": "1"}, {"2": 1.5}, {"2": None}, {"2": True}])
def test_damaged_readings_are_named(tmp_path, readings):
    manifest = shutil.copytree(VERSION_3, tmp_path / "a.l1plus") / "work.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"hints": {"readings": readings}}))
    with pytest.raises(ValueError, match=r"work\.json is truncated or damaged \(its readings"):
        load_work(manifest)


def test_the_points_of_version_1_are_found_under_the_widget(tmp_path):
    manifest = shutil.copytree(VERSION_1, tmp_path / "a.l1plus") / "work.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"widget": {"points": {"data": [[0, 1, 2]]}}}))
    assert load_work(manifest).points == {"data": [[0, 1, 2]]}


@pytest.mark.parametrize(
    ("axes", "shape"),
    [("YX", (4, 5)), ("ZYX", (3, 4, 3)), ("ZYX", (1, 4, 1)), ("CZYX", (2, 3, 4, 5)), ("TTZYX", (2, 1, 3, 4, 5))],
)
@pytest.mark.parametrize(("dtype", "top"), [("u1", 255), ("i4", 70000), ("u8", 2**63 - 1)])
def test_round_trip(tmp_path, axes, shape, dtype, top):
    seeds = np.random.default_rng(0).integers(0, top, shape, dtype)
    work = SavedWork(
        seeds=seeds,
        axes=axes,
        objects=seeds[::-1],
        features=pd.DataFrame({"label": [1, top], "size": [1.234, 1e-9], "note": ["007", 'µ, "b"\nc']}),
        options=Options(method="lp", background=None),
        images=(ImageReference("<b>cells</b>", tmp_path / "cells.tif", shape), ImageReference("unsaved")),
        image_axes=axes + "C",
        scale=(0.5,) * len(axes),
        translate=(-3.0,) * len(axes),
        units=("micrometer",) * len(axes),
        affine=np.eye(len(axes) + 1).tolist(),
        names={"seeds": "Zellkörper"},
        points={"pixels": [[0] * len(axes)], "labels": ["background"]},
        hints=Hints({4: 70000}, frozenset({4, 5}), {5: [[0.0] * len(axes)] * 3}, {4: 2}),
        lineage={2: 1, 3: 1},
        widget={"live": False},
    )
    folder = save_work(work, tmp_path / "day 1.5")
    assert folder.name == "day 1.5.l1plus"
    assert is_saved_work(folder)
    assert not is_saved_work(tmp_path)
    loaded = load_work(folder / "work.json")
    for name in {field.name for field in dataclasses.fields(work)} - {"features", "stamp"}:
        np.testing.assert_equal(getattr(loaded, name), getattr(work, name))
    assert_frame_equal(loaded.features, work.features)
    assert loaded.seeds.dtype == dtype
    np.testing.assert_array_equal(tifffile.imread(folder / "seeds-1.tif").ravel(), seeds.ravel())


@pytest.mark.parametrize("axes", ["ZTYX", "YXZ", "XYT", "TZTYX", "YZX"])
@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("lengths", [(2, 3, 4, 5, 6), (3, 3, 3, 3, 3), (2, 1, 3, 1, 4)])
def test_axes_in_an_unusual_order_come_back_in_it(tmp_path, axes, chunked, lengths):
    values = np.random.default_rng(0).integers(0, 300, lengths[: len(axes)], np.uint16)
    seeds = empty_labels(values.shape, np.uint16) if chunked else values
    seeds[tuple(map(slice, values.shape))] = values
    work = load_work(save_work(SavedWork(seeds, axes), tmp_path / "w"))
    assert is_lazy(work.seeds) == chunked
    np.testing.assert_array_equal(np.asarray(work.seeds), values)


def test_a_new_save_replaces_only_its_own_files(cell):
    folder = save_work(SavedWork(cell.seeds, "YX", objects=cell.seeds), "w")
    (folder / "notes-7.csv").write_text("mine")
    save_work(SavedWork(2 * cell.seeds, "YX"), folder)
    save_work(SavedWork(2 * cell.seeds, "YX"), folder)
    assert sorted(os.listdir(folder)) == ["notes-7.csv", "previous.json", "seeds-8.tif", "seeds-9.tif", "work.json"]
    np.testing.assert_array_equal(load_work(folder).seeds, 2 * cell.seeds)
    Path("other.l1plus").mkdir()
    Path("other.l1plus/thesis.tex").touch()
    with pytest.raises(ValueError, match="holds other files"):
        save_work(SavedWork(cell.seeds, "YX"), "other.l1plus")


KILLED = """
import itertools, os, shutil, numpy as np, pandas as pd
from napari_l1plus._io.saved_work import SavedWork, save_work
new = np.full((4, 5), 2)
for step in itertools.count():
    shutil.copytree("w.l1plus", f"{step}.l1plus")
    if not os.fork():
        calls = itertools.count()
        def mortal(call):
            return lambda *args, **named: os._exit(1) if next(calls) == step else call(*args, **named)
        os.fsync, os.replace, os.unlink = map(mortal, (os.fsync, os.replace, os.unlink))
        save_work(SavedWork(new, "YX", objects=new, features=pd.DataFrame({"label": [2]})), f"{step}.l1plus")
        os._exit(0)
    if not os.wait()[1] or step > 30:
        break
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_save_killed_at_any_step_leaves_one_whole_save(tmp_path):
    old = np.full((4, 5), 1)
    save_work(SavedWork(old, "YX", objects=old, features=pd.DataFrame({"label": [1]})), tmp_path / "w")
    save_work(load_work(tmp_path / "w.l1plus"), tmp_path / "w")  # so that there are files to remove
    subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path, check=True)
    found = []
    for folder in tmp_path.glob("[0-9]*"):
        work = load_work(folder)
        (value,) = {*work.seeds.flat, *work.objects.flat, *work.features["label"]}
        found.append(value)
        assert load_work(folder / "previous.json").objects.max() == 1
        save_work(work, folder)
        assert not list(folder.glob(".*"))
    assert found.count(1) >= 8
    assert found.count(2) >= 2


def test_two_saves_at_the_same_time_are_not_mixed(tmp_path, monkeypatch):
    folder = save_work(SavedWork(np.full((4, 5), 1), "YX"), tmp_path / "w")
    monkeypatch.setattr(saved_work, "_check", lambda *_: save_work(SavedWork(np.full((4, 5), 2), "YX"), folder, False))
    with pytest.raises(ValueError, match="at the same time"):
        save_work(SavedWork(np.full((4, 5), 3), "YX"), folder)
    assert load_work(folder).seeds.max() == 2


def test_huge_labels_stay_chunked(tmp_path):
    seeds = empty_labels((2000, 2000, 2000), np.uint16)
    seeds[1500, 1000:1010, 20:30] = 7
    folder = save_work(SavedWork(seeds, "ZYX", scale=(2, 1, 1), units=("nm",) * 3), tmp_path / "w")
    assert sum(path.is_file() for path in folder.rglob("*")) < 10
    assert read_image(folder / "seeds-1.ome.zarr").scale == (2, 1, 1)
    work = load_work(folder)
    assert is_lazy(work.seeds)
    save_work(work, folder)
    save_work(work, folder)  # removes the files it was loaded from
    work.seeds[0, 0, 0] = 1
    assert sum(block.sum() for _, block in filled_blocks(work.seeds)) == 701
    assert sum(block.sum() for _, block in filled_blocks(load_work(folder).seeds)) == 700


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 99}, "update napari-l1plus"),
        ({"format": "other"}, "not saved work"),
        ({"labels": {}}, "damaged"),
        ({"labels": {"seeds": {"file": "../seeds.tif", "shape": [48, 64], "dtype": "uint8"}}}, "names the file"),
        ({"labels": {"seeds": {"file": "seeds-9.tif", "shape": [48, 64], "dtype": "uint8"}}}, "does not exist"),
        ({"labels": {"seeds": {"file": "seeds-1.tif", "shape": [10**9, 64], "dtype": "uint8"}}}, "should hold"),
        ({"options": {"method": "best"}}, "method is 'best'"),
        ({"axes": "ZYX"}, "damaged"),
        ({"scale": [1]}, "damaged"),
    ],
)
def test_a_bad_manifest(cell, change, cause):
    manifest = save_work(SavedWork(cell.seeds, "YX"), "w") / "work.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    with pytest.raises(ValueError, match=cause):
        load_work(manifest)


def test_saved_work_drives_the_command_line_after_a_move(cell, succeeds):
    Path("a").mkdir()
    channels = np.stack([cell.image, 255 - cell.image])
    images = tuple(ImageReference(name, Path(f"a/{name}.tif"), (48, 64)) for name in ("dapi", "gfp"))
    for image, channel in zip(images, channels, strict=True):
        tifffile.imwrite(image.path, channel)
    objects = np.zeros_like(cell.seeds)
    objects[28:34, 24:36] = 1
    options = Options(method="qp", threshold=0.3)
    save_work(SavedWork(cell.seeds, "YX", objects, options=options, images=images, scale=(2, 1)), "a/w")
    shutil.move("a", "b")
    succeeds("segment b/w.l1plus -o out.tif --continuous c.tif")
    expected = segment(channels, cell.seeds, 0, (2, 1), occupied=objects, examples=objects, method="qp", threshold=0.3)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected.labels)
    np.testing.assert_array_equal(tifffile.imread("c.tif"), expected.continuous)
    assert "by lp" in succeeds("segment image.tif b/w.l1plus -o 2.tif --method lp")
    assert "by qp" in succeeds("segment image.tif seeds.tif -o 3.tif --settings b/w.l1plus")


def test_objects_that_the_widget_did_not_keep_are_no_obstacle(cell, succeeds):
    objects = np.zeros_like(cell.seeds)
    objects[28:34, 24:36] = 1
    save_work(SavedWork(cell.seeds, "YX", objects, widget={"keep_objects": False}), "w")
    succeeds("segment image.tif w.l1plus -o out.tif")
    labels = tifffile.imread("out.tif")
    assert labels[objects > 0].any()
    np.testing.assert_array_equal(labels, segment(cell.image, cell.seeds).labels)


def test_the_command_line_solves_as_the_widget_did_and_keeps_the_files_calibration(cell, succeeds):
    tifffile.imwrite("a.tif", cell.image, imagej=True, resolution=(4, 1), metadata={"unit": "um"})
    mask = np.ones_like(cell.seeds)
    mask[26:] = 0
    widget = {"layers": [{"role": "boundary_map", "name": "walls", "shape": [48, 64]}]}
    save_work(SavedWork(cell.seeds, "YX", scale=(1, 1), other_labels={"mask": mask}, widget=widget), "w")
    printed = succeeds("segment a.tif w.l1plus -o out.tif --continuous c.tif")
    assert "spacing 1 x 1 pixel" in printed
    assert "--boundary-map" in printed
    np.testing.assert_array_equal(tifffile.imread("c.tif"), segment(cell.image, cell.seeds, mask=mask).continuous)
    assert read_image("out.tif").scale == (1, 0.25)


@pytest.mark.parametrize("shape", [(48, 64), (1, 48, 64)])
def test_the_layers_come_back_from_their_files(cell, succeeds, shape):
    tifffile.imwrite("a.tif", np.stack([0 * cell.image, cell.image]), imagej=True, metadata={"axes": "CYX"})
    mask = np.indices((48, 64))[0] < 26
    np.save("mask.npy", mask)
    layers = [
        {"role": "image", "name": "gfp", "shape": shape, "rank": 1},
        {"role": "mask", "name": "tissue", "shape": (48, 64), "path": os.path.abspath("mask.npy")},
    ]
    images, axes = (ImageReference("gfp", Path("a.tif"), shape),), "ZYX"[-len(shape) :]
    work = SavedWork(cell.seeds.reshape(shape), axes, images=images, image_axes=axes, widget={"layers": layers})
    image, tissue = saved_layers(load_work(save_work(work, "w")))
    np.testing.assert_array_equal(layer_levels(image)[0], cell.image.reshape(shape), strict=True)
    np.testing.assert_array_equal(layer_levels(tissue)[0], mask)
    succeeds("segment w.l1plus -o out.tif --continuous c.tif")
    np.testing.assert_array_equal(tifffile.imread("c.tif"), segment(cell.image, cell.seeds, mask=mask).continuous)


@pytest.mark.parametrize("key", [each.key for each in PluginManifest.from_file(MANIFEST).contributions.sample_data])
def test_work_on_any_sample_finds_its_image_again(key):
    image, about, _ = getattr(sample_layers, key)()[0]
    layer = SavedLayer("image", key, image.shape, about.get("rgb", False), sample=("napari-l1plus", key))
    np.testing.assert_array_equal(layer_levels(layer)[0], image)
