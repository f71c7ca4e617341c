"""Paint, watch, correct."""

import threading

import numpy as np
import pytest
from napari.layers import Image, Labels
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QApplication
from viewer_scenes import CENTRES, assert_finds, discs, overlap

from napari_l1plus import Segmenter, segment
from napari_l1plus._data.result import Result
from napari_l1plus._viewer.control import runner
from napari_l1plus._viewer.layers.in_view import camera_of
from napari_l1plus._viewer.view.comparison_dialog import ComparisonDialog

pytestmark = pytest.mark.undrawn

IMAGE, TRUTH, SEEDS = discs()


def test_keys_and_dabs_make_a_segmentation(user):
    user.open(IMAGE)
    user.press("q")
    seeds = user.inputs.seeds
    user.dab(CENTRES[0])
    user.press("w")
    assert user.widget.brushes.background.native.isChecked()
    user.dab((56, 10)), user.dab((6, 52))
    user.press("n")
    user.dab(CENTRES[1])
    user.wait()
    assert_finds(user.preview.data, TRUTH)
    assert (user.viewer.layers.selection.active, seeds.mode, seeds.selected_label) == (seeds, "paint", 3)
    assert "2 objects" in user.status and "Compact LP" in user.details and "cpu" in user.details


def test_a_mouse_stroke_on_the_canvas_is_not_broken_by_a_result_and_is_answered(user, qtbot, shown, gate):
    user.viewer.add_image(IMAGE), user.viewer.add_labels(SEEDS * (SEEDS != 3))
    user.until(gate.entered.is_set)
    user.press("n", wait=False)
    user.inputs.seeds.brush_size = 3
    camera_of(user.viewer).center = CENTRES[1]
    canvas = next(w for w in QApplication.allWidgets() if "CanvasBackend" in type(w).__name__ and w.isVisible())
    qtbot.mousePress(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center())
    gate.opened.set()
    user.wait()  # the first result adds its layers while the pen is down
    end = canvas.rect().center() + QPoint(round(5 * camera_of(user.viewer).zoom), 0)
    qtbot.mouseMove(canvas, end)
    qtbot.waitUntil(lambda: bool(user.inputs.seeds.data[44, 46:52].all()), timeout=60_000)
    qtbot.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=end)
    user.wait()
    assert_finds(user.preview.data, TRUTH)


@pytest.mark.parametrize("method", ["compact", "lp", "qp", "graphcut"])
def test_each_method_updates_the_same_two_layers(user, method):
    _, seeds = user.open(IMAGE, SEEDS.copy())
    layers = list(user.viewer.layers)
    assert [type(layer) for layer in layers] == [Image, Image, Labels, Labels]
    user.pick(user.widget.solve.method, method)
    user.click(user.widget.status.segment)
    fresh = segment(IMAGE, SEEDS, method=method)
    assert list(user.viewer.layers) == layers
    assert user.session.preview.shown.frames.report.method == method
    np.testing.assert_array_equal(user.preview.data, fresh.labels)
    np.testing.assert_allclose(user.continuous.data, fresh.continuous, atol=0.02)
    np.testing.assert_array_equal(seeds.data, SEEDS)


def test_the_result_follows_erase_fill_undo_and_redo(user):
    _, seeds = user.open(IMAGE, SEEDS.copy())
    seen = []
    for edit in (lambda: user.dab(CENTRES[1], 0, 11), seeds.undo, seeds.redo, lambda: seeds.fill(CENTRES[0], 9)):
        edit()
        user.wait()
        assert np.mean(user.preview.data == segment(IMAGE, seeds.data).labels) >= 0.999
        seen.append(np.unique(user.preview.data).tolist())
    assert seen == [[0, 2], [0, 2, 3], [0, 2], [0, 9]]


