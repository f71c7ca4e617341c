"""The key that steps through what a click can mean, and the choice on its way through saves and scripts."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from viewer_scenes import overlap, restart

from napari_l1plus import Segmenter
from napari_l1plus._cli import main
from napari_l1plus._io.saved_work import load_work
from napari_l1plus._viewer.scripting import python_call

pytestmark = pytest.mark.undrawn

MIDDLE = (80, 80)
RADII = np.hypot(*(np.indices((160, 160)) - 80))
IMAGE = (30 + 140 * (RADII < 30) + 60 * (RADII < 10) + np.random.default_rng(0).normal(0, 4, RADII.shape)).astype("u1")


def outlined(user):
    return np.array(user.preview.data) != 0


def click_and_step(user, image=IMAGE, **layer_arguments):
    """The outlines before and after."""
    user.open(image, **layer_arguments)
    user.mouse((0,) * (image.ndim - 2) + MIDDLE)
    first = outlined(user)
    user.press("h")
    assert overlap(first, outlined(user)) < 0.6
    return first, outlined(user)


def test_the_key_steps_through_all_readings_and_is_undone(user):
    first, second = click_and_step(user)
    count = user.session.preview.shown.frames.report.readings[2]
    assert f"Reading 2 of {count}." in user.status and user.widget.brushes.reading.text.endswith("[H]")
    user.undo()
    assert np.array_equal(outlined(user), first) and not user.inputs.hints.readings
    user.undo(redo=True)
    assert np.array_equal(outlined(user), second)
    user.press("h" * (count - 1))  # faster than the solves
    assert np.array_equal(outlined(user), first) and "Reading 1 of" in user.status and not user.inputs.hints.readings


def test_it_acts_on_the_object_that_was_marked_last(user):
    user.open(np.hstack([IMAGE, IMAGE]))
    user.mouse(MIDDLE)
    user.mouse((80, 240), wait=False)
    user.press("nh")
    assert user.inputs.hints.readings == {3: 1}
    user.mouse(MIDDLE, (80, 82), keys=("Shift",))
    user.press("h")
    assert user.inputs.hints.readings == {2: 1, 3: 1}


def test_it_works_with_live_off(user):
    user.open(IMAGE)
    user.widget.advanced.live.value = False
    user.mouse(MIDDLE)
    user.click(user.widget.brushes.reading)
    second = outlined(user)
    assert "Reading 2 of" in user.status and not user.session.runner.live
    user.undo()
    user.press("g")
    assert overlap(outlined(user), second) < 0.6


@pytest.mark.parametrize("how", ["commit", "right click", "eraser"])
def test_the_choice_goes_with_the_marks_and_comes_back_with_them(user, how):
    _, second = click_and_step(user)
    if how == "commit":
        user.press("k")
        np.testing.assert_array_equal(user.objects != 0, second)
    elif how == "right click":
        user.mouse(MIDDLE, button=2)
    else:
        user.dab(MIDDLE, 0, size=20)
        user.wait()
    assert not user.inputs.hints.readings
    user.undo()
    assert user.inputs.hints.readings == {2: 1} and np.array_equal(outlined(user), second)


def test_it_says_when_there_is_nothing_to_step_to(user, monkeypatch):
    def unambiguous(*args, segment=Segmenter.segment, **options):
        result = segment(*args, **options)
        return replace(result, report=replace(result.report, readings={2: 1}))

    monkeypatch.setattr(Segmenter, "segment", unambiguous)
    user.open(IMAGE)
    user.press("nh")
    assert "click on one first" in user.status
    user.mouse(MIDDLE)
    user.press("h")
    assert "This object has only one reading" in user.status and len(user.session.selection.document.done) == 1
    user.preview.paint((5, 5), 2)
    user.wait()
    user.press("h")
    assert "choose a reading" in user.status and not user.inputs.hints.readings


def test_saved_work_the_command_and_the_copied_call_keep_the_choice(user, folder, tmp_path):
    _, second = click_and_step(user)
    user.click(user.widget.finish.save)
    assert load_work(folder).hints.readings == {2: 1}
    tifffile.imwrite(image := tmp_path / "image.tif", IMAGE)
    out, report = tmp_path / "out.tif", tmp_path / "report.json"
    assert main(["segment", str(image), str(folder), "-o", str(out), "--report", str(report)]) == 0
    np.testing.assert_array_equal(tifffile.imread(out) != 0, second)
    assert json.loads(report.read_text())["runs"][0]["readings"]["2"] > 1
    restart(user, folder, keep=[user.inputs.image])
    np.testing.assert_array_equal(outlined(user), second)
    exec(python_call(user.viewer, user.inputs), names := {"viewer": user.viewer})
    np.testing.assert_array_equal(names["result"].labels != 0, second)


def test_tracking_starts_from_the_chosen_reading(user, folder, tmp_path):
    first, second = click_and_step(user, movie := np.stack([IMAGE, IMAGE]), axis_labels=tuple("tyx"))
    user.click(user.widget.tracks.track)
    assert overlap(outlined(user)[1], second[0]) > 0.8
    user.click(user.widget.finish.save)
    tifffile.imwrite(image := tmp_path / "movie.tif", movie, metadata={"axes": "TYX"})
    assert main(["segment", str(image), str(folder), "--track", "-o", str(tmp_path / "out.tif")]) == 0
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif") != 0, outlined(user))
    user.press("h" * (user.session.preview.basis.tracks.report().readings[2] - 1))
    assert overlap(outlined(user)[1], first[0]) > 0.8
