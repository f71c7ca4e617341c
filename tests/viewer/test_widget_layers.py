"""Layers as they really come: transformed, in colour, in time, in levels, and larger than memory."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from viewer_scenes import CENTRES, assert_finds, assert_lies_on, discs

from napari_l1plus import Segmenter, segment
from napari_l1plus._viewer.layers import grid
from napari_l1plus._viewer.layers.in_view import camera_of

pytestmark = pytest.mark.undrawn

IMAGE, TRUTH, SEEDS = discs()


@pytest.mark.parametrize(
    ("transform", "spacing"),
    [
        ({"scale": (2, 1), "translate": (-7.5, 300), "rotate": 30}, (2, 1)),
        ({"scale": (20000, 20000), "units": ("nm", "nm")}, (20000, 20000)),
        ({"affine": [[0, 1, 5], [-1.5, 0, 9], [0, 0, 1]], "scale": (1, -1)}, (1.5, 1)),
        ({"shear": [0.75]}, (1, 1.25)),
    ],
)
def test_outputs_lie_on_a_transformed_image(user, monkeypatch, transform, spacing):
    given, construct = [], Segmenter.__init__
    monkeypatch.setattr(Segmenter, "__init__", lambda *a, **k: (given.append(k["spacing"]), construct(*a, **k))[1])
    image, _ = user.open(IMAGE, **transform)
    user.click(user.widget.inputs.new_seeds)
    user.inputs.seeds.data = SEEDS.copy()
    user.press("k")
    assert given == [pytest.approx(spacing)]
    assert_finds(user.inputs.objects.data, np.choose(TRUTH, [0, 0, 1, 2]))
    for layer in (user.inputs.seeds, user.preview, user.continuous, user.inputs.objects):
        assert_lies_on(layer, image)


def test_the_plugins_layers_follow_a_later_calibration(user):
    image, _ = user.open(IMAGE)
    user.press("q")
    user.inputs.seeds.data = SEEDS.copy()
    user.wait()
    image.scale = (0.3, 0.2)
    user.wait()
    assert "2 objects" in user.status and "0.3\u00d70.2" in user.widget.inputs.reading.value
    for layer in (user.inputs.seeds, user.preview, user.continuous):
        assert_lies_on(layer, image)


@pytest.mark.parametrize(
    ("data", "transform", "named"),
    [
        (SEEDS[:40], {}, "40 x 64"),
        (SEEDS, {"scale": (2, 2)}, "scale 2 x 2"),
        (SEEDS, {"translate": (3, 0)}, "origin 3"),
    ],
)
def test_seeds_on_another_grid_get_a_message_with_both(user, solves, data, transform, named):
    user.open(IMAGE)
    seeds = user.viewer.add_labels(data.copy(), **transform)
    user.wait()
    user.pick(user.widget.inputs.seeds, seeds)
    assert named in user.status and "'image' (64 x 64, scale 1 x 1)" in user.status
    assert not solves


@pytest.mark.parametrize("level", [0, 1])
def test_the_level_matches_the_seeds_and_is_shown(user, level):
    fine = IMAGE.repeat(2, 0).repeat(2, 1) if level else IMAGE
    image, _ = user.open([fine, fine[::2, ::2], fine[::4, ::4]])
    user.viewer.add_labels(SEEDS.copy(), scale=(2**level,) * 2)
    user.wait()
    assert f"level {level}" in user.widget.inputs.reading.value
    assert_finds(user.preview.data, TRUTH)
    np.testing.assert_allclose(user.preview.data_to_world((-0.5, 63.5)), image.data_to_world((-0.5, len(fine) - 0.5)))


def test_alpha_is_dropped(user):
    colour = np.stack([IMAGE, IMAGE // 2, 255 - IMAGE], axis=-1)
    alpha = np.random.default_rng(0).integers(0, 255, (64, 64, 1), np.uint8)
    user.open(np.concatenate([colour, alpha], axis=-1), SEEDS.copy())
    np.testing.assert_array_equal(user.continuous.data, segment(colour, SEEDS, channel_axis=-1).continuous)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0)])
def test_three_planes_that_are_not_colour_are_a_volume(user, order):
    image, truth, seeds = (array.transpose(order) for array in discs((3, 64, 64)))
    user.open(image, seeds.copy(), rgb=False)
    assert user.widget.inputs.axes.value == "ZYX"
    assert_finds(user.preview.data, truth)


def test_channels_as_an_axis_or_as_layers(user):
    channels = np.stack([np.where(TRUTH == 3, 40, IMAGE), np.where(TRUTH == 2, 40, IMAGE)])
    expected = segment(channels, SEEDS, channel_axis=0).continuous
    image, seeds = user.open(channels, SEEDS.copy())
    assert user.widget.inputs.axes.value == "CYX"
    np.testing.assert_array_equal(user.continuous.data, expected)
    user.viewer.layers.remove(image)
    first, _ = user.viewer.add_image(channels, channel_axis=0)
    user.wait()
    user.pick(user.widget.inputs.image, first)
    user.pick(user.widget.inputs.seeds, seeds)
    menu = user.widget.inputs.channels.native.menu()
    menu.aboutToShow.emit()
    menu.actions()[1].trigger()
    user.wait()
    assert user.widget.inputs.channels.text == "2 of 2"
    np.testing.assert_array_equal(user.continuous.data, expected)


def test_a_hyperstack_is_read_from_its_header_and_strokes_show_in_every_channel(user, tmp_path):
    image, truth, _ = discs((5, 64, 64))
    tifffile.imwrite(tmp_path / "a.tif", np.stack([image, image // 2], axis=1), imagej=True, metadata={"axes": "ZCYX"})
    user.viewer.open(tmp_path / "a.tif")
    user.wait()
    assert user.widget.inputs.axes.value == "ZCYX"
    user.press("q")
    seeds = user.inputs.seeds
    seeds.data = discs((5, 1, 64, 64))[2]
    user.press("k")
    assert_finds(user.inputs.objects.data[:, 0], np.choose(truth, [0, 0, 1, 2]))
    assert [user.inputs.objects.get_value((4, c, *CENTRES[1]), world=True) for c in (0, 1)] == [2, 2]
    assert user.viewer.dims.nsteps == (5, 2, 64, 64)
    assert {"mean_intensity_0", "mean_intensity_1", "centroid_z"} <= set(user.inputs.objects.features)


def test_the_pixel_size_of_a_file_is_offered(user, tmp_path):
    image, _, seeds = discs((5, 64, 64))
    metadata = {"axes": "ZYX", "spacing": 0.5, "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, resolution=(5, 5), metadata=metadata)
    (layer,) = user.viewer.open(tmp_path / "a.tif")
    user.viewer.add_labels(seeds)
    user.wait()
    user.viewer.dims.set_current_step(0, 1)
    user.click(user.widget.inputs.calibrate)
    assert user.viewer.dims.current_step[0] == 1
    assert layer.scale == pytest.approx((0.5, 0.2, 0.2)) and user.widget.inputs.calibrate.native.isHidden()
    user.press("k")
    objects = user.inputs.objects
    assert objects.features["size"][0] == pytest.approx((objects.data == 1).sum() * 0.02)
    assert objects.features["size_unit"][0] == "micrometer^3"


def test_an_ome_zarr_opens_with_its_levels_axes_and_scale(user, tmp_path):
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="w", zarr_format=2)
    datasets = []
    for level, step in enumerate((1, 2)):
        group[str(level)] = np.stack([IMAGE, IMAGE // 2])[:, ::step, ::step]
        scale = {"type": "scale", "scale": [1, 0.3 * step, 0.3 * step]}
        datasets.append({"path": str(level), "coordinateTransformations": [scale]})
    axes = [{"name": "c", "type": "channel"}, *({"name": n, "type": "space", "unit": "micrometer"} for n in "yx")]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets}]
    (layer,) = user.viewer.open(tmp_path / "a.ome.zarr", plugin="napari-l1plus")
    user.wait()
    user.press("q")
    user.inputs.seeds.data = SEEDS.copy()
    user.wait()
    assert (layer.multiscale, user.inputs.axes, tuple(user.preview.scale)) == (True, "CYX", (0.3, 0.3))
    assert_finds(user.preview.data, TRUTH)


def test_time_lapse_by_frame_or_all_seeded_frames(user, solves):
    image, truth, seeds = discs((4, 3, 64, 64))
    seeds[2], seeds[3] = 0, seeds[3] * (seeds[3] == 1)
    user.open(image, seeds)
    assert user.widget.inputs.axes.value == "TZYX"
    assert user.preview.data.any(axis=(1, 2, 3)).tolist() == [False, True, False, False]
    user.viewer.dims.set_current_step(0, 0)
    user.wait()
    assert "T = 0" in user.status
    user.pick(user.widget.inputs.scope, "all")
    assert_finds(user.preview.data[:2], truth[:2])
    assert not user.preview.data[2:].any() and "Frame 3 was skipped" in user.status
    assert len(solves) == 3  # frame 0 was not solved a second time


def test_the_current_slice_only(user):
    image, truth, seeds = discs((5, 64, 64))
    user.open(image, seeds)
    assert_finds(user.preview.data, truth)
    user.pick(user.widget.inputs.scope, "slice")
    assert user.preview.data.any(axis=(1, 2)).tolist() == [False, False, True, False, False]
    user.pick(user.widget.inputs.axes, "TYX")
    assert "T = 2" in user.status


@pytest.mark.parametrize("lazy", [da.from_array, zarr.array])
def test_a_lazy_time_lapse(user, lazy):
    image, truth, seeds = discs((3, 64, 64))
    user.open(lazy(image, chunks=(1, 32, 32)), seeds, axis_labels=("time", "y", "x"))
    assert_finds(user.preview.data[1], truth[1])


class Vast:
    """A dim field with one bright ball or disc, of any size, which counts the pixels read."""

    dtype = np.dtype(np.uint8)

    def __init__(self, shape, centre, step=1):
        self.shape, self.ndim, self.size = shape, len(shape), int(np.prod(shape))
        self.centre, self.step, self.chunks, self.read = centre, step, (64,) * len(shape), 0

    def __array__(self, dtype=None, copy=None):
        assert self.size < 10**6
        return self[:]

    def __getitem__(self, index):
        index = np.index_exp[index] + (slice(None),) * (self.ndim - len(np.index_exp[index]))
        axes = [np.arange(length)[pick] for pick, length in zip(index, self.shape, strict=True)]
        squares = [
            np.minimum(abs(np.ravel(a) * self.step - c), 50) ** 2 for a, c in zip(axes, self.centre, strict=True)
        ]
        distance = sum(np.ix_(*(square.astype(np.int16) for square in squares)))
        self.read += distance.size
        return np.where(distance < 12**2, np.uint8(200), np.uint8(30)).reshape([len(a) for a in axes if a.ndim])


def test_a_volume_larger_than_memory_is_painted_solved_and_committed(user):
    centre = (50_000, 300, 200)
    volume = Vast((100_001, 512, 512), centre)
    user.viewer.add_image(volume, contrast_limits=(0, 255))
    user.wait()
    user.press("q")
    user.dab(centre)
    user.dab((50_000, 325, 200), 1), user.dab((50_000, 275, 205), 1)
    user.press("k")
    (size,) = user.inputs.objects.features["size"]
    assert size == pytest.approx(4 / 3 * np.pi * 12**3, rel=0.15)
    assert user.inputs.seeds.data[centre] == 0 and volume.read < volume.size / 500
    user.click(user.widget.finish.undo)
    assert user.inputs.seeds.data[centre] == user.preview.data[centre] == 2


def test_a_slide_gets_seeds_on_the_window_in_view_and_a_cut_is_reported(user, monkeypatch, shown):
    monkeypatch.setattr(grid, "WINDOW_WIDTH", 128)
    centre = (30_000, 20_000)
    levels = [Vast((50_000 // step,) * 2, centre, step) for step in (1, 10, 100)]
    user.viewer.add_image(levels, contrast_limits=(0, 255))
    camera = camera_of(user.viewer)
    camera.center, camera.zoom = (30_000, 20_058), 4
    user.until(lambda: user.viewer.layers[0].data_level == 0)
    user.wait()
    user.press("q")
    seeds = user.inputs.seeds
    user.dab(seeds.world_to_data(centre))
    user.dab((30, 20), 1), user.dab((100, 30), 1)
    user.wait()
    assert user.preview.get_value((30_009, 20_000), world=True) == 2
    assert user.preview.get_value((30_016, 20_000), world=True) == 0
    assert "cut by the edge" in user.status and "window" in user.widget.inputs.reading.value
    assert levels[0].read < levels[0].size / 100
