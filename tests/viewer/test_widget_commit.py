"""Commit and undo."""

import numpy as np
import pytest
from viewer_scenes import CENTRES, assert_finds, discs, end_session, restart

from napari_l1plus import segment_layers

pytestmark = pytest.mark.undrawn

IMAGE, TRUTH, SEEDS = discs()
FIRST_ONLY = np.where(SEEDS == 3, 1, SEEDS)


def test_commit_moves_objects_clears_their_strokes_and_measures_them(user):
    _, seeds = user.open(IMAGE, SEEDS.copy(), scale=(0.5, 250), translate=(100, 0), units=("um", "nm"))
    shown = user.preview.data.copy()
    user.press("qk")
    objects = user.inputs.objects
    np.testing.assert_array_equal(objects.data, np.choose(shown, [0, 0, 1, 2]))
    np.testing.assert_array_equal(seeds.data, SEEDS == 1)
    assert not user.continuous.data.any()
    assert not user.preview.data.any() and "Committed 2 objects" in user.status
    assert (user.viewer.layers.selection.active, seeds.selected_label) == (seeds, 4)
    row, (y, x) = objects.features.iloc[1], np.nonzero(shown == 3)
    assert (row["index"], row["size_unit"]) == (2, "nanometer^2")
    assert row["size"] == pytest.approx(len(y) * 500 * 250)
    assert (row["centroid_y"], row["centroid_x"]) == pytest.approx((100 + y.mean() / 2, x.mean() * 250))
    assert row["mean_intensity"] == pytest.approx(IMAGE[y, x].mean())


def test_commit_waits_for_the_last_stroke_and_all_can_be_undone(user):
    _, seeds = user.open(IMAGE, FIRST_ONLY.copy())
    user.press("qk")
    first = user.inputs.objects.data.copy()
    user.dab(CENTRES[1], size=9)
    user.press("k")
    objects = user.inputs.objects
    assert_finds(objects.data, np.choose(TRUTH, [0, 0, 1, 2]))
    user.click(user.widget.finish.undo)
    np.testing.assert_array_equal(objects.data, first)
    assert objects.features["index"].tolist() == [1]
    user.undo(), user.undo()
    assert not objects.data.any() and not len(objects.features) and not user.widget.finish.undo.enabled
    np.testing.assert_array_equal(seeds.data == 2, SEEDS == 2)
    assert_finds(user.preview.data, TRUTH * (TRUTH == 2))


def test_hand_edits_of_the_preview_are_committed_and_come_back(user):
    _, seeds = user.open(IMAGE, SEEDS.copy())
    user.preview.brush_size = 5
    user.preview.paint((18, 30), 2), user.preview.paint((44, 53), 0)
    edited = user.preview.data.copy()
    seeds.refresh()
    user.press("k")
    np.testing.assert_array_equal(user.inputs.objects.data, np.choose(edited, [0, 0, 1, 2]))
    user.click(user.widget.finish.undo)
    np.testing.assert_array_equal(user.preview.data, edited)
    np.testing.assert_array_equal(seeds.data, SEEDS)


def _choose_another_image_and_back(user):
    first, other = user.inputs.image, user.viewer.add_image(255 - IMAGE)
    user.wait()
    user.pick(user.widget.inputs.image, other)
    user.pick(user.widget.inputs.image, first)


def _reopen_the_widget(user):
    user.viewer.window.remove_dock_widget("all")
    user.open_widget()


def _undo_a_commit_and_redraw(user):
    user.press("k")
    user.click(user.widget.finish.undo)
    user.inputs.seeds.refresh()


@pytest.mark.parametrize(
    "action",
    [
        lambda user: user.inputs.seeds.paint((34, 8), 1),
        lambda user: setattr(user.widget.advanced.threshold, "value", 0.9),
        lambda user: user.pick(user.widget.solve.method, "qp"),
        _choose_another_image_and_back,
        _reopen_the_widget,
        _undo_a_commit_and_redraw,
    ],
)
def test_only_segment_replaces_hand_edits(user, action):
    user.open(IMAGE, SEEDS.copy())
    user.preview.paint((34, 30), 2)
    edited = user.preview.data.copy()
    action(user)
    user.wait()
    np.testing.assert_array_equal(user.preview.data, edited)
    assert "hand edits" in user.status
    user.press("g")
    assert_finds(user.preview.data, TRUTH)
    user.inputs.seeds.fill(CENTRES[0], 9)
    user.wait()
    assert user.preview.data[CENTRES[0]] == 9


