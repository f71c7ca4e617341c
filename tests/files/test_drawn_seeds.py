"""What Fiji, QuPath and napari draw lands on the right pixels, with the right values."""

import json
import unicodedata
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from roifile import ROI_TYPE, ImagejRoi, roiwrite
from skimage import draw

from napari_l1plus._arrays.connected import connected_parts
from napari_l1plus._batch.job import Job
from napari_l1plus._batch.job_inputs import open_inputs
from napari_l1plus._data.shapes import Shape, as_points

pytestmark = pytest.mark.usefixtures("cell")


def read(name, image="image.tif", **settings):
    return open_inputs(Job(Path(image), Path(name), Path("unused.tif"), **settings))


def dots(name, image="image.tif", **settings):
    seeds = read(name, image, **settings).seeds
    return {tuple(at): int(seeds[*at]) for at in np.argwhere(seeds).tolist()}


def stack(axes, shape, **settings):
    metadata = {"axes": axes, **settings.pop("metadata", {})}
    tifffile.imwrite("a.tif", np.zeros((*shape, 48, 64), np.uint8), imagej=True, metadata=metadata, **settings)
    return "a.tif"


def roi(kind, points=None, **fields):
    made = ImagejRoi() if points is None else ImagejRoi.frompoints(points)
    for name, value in ({"roitype": kind, "name": ""} | fields).items():
        setattr(made, name, value)
    return made


def test_areas_hold_the_pixels_whose_centres_they_cover():
    for vertices in np.random.default_rng(0).uniform(-10, 70, (20, 7, 2)):
        found = np.zeros((48, 64), bool)
        for box, mask in as_points([Shape("area", [vertices])], (48, 64)).areas[0]:
            found[box] = mask
        np.testing.assert_array_equal(found, draw.polygon2mask((48, 64), vertices))


def test_every_kind_of_roi():
    rois = [
        roi(ROI_TYPE.RECT, top=0, left=0, bottom=20, right=64, name="Background-1"),
        roi(ROI_TYPE.RECT, top=2, left=3, bottom=5, right=9, name="0003-0006"),
        roi(ROI_TYPE.OVAL, top=25, left=40, bottom=36, right=61, name="1"),
        roi(ROI_TYPE.LINE, x1=2, y1=45, x2=12, y2=45, name="cell"),
        roi(ROI_TYPE.POLYLINE, [(20, 40), (20, 44), (25, 44)], name="Cell"),
        roi(ROI_TYPE.POLYGON, [(4, 24), (10, 24), (10, 30), (4, 30)]),
        roi(ROI_TYPE.POINT, [(30, 22), (33, 23)]),
    ]
    roiwrite("RoiSet.zip", rois, name=[f"{at:04}-0000" for at in range(len(rois))])
    with zipfile.ZipFile("RoiSet.zip", "a") as archive:
        archive.writestr("__MACOSX/._0000-0000.roi", "stray")
    expected = np.zeros((48, 64), int)
    expected[:20], expected[2:5, 3:9], expected[draw.ellipse(30, 50, 5.5, 10.5)] = 1, 2, 3
    expected[45, 2:13] = expected[40:45, 20] = expected[44, 20:26] = 4
    expected[24:30, 4:10], expected[22, 30], expected[23, 33] = 5, 6, 7
    np.testing.assert_array_equal(read("RoiSet.zip").seeds, expected)


@pytest.mark.parametrize(
    ("axes", "shape", "fields", "plane"),
    [
        ("ZYX", (5,), {"position": 4}, (3,)),
        ("TYX", (5,), {"position": 4}, (3,)),
        ("ZYX", (5,), {"name": "0004-0020-0030"}, (3,)),
        ("TYX", (5,), {}, ()),
        ("CYX", (2,), {"position": 2}, ()),
        ("TZCYX", (3, 4, 2), {"c_position": 2, "z_position": 3, "t_position": 2}, (1, 2)),
        ("TZCYX", (3, 4, 2), {"position": 14}, (1, 2)),
    ],
)
def test_the_plane_of_a_roi(axes, shape, fields, plane):
    roi(ROI_TYPE.POINT, [(30, 20)], **fields).tofile("a.roi")
    assert dots("a.roi", stack(axes, shape)) == {(*plane, 20, 30): 2}


def feature(kind, coordinates, name=None, **more):
    properties = {"objectType": "annotation"} | ({"classification": {"name": name}} if name else {})
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates, **more}, "properties": properties}


def square(x, y, side):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


@pytest.mark.parametrize("collected", [False, True])
def test_qupath_classes(collected):
    features = [
        feature("Polygon", [square(2, 4, 10), square(5, 7, 3)], "Tumeur é"),
        feature("MultiPolygon", [[square(20, 4, 2)], [square(30, 4, 2)]], "Tumeur e\u0301"),
        feature("LineString", [[2.5, 40.5], [60.5, 40.5]], "Ignore*"),
        feature("MultiPoint", [[50.9, 20.1], [55, 25]]),
        feature("Point", [500, 20]),
    ]
    Path("a.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features} if collected else features)
    )
    expected = np.zeros((48, 64), int)
    expected[4:14, 2:12] = expected[4:6, 20:22] = expected[4:6, 30:32] = 2
    expected[7:10, 5:8], expected[40, 2:61], expected[20, 50], expected[25, 55] = 0, 1, 3, 4
    inputs = read("a.geojson")
    np.testing.assert_array_equal(inputs.seeds, expected)
    assert inputs.notes == ["Labels: 'tumeur é' is object 2."] and "1 shape(s) outside" in inputs.warnings[0]


