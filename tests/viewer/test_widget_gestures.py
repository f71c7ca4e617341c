"""Clicks, boxes and lassos; mending committed objects; and the one history."""

import numpy as np
import pytest
from app_model.types import KeyBinding
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QApplication
from viewer_scenes import CENTRES, assert_finds, discs, overlap

from napari_l1plus._viewer.control import runner
from napari_l1plus._viewer.layers.in_view import camera_of

IMAGE, TRUTH, SEEDS = discs()
OBJECTS = np.choose(TRUTH, [0, 0, 1, 2]).astype(np.uint16)
SHIFT, CONTROL = ("Shift",), ("Control",)


def with_objects(user, objects=OBJECTS):
    """Another tool's result, with a column of the user's."""
    user.open(IMAGE)
    ids = np.unique(objects)[1:].tolist()
    user.viewer.add_labels(objects.copy(), name="cp_masks", features={"index": ids, "note": [f"n{at}" for at in ids]})
    user.wait()
    assert user.inputs.seeds is None


def notes(user):
    table = user.inputs.objects.features
    return dict(zip(table["index"], table["note"], strict=True))


def test_a_real_click_is_the_whole_gesture_and_a_real_right_click_takes_it_away(user, qtbot, shown):
    user.open(IMAGE)
    camera_of(user.viewer).center = CENTRES[1]
    canvas = next(w for w in QApplication.allWidgets() if "CanvasBackend" in type(w).__name__ and w.isVisible())
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center())
    user.wait()
    assert overlap(user.preview.data, TRUTH == 3) > 0.85 and "1 object, " in user.status
    qtbot.mouseClick(canvas, Qt.MouseButton.RightButton, pos=canvas.rect().center())
    qtbot.mouseMove(canvas, canvas.rect().center() + QPoint(30, 0))
    user.wait()
    assert not user.inputs.seeds.data.any() and not user.preview.data.any()


def test_each_click_is_an_object_and_a_drag_with_the_space_bar_only_pans(user):
    user.open(IMAGE)
    held = user.inputs.image.keymap[KeyBinding.from_str("Space")](user.inputs.image)
    next(held), user.mouse((30, 30), (35, 35)), next(held, None), user.mouse((-20, 5))
    assert user.inputs.seeds is None and "Click on an object" in user.status
    user.mouse(CENTRES[0]), user.mouse(CENTRES[1])
    assert_finds(user.preview.data, TRUTH)
    user.mouse((58, 3), (58, 30), button=2)
    assert (user.inputs.seeds.data[58, 3:30] == 1).all()


@pytest.mark.parametrize(("limit", "follows"), [(np.inf, True), (0, False)])
def test_quick_solves_follow_the_pen_while_it_is_down(user, shown, monkeypatch, limit, follows):
    monkeypatch.setattr(runner, "PEN_SECONDS", limit)
    user.open(IMAGE)
    user.mouse(CENTRES[0])
    user.qtbot.wait(200)  # until it has drawn a layer, napari refreshes all of it at each dab

    def look():
        user.wait()
        assert (overlap(user.preview.data == 3, TRUTH == 3) > 0.85) == follows

    user.mouse((44, 43), (44, 46), (44, 49), before_release=look)
    assert_finds(user.preview.data, TRUTH)
    user.undo()
    assert user.preview.data.max() == user.inputs.seeds.data.max() == 2


def test_the_middle_button_pans_and_paints_nothing(user):
    user.open(IMAGE)
    user.press("n")
    camera_of(user.viewer).center = 30, 30
    user.mouse((20, 20), (25, 12), button=3)
    assert camera_of(user.viewer).center[-2:] == (25, 38) and not user.inputs.seeds.data.any()