def test_a_commit_undone_after_its_seeds_were_deleted_stays_in_the_preview(user):
    _, seeds = user.open(IMAGE, SEEDS.copy())
    user.press("k")
    user.viewer.layers.remove(seeds)
    user.wait()
    user.click(user.widget.finish.undo)
    assert_finds(user.preview.data, TRUTH)
    assert "held" in user.status


def test_a_waiting_commit_is_not_made_on_the_next_image(user, gate):
    other = user.viewer.add_image(255 - IMAGE)
    user.viewer.add_image(IMAGE), user.viewer.add_labels(SEEDS.copy())
    user.until(gate.entered.is_set)
    user.press("k", wait=False)
    user.widget.inputs.image.value = other
    gate.opened.set()
    user.wait()
    assert len(user.viewer.layers) == 3 and not user.session.runner.waiting


def test_new_object_takes_no_label_that_a_point_has(user):
    _, seeds = user.open(IMAGE, FIRST_ONLY.copy())
    points = user.viewer.add_points([(30, 40)], features={"label": [3]})
    user.wait()
    user.pick(user.widget.inputs.points, points)
    user.press("n")
    assert seeds.selected_label == 4


@pytest.mark.parametrize("keep", [True, False])
def test_an_earlier_object_is_kept_unless_the_user_says_otherwise(user, solves, keep):
    user.open(IMAGE, FIRST_ONLY.copy())
    user.press("qk")
    objects, before = user.inputs.objects, user.inputs.objects.data.copy()
    user.widget.advanced.keep_objects.value = keep
    user.dab(CENTRES[1], size=9)
    user.wait()
    assert (solves[-1]["occupied"] is not None) == keep
    user.preview.paint(CENTRES[0], 3)
    user.press("k")
    assert objects.data[CENTRES[0]] == (1 if keep else 2)
    assert objects.features["size"].tolist() == [(objects.data == 1).sum(), (objects.data == 2).sum()]
    user.click(user.widget.finish.undo)
    np.testing.assert_array_equal(objects.data, before)


def test_wide_seed_values_are_kept(user):
    user.open(IMAGE, np.choose(SEEDS, [0, 3, 7, 70000]).astype(np.int32))
    user.session.selection.set_options(background=3)
    user.wait()
    assert_finds(user.preview.data, np.choose(TRUTH, [0, 0, 7, 70000]))
    user.press("k")
    assert_finds(user.inputs.objects.data, np.choose(TRUTH, [0, 0, 1, 2]))


def test_the_256th_object_widens_the_layer_and_own_columns_stay(user):
    user.open(IMAGE, SEEDS.copy())
    earlier = np.zeros((64, 64), np.uint8)
    earlier[60:, 60:] = 255
    objects = user.viewer.add_labels(earlier, features={"index": [255], "note": ["=dividing"]})
    user.wait()
    user.pick(user.widget.inputs.objects, objects)
    user.press("k")
    assert np.unique(objects.data).tolist() == [0, 255, 256, 257]
    assert objects.features["index"].tolist() == [255, 256, 257]
    assert objects.features["note"][0] == "=dividing"


def test_new_object_reuses_a_label_when_the_seeds_type_is_full(user):
    _, seeds = user.open(IMAGE, np.choose(SEEDS, [0, 1, 2, 255]).astype(np.uint8))
    user.press("n")
    assert seeds.selected_label == 3


def test_the_table_follows_edits_of_the_objects(user):
    user.open(IMAGE, SEEDS.copy())
    user.press("k")
    user.inputs.objects.fill(CENTRES[0], 0)
    user.wait()
    assert user.inputs.objects.features["index"].tolist() == [2]


def test_committed_points_go_and_come_back(user):
    user.open(IMAGE, SEEDS * (SEEDS == 1))
    points = user.viewer.add_points(CENTRES, features={"quality": [0.9, 0.8]})
    user.wait()
    user.pick(user.widget.inputs.points, points)
    user.press("k")
    assert len(points.data) == 0 and user.inputs.objects.data.max() == 2
    user.click(user.widget.finish.undo)
    np.testing.assert_array_equal(points.data, CENTRES)
    assert points.features["quality"].tolist() == [0.9, 0.8]


