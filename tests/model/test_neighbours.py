"""Objects among others that are unpainted, of another size, or painted out."""

import numpy as np
import pytest
from model_scenes import ball, noisy, overlap, worst_overlap
from scipy import ndimage as ndi

from napari_l1plus import segment

SHAPE = (256, 256)


def soft(inside):
    return noisy(50 + 120 * ndi.gaussian_filter(inside.astype(float), 1))


def field_stroke(value=1):
    seeds = np.zeros(SHAPE, np.uint8)
    seeds[245, 10:100] = value
    return seeds


def test_a_dim_object_does_not_take_the_rim_of_a_bright_one():
    dim, bright = ball(SHAPE, (100, 100), 16), ball(SHAPE, (100, 142), 16)
    image = noisy(20 + ndi.gaussian_filter(50.0 * dim + 200 * bright, 2.5), 2)
    seeds = field_stroke()
    seeds[100, 97:103], seeds[100, 139:145] = 2, 3
    labels = segment(image, seeds).labels
    assert not (labels[:, 122:] == 2).any()
    assert overlap(labels == 2, dim) > 0.7


def test_a_long_object_among_small_ones_is_whole():
    truth, seeds = np.ones(SHAPE, np.uint8), field_stroke()
    for value, x in enumerate(range(20, 230, 35), 3):
        truth[ball(SHAPE, (20, x), 8)] = seeds[20, x] = value
    truth[120:132, 30:220] = seeds[126, 40:50] = 2
    assert overlap(segment(soft(truth > 1), seeds).labels == 2, truth == 2) > 0.95


def test_a_small_object_takes_nothing_across_a_narrow_gap():
    truth, seeds = np.ones(SHAPE, np.uint8), field_stroke()
    truth[120:140, 30:220] = seeds[130, 40:60] = 2
    truth[ball(SHAPE, (104, 200), 12)] = seeds[104, 196:204] = 3
    assert worst_overlap(segment(soft(truth > 1), seeds).labels, truth) > 0.9


def test_a_background_stroke_paints_out_a_touching_look_alike():
    wanted, seeds = ball(SHAPE, (100, 70), 30), field_stroke()
    seeds[100, 65:75], seeds[100, 121:131] = 2, 1
    found = segment(soft(wanted | ball(SHAPE, (100, 126), 30)), seeds).labels == 2
    assert overlap(found, wanted) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_a_field_painted_as_an_object_is_no_wall(seed):
    truth, seeds = np.full(SHAPE, 4, np.uint8), np.zeros(SHAPE, np.uint8)
    seeds[10, 10:80] = 4
    truth[ball(SHAPE, (100, 70), 25)] = seeds[100, 65:75] = 2
    truth[ball(SHAPE, (100, 180), 25)] = seeds[100, 175:185] = 3
    image = np.random.default_rng(seed).normal(ndi.gaussian_filter(1.0 * (truth < 4), 1), 0.02)
    result = segment(image, seeds)
    assert result.report.edge_kind == "step"
    assert worst_overlap(result.labels, truth) > 0.9


def test_a_ring_parts_its_centre_from_the_field_with_no_background():
    truth, seeds = np.full(SHAPE, 4, np.uint8), field_stroke(4)
    truth[ball(SHAPE, (128, 128), 70)] = seeds[80, 120:135] = 2
    truth[ball(SHAPE, (128, 128), 25)] = seeds[128, 120:135] = 3
    assert worst_overlap(segment(soft(truth == 2), seeds).labels, truth) > 0.9


def test_a_hot_pixel_does_not_hide_a_faint_speck_on_a_flat_field():
    speck, seeds = ball(SHAPE, (100, 100), 4), field_stroke()
    seeds[100, 100] = 2
    image = 5 * speck.astype(np.uint16)
    image[200, 200] = 65535
    assert overlap(segment(image, seeds).labels == 2, speck) > 0.9


def test_background_that_is_all_masked_out_is_reported():
    seeds = field_stroke()
    seeds[100, 100] = 2
    image, mask = soft(ball(SHAPE, (100, 100), 20)), ball(SHAPE, (100, 100), 60)
    assert "paint some inside the mask" in segment(image, seeds, mask=mask).report.warnings[0]
    seeds[100, 150] = 1
    assert not segment(image, seeds, mask=mask).report.warnings
