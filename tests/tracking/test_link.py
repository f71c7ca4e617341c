"""Masks that are numbered afresh on each frame become tracks."""

import dask.array as da
import numpy as np
import pytest
from tracking_scenes import dividing, film, ids_of, line, numbered_afresh, strokes, trio

from napari_l1plus import track


def linked(movie, truth, **keywords):
    masks = numbered_afresh(truth)
    result = track(movie, None, objects=masks, link=True, **keywords)
    np.testing.assert_array_equal(np.asarray(result.labels) > 0, masks > 0)
    np.testing.assert_array_equal(result.labels[0], masks[0])
    return result, ids_of(result.labels, truth)


def test_outlines_stay_and_a_division_is_found():
    result, ids = linked(*dividing())
    assert result.parents == {ids[20]: ids[2], ids[21]: ids[2]}
    assert (sorted(ids.values()), result.report.objects, result.lost) == ([1, 2, 3, 4, 5], 5, {})


@pytest.mark.parametrize("missing", [1, 3])
def test_a_missing_mask_keeps_its_id(missing):
    movie, truth = trio(7)
    truth[2 : 2 + missing][truth[2 : 2 + missing] == 2] = 0
    truth[5:][truth[5:] == 9] = 0
    result, ids = linked(movie, truth)
    assert (result.parents, result.lost, result.least_sure()[0]) == ({}, {ids[9]: 5}, 2)


def test_an_empty_frame_drift_and_objects_that_enter():
    places = np.array([(40, 40), (45, 75), (80, 50), (85, 100), (62, 115)])
    drift = np.array([(0, 0), (3, 2), (25, 32), (-10, 20), (-11, 21), (-12, 22)])
    paths = {label: [*(place + drift)] for label, place in enumerate(places, 2)}
    movie, truth = film(paths | {9: [None] * 3 + [(110, 20)] * 3}, (128, 160))
    truth[4] = 0
    assert linked(movie, truth)[0].parents == {}


def test_masks_that_merge_or_fall_in_two_for_a_frame_make_no_division():
    movie, truth = film({2: line((40, 30), (0, 2), 6), 3: line((56, 30), (0, 2), 6), 4: line((40, 100), (1, 0), 6)})
    wrong = truth.copy()
    wrong[2][truth[2] == 3] = 2
    wrong[3, :, 100:][truth[3, :, 100:] == 4] = 5
    result = track(movie, None, objects=numbered_afresh(wrong), link=True)
    assert result.parents == {}
    ids_of(result.labels[[0, 1, 4, 5]], truth[[0, 1, 4, 5]])


def test_lazy_volumes_with_thick_slices():
    paths = {2: line((5, 14, 14), (0, 1, 4), 4), 3: line((4, 34, 40), (1, 0, -3), 4)}
    movie, truth = film(paths, (12, 48, 56), 7, spacing=(2, 1, 1))
    assert isinstance(linked(da.from_array(movie), truth, spacing=(2, 1, 1))[0].labels, da.Array)


def test_ids_stay_unless_linking_is_asked_for():
    movie, truth = dividing()
    kept = track(movie, None, objects=truth)
    np.testing.assert_array_equal(kept.labels, truth)
    assert "link=True" not in str(kept.report.warnings)
    assert track(movie, None, objects=truth, link=True).parents == {5: 2, 6: 2}
    masks = numbered_afresh(trio(3)[1])
    kept = track(trio(3)[0], None, objects=masks)
    np.testing.assert_array_equal(kept.labels, masks)
    assert "link=True" in str(kept.report.warnings)


@pytest.mark.parametrize("given", [np.asarray, da.from_array, lambda masks: masks * np.uint8(255)])
def test_each_piece_of_a_binary_mask_is_linked(given):
    movie, truth = trio(3)
    labels = track(movie, None, objects=given(truth > 0), link=True).labels
    np.testing.assert_array_equal(labels > 0, truth > 0)
    assert sorted(ids_of(labels, truth).values()) == [1, 2, 3]


def test_what_cannot_be_linked_is_refused():
    movie, truth = trio(3)
    with pytest.raises(ValueError, match="with no seeds"):
        track(movie, strokes(truth), objects=truth, link=True)
    with pytest.raises(ValueError, match="at least two frames"):
        track(movie, None, objects=truth[0], link=True)
    with pytest.raises(ValueError, match="no whole number"):
        track(movie, None, objects=truth / 4, link=True)
