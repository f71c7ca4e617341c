"""The scripting call, on a viewer with no window."""

import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from napari.components import ViewerModel
from viewer_scenes import CENTRES, assert_finds, assert_lies_on, discs

from napari_l1plus import segment, segment_layers

IMAGE, TRUTH, SEEDS = discs()


def test_it_equals_segment_and_updates_its_two_layers():
    viewer, grid = ViewerModel(), {"scale": (2, 1), "rotate": 10}
    image, seeds = viewer.add_image(IMAGE, **grid), viewer.add_labels(SEEDS.copy(), **grid)
    segment_layers(viewer, image, seeds)
    _, continuous, preview, _ = layers = list(viewer.layers)
    result, fresh = segment_layers(viewer, image, seeds, method="qp"), segment(IMAGE, SEEDS, None, (2, 1), method="qp")
    assert list(viewer.layers) == layers and viewer.layers.selection.active is seeds
    for found in (result.labels, preview.data):
        np.testing.assert_array_equal(found, fresh.labels)
    np.testing.assert_array_equal(continuous.data, fresh.continuous)
    np.testing.assert_array_equal(result.labels_at(0.99), fresh.labels_at(0.99))
    assert (result.least_sure(), result.report.nodes) == (fresh.least_sure(), fresh.report.nodes)
    assert_lies_on(preview, image)


def test_a_layer_of_examples_teaches_as_the_array_does():
    viewer, click, small = ViewerModel(), np.zeros_like(SEEDS), np.zeros_like(SEEDS)
    click[CENTRES[1]], small[np.hypot(*(np.indices(SEEDS.shape).T - CENTRES[0]).T) < 11] = 2, 1
    layers = viewer.add_image(IMAGE), viewer.add_labels(click)
    taught = segment_layers(viewer, *layers, examples=viewer.add_labels(small)).continuous
    np.testing.assert_array_equal(taught, segment(IMAGE, click, examples=small).continuous)
    assert (taught != segment(IMAGE, click).continuous).any()


@pytest.mark.parametrize("shape", [(70, 90), (3, 64, 64)])
def test_the_outputs_move_on_to_another_image(shape):
    viewer = ViewerModel()
    segment_layers(viewer, viewer.add_image(IMAGE), viewer.add_labels(SEEDS))
    (image, truth, seeds), place = discs(shape), {"translate": (200,) * len(shape)}
    image = viewer.add_image(image, **place)
    segment_layers(viewer, image, viewer.add_labels(seeds, **place))
    assert len(viewer.layers) == 6
    assert_finds(viewer.layers["l1plus preview"].data, truth)
    for name in ("l1plus preview", "l1plus continuous"):
        np.testing.assert_array_equal(viewer.layers[name].extent.world, image.extent.world)
        assert viewer.layers.index(name) > viewer.layers.index(image)


def test_it_needs_no_qt():
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['qtpy', 'PyQt5', 'PyQt6', 'PySide6']))\n"
        "from napari.components import ViewerModel\n"
        "from napari_l1plus import _samples, segment_layers\n"
        "viewer, sample = ViewerModel(), _samples.micrograph()\n"
        "print(segment_layers(viewer, viewer.add_image(sample.image), viewer.add_labels(sample.seeds)).labels.max())"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=Path(__file__).parent)
    assert done.stdout.strip() == "5", done.stderr


def test_points_alone_are_refused_on_a_plane_that_napari_could_not_show():
    viewer = ViewerModel()
    image = viewer.add_image([da.zeros((length, length), dtype="u1") for length in (50_000, 500)])
    with pytest.raises(ValueError, match="add a seeds layer"):
        segment_layers(viewer, image, viewer.add_points(CENTRES))


def test_points_with_labels_in_their_own_coordinates():
    viewer = ViewerModel()
    image = viewer.add_image(IMAGE, scale=(2, 2))
    points = viewer.add_points(np.array([*CENTRES, (56, 10), (6, 52)]) * 2, features={"label": [2, 3, 1, 1]})
    assert_finds(segment_layers(viewer, image, points).labels, TRUTH)


@pytest.mark.parametrize("axes", ["TCYX", "CTYX", "TYXC"])
@pytest.mark.parametrize("painted_on_a_channel", [False, True])
def test_channels_anywhere_and_every_seeded_frame(axes, painted_on_a_channel):
    image, truth, seeds = discs((3, 64, 64))
    seeds[1] = truth[1] = 0
    viewer, channel = ViewerModel(), axes.index("C")
    layer = viewer.add_image(np.stack([image, image // 2], axis=channel))
    strokes = np.stack([0 * seeds, seeds], axis=channel) if painted_on_a_channel else seeds
    result = segment_layers(viewer, layer, viewer.add_labels(strokes), axes=axes)
    assert result.labels.shape == result.continuous.shape == (3, 64, 64) and result.report.objects == 4
    assert_finds(result.labels, truth)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"image_layer": IMAGE}, "image_layer has type ndarray"),
        ({"seeds_layer": None}, "Labels or Points"),
        ({"axes": "ZYX"}, "has 2 axes"),
        ({"scope": "half"}, "scope is 'half'"),
        ({"metod": "qp"}, "did you mean 'method'"),
    ],
)
def test_bad_arguments_add_no_layer(arguments, message):
    viewer = ViewerModel()
    layers = {"image_layer": viewer.add_image(IMAGE), "seeds_layer": viewer.add_labels(SEEDS)}
    with pytest.raises(ValueError, match=message):
        segment_layers(viewer, **layers | arguments)
    assert len(viewer.layers) == 2
