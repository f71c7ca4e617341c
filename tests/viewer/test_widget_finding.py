"""Find the rest."""

import numpy as np
import tifffile
from qtpy.QtWidgets import QFileDialog
from scipy import ndimage as ndi
from viewer_scenes import restart

from napari_l1plus._ops.finder import Finder
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.preview_state import Solved

_Y, _X = np.indices((90, 120))
TRUTH = ndi.label(np.hypot(_Y % 30 - 15, _X % 30 - 15) < 9)[0]
IMAGE = (ndi.gaussian_filter(140.0 * (TRUTH > 0), 1) + np.random.default_rng(0).normal(50, 6, TRUTH.shape)).astype("B")
MIDDLES = [(y, x) for y in (15, 45, 75) for x in (15, 45, 75, 105)]


def labelled(labels):
    """The numbers of the discs that are one object each. Nothing else may be labelled."""
    values = [labels[middle] for middle in MIDDLES]
    assert sorted(filter(None, values)) == np.unique(labels)[1:].tolist()
    return [at for at, value in enumerate(values) if value]


def find(user):
    user.click(user.widget.finding.find_rest)


def test_a_click_and_a_search_give_all_and_a_commit_takes_them(user):
    user.open(IMAGE)
    assert not user.widget.finding.find_rest.enabled
    user.mouse(MIDDLES[5])
    assert not user.widget.finding.slider.isVisibleTo(user.widget)
    find(user)
    assert len(labelled(user.preview.data)) == 12 and "11 proposals" in user.status
    user.press("k")
    assert len(labelled(user.objects)) == len(user.inputs.objects.features) == 12
    assert not user.preview.data.any() and "proposals" not in user.status
    user.mouse(MIDDLES[0], button=2)
    assert not user.objects[MIDDLES[0]] and not user.preview.data.any()
    user.undo()
    user.undo()
    assert len(labelled(user.preview.data)) == 12 and not user.objects.any()
    user.undo()
    assert labelled(user.preview.data) == [5]


def test_clicks_overrule_proposals_and_teach_the_next_search(user, monkeypatch):
    searched, search = [], Finder.find
    monkeypatch.setattr(Finder, "find", lambda *given, **more: searched.append(given[1]) or search(*given, **more))
    user.open(IMAGE)
    user.mouse(MIDDLES[5])
    user.press("k")
    find(user)
    user.mouse(MIDDLES[0], button=2)
    assert labelled(user.preview.data) == [1, 2, 3, 4, *range(6, 12)] and "10 proposals" in user.status
    user.undo()
    assert 0 in labelled(user.preview.data)
    user.undo(redo=True)

    scores, slider = user.inputs.preview.proposals.scores, user.widget.finding.slider
    user.session.finding.set_threshold(float(np.median(scores)))
    assert 4 <= len(labelled(user.preview.data)) <= 5
    user.session.finding.set_threshold(1.0)
    user.mouse(MIDDLES[1])
    assert labelled(user.preview.data) == [1]
    slider.setValue(slider.maximum())
    assert len(labelled(user.preview.data)) == 10 and "9 proposals" in user.status and len(searched) == 1

    find(user)
    assert TRUTH[tuple(searched[1].background[0, 1:])] == 1 and labelled(np.asarray(searched[1].objects)) == [1, 5]
    assert 0 not in labelled(user.preview.data)


def test_where_next_goes_from_the_least_sure_proposal_upwards(user):
    user.open(IMAGE)
    user.mouse(MIDDLES[5])
    find(user)
    visited = []
    for _ in range(3):
        user.press("u")
        visited.append(int(user.preview.data[tuple(own_layers.find(user.viewer, "marker").data[0].astype(int))]))
    assert visited == np.unique(user.preview.data)[:-4:-1].tolist()  # the labels rise as the scores fall
    assert "right-click" in user.status


