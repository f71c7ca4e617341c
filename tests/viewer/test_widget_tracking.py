"""Track, correct, commit, mend and reopen a movie."""

import threading

import numpy as np
import pytest
import tifffile
from napari.layers import Tracks
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QMessageBox
from tracking_scenes import dividing, film, ids_of, numbered_afresh, trio, worst_overlap
from viewer_scenes import restart

from napari_l1plus._cli import main
from napari_l1plus._ops.tracking.draft import Draft
from napari_l1plus._ops.tracking.tracker import Tracker
from napari_l1plus._progress import checkpoint
from napari_l1plus._viewer.layers.preview_state import Solved


def open_movie(user, movie, axes="TYX"):
    user.open(movie.astype(np.float32))
    user.session.selection.choose(axes=axes)
    go_to(user, 0)


def go_to(user, frame):
    user.viewer.dims.set_current_step(0, frame)
    user.wait()


def click(user, truth, frame, *labels, **how):
    go_to(user, frame)
    for label in labels:
        user.mouse(np.argwhere(truth == label)[np.argwhere(truth == label)[:, 0] == frame].mean(0).round(), **how)


def choose(user, text):
    menu = user.widget.tracks.mend.native.menu()
    menu.aboutToShow.emit()
    next(action for action in menu.actions() if action.text().startswith(text)).trigger()
    user.wait()


def track(user, then="", wait=True):
    user.qtbot.keyClick(user.dock, Qt.Key.Key_T, Qt.KeyboardModifier.ShiftModifier)
    user.press(then, wait)


def lines(user):
    return next((layer for layer in user.viewer.layers if isinstance(layer, Tracks)), None)


def renamed(truth, names):
    return np.vectorize(lambda label: names.get(label, label))(truth)


def test_track_commit_undo_save_and_reopen(user, folder, tmp_path):
    movie, truth = dividing()
    tifffile.imwrite(tmp_path / "movie.tif", movie.astype(np.float32), imagej=True, metadata={"axes": "TYX"})
    user.viewer.open(tmp_path / "movie.tif")
    user.wait()
    click(user, truth, 0, 2, 3, 4)
    track(user)
    assert "5 tracks, 1 division" in user.status
    tracked = user.preview.data.copy()
    assert worst_overlap(tracked, renamed(truth, {20: tracked[5, 30, 43], 21: tracked[5, 60, 43]})) > 0.7

    user.click(user.widget.finish.save)
    assert main(["segment", str(folder), "-o", str(tmp_path / "out.tif"), "--track"]) == 0
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), tracked)
    restart(user, folder)
    np.testing.assert_array_equal(user.preview.data, tracked)

    user.press("k")
    np.testing.assert_array_equal(user.objects, tracked)
    assert not user.preview.data.any() and not user.inputs.seeds.data.any()
    assert lines(user).graph == {5: [2], 6: [2]}
    assert [4, 5, 70, 90] in lines(user).data.round().tolist()
    table = user.inputs.objects.features
    assert len(table) == 21 and table.parent_id[table["index"] == 5].tolist() == [2] * 3
    user.inputs.objects.features = table.assign(note=[f"row {row}" for row in range(21)])

    user.undo()
    assert not user.objects.any() and lines(user) is None
    np.testing.assert_array_equal(user.preview.data, tracked)
    user.undo(redo=True)
    user.click(user.widget.finish.save)
    restart(user, folder)
    np.testing.assert_array_equal(user.objects, tracked)
    assert lines(user).graph == {5: [2], 6: [2]}
    assert user.inputs.objects.features.note.tolist() == [f"row {row}" for row in range(21)]


def test_where_next_shows_a_lost_object_and_clicks_correct_the_tracks(user):
    movie, truth = film({2: [(20, 20)] * 3 + [None] * 3, 3: [(70, 20)] * 6, 4: [(20, 100)] * 6, 5: [(70, 90)] * 6})
    open_movie(user, movie)
    click(user, truth, 0, 2, 3, 4)
    track(user, "u")
    assert user.viewer.dims.current_step[0] == 3 and "Object 2 was lost" in user.status
    assert user.viewer.layers["l1plus marker"].visible
    click(user, truth, 2, 5, 3)  # one more object, and a correction that must keep its id
    click(user, truth, 4, 4, button=2)
    truth[4:][truth[4:] == 4] = 0
    assert worst_overlap(user.preview.data, truth) > 0.7
    for _ in range(4):
        user.undo()
    assert user.inputs.preview == Solved() and not user.preview.data[1:].any()


def track_three_frames_and_cancel(user, monkeypatch):
    carry, reached = Draft.carry, threading.Event()

    def held(draft, *arguments):
        while draft.time == 3 and not reached.wait(0.01):
            checkpoint("tracking", 0.5)
        carry(draft, *arguments)

    monkeypatch.setattr(Draft, "carry", held)
    monkeypatch.setattr("napari_l1plus._viewer.control.following._SHOW_SECONDS", 0)
    track(user, wait=False)
    user.until(lambda: bool(user.preview.data[2].any()) and user.shows(user.widget.status.cancel))
    user.click(user.widget.status.cancel)
    reached.set()


