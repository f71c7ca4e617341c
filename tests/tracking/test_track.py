"""`track` on drawn movies."""

import dask.array as da
import numpy as np
import pytest
from tracking_scenes import dividing, film, line, strokes, trio, worst_overlap

from napari_l1plus import segment, track
from napari_l1plus._data.options import Options
from napari_l1plus._ops.frames import Hyperstack
from napari_l1plus._ops.tracking.tracker import Marks, Tracker


@pytest.mark.parametrize("method", ["compact", "lp", "qp", "graphcut"])
def test_objects_are_followed_both_ways_from_the_painted_frame(method):
    movie, truth = trio()
    seeds = strokes(truth, 2)
    result = track(movie, seeds, method=method)
    assert worst_overlap(result.labels, truth) > 0.7
    np.testing.assert_array_equal(result.labels[2], segment(movie[2], seeds[2], method=method).labels)
    assert (result.parents, result.lost, result.report.objects, result.report.method) == ({}, {}, 3, method)
    assert result.least_sure() is None
    np.testing.assert_array_equal(result.continuous > 0.5, result.labels > 0)
    assert (result.labels_at(0.1) > 0).sum() >= (result.labels > 0).sum() >= (result.labels_at(0.9) > 0).sum() > 0


def test_objects_painted_on_different_frames_all_span_the_movie():
    movie, truth = trio()
    seeds = strokes(truth, 0, [2]) + strokes(truth, 3, [5]) + strokes(truth, 5, [9])
    assert worst_overlap(track(movie, seeds).labels, truth) > 0.7


def test_finished_objects_keep_their_ids_and_pixels():
    movie, truth = trio()
    objects = np.zeros_like(truth)
    objects[1] = truth[1] - (truth[1] == 2)  # 1 is an id like any other here
    labels = track(movie, None, objects=objects).labels
    np.testing.assert_array_equal(labels[1], objects[1])
    assert worst_overlap(labels, truth - (truth == 2)) > 0.8


def test_fast_and_touching_objects_keep_their_ids():
    paths = {2: line((20, 12), (0, 14), 7), 3: line((60, 30), (1, 3), 7), 4: line((60, 45), (1, 3), 7)}
    movie, truth = film(paths)
    assert worst_overlap(track(movie, strokes(truth)).labels, truth) > 0.7


def test_drift_and_bleaching_change_nothing():
    places = np.array([(40, 40), (45, 75), (80, 50), (85, 100), (62, 115)])
    drift = np.array([(0, 0), (3, 2), (25, 32), (-10, 20), (-12, -15)])
    movie, truth = film({label: [*(place + drift)] for label, place in enumerate(places, 2)}, (128, 160))
    plain = track(movie, strokes(truth)).labels
    assert worst_overlap(plain, truth) > 0.7
    fading = 0.6 ** np.arange(5)[:, None, None]
    assert worst_overlap(track(movie * fading + 3 * (1 - fading), strokes(truth)).labels, plain) > 0.97


def test_daughters_get_new_ids_and_a_mother():
    movie, truth = dividing()
    result = track(movie, strokes(truth))
    assert result.parents == {5: 2, 6: 2}
    assert {result.labels[5, 30, 43], result.labels[5, 60, 43]} == {5, 6}
    assert not (result.labels[3:] == 2).any()
    assert result.lost == {}

    seeds = strokes(truth)
    seeds[5, 59:62, 42:45] = result.labels[5, 60, 43]  # a correction may name a daughter
    again = track(movie, seeds)
    assert again.parents == result.parents
    assert worst_overlap(again.labels, result.labels) > 0.7


def test_daughters_may_touch():
    """An object lengthens and pinches in, as a bacterium does."""
    gaps = [0, 2, 5, 9, 13, 15, 15.5, 16]
    paths = {20: [(45, 40 - gap / 2) for gap in gaps], 21: [(45, 40 + gap / 2) for gap in gaps]}
    movie, truth = film(paths | {3: line((20, 100), (1, 0), 8), 4: line((70, 100), (0, -2), 8)})
    objects = np.minimum(truth[0], 20)
    result = track(movie, None, objects=objects)
    assert result.parents == {21: 20, 22: 20}
    assert {result.labels[-1, 45, 32], result.labels[-1, 45, 48]} == {21, 22}


