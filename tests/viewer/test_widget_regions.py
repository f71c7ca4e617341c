"""Regions in the widget: classes, the preview, commits, folders, movies, and pieces as objects."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from viewer_scenes import assert_finds, restart, stripes

from napari_l1plus import segment_regions
from napari_l1plus._cli import main

pytestmark = pytest.mark.undrawn

IMAGE, TRUTH = stripes()


def choose_regions(user):
    user.widget.kinds.regions.click()
    user.wait()


def name_class(user, name):
    user.widget.brushes.classes.text.selectAll()
    user.qtbot.keyClicks(user.widget.brushes.classes.text, name)
    user.qtbot.keyClick(user.widget.brushes.classes.text, Qt.Key.Key_Return)
    user.wait()


def paint(user):
    choose_regions(user), name_class(user, "stripe")
    user.mouse((10, 27), (50, 27))
    assert "on the background" in user.status and user.session.status.level == "info"
    user.mouse((20, 35), (20, 45), (68, 45), (68, 10), button=2)
    user.click(user.widget.brushes.new_class), name_class(user, "band")
    user.mouse((85, 10), (85, 60))


def test_each_stroke_teaches_the_whole_image_and_a_commit_keeps_the_strokes(user, folder, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE)
    user.viewer.open(tmp_path / "a.tif"), user.wait()
    paint(user)
    preview, seeds = user.preview.data.copy(), user.inputs.seeds.data.copy()
    assert_finds(preview, TRUTH)
    np.testing.assert_array_equal(preview, segment_regions(IMAGE, seeds).labels)
    assert user.inputs.kind.classes == {2: "stripe", 3: "band"} and not user.inputs.others
    assert user.preview.contour == 0 and not user.shows(user.widget.finding.find_rest)
    user.session.regions.recolour("#00ff00")
    assert tuple(user.inputs.seeds.get_color(3)) == tuple(user.preview.get_color(3)) == (0, 1, 0, 1)
    user.press("u")
    assert "in doubt" in user.status or "least sure" in user.status
    user.press("k")
    assert (user.objects == preview).all() and (user.inputs.seeds.data == seeds).all() and not user.preview.data.any()
    user.press("k")
    assert "committed already" in user.status
    user.undo()
    assert (user.preview.data == preview).all() and not user.objects.any()
    user.undo(redo=True), user.click(user.widget.finish.save)
    restart(user, folder)
    assert (user.objects == preview).all() and "are committed" in user.status and user.inputs.kind.classes[3] == "band"
    assert main(["segment", str(folder), "-o", str(tmp_path / "out.tif")]) == 0
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), preview)
    user.mouse((10, 75), (50, 75), button=2), user.press("k")
    assert not user.objects[30, 75] and preview[30, 75]
    user.undo()
    np.testing.assert_array_equal(user.objects, preview)


def test_a_class_becomes_objects_in_a_kind_of_its_own(user):
    user.open(IMAGE), paint(user)
    user.mouse((74, 4), (74, 92), button=2)  # beside the dark band, grey looks bright, which leaves specks
    user.widget.brushes.classes.list.activated.emit(0)
    for _ in range(2):  # the second time replaces the first
        user.click(user.widget.brushes.make_objects)
        assert [kind.name for kind in user.inputs.definitions] == ["regions", "stripe"] and "Made 4" in user.status
        assert len(user.inputs.objects.features) == 4
        np.testing.assert_array_equal(user.objects > 0, user.inputs.others[0].objects.data == 2)
        user.session.kinds.choose(0), user.wait()


def test_choosing_regions_leaves_committed_objects_in_their_own_kind(user):
    user.open(IMAGE), user.mouse((30, 27)), user.press("k")
    choose_regions(user)
    assert [kind.name for kind in user.inputs.definitions] == ["objects", "regions"]
    assert user.inputs.others[0].objects.data.any() and not user.shows(user.widget.brushes.reading)


def test_the_next_images_of_a_folder_need_no_stroke(user, tmp_path):
    for shift in (0, 5, 11):
        tifffile.imwrite(tmp_path / f"{shift}.tif", stripes(shift)[0])
    user.session.folder.open(tmp_path), user.wait()
    paint(user), user.press("k")
    for shift in (5, 11):
        user.press(".")
        assert_finds(user.preview.data, stripes(shift)[1])
        user.press("k")
    user.press(",")
    assert all(map(user.session.folder.is_done, user.session.folder.images))
    user.click(user.widget.examples.forget), user.click(user.widget.status.segment)
    assert "Paint a stroke" in user.status


def test_strokes_on_one_frame_teach_the_others(user):
    user.open(np.stack([stripes(shift)[0] for shift in (0, 5, 11)]))
    user.session.selection.choose(axes="TYX"), user.viewer.dims.set_current_step(0, 0)
    paint(user), user.press("k")
    user.viewer.dims.set_current_step(0, 1), user.wait()
    assert_finds(user.preview.data[1], stripes(5)[1])
    assert not user.objects[1:].any() and not user.shows(user.widget.tracks.track)
    user.pick(user.widget.inputs.scope, "all"), user.press("k")
    assert_finds(user.objects, np.stack([stripes(shift)[1] for shift in (0, 5, 11)]))