def test_the_plane_of_a_qupath_annotation():
    features = [feature("Point", [30, 20], plane={"c": -1, "z": 2, "t": 1}), feature("Point", [5, 6])]
    Path("a.geojson").write_text(json.dumps(features))
    assert dots("a.geojson", stack("TZYX", (2, 3))) == {(1, 2, 20, 30): 2, (0, 0, 6, 5): 3}


@pytest.mark.parametrize(
    "table",
    [
        " ,Area,X,Y\n1,9,50.5,10.9\n2,9,3.1,40.0\n",
        " \tXM\tYM\n1\t50.5\t10.9\n2\t3.1\t40.0\n",
        " \tX\tY\n1\t50.512\t10.925\n2\t3.125\t40.000\n",
        "X\tY\n50,512\t10,925\n3,125\t40,000\n",
        " ;X;Y\n1;50.512;10.925\n2;3.125;40\n",
        " , Label, X, Y\n1, cells, 50.5, 10.9\n2, cells, 3.1, 40.0\n",
        " ,label,x,y\n1,a.tif,50.5,10.9\n2,a.tif,3.1,40.0\n",
        "X,Y\n50,10\n3,40\n",
        " ,Label,X,Y\n1,cells,50.5,10.9\n2,cells,3.1,40.0\n",
        " ,Label,X,Y\n1,a.tif:0010-0050,50.5,10.9\n2,a.tif:0040-0003,3.1,40.0\n",
        " ,Label,X,Y\n1,,50,10\n2,,3,40\n3,Mean,26.5,25\n4,SD,33.2,21.2\n5,Min,3,10\n6,Max,50,40\n",
    ],
)
def test_fijis_results(table):
    Path("Results.csv").write_text(table)
    assert dots("Results.csv") == {(10, 50): 2, (40, 3): 3}


@pytest.mark.parametrize(
    ("axes", "shape", "columns", "values", "plane"),
    [
        ("ZYX", (5,), "Slice", "4", (3,)),
        ("TYX", (5,), "Slice", "4", (3,)),
        ("TZCYX", (3, 4, 2), "Ch,Slice,Frame", "2,4,3", (2, 3)),
    ],
)
def test_fiji_counts_slices_from_one(axes, shape, columns, values, plane):
    Path("Results.csv").write_text(f" ,X,Y,{columns}\n1,50.5,10.5,{values}\n")
    assert dots("Results.csv", stack(axes, shape)) == {(*plane, 10, 50): 2}


@pytest.mark.parametrize(
    ("row", "flag", "pixel", "said"),
    [
        ("12.625,5.125", None, (20, 50), "in µm"),
        ("12,5", None, (5, 12), "in pixels"),
        ("50.5,20.5", None, (20, 50), "in pixels"),
        ("12.625,5.125", "pixel", (5, 12), "in pixels"),
        ("12,5", "image", (20, 48), "in µm"),
    ],
)
def test_fiji_measures_in_the_images_units(row, flag, pixel, said):
    image = stack("YX", (), resolution=(4, 4), metadata={"unit": "um"})
    Path("Results.csv").write_text(f"X,Y\n{row}\n")
    assert dots("Results.csv", image, seed_units=flag) == {pixel: 2}
    assert said in read("Results.csv", image, seed_units=flag).notes[0]


@pytest.mark.parametrize("step", [0.0941275, 0.3226, 2.7027])
def test_points_that_fiji_rounded_stay_on_their_pixels(step):
    image = stack("YX", (), resolution=(1 / step,) * 2, metadata={"unit": "um"})
    pixels = [(at, 63 - at) for at in range(48)]
    Path("Results.csv").write_text("X,Y\n" + "".join(f"{x * step:.3f},{y * step:.3f}\n" for y, x in pixels))
    assert list(dots("Results.csv", image, seed_units="image")) == pixels


def test_napari_shapes_as_napari_saves_them():
    from napari.layers import Shapes
    from napari_builtins.io import napari_write_shapes

    shapes = [
        [(1, 3.5, 3.5), (1, 3.5, 9.5), (1, 7.5, 9.5), (1, 7.5, 3.5)],
        [(0, 20, 20), (0, 20, 41), (0, 31, 41), (0, 31, 20)],
        [(2, 40, 5), (2, 40, 15), (2, 45, 15)],
    ]
    layer = Shapes(list(map(np.array, shapes)), shape_type=["rectangle", "ellipse", "path"])
    napari_write_shapes("shapes.csv", *layer.as_layer_data_tuple()[:2])
    expected = np.zeros((3, 48, 64), int)
    expected[1, 4:8, 4:10], expected[0][draw.ellipse(25.5, 30.5, 5.5, 10.5)] = 2, 3
    expected[2, 40, 5:16] = expected[2, 40:46, 15] = 4
    np.testing.assert_array_equal(read("shapes.csv", stack("ZYX", (3,))).seeds, expected)


