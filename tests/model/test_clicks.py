"""One click or stroke gives one object, with no background stroke."""

import numpy as np
import pytest
from model_scenes import ball, noisy, overlap, walled
from scipy import ndimage as ndi

from napari_l1plus import Segmenter, segment
from napari_l1plus._data.examples import Examples, cut_examples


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
    assert np.abs(np.diff(ends)).sum() <= 12


@pytest.mark.parametrize("slices", [3, 7])
def test_a_click_on_a_flat_object_leaves_the_empty_slices(slices):
    z, y, x = np.indices((12, 64, 64))
    truth = (np.hypot(y - 30, x - 34) < 15) & (abs(z - 5) <= slices // 2)
    seeds = np.zeros(truth.shape, np.uint8)
    seeds[5, 30, 34] = 2
    found = segment(50 + 100 * truth + np.random.default_rng(0).normal(0, 5, truth.shape), seeds).labels > 0
    assert (found & truth).sum() > 0.95 * (found | truth).sum()


def nested():
    """A nucleolus in a nucleus in a cell."""
    parts = [ball((200, 200), centre, radius) for centre, radius in (((100, 96), 6), ((100, 100), 22), ((96, 104), 60))]
    return noisy(30 + 55 * sum(parts)), parts


def test_the_readings_of_a_click_step_through_nested_things():
    image, parts = nested()
    segmenter, seeds = Segmenter(image), clicks(image.shape, (100, 96))
    count = segmenter.segment(seeds).report.readings[2]
    found = [segmenter.segment(seeds, readings={2: reading}).labels == 2 for reading in range(count + 1)]
    assert count <= 4
    assert all(max(overlap(each, part) for each in found) > 0.85 for part in parts)
    assert np.array_equal(found[-1], found[0])
    with pytest.raises(ValueError, match="The reading of label 2 is 'cell'"):
        segmenter.segment(seeds, readings={2: "cell"})


@pytest.mark.parametrize("lasso", [False, True])
def test_a_box_or_a_lasso_says_which_of_nested_things_is_meant(lasso):
    image, parts = nested()
    for part in parts[1:]:
        (box,) = ndi.find_objects((room := ndi.binary_dilation(part, iterations=6)).astype(int))
        labels = segment(image, clicks(image.shape, (100, 96)), bounds={2: (box, room[box] | (not lasso))}).labels
        assert overlap(labels == 2, part) > 0.9


def test_examples_say_whether_the_wall_belongs_to_the_object():
    shape, centres = (160, 160), [(40, 40), (40, 120), (120, 40), (120, 120)]
    outer, inner = (sum(k * ball(shape, at, radius) for k, at in enumerate(centres, 1)) for radius in (24, 19))
    segmenter = Segmenter(noisy(170 - 110 * ndi.gaussian_filter(1.0 * (outer != inner), 1)))
    for kind in outer, inner:
        labels = segmenter.segment(clicks(shape, (121, 122)), examples=kind * (kind < 4)).labels
        assert overlap(labels == 2, kind == 4) > 0.85


def test_an_example_of_another_kind_counts_for_nothing():
    wound = np.abs(np.indices((200, 200))[1] - 100) < 45
    elsewhere = Examples(elsewhere=tuple(cut_examples(noisy(150 - 80 * wound), wound.astype(int), None, None)))
    image, _ = clump()
    segmenter, seeds = Segmenter(image), clicks(image.shape, (83, 76))
    assert np.array_equal(segmenter.segment(seeds, examples=elsewhere).labels, segmenter.segment(seeds).labels)


@pytest.mark.parametrize("shape", ["curled", "branched", "very long"])
def test_a_click_gives_a_whole_thin_object(shape):
    line, along = np.zeros((260, 620), bool), np.linspace(0, 1, 3000)
    paths = {
        "curled": [(130 + (35 + 50 * along) * np.sin(8 * along), 300 + (35 + 50 * along) * np.cos(8 * along))],
        "branched": [(130 + 90 * along * np.sin(angle), 300 + 90 * along * np.cos(angle)) for angle in (0, 2, 4.3)],
        "very long": [(130 + 60 * np.sin(12 * along), 30 + 560 * along)],
    }[shape]
    for y, x in paths:
        line[y.astype(int), x.astype(int)] = True
    truth, click = ndi.distance_transform_edt(~line) < 4.5, tuple(int(at[1200]) for at in paths[0])
    labels = segment(noisy(160 - 90 * ndi.gaussian_filter(1.0 * truth, 1)), clicks(truth.shape, click)).labels
    assert overlap(labels == 2, truth) > 0.85


@pytest.mark.parametrize("channels", [2, 3, 7])
def test_a_click_finds_an_object_that_differs_only_in_colour(channels):
    truth = ball((100, 100), (50, 50), 18)
    image = np.stack([noisy(100 + (50, -50, 0)[min(k, 2)] * truth, 3, k) for k in range(channels)])
    assert overlap(segment(image, clicks(truth.shape, (52, 47)), channel_axis=0).labels == 2, truth) > 0.9


def test_a_click_follows_an_object_that_drifts_through_thick_sections():
    truth = np.array([ball((120, 160), (60, 40 + 6 * z), 20) & (1 < z < 11) for z in range(13)])
    labels = segment(noisy(150 - 70 * truth, 10), clicks(truth.shape, (4, 60, 64)), spacing=(10, 1, 1)).labels
    assert overlap(labels == 2, truth) > 0.9


def test_a_click_near_the_top_of_a_ball_gives_all_of_it():
    truth = ball((56, 64, 64), (28, 32, 32), 18)
    assert overlap(segment(noisy(40 + 130 * truth), clicks(truth.shape, (14, 32, 32))).labels == 2, truth) > 0.85


@pytest.mark.parametrize("margin", [3, 5, 8])
def test_a_loose_box_does_not_swell_its_object(margin):
    truth, box = ball((128, 128), (64, 64), 10), np.s_[54 - margin : 75 + margin, 54 - margin : 75 + margin]
    bounds = {2: (box, np.ones_like(truth[box]))}
    assert (
        overlap(segment(noisy(50 + 120 * truth), clicks(truth.shape, (64, 64)), bounds=bounds).labels == 2, truth) > 0.9
    )


def test_a_box_with_an_open_end_is_refused():
    with pytest.raises(ValueError, match="The box of label 2 has an open end"):
        segment(np.zeros((40, 40)), clicks((40, 40), (9, 9)), bounds={2: (np.s_[:30, :30], np.ones((30, 30), bool))})


def test_a_plain_disc_has_one_reading():
    image = noisy(50 + 120 * ball((48, 48), (24, 24), 10))
    assert segment(image, clicks(image.shape, (24, 24))).report.readings == {2: 1}


def test_a_stroke_on_masked_pixels_leaves_the_object_to_its_click():
    truth, seeds, mask = ball((48, 48), (24, 24), 10), clicks((48, 48), (24, 24)), np.ones((48, 48), bool)
    seeds[2, 1:12], mask[:14, :14] = 2, False
    assert overlap((segment(noisy(50 + 120 * truth), seeds, mask=mask).labels == 2) & mask, truth) > 0.9