def test_only_the_solved_frame_is_committed(user):
    image, _, strokes = discs((3, 64, 64))
    _, seeds = user.open(image, strokes.copy(), axis_labels=("t", "y", "x"))
    user.press("k")
    assert user.inputs.objects.data.max(axis=(1, 2)).tolist() == [0, 2, 0]
    assert seeds.data.max(axis=(1, 2)).tolist() == [3, 1, 3]
    user.pick(user.widget.inputs.scope, "all")
    user.press("k")
    assert user.inputs.objects.features["centroid_t"].tolist() == [1, 1, 0, 0, 2, 2]


def test_each_image_has_its_own_objects(user):
    first, _ = user.open(IMAGE, SEEDS.copy())
    user.press("k")
    objects = user.inputs.objects
    second = user.viewer.add_image(IMAGE.copy())
    user.wait()
    user.pick(user.widget.inputs.image, second)
    assert user.inputs.objects is None
    user.pick(user.widget.inputs.image, first)
    assert user.inputs.objects is objects


def test_a_commit_that_cannot_be_made_changes_nothing(user):
    user.open(IMAGE)
    user.press("k")
    assert "nothing to commit" in user.status
    frozen = SEEDS.copy()
    frozen.flags.writeable = False
    user.viewer.add_labels(frozen)
    user.wait()
    user.press("k")
    assert "read-only" in user.status
    assert user.inputs.objects is None and user.preview.data.any()


def test_hand_edits_stay_with_their_image_and_hold_up_no_other(user):
    first, _ = user.open(IMAGE, SEEDS.copy())
    solved = user.preview.data.copy()
    user.preview.paint((50, 10), 2), user.preview.paint((8, 50), 3)
    edited = user.preview.data.copy()
    user.session.selection.choose(image=user.viewer.add_image(IMAGE[::-1]))
    user.mouse((45, 18))
    assert user.preview.data[45, 18] and not user.preview.data[8, 50] and "hand edits" not in user.status
    user.press("g")
    user.pick(user.widget.inputs.image, first)
    np.testing.assert_array_equal(user.preview.data, edited)
    user.undo()
    assert user.preview.data[50, 10] and not user.preview.data[8, 50]
    user.undo()
    np.testing.assert_array_equal(user.preview.data, solved)
    user.undo(redo=True), user.undo(redo=True)
    np.testing.assert_array_equal(user.preview.data, edited)


@pytest.mark.parametrize(
    "replace", [lambda user: user.press("g"), lambda user: user.viewer.layers.remove(user.preview)]
)
def test_replacing_hand_edits_can_be_undone(user, replace):
    user.open(IMAGE, SEEDS.copy())
    user.preview.paint((50, 10), 2)
    edited = user.preview.data.copy()
    replace(user)
    user.wait()
    assert_finds(user.preview.data, TRUTH)
    user.undo()
    np.testing.assert_array_equal(user.preview.data, edited)


def test_hand_edits_of_a_scripts_preview_are_taken_up_by_the_widget(user):
    end_session(user.viewer)
    segment_layers(user.viewer, user.viewer.add_image(IMAGE), user.viewer.add_labels(SEEDS.copy()))
    user.preview.paint((50, 10), 2)
    user.open_widget()
    user.wait()
    assert user.preview.data[50, 10] == 2 and "hand edits" in user.status


def test_with_live_off_a_commit_takes_in_the_last_stroke(user):
    user.open(IMAGE, SEEDS.copy())
    user.session.runner.set_live(False)
    user.mouse(CENTRES[0], (18, 40), keys=("Shift",))
    user.press("k")
    assert user.objects[18, 38] == user.objects[CENTRES[0]] != 0 and user.inputs.seeds.data.max() == 1


@pytest.mark.parametrize("reopened", [False, True])
def test_a_commit_leaves_the_strokes_that_a_held_preview_has_not_seen(user, folder, reopened):
    image, _ = user.open(IMAGE, SEEDS.copy())
    user.preview.paint((50, 10), 2)
    user.mouse(CENTRES[0], (18, 40), keys=("Shift",))
    if reopened:
        user.click(user.widget.finish.save)
        restart(user, folder, keep=[image])
    user.press("k")
    assert user.objects[50, 10] and user.inputs.seeds.data[18, 38] == 2 and not user.inputs.seeds.data[CENTRES[1]]