def test_like_objects_that_pass_each_other_keep_their_courses():
    movie, truth = film({2: line((39, 12), (0, 20), 6), 3: line((57, 112), (0, -20), 6)})
    assert worst_overlap(track(movie, strokes(truth)).labels, truth) > 0.7


def test_a_lone_object_may_move_five_radii_a_frame():
    movie, truth = film({2: line((20, 15), (16, 33), 4), 3: [(80, 15)] * 4, 4: [(12, 115)] * 4}, radius=7)
    assert worst_overlap(track(movie, strokes(truth)).labels, truth) > 0.7


def test_backwards_two_daughters_become_their_mother():
    movie, truth = dividing()
    result = track(movie, strokes(truth, 5))
    assert result.parents == {20: 22, 21: 22}
    assert worst_overlap(result.labels, np.where(truth == 2, 22, truth)) > 0.7


def test_a_lost_object_ends_and_is_reported_but_one_that_leaves_is_not():
    paths = {2: [*line((40, 40), (0, 1), 3), None, None, None], 3: line((40, 62), (0, 0), 6)}
    movie, truth = film(paths | {4: line((75, 100), (0, 10), 6)})
    result = track(movie, strokes(truth))
    assert result.lost == {2: 3}
    assert [np.unique(frame).tolist() for frame in result.labels[4:]] == [[0, 3]] * 2
    assert not (result.labels[3] == 2).any()
    assert np.abs(np.subtract(result.least_sure(), (3, 40, 42))).max() < 8
    assert "Lost: object 2 on frame 3" in result.report.warnings[-1]


@pytest.mark.parametrize(("absent", "painted", "labels"), [(1, 0, None), (3, 0, None), (2, 6, None), (2, 0, [2])])
def test_an_object_that_is_missing_for_a_few_frames_keeps_its_id(absent, painted, labels):
    paths = {2: line((25, 20), (1, 6), 7), 5: line((70, 30), (-1, 3), 7), 9: line((60, 108), (2, -3), 7)}
    paths[2][2 : 2 + absent] = [None] * absent
    movie, truth = film(paths)
    result = track(movie, strokes(truth, painted, labels))
    assert worst_overlap(result.labels, truth * np.isin(truth, labels or truth)) > 0.7
    assert (result.parents, result.lost) == ({}, {})
    assert 2 <= result.least_sure()[0] < 2 + absent


@pytest.mark.parametrize("daughters", [((40, 40, 5), (62, 52, 8)), ((20, 30, 7), (62, 58, 7))])
def test_a_stroke_on_each_daughter_records_a_division_that_was_missed(daughters):
    paths = {2: [(45, 40, 10)] * 2 + [None] * 2, 3: [(20, 100, 9)] * 4, 4: [(70, 100, 9)] * 4}
    movie, truth = film(paths | {label: [None] * 2 + [place] * 2 for label, place in enumerate(daughters, 20)})
    movie[truth == 21] *= 2.5  # too unlike her sister to be taken for one
    tracker, seeds = Tracker(Hyperstack(movie, "TYX")), strokes(truth)
    assert tracker.track(Marks(seeds, joins=True), Options()).parents == {}
    tracks = tracker.track(Marks(seeds + strokes(truth, 2, [20, 21]), joins=True), Options())
    assert (tracks.parents, tracks.lost) == ({20: 2, 21: 2}, {})
    assert worst_overlap([tracks.labels(1), tracks.labels(3)], truth[[1, 3]]) > 0.7


@pytest.mark.parametrize("tracked", [[2, 3, 4], [2, 4]])
def test_strokes_on_two_neighbours_make_no_division(tracked):
    movie, truth = film({2: [(40, 40)] * 3, 3: [(40, 59)] * 3, 4: [(75, 100)] * 3})
    seeds = strokes(truth, 0, tracked) + strokes(truth * 10, 2, [20, 30])
    tracks = Tracker(Hyperstack(movie, "TYX")).track(Marks(seeds, joins=True), Options())
    assert (tracks.parents, tracks.report().objects) == ({}, 3)


