"""Regions from a few strokes: lines, textures, many classes, volumes, other images, tiles and bad input."""

import pickle

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage as ndi

from napari_l1plus import segment_regions
from napari_l1plus._cli import main
from napari_l1plus._data.options import Options
from napari_l1plus._ops import region_segmenter
from napari_l1plus._ops.image_source import ImageSource
from napari_l1plus._ops.region_segmenter import RegionSegmenter


def overlap(found, true):
    return (found & true).sum() / (found | true).sum()


def waves(shape=(160, 160), width=3, noise=0.15, seed=0):
    """Winding lines on a shaded field, with a stroke along one of them and one between two."""
    y, x = np.indices(shape)
    true = (y + np.rint(6 * np.sin(x / 14 + seed))) % 32 < width
    image = true + x / 300 + np.random.default_rng(seed).normal(0, noise, shape)
    seeds = np.zeros(shape, np.uint8)
    seeds[true & (abs(y - 64) < 12) & (abs(x - 70) < 20)] = 2
    seeds[~ndi.binary_dilation(true, iterations=2) & ((abs(x - 30) < 2) | (abs(x - 130) < 2))] = 1
    return image, seeds, true


@pytest.mark.parametrize("width", [1, 3, 9])
def test_a_stroke_on_one_line_gets_all_the_lines(width):
    image, seeds, true = waves(width=width)
    result = segment_regions(image, seeds)
    assert set(np.unique(result.labels)) == {0, 2}
    assert overlap(result.labels == 2, true) > 0.85
    assert np.array_equal(result.labels == 2, result.continuous > 0.5)


def test_textures_of_one_brightness_are_told_apart():
    random, (y, x) = np.random.default_rng(0), np.indices((256, 256))
    fine, coarse = (ndi.gaussian_filter(random.normal(size=y.shape), width) for width in (1.5, 4))
    true = (np.hypot(y - 70, x - 70) < 60) | (np.hypot(y - 200, x - 190) < 55)
    seeds = np.zeros(y.shape, int)
    seeds[68:71, 30:110], seeds[30:33, 160:240], seeds[160:240, 40:43] = 2, 1, 1
    labels = segment_regions(np.where(true, fine / fine.std(), coarse / coarse.std()), seeds).labels
    assert overlap(labels == 2, true) > 0.8


