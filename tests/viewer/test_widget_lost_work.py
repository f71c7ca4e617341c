"""Ways in which work could be lost."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.layers.utils.stack_utils import stack_to_images
from qtpy.QtWidgets import QMessageBox
from viewer_scenes import CENTRES, Gate, discs, end_session, restart

from napari_l1plus._io.recovery import Recovery
from napari_l1plus._io.saved_work import load_work
from napari_l1plus._viewer.control import saver
from napari_l1plus._viewer.view.widget import SegmentationWidget

IMAGE, TRUTH, SEEDS = discs()


@pytest.fixture
def file(tmp_path):
    tifffile.imwrite(tmp_path / "cells.tif", IMAGE)
    return tmp_path / "cells.tif"


def commit_two(user, file):
    user.viewer.open(file), user.viewer.add_labels(SEEDS.copy())
    user.wait()
    user.press("k")
    return user.objects.copy()


def test_a_save_that_would_drop_objects_asks_and_the_previous_save_comes_back(user, folder, file, questions):
    objects = commit_two(user, file)
    user.click(user.widget.finish.save)
    restart(user, folder)
    user.viewer.layers.remove(user.inputs.objects)
    user.click(user.widget.finish.save)
    assert "drop 2 objects" in questions[0] and "Not saved" in user.status and load_work(folder).objects.any()
    questions.answer = QMessageBox.StandardButton.Yes
    user.click(user.widget.finish.save)
    assert load_work(folder).objects is None
    user.menu("Go back")
    np.testing.assert_array_equal(user.objects, objects)
    assert "unsaved" in user.widget.finish.save.text and len(user.viewer.layers) == 3
    user.click(user.widget.finish.save)
    np.testing.assert_array_equal(load_work(folder).objects, objects)


def test_unsaved_work_is_marked_and_offered_until_it_is_saved(user, folder, file, questions):
    objects = commit_two(user, file)
    assert "unsaved" in user.widget.finish.save.text
    restart(user).viewer.open(file)
    user.wait()
    assert "Unsaved work" in user.widget.folder.offer.value and "unsaved" not in user.widget.finish.save.text
    user.press("w")
    user.dab((58, 8))
    user.session.saver.autosave()  # new work must not replace the work on offer
    user.click(user.widget.folder.restore)
    np.testing.assert_array_equal(user.objects, objects)
    user.click(user.widget.folder.discard)  # the dab, in its turn
    assert "for good" in questions[0] and user.session.saver.offer
    questions.answer = QMessageBox.StandardButton.Yes
    user.click(user.widget.folder.discard)
    user.click(user.widget.finish.save)
    assert "unsaved" not in user.widget.finish.save.text
    restart(user).viewer.open(file)
    user.wait()
    assert user.widget.folder.isHidden()


def test_a_deleted_objects_layer_is_offered_again(user, file):
    objects = commit_two(user, file)
    user.viewer.layers.remove(user.inputs.objects)
    user.wait()
    user.click(user.widget.folder.restore)
    np.testing.assert_array_equal(user.objects, objects)


def test_a_slow_automatic_save_is_not_replaced_by_the_next(user, file, monkeypatch):
    commit_two(user, file)
    gate, started = Gate(), []
    monkeypatch.setattr(Recovery, "write", lambda *work: (started.append(work), gate.wait()))
    monkeypatch.setattr(saver, "AUTOSAVE_SECONDS", 0.01)
    user.session.saver.mark_unsaved()
    user.until(gate.entered.is_set)
    user.session.saver.mark_unsaved()
    user.qtbot.wait(100)
    gate.opened.set()
    assert not gate.stopped.is_set()
    user.until(lambda: len(started) == 2)


def test_work_outlives_a_killed_process(user, file, tmp_path):
    script = """
        import sys, napari
        from qtpy.QtCore import QTimer
        from qtpy.QtWidgets import QApplication
        from viewer_scenes import discs

        viewer = napari.Viewer(show=False)
        viewer.open(sys.argv[1]), viewer.add_labels(discs()[2])
        _, widget = viewer.window.add_plugin_dock_widget("napari-l1plus")
        QTimer.singleShot(0, widget.session.editor.commit)
        QApplication.exec()
    """
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "NAPARI_CONFIG": str(tmp_path / "a.yaml")}
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(script), file], env=environment) as process:
        try:
            user.until(lambda: process.poll() is not None or any((tmp_path / "data").glob("*/*/*/work.json")))
            assert process.poll() is None
        finally:
            process.kill()
    user.viewer.open(file)
    user.wait()
    user.click(user.widget.folder.restore)
    assert [user.objects[centre] for centre in CENTRES] == [1, 2] and len(user.inputs.objects.features) == 2


@pytest.mark.parametrize("widget_first", [True, False])
def test_a_split_stack_is_saved_with_its_file_and_channel(user, folder, tmp_path, monkeypatch, widget_first):
    tifffile.imwrite(path := tmp_path / f"stack{widget_first}.tif", np.stack([IMAGE[::-1], IMAGE]))
    if not widget_first:
        end_session(user.viewer)
        monkeypatch.chdir(tmp_path)
    (stack,) = user.viewer.open(path)
    user.qtbot.wait(5)
    user.viewer.layers.remove(stack)
    user.viewer.layers.extend(stack_to_images(stack, 0))
    user.open_widget()
    user.wait()
    user.press("n")
    user.click(user.widget.finish.save)
    assert [(image.path, image.channel) for image in load_work(folder).images] == [(path, 1)]
    np.testing.assert_array_equal(restart(user, folder).inputs.image.data, IMAGE)


def test_reopening_open_work_doubles_nothing_and_keeps_later_strokes(user, folder, file):
    commit_two(user, file)
    user.click(user.widget.finish.save)
    user.inputs.seeds.paint((34, 8), 1)
    user.wait()
    layers = list(user.viewer.layers)
    user.viewer.open(folder, plugin="napari-l1plus")
    user.qtbot.wait(5), user.wait()
    assert list(user.viewer.layers) == layers and user.inputs.seeds.data[34, 8] == 1
    assert "unsaved" in user.widget.finish.save.text


def test_a_reopened_or_second_widget_goes_on_where_the_first_was(user, folder, file):
    commit_two(user, file)
    user.session.brushes.new_points()
    user.click(user.widget.finish.save)
    points, first = user.inputs.points, user.widget
    second = SegmentationWidget(user.viewer)
    user.viewer.window.add_dock_widget(second, name="second")
    assert first.parent() is None and second.finish.commit.text == "Commit [K]"
    user.viewer.window.remove_dock_widget("all")
    user.open_widget()
    assert user.widget.inputs.points.value is points and user.session.selection.document.folder == folder


def test_version_1_opens_whole_in_the_widget(user, tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "files/version-1.l1plus", work := tmp_path / "old.l1plus")
    tifffile.imwrite(
        tmp_path / "cells.tif", np.arange(24, dtype="u1").reshape(2, 2, 2, 3), imagej=True, metadata={"axes": "ZCYX"}
    )
    user.viewer.open(work, plugin="napari-l1plus")
    user.wait()
    assert "grid" not in user.status and user.inputs.axes == "ZCYX"
    assert user.objects.max() == 70000 and user.inputs.seeds.data.max() == 300
    assert user.inputs.objects.features["note"].tolist() == ["007"]
    assert (user.inputs.options.method, user.inputs.options.infer_background) == ("qp", None)
