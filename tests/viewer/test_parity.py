"""`segment_layers`, the widget and `l1plus segment` give the same labels and the same notices."""

import json

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari_builtins.io import napari_write_labels, napari_write_points
from viewer_scenes import CENTRES, assert_finds, discs

from napari_l1plus import segment_layers
from napari_l1plus._cli import main

pytestmark = pytest.mark.undrawn

MOVIE, TRUTH, SEEDS = discs((2, 64, 64))
OBJECTS, BEHIND = [(frame, *centre) for frame in (0, 1) for centre in CENTRES], [(0, 56, 10), (1, 56, 10)]


@pytest.fixture
def front_ends(user, tmp_path, monkeypatch):
    """The labels and the notices of the script, the widget and the command, from strokes or from points."""
    monkeypatch.chdir(tmp_path)

    def run(image, strokes=None, points=None, labels=None, movie=True, **options):
        def add_layers(viewer):
            layer = viewer.add_image(image, **({"axis_labels": tuple("tyx")} if movie else {}))
            if strokes is not None:
                return layer, viewer.add_labels(strokes.copy())
            return layer, viewer.add_points(points, features=labels and {"label": labels})

        viewer = ViewerModel()
        layer, seeds = add_layers(viewer)
        script = segment_layers(viewer, layer, seeds, **options)

        tifffile.imwrite("image.tif", image, metadata={"axes": "TYX"} if movie else {})
        # `Layer.save` finds no writer until some test has opened a real viewer.
        write, name = (napari_write_labels, "seeds.tif") if points is None else (napari_write_points, "seeds.csv")
        saved = write(name, *seeds.as_layer_data_tuple()[:2])
        flags = [f"--{name.replace('_', '-')}" for name in options]
        assert main(["segment", "image.tif", saved, "-o", "out.tif", "--report", "r.json", *flags]) == 0
        report = json.loads((tmp_path / "r.json").read_text())

        user.session.selection.set_options(infer_background=None, **options)
        _, seeds = add_layers(user.viewer)
        user.wait()
        user.session.selection.choose(scope="all", **{"seeds" if points is None else "points": seeds})
        user.wait()
        user.press("g")
        np.testing.assert_array_equal(np.squeeze(user.preview.data), script.labels)
        assert list(script.report.warnings) == report["warnings"]
        assert all(notice in user.status for notice in report["warnings"])
        return script.labels, tifffile.imread("out.tif"), report["warnings"]

    return run


def test_strokes(front_ends):
    layers, command, notices = front_ends(MOVIE, SEEDS)
    np.testing.assert_array_equal(layers, command)
    assert_finds(layers, TRUTH)
    assert not notices


def test_a_frame_with_too_few_seeds(front_ends):
    layers, command, notices = front_ends(MOVIE, np.stack([SEEDS[0], SEEDS[1] == 1]))
    np.testing.assert_array_equal(layers, command)
    assert layers[0].any() and not layers[1].any()
    assert [notice.split(".")[0] for notice in notices] == ["Frame 1 was skipped"]


def test_a_point_labelled_background(front_ends):
    labels = ["2", "3", "2", "3", "background", "Background"]
    layers, command, _ = front_ends(MOVIE, points=OBJECTS + BEHIND, labels=labels)
    np.testing.assert_array_equal(layers, command)
    assert_finds(layers, TRUTH)


def test_strokes_with_no_time_axis(front_ends):
    layers, command, _ = front_ends(MOVIE, SEEDS[0])
    np.testing.assert_array_equal(layers, command)
    assert_finds(layers, TRUTH)


def test_points_with_no_time_axis(front_ends):
    layers, command, _ = front_ends(MOVIE, points=[*CENTRES, (56, 10)], labels=[2, 3, 1])
    np.testing.assert_array_equal(layers, command)
    assert_finds(layers, TRUTH)


def test_a_point_outside_the_image(front_ends):
    layers, command, notices = front_ends(MOVIE, points=[*OBJECTS, *BEHIND, (0, 20, 90)], labels=[2, 3, 2, 3, 1, 1, 4])
    np.testing.assert_array_equal(layers, command)
    assert_finds(layers, TRUTH)
    assert notices == ["1 point(s) outside the image were left out."]


def test_a_point_halfway_between_pixels(front_ends):
    points = [(0, 18.5, 18.5), (0, 2.5, 60.5), (0, 56, 10)]
    layers, command, _ = front_ends(MOVIE, points=points, labels=[2, 3, 1])
    np.testing.assert_array_equal(layers, command)
    assert layers[0, 3, 61] == 3


def test_unlabelled_points_are_numbered_by_frame_in_the_viewer_and_through_the_file(front_ends):
    layers, command, _ = front_ends(MOVIE, points=OBJECTS[::2], border_background=True)
    np.testing.assert_array_equal(layers > 0, command > 0)
    assert (layers[:, *CENTRES[0]].tolist(), command[:, *CENTRES[0]].tolist()) == ([2, 2], [2, 3])


@pytest.mark.parametrize("channels", [9, 16])
def test_an_unnamed_axis_that_the_seeds_lack_is_channels(front_ends, channels):
    layers, command, _ = front_ends(discs((channels, 64, 64))[0], SEEDS[0], movie=False)
    np.testing.assert_array_equal(layers, command)
    assert_finds(layers, TRUTH[0])