def test_a_name_is_one_object_however_its_accents_were_typed():
    names = [unicodedata.normalize(form, "Noyau é") for form in ("NFC", "NFD")]
    Path("p.csv").write_text(f"axis-0,axis-1,label\n1,1,{names[0]}\n9,9,{names[1]}\n", encoding="utf-8")
    assert dots("p.csv") == {(1, 1): 2, (9, 9): 2}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.roi", b"Iout\0", "truncated or damaged"),
        ("a.zip", b"PK\3\4", "truncated or damaged"),
        ("a.geojson", b'{"features": []}', "no points or shapes"),
        ("a.geojson", b'{"features": [{"geometry": {}}]}', "feature 1, is not GeoJSON"),
        ("a.json", b'{"method": "qp"}', "is JSON (it has 'method'), but not GeoJSON, COCO or labelme"),
        ("a.json", b"[1, 2]", "but not GeoJSON, COCO or labelme"),
        ("a.json", b'{"shapes": [{"label": "a"}]}', "shape 1, does not follow labelme's format (it lacks 'points')"),
        ("a.geojson", b'{"type": "Point", "coordinates": [NaN, 2]}', "not finite"),
        ("a.geojson", b'{"type": "LineString", "coordinates": [[1, 2], [1e15, 2]]}', "outside the image"),
        ("a.csv", b"row,col\n1,2", "left to right, X"),
        ("a.csv", b"index,vertex-index,axis-0,axis-1\n0,0,1,2", "lost the column"),
        ("a.csv", b"X,Y,Slice\n1,2,0", "from 1"),
        ("a.csv", b"index,shape-type,vertex-index,axis-0,axis-1\n0,star,0,1,2", "line 2: A 'star'"),
    ],
)
def test_bad_drawings(refused, name, content, cause):
    Path(name).write_bytes(content)
    assert cause in refused(f"segment image.tif {name} -o out.tif")


def test_a_drawing_with_no_slice_is_refused_on_a_volume(refused):
    Path("Results.csv").write_text("X,Y\n50,10\n")
    assert "which plane" in refused(f"segment {stack('ZYX', (5,))} Results.csv -o out.tif")


@pytest.mark.parametrize("value", [255, 1])
def test_markers_of_one_value_get_a_notice_and_a_flag(cell, l1plus, value):
    tifffile.imwrite("two.tif", np.hstack([cell.image] * 2))
    tifffile.imwrite("markers.tif", np.hstack([cell.seeds == 2] * 2) * np.uint8(value))
    command = "segment two.tif markers.tif -o out.tif --border-background --overwrite"
    assert "2 separate markers have one value; give --separate" in l1plus(command).err
    assert not l1plus(f"{command} --separate").err
    assert np.mean(tifffile.imread("out.tif") == np.hstack([2 * cell.truth, 3 * cell.truth])) > 0.97


def test_parts_join_across_blocks():
    line = np.full((1, 3), 5)
    blocks = [(np.s_[0:1, 0:3], line), (np.s_[1:2, 3:6], line), (np.s_[2:3, 6:9], line + 1), (np.s_[9:10, 0:3], line)]
    assert [(value, mask.sum()) for value, _, mask in connected_parts(blocks)] == [(5, 6), (6, 3), (5, 3)]


@pytest.mark.parametrize(
    ("table", "values"),
    [
        (" ,Label,X,Y,class\n1,a.tif,50,10,background\n2,a.tif,3,40,7\n", (1, 7)),
        (" ,Label,X,Y,label\n1,cells,50,10,bg\n2,cells,3,40,nucleus\n", (1, 2)),
        ("X,Y,Label\n50,10,7\n3,40,7\n", (7, 7)),
        (" ,Label,X,Y\n1,7,50,10\n2,7,3,40\n", (2, 3)),
    ],
)
def test_labels_added_to_a_table_are_told_from_fijis_titles(table, values):
    Path("Results.csv").write_text(table)
    assert dots("Results.csv") == dict(zip([(10, 50), (40, 3)], values, strict=True))


@pytest.mark.parametrize("name", ["a.geojson", "a.csv"])
def test_a_name_is_one_object_in_a_file_of_mixed_encodings(name):
    text = "X,Y,label\n1,1,@\n9,9,@\n"
    if name == "a.geojson":
        text = json.dumps([feature("Point", [at, at], "@") for at in (1, 9)])
    Path(name).write_bytes(text.encode().replace(b"@", "cœur é".encode(), 1).replace(b"@", "cœur é".encode("cp1252")))
    assert dots(name) == {(1, 1): 2, (9, 9): 2}
    assert read(name).notes == ["Labels: 'cœur é' is object 2."]
