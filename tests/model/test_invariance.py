"""What must not change a result."""

import numpy as np
import pytest
import skimage.data
from model_scenes import ball, disc, noisy, overlap, walled

from napari_l1plus import Segmenter, segment
from napari_l1plus._progress import Cancelled, watching


@pytest.fixture(scope="module")
def faint():
    """An outline that noise decides, so that any change in the arithmetic shows."""
    _, seeds, truth = disc()
    image = noisy(100 + 25 * truth, 14)
    return image, seeds, segment(image, seeds).labels


@pytest.mark.parametrize("model", ["auto", "paper"])
@pytest.mark.parametrize("dtype", ["u2", "i2", "f2", "f4", "f8", ">u2", ">f4", "u8", "g"])
def test_type(faint, dtype, model):
    image, seeds, _ = faint
    expected = segment(image, seeds, model=model).labels
    assert np.array_equal(segment(image.astype(dtype), seeds.astype(dtype), model=model).labels, expected)


@pytest.mark.parametrize(("gain", "offset"), [(16, 0), (1 / 255, 0), (3.7, -900), (1e-30, 0), (1e300, 0), (1, 1e12)])
def test_gain_and_offset(faint, gain, offset):
    image, seeds, labels = faint
    assert np.array_equal(segment(image * float(gain) + offset, seeds).labels, labels)


@pytest.mark.parametrize("where", [(80, 100), (48, 70), (0, 0), (5, 10)])
def test_hot_pixel(where):
    image, seeds, _ = disc()
    hot = image.astype(np.uint16)
    hot[where] = 65535
    assert np.array_equal(segment(hot, seeds).labels, segment(image, seeds).labels)


def test_unit_of_spacing(faint):
    image, seeds, labels = faint
    assert np.array_equal(segment(image, seeds, spacing=(20000, 20000)).labels, labels)


def test_values_under_the_mask(faint):
    image, seeds, _ = faint
    mask = np.indices(image.shape)[1] < 90
    one, other = (segment(np.where(mask, image, fill), seeds, mask=mask).continuous for fill in (0, 255))
    assert np.array_equal(one, other)


def test_earlier_strokes_and_options(faint):
    image, seeds, labels = faint
    segmenter = Segmenter(image)
    more = seeds.copy()
    more[30:33, 50], more[30:33, 51] = 1, 3
    changes = [{}, {"superpixel_size": 6}, {"contrast": 4}, {"edges": "dark"}, {"model": "paper"}, {"smoothness": 9}]
    for options in changes:
        result = segmenter.segment(more, **options)
        assert np.array_equal(result.continuous, segment(image, more, **options).continuous)
        assert np.array_equal(segmenter.segment(seeds).labels, labels)


def test_later_edits_of_the_image(faint):
    image, seeds, labels = faint
    edited = image.copy()
    segmenter = Segmenter(edited, model="paper")
    edited[:] = 0
    assert np.array_equal(segmenter.segment(seeds, model="auto").labels, labels)


def test_cancelling_at_any_point():
    image, seeds, _ = walled(-1, 60, 4)
    stages = []
    with watching(lambda stage, _: stages.append(stage)):
        expected = Segmenter(image, model="paper").segment(seeds, model="auto").continuous
    for stop_at in sorted({stages.index(stage) for stage in stages[stages.index("strokes") :]}):
        segmenter = Segmenter(image, model="paper")

        def stop(stage, _, target=stages[stop_at]):
            if stage == target:
                raise Cancelled

        with watching(stop), pytest.raises(Cancelled):
            segmenter.segment(seeds, model="auto")
        assert np.array_equal(segmenter.segment(seeds, model="auto").continuous, expected)


def test_threshold_needs_no_new_solve(faint):
    image, seeds, _ = faint
    result = segment(image, seeds, method="qp")
    assert not np.array_equal(result.labels_at(0.1), result.labels)
    assert np.array_equal(result.labels_at(0.1), segment(image, seeds, method="qp", threshold=0.1).labels)


@pytest.mark.parametrize("change", ["flip", "transpose", "invert", "pad", "magnify"])
def test_a_click_hardly_depends_on_how_the_image_is_shown(change):
    there, back = {
        "flip": (np.flipud, np.flipud),
        "transpose": (np.transpose, np.transpose),
        "invert": (lambda image: image, lambda labels: labels),
        "pad": (lambda image: np.pad(image, 70, "edge"), lambda labels: labels[70:-70, 70:-70]),
        "magnify": (lambda image: image.repeat(2, 0).repeat(2, 1), lambda labels: labels[::2, ::2]),
    }[change]
    image = skimage.data.coins()
    plain, changed = Segmenter(image), Segmenter(255 - image if change == "invert" else there(image))
    for place in (55, 45), (125, 100), (190, 350), (265, 245):
        seeds = 2 * ball(image.shape, place, 0)
        assert overlap(back(changed.segment(there(seeds)).labels) > 0, plain.segment(seeds).labels > 0) > 0.93
