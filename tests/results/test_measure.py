"""Measures, against shapes of known size."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from napari_l1plus import measure
from napari_l1plus._arrays import labels
from napari_l1plus._ops.region_table import measure_regions, region_objects

Y, X = np.indices((90, 120))
OBJECTS = 5 * (np.hypot(Y - 40, X - 40) < 30) + 70000 * ((Y < 10) & (X >= 100))
IMAGE = np.random.default_rng(0).normal(1e9, 3, (90, 120, 2))


def test_a_disc_and_a_rectangle():
    disc, box = measure(OBJECTS, spacing=(0.5, 0.5000001), unit="µm").to_dict("records")
    assert (disc["size"], disc["axis_major_length"]) == pytest.approx((np.pi * 15**2, 30), rel=0.01)
    assert disc["perimeter"] == pytest.approx(np.pi * 30, rel=0.05)
    assert (box["index"], box["size"], box["centroid_y"]) == pytest.approx((70000, 50, 2.25))
    assert (disc["touches_border"], box["touches_border"], box["size_unit"]) == (False, True, "µm^2")


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 0.5, 0.5)])
def test_a_ball_has_its_volume_and_surface(spacing):
    z, y, x = np.meshgrid(*(np.arange(-20.2, 20, step) for step in spacing), indexing="ij")
    (ball,) = measure(z**2 + y**2 + x**2 < 16**2, spacing=spacing).to_dict("records")
    assert ball["size"] == pytest.approx(4 / 3 * np.pi * 16**3, rel=0.01) and not ball["touches_border"]
    assert ball["surface_area"] == pytest.approx(4 * np.pi * 16**2, rel=0.04)


def test_intensities_by_name_in_pieces_and_without_gaps(monkeypatch):
    monkeypatch.setattr(labels, "_PIECE_PIXELS", 1000)
    image = IMAGE.copy()
    image[40, 40, 1] = np.nan
    table = measure(da.from_array(OBJECTS, 32), da.from_array(image, 50), -1, channel_names=["DAPI", "GFP"])
    shades = image[OBJECTS == 5, 1]
    truths = {"mean": np.nanmean, "total": np.nansum, "min": np.nanmin, "max": np.nanmax, "std": np.nanstd}
    for name, truth in truths.items():
        assert table[f"{name}_intensity_GFP"][0] == pytest.approx(truth(shades), rel=1e-6)
    np.testing.assert_allclose(table["mean_intensity_0"], table["mean_intensity_DAPI"])
    assert {"min_intensity_a_0", "min_intensity_a_1"} <= {*measure(OBJECTS, IMAGE, 2, channel_names=["a", "a"])}


def test_within_is_what_holds_most():
    spots = np.zeros_like(OBJECTS)
    spots[40, 40], spots[80, 80], spots[8:11, 105], spots[9:12, 110] = 1, 2, 3, 4
    assert measure(spots, within=OBJECTS)["within_id"].tolist() == [5, 0, 70000, 0]


def test_no_objects_give_the_columns_alone():
    empty, full = (measure(each, IMAGE, -1, within=OBJECTS) for each in (0 * OBJECTS, OBJECTS))
    assert not len(empty) and list(empty) == list(full)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"objects": OBJECTS / 2}, "no whole number"),
        ({"objects": -OBJECTS}, "negative"),
        ({"objects": OBJECTS[0]}, "2 or 3 axes"),
        ({"image": IMAGE}, "channel_axis"),
        ({"spacing": (1, 0)}, "positive"),
        ({"image": IMAGE, "channel_axis": -1, "channel_names": ["a"]}, "one for each channel"),
        ({"within": OBJECTS[1:]}, "shape of `within`"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        measure(**{"objects": OBJECTS} | arguments)


def network(lines, width, shape, spacing):
    """Tubes around straight lines, and the length of those."""
    centres, lines = np.indices(shape).reshape(len(shape), -1).T * spacing, np.array(lines, float)
    distance = np.full(len(centres), np.inf)
    for start, stop in lines:
        along = np.clip((centres - start) @ (stop - start) / np.sum((stop - start) ** 2), 0, 1)
        distance = np.minimum(distance, np.linalg.norm(centres - start - along[:, None] * (stop - start), axis=1))
    return (distance <= width / 2).reshape(shape).astype(np.uint8), np.linalg.norm(np.diff(lines, axis=1), axis=2).sum()


FORK = [[(20, 20), (70, 42)], [(70, 42), (130, 15)], [(70, 42), (110, 130)]]
CROSS = [[(20.5, 15), (20.5, 130)], [(5, 70), (135, 95)]]
RING = [[(20, 20), (120, 40)], [(120, 40), (100, 125)], [(100, 125), (25, 110)], [(25, 110), (20, 20)]]


@pytest.mark.parametrize("width", [2, 4, 9])
@pytest.mark.parametrize(("lines", "branches", "ends"), [(FORK, 3, 3), (CROSS, 4, 4), (RING, 1, 0)])
def test_drawn_networks(lines, branches, ends, width):
    mask, length = network(np.divide(lines, 2), width / 2, (145, 145), (0.5, 0.5))
    (row,) = measure_regions(mask, "YX", (0.5, 0.5)).to_dict("records")
    assert (row["pieces"], row["branches"], row["ends"]) == (1, branches, ends)
    assert row["skeleton_length"] == pytest.approx(length, rel=0.03)
    assert row["mean_width"] == pytest.approx(width / 2, rel=0.06)


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 1, 1)])
@pytest.mark.parametrize(
    ("lines", "branches", "ends"),
    [
        ([[(8, 8, 8), (30, 35, 30)], [(30, 35, 30), (60, 20, 62)], [(30, 35, 30), (20, 72, 55)]], 3, 3),
        ([[(20.5, 20.5, 6), (20.5, 20.5, 72)]], 1, 2),
        ([[(6, 20.5, 20.5), (72, 20.5, 20.5)]], 1, 2),
    ],
)
def test_drawn_networks_in_a_volume(lines, branches, ends, spacing):
    mask, length = network(lines, 6, (80 // spacing[0], 80, 80), spacing)
    (row,) = measure_regions(mask, "ZYX", spacing).to_dict("records")
    assert (row["branches"], row["ends"]) == (branches, ends)
    assert row["skeleton_length"] == pytest.approx(length, rel=0.05)
    assert row["mean_width"] == pytest.approx(6, rel=0.1)  # its voxels alone make a straight tube 6.4 wide


def test_a_line_one_pixel_wide_and_a_rough_one():
    line = np.zeros((30, 130), np.uint8)
    line[15, 10:111] = 1
    (row,) = measure_regions(line, "YX", (1, 1)).to_dict("records")
    assert (row["skeleton_length"], row["mean_width"]) == pytest.approx((100, 1), rel=0.01)
    rough = ndimage.binary_dilation(line, iterations=4)
    rough[10, 20:100:9] = True
    assert measure_regions(rough.astype(np.uint8), "YX", (1, 1))[["branches", "ends"]].values.tolist() == [[1, 2]]


def test_shares_and_pieces_of_each_class_and_frame():
    regions = np.zeros((2, 300, 300), np.uint8)
    regions[0, :, :150], regions[1, :10, :10], regions[1, 20:30, :10] = 2, 2, 2
    mask = np.zeros((300, 300), bool)
    mask[:, :200] = True
    table = measure_regions(regions, "TYX", (2, 2), "µm", {2: "tumour", 3: "fat"}, mask)
    expected = {"frame": [0, 0, 1, 1], "class": ["tumour", "fat"] * 2, "size": [180000, 0, 800, 0]}
    expected |= {"share": [0.75, 0, 1 / 300, 0], "pieces": [1, 0, 2, 0]}
    pd.testing.assert_frame_equal(table[list(expected)], pd.DataFrame(expected), check_dtype=False)
    assert np.isnan(table["skeleton_length"][0])  # it is not thin
    assert region_objects(regions, "TYX", 2)[[0, 1, 1, 1], [0, 0, 25, 15], 0].tolist() == [1, 2, 3, 0]