def test_frames_fill_in_and_a_cancel_keeps_them(user, monkeypatch):
    movie, truth = trio()
    open_movie(user, movie)
    click(user, truth, 0, 2, 5, 9)
    track_three_frames_and_cancel(user, monkeypatch)
    assert "after 3 of 6 frames" in user.status
    user.press("k")
    assert user.objects.any((1, 2)).tolist() == [True] * 3 + [False] * 3
    track(user, "k")
    assert worst_overlap(user.objects, renamed(truth, {5: 3, 9: 4})) > 0.7


def test_objects_committed_on_two_frames_become_one_track(user):
    movie, truth = trio()
    open_movie(user, movie)
    for frame in (0, 4):
        click(user, truth, frame, 2, 5)
        user.press("k")
    track(user, "k")
    assert worst_overlap(user.objects, renamed(truth, {2: 1, 5: 2, 9: 0})) > 0.7
    assert "Joined 2 objects" in user.status and not lines(user).graph


def test_links_and_divisions_are_mended_by_hand(user):
    movie, truth = trio()
    wrong = truth.copy()
    wrong[3:] = renamed(truth[3:], {2: 5, 5: 2})
    open_movie(user, movie)
    user.viewer.add_labels(wrong.copy(), name="objects")
    click(user, truth, 2, 2)
    click(user, truth, 3, 2)
    choose(user, "Make 5 go on as 2")
    np.testing.assert_array_equal(user.objects, truth)

    click(user, truth, 3, 2)
    click(user, truth, 4, 9)
    choose(user, "Make 9 a daughter of 2")
    np.testing.assert_array_equal(user.objects[4:], renamed(truth[4:], {9: 10, 2: 11}))
    assert lines(user).graph == {10: [2], 11: [2]}
    click(user, truth, 4, 9)
    choose(user, "Start a new track")
    assert lines(user).graph == {11: [2]}
    click(user, truth, 2, 5)
    choose(user, "Delete 5 from")
    assert (user.objects == 5).any((1, 2)).tolist() == [True] * 2 + [False] * 4
    for _ in range(4):
        user.undo()
    np.testing.assert_array_equal(user.objects, wrong)
    assert not lines(user).graph


def test_hand_edits_of_the_tracks_are_saved_with_their_lineage(user, folder):
    movie, truth = dividing()
    open_movie(user, movie)
    click(user, truth, 0, 2, 3, 4)
    track(user)
    user.preview.paint((0, 20, 112), 3)
    edited = user.preview.data.copy()
    user.wait()
    user.click(user.widget.finish.save)
    restart(user, folder, keep=[user.inputs.image])
    user.press("k")
    np.testing.assert_array_equal(user.objects, edited)
    assert lines(user).graph == {5: [2], 6: [2]}


@pytest.mark.parametrize("axes", ["YX", "ZYX"])
def test_a_stack_is_followed_through_its_slices_and_a_still_offers_nothing(user, axes):
    movie, truth = trio(4)
    if axes == "YX":
        user.open(movie[0])
        assert not user.shows(user.widget.tracks.track)
        return
    open_movie(user, movie, axes)
    track(user)
    assert "nothing to track" in user.status
    click(user, truth, 1, 2)
    track(user, "k")
    assert worst_overlap(user.objects, truth * (truth == 2)) > 0.7
    assert len(user.inputs.objects.features) == 1 and lines(user) is None


def test_a_commit_after_a_cancel_keeps_the_strokes_that_were_not_reached(user, monkeypatch):
    movie, truth = trio()
    open_movie(user, movie)
    click(user, truth, 5, 9)
    click(user, truth, 0, 2, 5)
    track_three_frames_and_cancel(user, monkeypatch)
    user.press("k")
    assert user.inputs.seeds.data.any((1, 2)).tolist() == [False] * 5 + [True]
    track(user, "k")
    assert worst_overlap(user.objects, renamed(truth, {2: 3, 5: 4, 9: user.objects[truth == 9].max()})) > 0.7


def test_with_live_off_a_commit_keeps_later_strokes_and_its_undo_keeps_the_lineage(user):
    movie, truth = dividing()
    open_movie(user, movie)
    click(user, truth, 0, 2, 3)
    track(user)
    user.session.runner.set_live(False)
    click(user, truth, 1, 4)
    user.press("k")
    graph = lines(user).graph
    assert len(graph) == 2 and np.unique(user.inputs.seeds.data).tolist() == [0, 4]
    user.undo()
    user.press("k")
    assert lines(user).graph == graph


def test_a_frame_that_tracking_never_replaced_is_committed_under_new_ids(user, monkeypatch):
    movie, truth = trio()
    open_movie(user, movie)
    user.viewer.add_labels(np.where(np.arange(6)[:, None, None] == 0, truth * (truth == 2), 0), name="objects")
    click(user, truth, 0, 5)  # the stroke's label is 2 as well
    monkeypatch.setattr(Tracker, "track", lambda *_: int("none"))
    track(user, "k")
    assert worst_overlap(user.objects[:1], renamed(truth[:1], {5: 3, 9: 0})) > 0.7 and user.inputs.preview == Solved()