def test_the_3d_view_draws_after_a_box_and_says_where_clicks_work(user, shown):
    user.open(IMAGE)
    user.mouse((6, 6), (30, 30), keys=CONTROL)
    user.undo()
    user.viewer.layers.selection.active, user.viewer.dims.ndisplay = user.inputs.image, 3
    user.viewer.screenshot(flash=False)
    user.mouse(CENTRES[0])
    assert "only in the 2D view" in user.status and not user.inputs.seeds.data.any()


def test_committed_objects_are_the_examples_until_the_commit_is_undone(user, solves):
    user.open(IMAGE)
    user.mouse(CENTRES[0])
    user.press("k")
    user.mouse(CENTRES[1])
    np.testing.assert_array_equal(solves[-1]["examples"].labels, user.objects)
    assert user.objects.any() and solves[-1]["infer_background"]
    user.undo(), user.undo()
    assert not np.any(solves[-1]["examples"].labels)


@pytest.mark.parametrize(
    "path", [[(6, 6), (15, 15), (30, 19)], [(6, 6), (6, 19), (30, 19), (30, 6), (8, 6)]], ids=["box", "lasso"]
)
def test_a_box_or_lasso_starts_an_object_and_bounds_it(user, path):
    user.open(IMAGE)
    user.mouse(*path, keys=CONTROL)
    assert overlap(user.preview.data, (TRUTH == 2) & (np.arange(64) < 19)) > 0.8 and not user.preview.data[:, 20:].any()
    assert len(user.viewer.layers["l1plus bounds"].data) >= 4
    user.undo()
    assert not (
        user.inputs.seeds.data.any() or user.inputs.hints.bounds or len(user.viewer.layers["l1plus bounds"].data)
    )


@pytest.mark.parametrize(("keys", "count"), [((), 2), (SHIFT, 1)])
def test_separate_dabs_of_one_label_are_parted_unless_shift_joined_them(user, keys, count):
    user.open(IMAGE, SEEDS * (SEEDS == 1))
    user.press("q")
    user.mouse(CENTRES[0]), user.mouse(CENTRES[1], keys=keys)
    assert np.unique(user.preview.data).tolist() == [0, 2]
    user.press("k")
    assert user.objects.max() == count and ("parted" in user.status) == (count == 2)


def test_a_right_click_deletes_and_undo_brings_the_row_back(user):
    with_objects(user)
    user.mouse(CENTRES[1], button=2)
    np.testing.assert_array_equal(user.objects, OBJECTS == 1)
    assert notes(user) == {1: "n1"}
    user.undo()
    np.testing.assert_array_equal(user.objects, OBJECTS)
    assert notes(user) == {1: "n1", 2: "n2"}


def test_a_shift_click_merges(user):
    with_objects(user)
    user.mouse(CENTRES[1]), user.mouse(CENTRES[0], keys=SHIFT)
    np.testing.assert_array_equal(user.objects, 2 * (OBJECTS > 0))
    user.mouse(CENTRES[1])  # one click splits nothing
    assert notes(user) == {2: "n2"}


def _by_clicks(user):
    user.mouse(CENTRES[0]), user.mouse(CENTRES[1])


def _by_points(user):
    user.session.brushes.new_points()
    for centre in CENTRES:
        user.inputs.points.add(centre)
        user.wait()
    assert not len(user.inputs.points.data)


def _by_dabs(user):
    for centre in CENTRES:
        user.press("n")
        user.dab(centre)
        user.wait()
    assert not user.inputs.seeds.data.any()


@pytest.mark.parametrize("split", [_by_clicks, _by_points, _by_dabs])
def test_two_marks_inside_an_object_split_it(user, split):
    joined = 7 * ((TRUTH > 0) | np.eye(64, dtype=bool) * (np.abs(np.arange(64) - 31) < 14)).astype(np.uint16)
    with_objects(user, joined)
    split(user)
    np.testing.assert_array_equal(user.objects > 0, joined > 0)
    assert sorted(np.unique(user.objects[value == TRUTH]).tolist() for value in (2, 3)) == [[7], [8]]
    assert notes(user)[7] == "n7" and (user.preview is None or not user.preview.data.any())
    user.undo()
    np.testing.assert_array_equal(user.objects, joined)


