"""Objects that QuPath, ImageJ, Cellpose, labelme and COCO's tools wrote stay the objects that they were."""

import base64
import csv
import json
import os
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from pycocotools import mask as coco
from roifile import ImagejRoi, roiwrite

from napari_l1plus._batch.job import Job
from napari_l1plus._batch.job_inputs import open_inputs
from napari_l1plus._io.annotation import Annotation
from napari_l1plus._io.export import export
from napari_l1plus._io.images import read_image

pytestmark = pytest.mark.usefixtures("cell")

SQUARES = np.zeros((48, 64), int)
SQUARES[4:10, 2:8], SQUARES[4:10, 8:14], SQUARES[30:36, 40:46] = 1, 2, 3  # the first two touch
CORNERS = (2, 4), (8, 4), (40, 30)


def square(x, y, side=6):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side]]


def examples(name, image="image.tif"):
    return open_inputs(Job(Path(image), Path(name), Path("o.tif"), as_examples=True, options={"background": None}))


def seeds(name, image="image.tif"):
    return open_inputs(Job(Path(image), Path(name), Path("o.tif"))).seeds


def feature(outline, class_name, kind="annotation", z=0, **more):
    geometry = {"type": "Polygon", "coordinates": [outline], "plane": {"z": z}}
    return {"geometry": geometry, "properties": {"objectType": kind, "classification": {"name": class_name}, **more}}


def saved(content, name="a.json"):
    Path(name).write_text(json.dumps(content))
    return name


@pytest.mark.parametrize("kind", ["annotation", "cell"])
def test_areas_of_one_class_are_several_examples(kind):
    features = [feature(square(*at), "Tumor", kind) for at in CORNERS] + [feature(square(20, 20), "Ignore*")]
    features.append({"geometry": {"type": "Point", "coordinates": [60, 2]}})
    features += [feature(square(0, 0, 47), "Region*")] * (kind == "cell")
    inputs = examples(saved(features))
    np.testing.assert_array_equal(inputs.seeds, SQUARES)
    assert inputs.classes == dict.fromkeys([1, 2, 3], "Tumor") and "not taken for examples" in inputs.notes[-1]


def test_qupaths_cells_are_several_seeds_too():
    found = seeds(saved([feature(square(*at), "Tumor", "cell") for at in CORNERS]))
    np.testing.assert_array_equal(found, SQUARES + (SQUARES > 0))


