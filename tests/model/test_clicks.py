"""One click or stroke gives one object, with no background stroke."""

import numpy as np
import pytest
from model_scenes import ball, noisy, overlap, walled
from scipy import ndimage as ndi

from napari_l1plus import Segmenter, segment


def clicks(shape, *places):
    seeds = np.zeros(shape, np.uint8)
    for value, place in enumerate(places, 2):
        seeds[place] = value
    return seeds


def clump():
    """Five touching discs, each dimmer towards its rim, as nuclei are."""
    centres = (80, 80), (80, 111), (80, 49), (49, 80), (111, 80)
    distances = np.array([np.hypot(*(np.indices((160, 160)).T - centre).T) for centre in centres])
    nearest = distances.min(0)
    return noisy(30 + (nearest < 16) * (170 - 0.3 * nearest**2)), (distances.argmin(0) + 2) * (nearest < 16)


@pytest.mark.parametrize("method", ["compact", "lp", "qp", "graphcut"])
def test_a_click_leaves_touching_neighbours_alone(method):
    image, truth = clump()
    assert overlap(segment(image, clicks(image.shape, (83, 76)), method=method).labels == 2, truth == 2) > 0.85


@pytest.mark.parametrize("radius", [4, 12, 70])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_click_finds_its_own_size(radius, sign):
    truth = ball((220, 220), (110, 110), radius)
    labels = segment(noisy(128 + sign * 70 * truth), clicks(truth.shape, (110, 110 + radius // 3))).labels
    assert overlap(labels == 2, truth) > 0.9


@pytest.mark.parametrize("sign", [1, -1])
def test_a_click_gives_one_cell_within_walls(sign):
    image, seeds, truth = walled(sign)
    labels = segment(image, clicks(image.shape, tuple(np.argwhere(seeds == 7)[4]))).labels
    assert overlap((labels == 2) & (truth > 0), truth == 7) > 0.9


@pytest.mark.parametrize("spacing", [(1, 1, 1), (3, 1, 1)])
def test_a_click_gives_one_ball_of_two(spacing):
    shape = 48 // spacing[0], 64, 80
    wanted, other = (ball(shape, (shape[0] // 2, 32, x), 13, spacing) for x in (26, 54))
    seeds = clicks(shape, (shape[0] // 2, 30, 28))
    assert overlap(segment(noisy(40 + 130 * (wanted | other)), seeds, spacing=spacing).labels == 2, wanted) > 0.8


def test_a_long_stroke_gives_a_long_bent_object():
    y, x = np.indices((160, 260))
    middle = np.abs(y - 80 - 40 * np.sin(x / 35))
    truth = (middle < 8) & (abs(x - 130) < 110)
    labels = segment(noisy(50 + 120 * truth), 2 * ((middle < 1.5) & (abs(x - 130) < 95))).labels
    assert overlap(labels == 2, truth) > 0.9


def test_two_clicks_share_the_image_unless_the_background_is_inferred():
    image, truth = clump()
    seeds = clicks(image.shape, (80, 80), (80, 111))
    assert segment(image, seeds).labels.all()
    labels = segment(image, seeds, infer_background=True).labels
    assert min(overlap(labels == value, truth == value) for value in (2, 3)) > 0.85


def test_examples_say_whether_a_click_means_the_nucleus_or_the_cell():
    shape, centres = (200, 200), [(50, 50), (50, 150), (150, 50), (150, 150)]
    cells, nuclei = (sum(k * ball(shape, at, radius) for k, at in enumerate(centres, 1)) for radius in (30, 11))
    segmenter = Segmenter(noisy(40 + 70 * (cells > 0) + 70 * (nuclei > 0)))
    for kind in cells, nuclei:
        labels = segmenter.segment(clicks(shape, (151, 152)), examples=kind * (kind < 4)).labels
        assert overlap(labels == 2, kind == 4) > 0.9


def test_taking_the_examples_away_takes_their_lesson_back():
    image, truth = clump()
    segmenter, seeds = Segmenter(image), clicks(image.shape, (83, 76))
    before = segmenter.segment(seeds).continuous
    taught = segmenter.segment(seeds, examples=truth * (truth > 3))
    assert not taught.labels[truth > 3].any()
    assert not np.array_equal(taught.continuous, before)
    assert np.array_equal(segmenter.segment(seeds).continuous, before)


def test_a_bound_holds_an_object_in():
    truth, box = ball((120, 120), (60, 60), 30), np.s_[20:100, 20:70]
    inside = np.zeros_like(truth)
    inside[box] = True
    labels = segment(noisy(50 + 120 * truth), clicks(truth.shape, (60, 50)), bounds={2: (box, inside[box])}).labels
    assert not labels[~inside].any()
    assert overlap(labels == 2, truth & inside) > 0.9


def test_a_click_in_a_window_of_a_large_image():
    truth = ball((900, 900), (500, 620), 20)
    labels = segment(noisy(50 + 120 * truth), clicks(truth.shape, (503, 615)), windowed=True).labels
    assert overlap(np.asarray(labels) == 2, truth) > 0.95


def test_an_outline_with_no_edge_to_follow_is_smooth():
    pair = ball((100, 140), (50, 50), 26) | ball((100, 140), (50, 90), 26)
    image = noisy(40 + 120 * ndi.gaussian_filter(1.0 * pair, 1), 15)
    labels = segment(image, clicks(pair.shape, (50, 50), (50, 90)), infer_background=True).labels
    ends = (labels[38:63] == 3).argmax(1)
    assert np.abs(ends - 70).max() <= 4
    assert np.abs(np.diff(ends)).sum() <= 8


@pytest.mark.parametrize("slices", [3, 7])
def test_a_click_on_a_flat_object_leaves_the_empty_slices(slices):
    z, y, x = np.indices((12, 64, 64))
    truth = (np.hypot(y - 30, x - 34) < 15) & (abs(z - 5) <= slices // 2)
    seeds = np.zeros(truth.shape, np.uint8)
    seeds[5, 30, 34] = 2
    found = segment(50 + 100 * truth + np.random.default_rng(0).normal(0, 5, truth.shape), seeds).labels > 0
    assert (found & truth).sum() > 0.95 * (found | truth).sum()