def test_a_second_click_on_nearly_the_same_spot_splits_nothing(user):
    with_objects(user)
    camera_of(user.viewer).zoom = 2
    user.mouse((18, 18)), user.mouse((19, 18))
    np.testing.assert_array_equal(user.objects, OBJECTS)


def test_a_reopened_object_follows_the_brush_and_keeps_its_id_and_row(user):
    with_objects(user)
    user.mouse(CENTRES[1])
    user.press("j")
    assert user.objects.max() == 1 and overlap(user.preview.data, TRUTH == 3) > 0.85
    user.mouse((44, 52), (44, 61), keys=SHIFT)
    user.mouse((58, 3), (58, 30), button=2)
    user.press("k")
    assert user.objects[44, 60] == user.objects[CENTRES[1]] == 2 and notes(user) == {1: "n1", 2: "n2"}


def test_a_right_drag_reopens_and_trims_in_one_step(user):
    with_objects(user)
    user.mouse((38, 53), (50, 53), button=2)
    assert user.preview.data[CENTRES[1]] and not user.preview.data[44, 53] and user.objects.max() == 1
    user.undo()
    np.testing.assert_array_equal(user.objects, OBJECTS)
    assert not user.inputs.seeds.data.any()


def test_undo_and_redo_walk_one_history(user):
    user.open(IMAGE, SEEDS * (SEEDS == 1))
    user.mouse(CENTRES[0])
    user.press("k")

    def state():
        return np.stack([user.inputs.seeds.data, user.objects, user.preview.data])

    states = [state()]
    for action in (
        lambda: user.mouse(CENTRES[1]),
        lambda: user.press("k"),
        lambda: (user.mouse(CENTRES[0]), user.mouse(CENTRES[1], keys=SHIFT)),
        lambda: (user.inputs.objects.paint((60, 60), 9), user.wait()),
        lambda: user.mouse(CENTRES[0], button=2),
    ):
        action()
        assert (state() != states[-1]).any()
        states.append(state())
    for expected, redo in [*((each, False) for each in states[-2::-1]), *((each, True) for each in states[1:])]:
        user.undo(redo)
        np.testing.assert_array_equal(state(), expected)


def test_painting_straight_after_commit_is_neither_committed_nor_lost(user, gate):
    user.viewer.add_image(IMAGE), user.viewer.add_labels(SEEDS * (SEEDS != 3))
    user.until(gate.entered.is_set)
    assert "no seeds" not in user.status and "Click" not in user.status
    user.press("qk", wait=False)
    user.mouse(CENTRES[1], wait=False), user.mouse((18, 14), (18, 15), button=2, wait=False)
    gate.opened.set()
    user.wait()
    assert user.objects.max() == 1 and not user.objects[TRUTH == 3].any()
    assert overlap(user.preview.data, TRUTH == 3) > 0.85 and user.inputs.seeds.data[18, 15] == 1


def test_a_newly_chosen_image_starts_with_fresh_layers_on_top(user):
    second = user.viewer.add_image(IMAGE[::-1], name="second")
    first, seeds = user.open(IMAGE, SEEDS.copy())
    user.pick(user.widget.inputs.image, second)
    assert user.inputs.seeds is None and user.viewer.layers[-1] is second
    user.mouse((45, 18))
    assert user.viewer.layers[-1] is user.inputs.seeds is not seeds and user.preview.visible
    assert overlap(user.preview.data, TRUTH[::-1] == 2) > 0.85
    hidden = user.inputs.seeds
    user.pick(user.widget.inputs.image, first)
    assert (
        user.inputs.seeds is seeds
        and not hidden.visible
        and user.viewer.layers.index(seeds) > user.viewer.layers.index(first)
    )
    assert_finds(user.preview.data, TRUTH)