def test_a_commit_ends_tracking_that_added_nothing(user):
    movie, truth = trio()
    open_movie(user, movie)
    user.viewer.add_labels(truth.copy(), name="objects")
    user.wait()
    track(user, "k")
    assert user.inputs.preview == Solved() and user.shows(user.widget.finding.find_rest)
    np.testing.assert_array_equal(user.objects, truth)


def test_the_lineage_and_its_lines_go_with_their_objects(user):
    movie, truth = dividing()
    open_movie(user, movie)
    click(user, truth, 0, 2, 3, 4)
    track(user, "k")
    objects = user.inputs.objects
    user.pick(user.widget.inputs.objects, None)
    assert lines(user) is None
    user.pick(user.widget.inputs.objects, objects)
    assert lines(user).graph == {5: [2], 6: [2]}
    user.viewer.layers.remove(objects)
    user.viewer.add_labels(objects.data.copy(), name="masks")
    user.wait()
    assert lines(user) is None and not user.inputs.lineage


def test_the_lines_of_a_track_with_a_huge_id_take_no_memory_for_it(user):
    movie, truth = dividing()
    open_movie(user, movie)
    user.viewer.add_labels((truth == 2) * (np.arange(len(truth)) == 0)[:, None, None] * (2**31 - 1), name="masks")
    user.wait()
    track(user, "k")
    table = lines(user).features
    numbers = dict(zip(table.object_id, table.track_id, strict=True))
    assert lines(user).data[:, 0].max() == 3 and [*lines(user).graph.values()] == [[numbers[2**31 - 1]]] * 2


def test_track_can_be_undone_after_its_seeds_are_deleted(user):
    movie, truth = trio()
    open_movie(user, movie)
    click(user, truth, 0, 2)
    track(user)
    user.viewer.layers.remove(user.inputs.seeds)
    user.wait()
    assert not user.preview.data.any()
    user.undo()
    assert user.inputs.preview == Solved()


@pytest.mark.undrawn
def test_track_links_masks_that_are_numbered_afresh(user, questions):
    questions.answer = QMessageBox.StandardButton.Yes
    movie, truth = dividing()
    masks = numbered_afresh(truth)
    open_movie(user, movie)
    user.viewer.add_labels(masks.copy(), name="masks")
    user.wait()
    track(user)
    ids = ids_of(user.objects, truth)
    np.testing.assert_array_equal(user.objects > 0, masks > 0)
    assert "5 tracks, 1 division" in user.status and lines(user).graph == {ids[20]: [ids[2]], ids[21]: [ids[2]]}
    user.undo()
    np.testing.assert_array_equal(user.objects, masks)
    choose(user, "Link the objects")
    assert ids_of(user.objects, truth) == ids and len(questions) == 1


@pytest.mark.undrawn
def test_track_does_not_undo_mended_links_unasked(user, questions):
    a, b = (40, 40), (40, 70)
    movie, truth = film({1: [a] * 3 + [b] * 3, 2: [b] * 3 + [a] * 3, 3: [(75, 100)] * 6})
    open_movie(user, movie)
    user.viewer.add_labels(numbered_afresh(truth), name="masks")
    user.wait()
    questions.answer = QMessageBox.StandardButton.Yes
    track(user)
    click(user, truth, 2, 1)
    click(user, truth, 3, 1)
    choose(user, "Make")
    ids = ids_of(user.objects, truth)
    questions.answer = QMessageBox.StandardButton.No
    track(user)
    assert len(questions) == 2 and "3 tracks" in user.status and user.inputs.preview != Solved()
    user.press("k")
    assert ids_of(user.objects, truth) == ids


@pytest.mark.undrawn
def test_the_command_does_not_link_saved_strokes(user, folder, tmp_path, capsys):
    movie, truth = trio(3)
    open_movie(user, movie)
    click(user, truth, 0, 2)
    click(user, truth, 1, 2)
    user.click(user.widget.finish.save)
    image, out = tmp_path / "m.tif", tmp_path / "w.tif"
    tifffile.imwrite(image, movie.astype(np.float32), imagej=True, metadata={"axes": "TYX"})
    assert main(["segment", str(image), str(folder), "-o", str(out), "--link"]) != 0
    assert "commit them first" in capsys.readouterr().err and not out.exists()


@pytest.mark.undrawn
@pytest.mark.parametrize("start", ["strokes", "committed", "masks"])
def test_a_track_has_one_colour(user, start):
    movie, truth = trio(3)
    open_movie(user, movie)
    if start == "masks":
        user.viewer.add_labels(truth * (np.arange(3) == 0)[:, None, None], name="masks")
        user.wait()
    else:
        click(user, truth, 0, 2, 5, 9)
        user.press("k" * (start == "committed"))
    track(user)
    ids = np.unique(user.preview.data)[1:]
    shown = user.preview.colormap.map(ids)
    user.press("k")
    assert len(ids) == 3
    np.testing.assert_array_equal(user.inputs.objects.colormap.map(ids), shown)
    np.testing.assert_array_equal(lines(user).track_colors[::3], shown)