def test_the_table_gives_the_class_of_each_example(succeeds):
    features = [feature(square(*at), name) for at, name in zip(CORNERS, ["CD8+", "007", "CD8+"], strict=True)]
    assert "'CD8+' (2), '007' (1)" in succeeds(f"segment image.tif --like {saved(features)} -o o.tif --table t.csv")
    rows = csv.DictReader(Path("t.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [row["class"] for row in rows][:3] == ["CD8+", "007", "CD8+"]


@pytest.mark.parametrize("name", ["cell", "0001-0002-0003"])
def test_outlines_on_neighbouring_slices_are_one_example(name):
    tifffile.imwrite("a.tif", np.zeros((4, 48, 64), np.uint8), imagej=True, metadata={"axes": "ZYX"})
    outlines = [(z, at) for z in (0, 1, 3) for at in CORNERS]
    rois = [ImagejRoi.frompoints(square(*at), name=name, position=z) for z, at in outlines]
    roiwrite("RoiSet.zip", rois, name=map(str, range(9)))
    expected = [SQUARES, SQUARES, 0 * SQUARES, SQUARES + 3 * (SQUARES > 0)]
    np.testing.assert_array_equal(examples("RoiSet.zip", "a.tif").seeds, expected)


@pytest.mark.parametrize("axes", ["ZYX", "TYX", "TZYX"])
@pytest.mark.parametrize("name", ["imagej/a_RoiSet.zip", "qupath/a.geojson"])
def test_our_own_outlines_read_back(axes, name):
    objects = np.stack([SQUARES, 0 * SQUARES, SQUARES[::-1]]).astype(np.uint16)
    objects = np.stack([0 * objects, objects]) if len(axes) == 4 else objects
    channels = [objects, objects + 1]
    tifffile.imwrite("a.tif", np.stack(channels, -3), imagej=True, metadata={"axes": axes.replace("YX", "CYX")})
    export([Annotation("a", channels, objects, axes, (1,) * len(axes.strip("T")), {})], Path("out"))
    np.testing.assert_array_equal(examples(f"out/{name}", "a.tif").seeds, objects)
    np.testing.assert_array_equal(seeds(f"out/{name}", "a.tif"), objects + (objects > 0))


def coco_file(segmentations, names=("other/image.png", "b.png"), **sizes):
    images = [{"id": 7 + at, "file_name": name, "height": 48, "width": 64} | sizes for at, name in enumerate(names)]
    annotations = [{"image_id": 7, "category_id": 1, "segmentation": each} for each in segmentations]
    annotations.append({"image_id": 8, "category_id": 1, "segmentation": [np.ravel(square(20, 20)).tolist()]})
    return saved({"images": images, "annotations": annotations, "categories": [{"id": 1, "name": "Cell"}]})


def test_coco_polygons_and_both_kinds_of_run_lengths():
    expected = SQUARES.copy()
    expected[6:8, 10:12] = 0
    polygons = [np.ravel(square(2, 4)).tolist(), np.ravel(square(3, 5, 2)).tolist()]
    packed = {"size": [48, 64], "counts": coco.encode(np.asfortranarray(expected == 2))["counts"].decode()}
    plain = {"size": [48, 64], "counts": [40 * 48 + 30, *[6, 42] * 5, 6, 12 + 18 * 48]}
    inputs = examples(coco_file([polygons, packed, plain, []]))
    np.testing.assert_array_equal(inputs.seeds, expected)
    assert set(inputs.classes.values()) == {"Cell"} and "1 annotation(s) with no outline" in inputs.notes[0]
    np.testing.assert_array_equal(seeds("a.json"), expected + (expected > 0))


@pytest.mark.parametrize(("name", "notices"), [("image.png", 0), ("another.png", 1)])
def test_a_lone_coco_entry_of_another_name_is_taken_with_a_notice(name, notices):
    inputs = examples(coco_file([[np.ravel(square(2, 4)).tolist()]], names=[name]))
    assert inputs.seeds.any() and sum(f"drawn on {name}, not image.tif" in note for note in inputs.notes) == notices


@pytest.mark.parametrize(
    ("segmentation", "settings", "cause"),
    [
        ([[1, 1, 5, 1, 5, 5]], {"names": ["a.png", "b.png"]}, "no single one is image.tif"),
        ([[1, 1, 5, 1, 5, 5]], {"names": ["a/image.png", "b\\image.png"]}, "no single one is image.tif"),
        ([[1, 1, 5, 1, 5, 5]], {"height": 64}, "drawn on 64 x 64 pixels"),
        ([[1, 1, 5, 1, 5]], {}, "annotation 1, does not follow COCO's format"),
        ({"size": [48, 64], "counts": [5, 10**6]}, {}, "annotation 1, does not follow COCO's format"),
        ([], {}, "not only boxes"),
    ],
)
def test_bad_coco(refused, segmentation, settings, cause):
    assert cause in refused(f"segment image.tif {coco_file([segmentation], **settings)} -o out.tif")


def test_every_shape_of_labelme():
    picture = base64.b64encode(imagecodecs.png_encode(np.eye(3, dtype=np.uint8))).decode()
    shapes = [
        {"shape_type": "polygon", "points": square(2, 4)},
        {"shape_type": "rectangle", "points": [[14, 10], [8, 4]]},
        {"shape_type": "circle", "points": [[30, 30], [33, 34]], "group_id": 0},
        {"shape_type": "point", "points": [[50.5, 3.2]], "group_id": 0},
        {"shape_type": "mask", "points": [[60, 40], [62, 42]], "mask": picture},
        {"shape_type": "linestrip", "points": [[2.5, 45.5], [9.5, 45.5]], "label": "_background_"},
    ]
    expected = (SQUARES + 1) * np.isin(SQUARES, [1, 2])
    expected[np.hypot(*(np.indices((48, 64)) - 29.5)) < 5] = expected[3, 50] = 4
    expected[[40, 41, 42], [60, 61, 62]], expected[45, 2:10] = 5, 1
    np.testing.assert_array_equal(seeds(saved({"shapes": [{"label": "cell"} | each for each in shapes]})), expected)


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


@pytest.mark.parametrize("masks", [SQUARES.astype("u2"), np.asfortranarray(SQUARES, ">u4"), np.stack([SQUARES] * 2)])
def test_cellposes_masks_are_read_without_running_its_pickle(masks):
    content = {"outlines": 0 * masks, "filename": "masks", "trap": Trap(), "masks": masks, "flows": [[], masks / 2]}
    np.save("a_seg.npy", content | {"diameter": np.float64(30), "normalize_params": {"masks": None, "invert": False}})
    np.testing.assert_array_equal(read_image("a_seg.npy").data, masks)
    assert not Path("sprung").exists()


def test_a_pickle_without_masks_or_without_its_end_is_refused(refused):
    np.save("a_seg.npy", {"masks": Trap()})
    assert "pickled objects" in refused("segment image.tif a_seg.npy -o out.tif")
    np.save("a_seg.npy", {"masks": SQUARES})
    Path("a_seg.npy").write_bytes(Path("a_seg.npy").read_bytes()[:-500])
    assert "truncated" in refused("segment image.tif a_seg.npy -o out.tif")