def test_an_unpainted_neighbour_does_not_inherit_a_lost_object():
    paths = {2: [*line((40, 40), (0, 1), 3), None, None], 3: line((40, 62), (0, 0), 5), 4: line((75, 90), (0, 1), 5)}
    movie, truth = film(paths)
    assert worst_overlap(track(movie, strokes(truth, 0, [2, 4])).labels, truth * (truth != 3)) > 0.7


def test_a_stroke_takes_up_an_object_that_jumped_too_far():
    movie, truth = film({2: [(20, 20)] * 3 + [(75, 105)] * 3, 3: [(70, 20)] * 6, 4: [(20, 100)] * 6})
    assert track(movie, strokes(truth)).lost == {2: 3}
    result = track(movie, strokes(truth) + strokes(truth, 5, [2]))
    assert worst_overlap(result.labels, truth) > 0.7
    assert result.lost == {}


def test_a_background_stroke_ends_an_object_and_another_value_succeeds_it():
    movie, truth = trio()
    seeds = strokes(truth)
    seeds[3][strokes(truth, 3)[3] == 5] = 1
    seeds[4][strokes(truth, 4)[4] == 9] = 30
    result = track(movie, seeds)
    truth[3:][truth[3:] == 5], truth[4:][truth[4:] == 9] = 0, 30
    assert worst_overlap(result.labels, truth) > 0.7
    assert (result.parents, result.lost) == ({30: 9}, {})


def test_a_correction_solves_only_the_frames_that_it_reaches():
    movie, truth = trio(10)
    tracker, seeds = Tracker(Hyperstack(movie, "TYX")), strokes(truth)
    seeds[7] = strokes(truth, 7)[7]
    tracker.track(Marks(seeds), Options())
    tracker.track(Marks(seeds), Options(threshold=0.3))
    assert tracker.solved == []
    seeds[4] = strokes(truth, 4, [5])[4]
    labels = tracker.track(Marks(seeds), Options()).result(lazy=False).labels
    assert 4 in tracker.solved
    assert set(tracker.solved) <= {4, 5, 6, 7}
    np.testing.assert_array_equal(labels, track(movie, seeds).labels)


def test_entering_objects_are_added_on_request():
    movie, truth = film(
        {2: line((20, 20), (0, 2), 4), 3: line((70, 30), (0, 0), 4), 4: [None, None, (50, 100), (50, 97)]}
    )
    assert worst_overlap(track(movie, strokes(truth)).labels, truth * (truth < 4)) > 0.7
    assert worst_overlap(track(movie, strokes(truth), entering=True).labels, truth) > 0.7
    assert worst_overlap(track(movie, strokes(truth, 1, [2]), entering=True).labels, truth) > 0.7


def test_volumes_with_channels_and_thick_slices():
    paths = {2: line((5, 14, 14), (0, 1, 4), 4), 3: line((4, 34, 40), (1, 0, -3), 4)}
    movie, truth = film(paths, (12, 48, 56), 7, spacing=(2, 1, 1))
    channels = np.stack([movie, 0.5 * movie[..., ::-1].std() - movie], 1)
    assert worst_overlap(track(channels, strokes(truth), 1, (2, 1, 1)).labels, truth) > 0.6


def test_cells_within_walls_share_every_slice():
    y, x = np.indices((60, 90))
    truth = np.array([2 + (y > 28 + t) * 2 + (x > 35 + 3 * t) for t in range(5)])
    walls = (np.diff(truth, axis=1, append=truth[:, -1:]) != 0) | (np.diff(truth, axis=2, append=truth[..., -1:]) != 0)
    seeds = np.zeros((60, 90), int)
    seeds[10:50:35, 10:80:65] = [[2, 3], [4, 5]]
    labels = track(1 - walls + np.random.default_rng(0).normal(0, 0.05, walls.shape), seeds).labels
    assert labels.all()
    assert np.mean(labels == truth) > 0.95