@pytest.mark.parametrize("method", ["compact", "lp", "qp", "graphcut"])
def test_any_number_of_classes_in_any_number_of_channels(method):
    y, x = np.indices((96, 120))
    true = (y // 24 + x // 24) % 5
    image = np.eye(5)[true] + np.random.default_rng(0).normal(0, 0.25, (*true.shape, 5))
    values = np.array([1, 2, 7, 300, 70_000])
    seeds = values[true] * (y == 12) * (abs(x % 24 - 12) < 9)
    result = segment_regions(image, seeds, -1, method=method)
    assert np.mean(result.labels == np.r_[0, values[1:]][true]) > 0.9
    assert (result.report.method, result.report.objects) == (method, 4)


def test_with_no_background_every_pixel_gets_a_class():
    image, seeds, true = waves()
    labels = segment_regions(image, seeds, background=None).labels
    assert set(np.unique(labels)) == {1, 2} and overlap(labels == 2, true) > 0.88


def test_a_volume_is_labelled_from_strokes_on_one_slice():
    true = ndi.gaussian_filter(np.random.default_rng(0).normal(size=(12, 64, 64)), (2, 4, 4)) > 0.005
    image = true + np.random.default_rng(1).normal(0, 0.3, true.shape)
    seeds = np.zeros(true.shape, int)
    seeds[6, ::16] = 1 + true[6, ::16]
    assert overlap(segment_regions(image, seeds, spacing=(2, 1, 1)).labels == 2, true) > 0.85


def test_painted_pixels_keep_their_classes_and_the_threshold_moves_the_rest():
    image, seeds, _ = waves(noise=0.6)
    seeds[15:18, 100:103] = 2  # where there is no line
    result = segment_regions(image, seeds)
    assert np.array_equal(result.labels[seeds > 0], np.where(seeds == 1, 0, seeds)[seeds > 0])
    assert np.count_nonzero(result.labels_at(0.1)) > np.count_nonzero(result.labels_at(0.9))
    assert (result.labels_at(1)[seeds == 2] == 2).all() and not result.labels_at(0)[seeds == 1].any()
    assert seeds[result.least_sure()] == 0


def test_gain_offset_inversion_and_a_hot_pixel_change_next_to_nothing():
    image, seeds, _ = waves()
    other = 5000 - 900 * image
    other[40, 40] = 6e6
    assert np.mean(segment_regions(image, seeds).labels == segment_regions(other, seeds).labels) > 0.998


def test_what_is_learnt_labels_other_images():
    image, seeds, _ = waves()
    other, _, true = waves((128, 200), seed=1)
    for result in segment_regions(image, seeds, target=[other, 300 + 40 * other]):
        assert overlap(result.labels == 2, true) > 0.85
    empty = np.random.default_rng(0).normal(0.3, 0.15, (128, 128))
    assert np.mean(segment_regions(image, seeds, target=empty).labels > 0) < 0.005


def test_one_class_is_enough_on_an_image_after_the_first():
    image, seeds, true = waves()
    learnt = pickle.loads(pickle.dumps(RegionSegmenter(ImageSource(image, None, None, None, None)).learn(seeds)))
    segmenter = RegionSegmenter(ImageSource(image[::-1], None, None, None, None))
    labels = segmenter.segment(seeds[::-1] * (seeds[::-1] == 1), Options(), learnt).labels
    assert overlap(labels == 2, true[::-1]) > 0.85


def test_pixels_that_are_left_out_get_no_class():
    image, seeds, true = waves()
    image[:40, :60], mask = np.nan, np.indices(true.shape)[0] < 140
    labels = segment_regions(image, seeds, mask=mask).labels
    usable = mask & np.isfinite(image)
    assert not labels[~usable].any() and overlap(labels == 2, true & usable) > 0.85


def test_a_lazy_image_goes_in_tiles_that_leave_no_seam(monkeypatch):
    image, seeds, _ = waves((400, 400), noise=0.4)
    whole = segment_regions(image, seeds).labels
    monkeypatch.setattr(region_segmenter, "TILE_SHAPES", [(1, 256, 256)] * 2)
    monkeypatch.setattr(region_segmenter, "LARGEST_READ_WHOLE", 0)
    labels = segment_regions(da.from_array(image, 100), seeds).labels
    assert isinstance(labels, da.Array) and labels.numblocks == (2, 2)
    differs = np.asarray(labels) != whole
    assert differs.mean() < 0.003 and differs[254:258].mean() < 0.006 and differs[:, 254:258].mean() < 0.006


@pytest.mark.parametrize("shape", [(1, 9), (5, 4), (1, 6, 7), (2, 3, 40)])
def test_tiny_and_flat_images_get_labels(shape):
    seeds = np.zeros(shape, int)
    seeds.flat[0], seeds.flat[-1] = 1, 2
    labels = segment_regions(np.ones(shape), seeds).labels
    assert labels.shape == shape and (labels.flat[0], labels.flat[-1]) == (0, 2)


@pytest.mark.parametrize("kind", ["empty channels", "black background"])
def test_another_gain_is_found_whatever_is_blank(kind):
    image, seeds, true = waves()
    image, axis = (np.dstack([0 * image, image, 0 * image]), -1) if kind == "empty channels" else (true * image, None)
    assert overlap(segment_regions(image, seeds, axis, target=257 * image).labels == 2, true) > 0.85


def test_channels_of_noise_do_not_drown_the_one_that_shows_the_lines():
    image, seeds, true = waves()
    image = np.dstack([image, *np.random.default_rng(1).normal(0, 0.15, (6, *image.shape))])
    assert overlap(segment_regions(image, seeds, -1).labels == 2, true) > 0.85


def test_exposure_is_judged_where_the_mask_leaves_something(monkeypatch):
    monkeypatch.setattr(region_segmenter, "_SURVEY_PIXELS", 2**10)
    image, seeds, true = waves((320, 160))
    mask = abs(np.indices(true.shape)[0] - 85) < 22
    assert overlap(segment_regions(3000 + 500 * image, seeds, mask=mask).labels == 2, true & mask) > 0.85


def test_classes_may_be_painted_on_different_frames(tmp_path):
    image, seeds, true = waves()
    for name, frames in ("movie", [image.astype("f4")] * 2), ("seeds", [seeds * (seeds == 2), seeds * (seeds == 1)]):
        tifffile.imwrite(tmp_path / f"{name}.tif", np.array(frames), imagej=True, metadata={"axes": "TYX"})
    files = [str(tmp_path / f"{name}.tif") for name in ("movie", "seeds", "out")]
    assert not main(["segment", *files[:2], "--regions", "-o", files[2]])
    assert overlap(tifffile.imread(files[2]) == 2, np.array([true, true])) > 0.85


def test_each_refusal_names_its_cause():
    image, seeds, _ = waves((96, 96))
    with pytest.raises(ValueError, match="no strokes"):
        segment_regions(image, 0 * seeds)
    with pytest.raises(ValueError, match=r"Only one class \(label 2\)"):
        segment_regions(image, seeds * (seeds == 2))
    with pytest.raises(ValueError, match=r"has 3 channel\(s\), but that of the strokes has 2"):
        segment_regions(np.dstack([image] * 2), seeds, -1, target=np.dstack([image] * 3))
    with pytest.raises(ValueError, match="label 2 lies on pixels that are left out"):
        segment_regions(image, seeds, mask=seeds != 2)