def test_missing_seeds_are_named_and_nothing_starts(user, solves):
    user.session.selection.set_options(infer_background=False)
    _, seeds = user.open(IMAGE, np.zeros_like(SEEDS))
    user.press("g")
    assert "no seeds" in user.status
    user.dab(CENTRES[0], 2)
    user.press("g")
    assert "Only one object" in user.status
    assert not solves and len(user.viewer.layers) == 2
    user.dab((56, 10), 1)
    user.wait()
    assert user.preview.data.any()
    seeds.fill(CENTRES[0], 0)
    user.wait()
    assert "Only background" in user.status
    assert len(solves) == 1 and not user.preview.data.any()


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [("superpixel_size", "3", 3.0), ("smoothness", "20", 20.0), ("contrast", "0.1", 0.1), ("model", None, "paper")],
)
def test_a_changed_option_matches_a_fresh_solve(user, qtbot, name, typed, value):
    user.open(IMAGE, SEEDS.copy())
    control = user.widget.advanced.options[name]
    control.value = typed or value
    if typed:
        qtbot.keyClick(control.native, Qt.Key.Key_Return)
    user.wait()
    assert getattr(user.session.preview.shown.request.options, name) == value
    assert np.mean(user.preview.data == segment(IMAGE, SEEDS, **{name: value}).labels) >= 0.999
    np.testing.assert_array_equal(user.preview.data[SEEDS > 1], SEEDS[SEEDS > 1])


def test_a_bad_setting_is_explained_and_not_taken(user, qtbot):
    user.open(IMAGE, SEEDS.copy())
    control = user.widget.advanced.options["smoothness"]
    control.value = "lots"
    qtbot.keyClick(control.native, Qt.Key.Key_Return)
    assert "smoothness is 'lots'" in user.status
    assert (user.inputs.options.smoothness, control.value) == (1.0, "1.0")


def test_the_threshold_acts_without_a_solve(user, solves):
    user.open(IMAGE, SEEDS.copy())
    before = user.preview.data.copy()
    for threshold in (0.2, 0.7, 1.0):
        user.widget.advanced.threshold.value = threshold
    user.wait()
    assert len(solves) == 1
    np.testing.assert_array_equal(user.preview.data, segment(IMAGE, SEEDS, threshold=1.0).labels)
    assert (user.preview.data > 0).sum() < (before > 0).sum()


def test_each_model_starts_at_its_own_threshold(user):
    user.open(IMAGE, SEEDS.copy())
    user.widget.advanced.threshold.value = 0.7
    user.pick(user.widget.advanced.options["model"], "paper")
    assert user.widget.advanced.threshold.value == user.session.preview.shown.threshold == 0.08


def test_with_live_off_only_segment_solves(user, solves):
    user.widget.advanced.live.value = False
    user.open(IMAGE, SEEDS.copy())
    user.dab((40, 10), 1)
    user.wait()
    assert not solves and "preview is held" in user.status and user.shows(user.widget.status.segment)
    user.press("g")
    assert_finds(user.preview.data, TRUTH)


def test_live_turns_itself_off_if_it_lags_unless_the_user_insists(user, monkeypatch):
    monkeypatch.setattr(runner, "SLOW_SECONDS", 0.0)
    user.open(IMAGE, SEEDS.copy())
    user.dab((40, 10), 1)
    user.wait()
    assert not user.widget.advanced.live.value and "Live is now off" in user.status
    user.widget.advanced.live.value = True
    user.dab((34, 10), 1)
    user.wait()
    assert user.widget.advanced.live.value


def test_the_image_is_prepared_once_and_before_any_stroke(user, monkeypatch):
    made, construct = [], Segmenter.__init__
    monkeypatch.setattr(Segmenter, "__init__", lambda *args, **kwargs: made.append(construct(*args, **kwargs)))
    user.open(IMAGE)
    assert len(made) == 1
    user.click(user.widget.inputs.new_seeds)
    user.inputs.seeds.data = SEEDS.copy()
    user.wait()
    assert len(made) == 1
    user.inputs.image.data = 255 - IMAGE
    user.wait()
    assert len(made) == 2


def test_slicing_and_redrawing_solve_nothing(user, solves):
    _, seeds = user.open(*discs((6, 64, 64))[::2])
    user.viewer.dims.set_current_step(0, 1)
    user.viewer.dims.ndisplay = 3
    user.wait()
    seeds.refresh()
    user.wait()
    assert len(solves) == 1