def test_the_next_image_is_searched_with_the_examples_so_far_and_keeps_its_proposals(user, tmp_path, monkeypatch):
    (images := tmp_path / "images").mkdir()
    tifffile.imwrite(images / "a.tif", IMAGE)
    tifffile.imwrite(images / "b.tif", IMAGE[::-1] * np.uint16(9) + 300)
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *args: str(images))
    user.click(user.widget.inputs.folder)
    user.mouse(MIDDLES[5])
    user.press("k.")
    find(user)
    user.mouse(MIDDLES[0], button=2)
    proposed = user.preview.data.copy()
    assert labelled(proposed) == list(range(1, 12))
    user.press(",")
    assert "not yet committed" in user.status and "proposals" not in user.status
    restart(user).click(user.widget.inputs.folder)
    assert user.inputs.image.name == "b" and np.array_equal(user.preview.data, proposed)
    user.press("k")
    assert labelled(user.objects) == list(range(1, 12))


def test_another_frame_is_searched_with_the_examples_of_the_first(user):
    user.open(np.stack([IMAGE, IMAGE[::-1]]))
    user.session.selection.choose(axes="TYX")
    user.viewer.dims.set_current_step(0, 0)
    user.mouse((0, *MIDDLES[5]))
    user.press("k")
    user.viewer.dims.set_current_step(0, 1)
    find(user)
    user.press("k")
    assert [len(labelled(frame)) for frame in user.objects] == [1, 12]


def test_no_examples_and_hand_edits_are_named(user):
    user.open(IMAGE, np.zeros_like(IMAGE))
    find(user)
    assert "no examples" in user.status
    user.mouse(MIDDLES[5])
    find(user)
    user.preview.paint((2, 2), 7)
    user.wait()
    edited = user.preview.data.copy()
    find(user)
    assert "hand edits" in user.status and np.array_equal(user.preview.data, edited)
    assert not user.widget.finding.slider.isVisibleTo(user.widget)


def test_track_does_not_drop_proposals(user):
    user.open(np.stack([IMAGE, np.roll(IMAGE, 2, axis=1)]))
    user.session.selection.choose(axes="TYX")
    user.viewer.dims.set_current_step(0, 0)
    user.mouse((0, *MIDDLES[5]))
    find(user)
    assert "11 proposals" in user.status and "later clicks" not in user.status
    user.click(user.widget.tracks.track)
    assert "Commit the proposals" in user.status and len(labelled(user.preview.data[0])) == 12
    user.press("k")
    user.click(user.widget.tracks.track)
    user.press("k")
    assert [len(labelled(frame)) for frame in user.objects] == [12, 12]


def test_a_commit_ends_a_search_whose_proposals_were_all_refused(user, tmp_path):
    (images := tmp_path / "images").mkdir()
    tifffile.imwrite(images / "a.tif", IMAGE)
    tifffile.imwrite(images / "a_masks.tif", (TRUTH * (TRUTH > 1)).astype("B"))
    folder = user.session.folder
    folder.open(images)
    user.wait()
    find(user)
    folder.export_image(tmp_path / "export")
    user.wait()
    assert "not yet committed were left out" in user.status
    user.mouse(MIDDLES[0], button=2)
    user.press("k.")
    assert folder.is_done("a") and "proposal" not in user.status
    user.undo()
    user.undo()
    assert labelled(user.preview.data) == [0]


def test_a_cancelled_search_is_no_longer_announced(user):
    user.open(IMAGE)
    user.mouse(MIDDLES[5])
    user.session.finding.find()
    user.session.cancel()
    user.wait()
    assert user.status == "Cancelled." and user.inputs.preview == Solved()


def test_keys_act_in_their_order_however_fast_they_come(user):
    user.open(np.stack([IMAGE, np.roll(IMAGE, 2, axis=1)]))
    user.session.selection.choose(axes="TYX")
    user.viewer.dims.set_current_step(0, 0)
    user.mouse((0, *MIDDLES[5]), wait=False)
    for button in (user.widget.finding.find_rest, user.widget.finish.commit, user.widget.tracks.track):
        button.native.click()
    user.wait()
    assert [len(labelled(frame)) for frame in (user.objects[0], user.preview.data[1])] == [12, 12]