def test_a_lazy_movie_is_read_frame_by_frame_and_gives_the_same():
    movie, truth = trio()
    reads = []

    class Lazy:
        shape, dtype = movie.shape, movie.dtype

        def __getitem__(self, index):
            reads.append(movie[index].size)
            return movie[index]

    labels = track(Lazy(), da.from_array(strokes(truth), (1, -1, -1))).labels
    assert max(reads) == movie[0].size
    assert isinstance(labels, da.Array)
    np.testing.assert_array_equal(labels, track(movie, strokes(truth)).labels)


@pytest.mark.parametrize(
    ("value", "painted"), [(0, 0), (7, 5), (np.nan, 0), (np.random.default_rng(1).normal(0, 0.04, (96, 128)), 5)]
)
def test_objects_are_followed_across_a_blank_frame(value, painted):
    movie, truth = trio()
    seeds, movie[2], truth[2] = strokes(truth, painted), value, 0
    result = track(movie, seeds)
    assert worst_overlap(result.labels, truth) > 0.7
    assert result.report.warnings == ("Frame 2 is blank, and was passed over.",)


def test_a_lone_object_that_vanishes_is_lost():
    movie, truth = film({2: [(40, 40), (42, 44), None, None]})
    result = track(movie, strokes(truth))
    assert result.lost == {2: 2}
    assert not result.labels[2:].any()


def test_bright_debris_changes_nothing():
    movie, truth = trio(4)
    movie[2:, 88:92, 60:100] = 20
    assert worst_overlap(track(movie, strokes(truth)).labels, truth) > 0.7


def test_masked_pixels_stay_empty():
    movie, truth = trio()
    mask = np.indices(truth.shape[1:])[1] < 52
    mask[..., 70:] = True
    labels = track(movie, strokes(truth), mask=mask).labels
    assert not labels[:, ~mask].any()
    assert worst_overlap(labels, truth * mask) > 0.6


def test_one_frame_is_segmented():
    movie, truth = trio(1)
    result = track(movie, strokes(truth))
    assert worst_overlap(result.labels, truth) > 0.7
    assert "only one frame" in result.report.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda movie, seeds: {"seeds": 0 * seeds}, "There are no seeds"),
        (lambda movie, seeds: {"seeds": None}, "There are no seeds"),
        (lambda movie, seeds: {"seeds": seeds == 1}, "Only background"),
        (lambda movie, seeds: {"seeds": seeds / 4}, "no whole number"),
        (lambda movie, seeds: {"seeds": -seeds.astype(int)}, "negative"),
        (lambda movie, seeds: {"seeds": seeds[1:]}, "shape of the seeds"),
        (lambda movie, seeds: {"movie": movie[0], "seeds": seeds[0]}, "use segment for a still image"),
        (lambda movie, seeds: {"movie": movie[:0]}, "empty"),
        (lambda movie, seeds: {"movie": 0 * movie}, "Frame 0 is blank"),
        (lambda movie, seeds: {"movie": np.stack([movie] * 3, -1)}, "set channel_axis"),
        (lambda movie, seeds: {"channel_axis": 0}, "time first"),
        (lambda movie, seeds: {"spacing": (1, 1, 1)}, "give 2 positive numbers"),
        (lambda movie, seeds: {"model": "paper"}, "cannot follow"),
    ],
)
def test_bad_input_is_named(change, message):
    movie, truth = trio(3)
    with pytest.raises(ValueError, match=message):
        track(**{"movie": movie, "seeds": strokes(truth)} | change(movie, strokes(truth)))


def test_the_last_sliver_of_a_leaving_object_does_not_jump_to_one_that_enters():
    others = {3: line((50, 30), (0, 0), 5), 4: line((60, 90), (0, 1), 5), 5: line((30, 100), (1, 0), 5)}
    leaving, entering = [(10, 40), (3, 40), (-4, 40), None, None], [None, None, None, (12, 52), (12, 52)]
    movie, truth = film({2: leaving, 6: entering, **others})
    result = track(movie, strokes(truth))
    assert (result.labels[2] == 2).any() and not (result.labels[3:] == 2).any() and not result.lost