def test_points_are_seeds_and_a_stroke_takes_over_its_point(user):
    user.open(IMAGE, SEEDS * (SEEDS == 1))
    user.click(user.widget.inputs.new_points)
    assert user.viewer.layers.selection.active.mode == "add"
    user.inputs.points.add([*CENTRES, (500, 500)])
    user.wait()
    assert_finds(user.preview.data, TRUTH)
    assert "1 point(s) outside" in user.status
    user.press("q")
    user.dab(CENTRES[1], 7)
    user.wait()
    assert_finds(user.preview.data, np.choose(TRUTH, [0, 0, 8, 7]))


def test_background_in_a_layer_of_its_own(user):
    user.open(IMAGE, np.choose(SEEDS, [0, 0, 1, 2]))
    behind = user.viewer.add_labels((SEEDS == 1) * 5)
    user.wait()
    user.pick(user.widget.advanced.layers["background"], behind)
    assert_finds(user.preview.data, np.choose(TRUTH, [0, 0, 1, 2]))
    user.press("w")
    assert user.viewer.layers.selection.active is behind


def test_mask_and_boundary_map_are_layers(user):
    seeds, walls, inside = np.zeros((48, 48), np.uint8), np.zeros((48, 48)), np.ones((48, 48), np.uint8)
    seeds[20:28, 3], seeds[20:28, 44], walls[:, 14], inside[:6] = 2, 3, 1, 0
    user.open(np.zeros((48, 48)), seeds)
    walls, inside = user.viewer.add_image(walls), user.viewer.add_labels(inside)
    user.wait()
    user.pick(user.widget.advanced.layers["boundary_map"], walls)
    user.pick(user.widget.advanced.layers["mask"], inside)
    assert not user.preview.data[:6].any()
    assert overlap(user.preview.data[6:] == 2, np.indices((42, 48))[1] < 14) > 0.85
    inside.paint((40, 30), 0)
    user.wait()
    assert user.preview.data[40, 30] == 0


def test_where_next_moves_the_view_and_the_slice(user):
    image, _, seeds = discs((8, 64, 64))
    layer, _ = user.open(image + np.random.default_rng(1).normal(0, 70, image.shape), seeds, scale=(2, 0.5, 0.5))
    spot = layer.data_to_world(user.session.preview.shown.frames.least_sure())
    user.viewer.dims.set_point(0, 14 if spot[0] < 7 else 0)
    user.press("u")
    assert user.viewer.dims.point[0] == spot[0]
    assert camera_of(user.viewer).center[1:] == pytest.approx(spot[1:])
    assert user.viewer.layers.selection.active is user.inputs.seeds


def test_the_doubt_is_not_sought_on_the_gui_thread(user, monkeypatch):
    threads = []
    monkeypatch.setattr(Result, "least_sure", lambda _: threads.append(threading.current_thread()))
    user.open(IMAGE, SEEDS.copy())
    user.press("u")
    assert threads and threading.main_thread() not in threads
    assert "No part of the result is in doubt" in user.status


def test_compare_shows_four_methods_and_one_can_be_taken(user, qtbot):
    user.open(IMAGE, SEEDS.copy())
    with qtbot.waitCallback(timeout=600_000) as compared:
        user.session.compared.connect(lambda trials: compared(trials))
        user.click(user.widget.advanced.compare)
    (trials,) = compared.args
    assert [trial.report.method for trial in trials] == ["compact", "lp", "qp", "graphcut"]
    assert all(trial.seconds > 0 and (trial.outlines == (255, 230, 0)).all(axis=-1).any() for trial in trials)
    dialog = user.widget.findChild(ComparisonDialog)
    dialog.layout().itemAtPosition(4, 2).widget().click()
    user.wait()
    assert user.session.preview.shown.frames.report.method == "qp"


def test_the_copied_call_repeats_the_result(user):
    image, _, seeds = discs((3, 64, 64))
    layer, _ = user.open(image, seeds)
    layer.name = 'it\'s "odd"\\'
    user.pick(user.widget.inputs.scope, "slice")
    user.pick(user.widget.solve.method, "qp")
    shown = user.preview.data.copy()
    user.click(user.widget.advanced.copy)
    user.viewer.dims.set_current_step(0, 0)
    names = {"viewer": user.viewer}
    exec(QApplication.clipboard().text(), names)
    assert names["result"].report.method == "qp"
    np.testing.assert_array_equal(names["result"].labels, shown)
