"""A dab mends its own place, and a result depends on the strokes but not on their order."""

import numpy as np
import pytest
from model_scenes import ball, disc, noisy, overlap
from scipy import ndimage as ndi

from napari_l1plus import Segmenter, segment


@pytest.fixture(scope="module")
def mottled():
    """A large object whose whole outline is in doubt, so that any far effect shows."""
    rng, truth = np.random.default_rng(0), ball((240, 240), (120, 120), 85)
    image = noisy(100 + 30 * truth + 150 * ndi.gaussian_filter(rng.normal(size=truth.shape), 3))
    seeds = np.zeros(truth.shape, np.uint8)
    seeds[118:122, 70:170], seeds[8:11, 20:220], seeds[229:232, 20:220] = 2, 1, 1
    return image, seeds


@pytest.mark.parametrize(("place", "value"), [((120, 195), 1), ((120, 222), 2)])
def test_a_dab_changes_its_own_place_only(mottled, place, value):
    image, seeds = mottled
    segmenter = Segmenter(image)
    before = segmenter.segment(seeds).labels
    changed = before != segmenter.segment(np.where(ball(seeds.shape, place, 4), value, seeds)).labels
    assert (changed & ~ball(seeds.shape, place, 4)).sum() > 20
    assert not changed[:, :110].any()


def test_a_dab_that_agrees_changes_nothing():
    image, seeds, _ = disc()
    more = seeds.copy()
    more[88:91, 100:103] = 1
    assert np.array_equal(segment(image, more).labels, segment(image, seeds).labels)


def test_a_dab_on_a_neck_cuts_off_all_beyond_it():
    body, seeds = ball((140, 400), (70, 70), 45), np.zeros((140, 400), np.uint8)
    whole = body.copy()
    whole[64:76, 70:380] = True
    seeds[68:72, 35:110], seeds[4:7, 10:390], seeds[133:136, 10:390] = 2, 1, 1
    image = noisy(50 + 120 * whole)
    seeds[ball(seeds.shape, (70, 128), 7)] = 1
    labels = segment(image, seeds).labels
    assert not labels[:, 136:].any()
    assert overlap(labels == 2, body) > 0.9


@pytest.mark.parametrize("background", [False, True])
def test_what_is_kept_between_strokes_never_shows(background):
    rng, shape = np.random.default_rng(3), (150, 150)
    centres = 20 + 27 * np.argwhere(np.ones((5, 5))) + rng.integers(-4, 5, (25, 2))
    image = noisy(40 + 120 * ndi.gaussian_filter(1.0 * sum(ball(shape, at, 11) for at in centres).clip(0, 1), 1), 15)
    segmenter, seeds = Segmenter(image, infer_background=True), np.zeros(shape, np.uint8)
    seeds[1:3, 5:145], seeds[74, 68:80] = background, 2
    for step in range(10):
        y, x = centres[rng.integers(25)] + rng.integers(-9, 10, 2) * (step % 2)
        seeds[y : y + rng.integers(1, 4), x : x + rng.choice([1, 3, 14])] = rng.choice([0, 1, 2, *[step + 3] * 3])
        seeds[74, 68] = 2
        fresh = segment(image, seeds, infer_background=True)
        assert np.array_equal(segmenter.segment(seeds).continuous, fresh.continuous), step


@pytest.mark.parametrize("seed", range(4))
def test_paint_never_works_against_itself(seed):
    """The objects are faint and touch, so that each further click changes the network's mind."""
    rng, shape = np.random.default_rng(seed), (110, 110)
    lumps = ndi.gaussian_filter(rng.normal(size=shape), 5)
    segmenter, seeds = Segmenter(noisy(120 + 30 * np.tanh(lumps / lumps.std()), 15, seed)), np.zeros(shape, np.uint8)
    seeds[54:57, 52:60] = 2
    found = segmenter.segment(seeds).labels > 0
    for value in 2, 1, 2, 1:
        near = ndi.binary_dilation(found, iterations=5) & ~found if value == 2 else found & (seeds == 0)
        seeds[tuple(rng.choice(np.argwhere(near)))] = value
        before, found = found, segmenter.segment(seeds).labels > 0
        against = before & ~found if value == 2 else found & ~before
        assert against.sum() <= 0.04 * before.sum()


@pytest.mark.parametrize("mark", [np.s_[48, 84], np.s_[10:90, 85:88]])
def test_background_paint_beside_a_right_object_leaves_it_alone(mark):
    image, _, truth = disc()
    seeds = 2 * ball(truth.shape, (48, 56), 0)
    before = segment(image, seeds).labels
    seeds[mark] = 1
    assert np.array_equal(segment(image, seeds).labels, before)


def test_a_correction_on_one_slice_helps_its_neighbours():
    left, right = (np.array([ball((90, 130), (45, x), 20)] * 9) for x in (42, 86))
    image, seeds = noisy(60 + 100 * (left | right)), np.zeros(left.shape, np.uint8)
    seeds[4, 45, 42] = 2
    assert not segment(image, seeds, spacing=(8, 1, 1)).labels[right].any()
    seeds[6, 45, 86] = 2
    labels = segment(image, seeds, spacing=(8, 1, 1)).labels
    assert overlap(labels == 2, left | right) > 0.85
