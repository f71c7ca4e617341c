"""What an export says of kinds that hold others, of filters, classes, tracks and surfaces."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_l1plus._data.kinds import Kind, judged_as, renamed
from napari_l1plus._io.annotation import Annotation
from napari_l1plus._io.drawn_examples import classes_from
from napari_l1plus._io.export import export
from napari_l1plus._io.meshes import write_meshes
from napari_l1plus._ops.measure import basic_measures
from napari_l1plus._ops.surfaces import surfaces

CELLS, NUCLEI, SPOTS = np.zeros((3, 40, 60), np.uint16)
CELLS[5:25, 5:25], CELLS[20:40, 30:50] = 1, 2  # the second touches the border
NUCLEI[10:20, 10:20], NUCLEI[25:30, 35:40] = 4, 3
SPOTS[6:8, 6:8], SPOTS[22:24, 6:8], SPOTS[6, 22], SPOTS[32:34, 44:46] = 1, 2, 3, 4
IMAGE = 10.0 * (CELLS > 0) + 20 * (NUCLEI == 4) + 40 * (NUCLEI == 3)


def annotation(objects, kind, image=IMAGE, **own):
    table = basic_measures(objects, [image], "YX", np.diag([0.5, 0.5, 1]), 0.25, "µm") | own
    return Annotation("a", [image], objects, "YX", (0.5, 0.5), table, kind=kind, channel_names=["GFP"], unit="µm")


def read(folder, name):
    return pd.read_csv(folder / f"{name}.csv")


def test_spots_per_cell_and_the_nuclear_ratio(tmp_path):
    spots = Kind("spots", within="cells", filters={"size": (0.5, None)})
    kinds = [(CELLS, Kind("cells", grown_from="nuclei")), (NUCLEI, Kind("nuclei")), (SPOTS, spots)]
    export([annotation(*each) for each in kinds], tmp_path)
    table = dict(iter(read(tmp_path, "objects").groupby("kind")))
    wanted = ["spots_count", "outside_nuclei_mean_intensity_GFP", "nuclei_intensity_ratio_GFP"]
    assert table["cells"][wanted].values.tolist() == [[2, 10, 3], [1, 10, 5]]
    assert table["spots"][["index", "within_id"]].values.tolist() == [[1, 1], [2, 1], [4, 2]]
    (image,) = read(tmp_path, "images").to_dict("records")
    wanted = ["cells_count", "spots_count", "cells_share", "nuclei_median_size"]
    assert [image[name] for name in wanted] == pytest.approx([2, 3, 1 / 3, 15.625])


def test_filters_leave_objects_out_of_every_file_and_delete_none(tmp_path):
    kind = Kind(filters={"touches_border": (None, 0), "volume": (1, 2)})
    (notice,) = export([own := annotation(CELLS.copy(), kind)], tmp_path)
    assert "no measure volume" in notice and np.array_equal(own.objects, CELLS)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "cellpose/a_masks.tif"), CELLS == 1)
    assert len(json.loads((tmp_path / "qupath/a.geojson").read_text())["features"]) == 1
    assert read(tmp_path, "objects")["index"].tolist() == read(tmp_path, "images")["count"].tolist() == [1]
    export([replace(own, kind=Kind(filters={"size": (1e6, None)}))], tmp_path)
    assert read(tmp_path, "images")["count"].tolist() == [0] and not (tmp_path / "cellpose").exists()


@pytest.mark.parametrize("names", [("bright", "dim"), ("0", "1")])
def test_classes_go_to_qupath_and_back(tmp_path, names):
    own = annotation(
        SPOTS,
        Kind(class_colours=dict.fromkeys(names, "#ffffff")),
        np.array([0, 9, 1, 9, 1.0])[SPOTS],
        **{"class": [*names, None, None]},
    )
    export([own], tmp_path)
    table = read(tmp_path, "objects")
    assert table["class"].astype(str).tolist() == [*names] * 2 and table["class_given"].sum() == 2
    assert read(tmp_path, "images")[f"count_{names[0]}"][0] == 2
    assert classes_from(tmp_path / "qupath/a.geojson", own) == dict(enumerate(names * 2, 1))
    with pytest.raises(ValueError, match="check that it is of this image"):
        classes_from(tmp_path / "qupath/a.geojson", replace(own, objects=NUCLEI))


def test_blanks_in_a_class_column_that_was_filled_by_hand_stay_blank(tmp_path):
    export([annotation(SPOTS, Kind(), **{"class": ["dead", "mitotic", None, None]})], tmp_path)
    assert read(tmp_path, "objects")["class"].fillna("").tolist() == ["dead", "mitotic", "", ""]


def test_cells_hold_nuclei_that_lie_within_a_region_and_a_filtered_one_is_no_cytoplasm(tmp_path):
    nuclei = Kind("nuclei", within="tissue", filters={"size": (10, None)})
    kinds = (CELLS, Kind("cells", grown_from="nuclei")), (NUCLEI, nuclei), (CELLS * 0 + 2, Kind("tissue", True))
    export([annotation(*each) for each in kinds], tmp_path)
    wanted = ["nuclei_count", "outside_nuclei_mean_intensity_GFP", "nuclei_intensity_ratio_GFP"]
    np.testing.assert_array_equal(read(tmp_path, "objects")[wanted][:2], [[1, 10, 3], [0, 10, np.nan]])


def test_filters_follow_the_new_name_of_a_kind():
    columns = "size", "{}_count", "outside_{}_mean_intensity_GFP", "{}_intensity_ratio"
    kinds = [Kind("cells", filters={each.format("spots"): (1, None) for each in columns}), Kind("spots")]
    new = renamed(kinds, {"spots": "foci"})
    assert list(new[0].filters) == list(judged_as(new, kinds)[0].filters) == [each.format("foci") for each in columns]


def test_regions_have_a_table_of_their_own(tmp_path):
    kind = Kind("tissue", is_regions=True, classes={2: "tumour"})
    export([annotation(2 * (CELLS > 0), kind), annotation(SPOTS, Kind("spots", within="tissue"))], tmp_path)
    assert read(tmp_path, "regions")[["class", "size", "pieces"]].values.tolist() == [["tumour", 200, 2]]
    assert read(tmp_path, "images")["tissue_share_tumour"][0] == pytest.approx(1 / 3)
    assert read(tmp_path, "objects")["within_id"].tolist() == [2] * 4


def test_one_row_a_track(tmp_path):
    movie = np.zeros((4, 30, 30), np.uint16)
    for frame, label, y, x in (0, 1, 0, 0), (1, 1, 3, 4), (2, 1, 0, 8), (3, 2, 9, 9), (3, 3, 20, 20):
        movie[frame, y : y + 2, x : x + 2] = label
    table = basic_measures(movie, [], "TYX", np.diag([10, 2, 2, 1]), 4, "µm", {2: 1, 3: 1})
    export([Annotation("a", [movie], movie, "TYX", (2, 2), table, time_unit="minute")], tmp_path)
    mother, daughter, _ = read(tmp_path, "tracks").to_dict("records")
    assert list(mother.values()) == ["a", 1, 0, 0, 2, 20, 20, 16, 1, "µm/minute"]
    assert daughter["parent_id"] == 1 and np.isnan(daughter["speed"])
    assert read(tmp_path, "images")["count"].tolist() == [1, 1, 1, 2]


@pytest.mark.parametrize("axes", ["ZYX", "YZX"])
@pytest.mark.parametrize("suffix", ["ply", "stl"])
def test_meshes_are_closed_and_in_real_units(tmp_path, axes, suffix):
    spacing, middle = {"Z": 1.0, "Y": 0.5, "X": 0.25}, {"Z": 10, "Y": 12, "X": 14}
    places = np.meshgrid(*(np.arange(0, 26, spacing[at]) - middle[at] for at in axes), indexing="ij")
    ball = 7 * (np.linalg.norm(places, axis=0) < 8)
    write_meshes(dict(surfaces(ball)), axes, [spacing[at] for at in axes], "µm", path := tmp_path / f"a.{suffix}")
    if suffix == "stl":
        corners = np.frombuffer(path.read_bytes(), "(3,)<f4,(3,3)<f4,<u2", offset=84)["f1"]
    else:
        header, _, body = path.read_bytes().partition(b"end_header\n")
        points = np.frombuffer(body, "(3,)<f4,<u4", int(header.split(b"element vertex ")[1].split()[0]))
        corners = points["f0"][np.frombuffer(body, "u1,(3,)<i4", offset=points.nbytes)["f1"]]
        assert set(points["f1"]) == {7}
    assert np.linalg.det(corners.astype(float)).sum() / 6 == pytest.approx(4 / 3 * np.pi * 8**3, rel=0.03)
    assert corners.mean(axis=(0, 1)) == pytest.approx([14, 12, 10], abs=0.1)
