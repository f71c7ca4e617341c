"""Axes, seeds and frames, which every front end takes from the core."""

import doctest
from dataclasses import fields
from functools import partial
from typing import get_args, get_type_hints

import numpy as np
import pytest

from napari_l1plus import segment
from napari_l1plus._arrays.boxes import whole
from napari_l1plus._data.axes import guess_axes, labels_fit, points_fit
from napari_l1plus._data.checks import MissingSeeds
from napari_l1plus._data.options import OptionKeywords, Options
from napari_l1plus._data.seeds import BACKGROUND, Points, merge_seeds, point_label
from napari_l1plus._ops import segment as entry
from napari_l1plus._ops.frames import FrameCache, Hyperstack, segment_frames

IMAGE, SEEDS = np.zeros((40, 60)), np.zeros((40, 60), np.uint8)
IMAGE[10:30, 10:30], SEEDS[20, 15:25], SEEDS[35] = 1, 2, 1
MOVIE = np.stack([np.roll(IMAGE, shift, axis=1) for shift in range(3)])


def test_the_typed_keywords_are_the_options():
    hints = get_type_hints(OptionKeywords)
    assert list(hints) == [option.name for option in fields(Options)]
    for option in fields(Options):
        assert "choices" not in option.metadata or get_args(hints[option.name]) == option.metadata["choices"]


def test_the_examples_in_docstrings():
    outcome = doctest.testmod(entry)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize(
    ("known", "shape", "fits", "readings"),
    [
        ("???", (16, 40, 60), partial(labels_fit, (40, 60)), ["CYX"]),
        ("???", (17, 40, 60), partial(labels_fit, (40, 60)), ["ZYX"]),
        ("???", (3, 40, 60), partial(labels_fit, (3, 40, 60)), ["ZYX"]),
        ("???", (40, 60, 3), partial(points_fit, 2), ["YXC"]),
        ("????", (3, 3, 40, 60), partial(labels_fit, (3, 40, 60)), ["CZYX", "ZCYX"]),
        ("????", (30, 2, 40, 60), partial(labels_fit, (30, 1, 40, 60)), ["ZCYX"]),
        ("T??", (3, 40, 60), partial(labels_fit, (40, 60)), ["TYX"]),
        ("ZZ??", (3, 3, 40, 60), None, []),
    ],
)
def test_the_seeds_decide_the_open_axes(known, shape, fits, readings):
    assert guess_axes(known, shape, fits) == readings


def test_point_labels():
    cells = [" Background", "BG", 3, "3.0", np.float32(7), 2**62 + 1, 0, np.nan, None, "Ke\u0301rn  A", "k\u00e9rn a"]
    expected = [BACKGROUND, BACKGROUND, 3, 3, 7, 2**62 + 1, None, None, None, "k\u00e9rn a", "k\u00e9rn a"]
    assert list(map(point_label, cells)) == expected
    for cell in (-1, 1.5, "1e999", 2**63):
        with pytest.raises(ValueError, match="positive whole numbers"):
            point_label(cell)


@pytest.mark.parametrize(
    ("settings", "values"),
    [
        ({}, [2, 2, 1, 4, 3, 0]),
        ({"names_are_objects": False}, [2, 4, 1, 5, 3, 0]),
        ({"number_each_frame": True}, [2, 2, 1, 2, 3, 0]),
        ({"background_strokes": []}, [1, 1, 4, 2, 3, 0]),
    ],
)
def test_the_values_of_points(settings, values):
    places = np.array([(0, 1, 1), (0, 2, 2), (0, 3, 3), (1, 4, 4), (1, 5, 5), (1, 5, 99)])
    points = Points(places, ["cell", "cell", BACKGROUND, None, 3, None])
    seeds = merge_seeds((2, 8, 8), "TYX", 1, points=points, **settings)
    assert seeds.point_values.tolist() == values
    assert np.asarray(seeds.array)[*places[:5].T].tolist() == values[:5]
    assert seeds.warnings == ("1 point(s) outside the image were left out.",)


def test_a_stroke_takes_the_place_of_a_point_and_of_background():
    box, points = whole(SEEDS.shape), Points(np.array([(20, 20), (5, 5)]), [None, None])
    behind = [(box, np.ones_like(SEEDS))]
    seeds = merge_seeds(SEEDS.shape, "YX", 1, strokes=[(box, SEEDS)], background_strokes=behind, points=points)
    assert (seeds.point_values.tolist(), seeds.background) == ([0, 3], 4)
    assert np.asarray(seeds.array)[[35, 20, 5, 0], [0, 20, 5, 0]].tolist() == [1, 2, 3, 4]


def test_frames_with_too_few_seeds_are_skipped():
    stack, seeds = Hyperstack([MOVIE, 1 - MOVIE], "TYX"), np.stack([SEEDS == 1, 0 * SEEDS, SEEDS])
    found = segment_frames(stack, seeds, Options())
    expected = segment(np.stack([MOVIE[2], 1 - MOVIE[2]]), SEEDS, 0)
    assert list(found.results) == [(2,)] and found.warnings[0].startswith("Frame 0 was skipped. Only background")
    np.testing.assert_array_equal(found.labels(0.5, np.uint16, "TCYX")[2, 0], expected.labels)
    np.testing.assert_array_equal(found.continuous("TYX")[2], expected.continuous)
    with pytest.raises(MissingSeeds, match="no seeds"):
        segment_frames(stack, seeds, Options(), frames=[(1,)])


def test_a_cache_solves_only_the_frames_that_changed():
    stack, seeds, cache = Hyperstack(MOVIE, "TYX"), np.stack([SEEDS] * 3), FrameCache()
    first = segment_frames(stack, seeds, Options(), cache=cache).results
    seeds[1, 2] = 1
    second = segment_frames(stack, seeds, Options(threshold=0.3), cache=cache).results
    assert [first[frame] is second[frame] for frame in first] == [True, False, True]
    third = segment_frames(stack, seeds, Options(method="qp"), cache=cache).results
    assert {result.report.method for result in third.values()} == {"qp"}
