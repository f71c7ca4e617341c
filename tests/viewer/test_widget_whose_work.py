"""Work is not lost to another save, a table, or a failed automatic save; and it stays with its own image."""

import datetime
import os
import sys

import numpy as np
import pandas as pd
import pytest
import tifffile
from pandas.testing import assert_frame_equal
from qtpy.QtWidgets import QFileDialog, QMessageBox
from viewer_scenes import CENTRES, discs, restart

from napari_l1plus._io import saved_work
from napari_l1plus._io.saved_work import load_work
from napari_l1plus._viewer.control import saver

pytestmark = pytest.mark.undrawn

IMAGE, TRUTH, SEEDS = discs()
YES = QMessageBox.StandardButton.Yes


@pytest.fixture
def images(tmp_path):
    (tmp_path / "images").mkdir()
    tifffile.imwrite(tmp_path / "images/a.tif", IMAGE)
    tifffile.imwrite(tmp_path / "images/b.tif", IMAGE // 2)
    return tmp_path / "images"


@pytest.fixture
def export(tmp_path, monkeypatch):
    def run(user, entry="Export the folder", target=tmp_path / "export"):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *args: (str(target), ""))
        user.menu(entry)
        return sorted(path.name for path in target.glob("stardist/masks/*"))

    return run


def annotate(user, *folders):
    user.session.folder.open(*folders)
    user.wait()
    return user


def commit(user, *places):
    for place in places:
        user.mouse(place)
        user.press("k")


def save(user):
    user.click(user.widget.finish.save)


def recoveries(tmp_path):
    return list(tmp_path.glob("data/*/*/*/work.json"))


@pytest.mark.parametrize("how", ["layer", "data", "recovered"])
def test_cells_do_not_replace_the_nuclei_that_they_cover_unasked(user, images, questions, how):
    commit(annotate(user, images), CENTRES[0])
    save(user)
    nuclei, cells = user.objects.copy(), np.ones_like(TRUTH)
    if how == "data":
        user.inputs.objects.data = cells
    else:
        user.session.selection.choose(objects=user.viewer.add_labels(cells, name="cells"))
    if how == "recovered":
        user.session.saver.mark_unsaved()
        annotate(restart(user), images).click(user.widget.folder.restore)
    save(user)
    assert len(questions) == 1 and "1 object" in questions[0] and "Not saved" in user.status
    np.testing.assert_array_equal(load_work(images / "a.l1plus").objects, nuclei)
    questions.answer = YES
    save(user), save(user)
    assert len(questions) == 2 and load_work(images / "a.l1plus").objects.all()


def test_saves_of_ones_own_work_ask_nothing(user, images, questions):
    commit(annotate(user, images), CENTRES[0])
    for _ in range(3):
        user.click(user.widget.finish.save, wait=False)
    commit(user, CENTRES[1])
    annotate(restart(user), images).click(user.widget.folder.restore)
    user.press(".")
    assert not questions and user.session.folder.counts == {"a": 2, "b": 0}


def test_a_second_viewer_asks_can_keep_both_and_exports_the_others_work(user, colleague, images, questions, export):
    annotate(user, images), annotate(colleague, images)
    commit(user, *CENTRES), user.press("."), commit(user, CENTRES[0]), save(user)
    commit(colleague, CENTRES[1]), colleague.press(".")
    assert "from elsewhere (2 objects)" in questions[0] and colleague.session.folder.name == "a"
    export(colleague, "Save as", images / "mine")
    assert export(colleague) == ["a.tif", "b.tif"] and len(questions) == 1
    assert [load_work(images / f"{name}.l1plus").objects.max() for name in ("a", "mine")] == [2, 1]


def test_a_recovery_that_another_viewer_discards_is_written_again(user, colleague, images, questions, tmp_path):
    commit(annotate(user, images), CENTRES[0])
    user.session.saver.autosave(), user.wait()
    questions.answer = YES
    annotate(colleague, images).click(colleague.widget.folder.discard)
    assert not recoveries(tmp_path)
    restart(user)
    assert load_work(*recoveries(tmp_path)).objects.max() == 1


def test_own_columns_outlast_more_objects_and_a_save(user, images, export):
    commit(annotate(user, images), CENTRES[0])
    own = {"checked": True, "note": "", "count": 2**60 + 1, "day": datetime.date(2026, 1, 2)}
    user.inputs.objects.features = user.inputs.objects.features.assign(**own, kind=pd.Categorical(["a"], ["a", "b"]))
    user.inputs.objects.features["profile"] = [np.arange(3)]
    commit(user, CENTRES[1])
    table = user.inputs.objects.features.copy()
    assert table[list(own)].iloc[0].to_dict() == own and table[list(own)].iloc[1].isna().all()
    user.press(".,")
    assert_frame_equal(user.inputs.objects.features, table)
    export(user)
    rows = (images.parent / "export/objects.csv").read_text().splitlines()
    assert f",True,,{2**60 + 1},2026-01-02,a,[0 1 2]," in rows[1] and ",,,,,,," in rows[2]


def test_an_entry_typed_into_the_table_is_saved_on_leaving(user, images):
    commit(annotate(user, images), CENTRES[0])
    user.press(".,")
    user.inputs.objects.features["note"] = ["typed"]
    user.press(".")
    assert load_work(images / "a.l1plus").features["note"].tolist() == ["typed"]


def test_the_columns_of_points_are_saved(user, folder):
    image, _ = user.open(IMAGE)
    table = pd.DataFrame({"quality": [0.9, None], "by": ["", "me"]})
    user.session.selection.choose(points=user.viewer.add_points(CENTRES, features=table))
    save(user)
    assert_frame_equal(restart(user, folder, keep=[image]).inputs.points.features, table)


@pytest.mark.parametrize("erased", [False, True])
def test_quick_undos_bring_back_the_notes(user, images, erased):
    commit(annotate(user, images), *CENTRES)
    layer, earlier = user.inputs.objects, len(user.session.selection.document.done)
    layer.features = layer.features.assign(note=["x", "y"])
    layer.fill(CENTRES[1], 0) if erased else user.mouse(CENTRES[1], button=2, wait=False)
    commit(user, CENTRES[1])
    assert layer.features["note"].isna().tolist() == [False, True]
    for _ in user.session.selection.document.done[earlier:]:
        user.session.undo()
    user.wait()
    assert layer.features["note"].tolist() == ["x", "y"]


def test_a_note_made_between_two_quick_undos_and_redos_stays(user, images):
    commit(annotate(user, images), CENTRES[0])
    layer, session = user.inputs.objects, user.session
    session.undo(), session.undo(redo=True), user.wait()
    layer.features = layer.features.assign(note="x")
    session.undo(), session.undo(redo=True), user.wait()
    assert layer.features["note"].tolist() == ["x"]


def test_the_note_of_a_reopened_object_goes_and_returns_with_its_stroke(user, images):
    commit(annotate(user, images), CENTRES[0])
    layer = user.inputs.objects
    layer.features = layer.features.assign(note=["x"])
    user.session.editor.reopen(((), 1))
    user.mouse(np.argwhere(user.inputs.seeds.data)[0], button=2)
    commit(user, CENTRES[1])
    assert layer.features["note"].isna().tolist() == [True]
    for _ in range(3):
        user.undo()
    user.press("k")
    assert layer.features["note"].tolist() == ["x"]


def test_a_reopened_object_whose_stroke_is_erased_leaves_no_row_to_write_in(user, images):
    commit(annotate(user, images), *CENTRES)
    user.session.editor.reopen(((), 2))
    user.wait()
    user.mouse(np.argwhere(user.inputs.seeds.data)[0], button=2)
    assert user.inputs.objects.features["index"].tolist() == [1]


def test_the_recovery_stays_if_the_save_does_not_read_back(user, images, tmp_path, monkeypatch):
    commit(annotate(user, images), CENTRES[0])
    user.session.saver.autosave()
    monkeypatch.setattr(saved_work, "_read_table", lambda *_: int("none"))
    user.press(".")
    assert "read back" in user.status and recoveries(tmp_path) and not user.session.folder.is_done("a")


@pytest.mark.parametrize("closing", [False, True])
def test_a_failed_automatic_save_is_tried_again_even_after_its_image_went(user, images, tmp_path, monkeypatch, closing):
    monkeypatch.setattr(saver, "RETRY_SECONDS", 1000 if closing else 0.01)
    monkeypatch.setattr(saver, "AUTOSAVE_SECONDS", 1000 if closing else 0.01)
    (tmp_path / "data").write_text("in the way")
    commit(annotate(user, images), CENTRES[0])
    user.viewer.layers.remove(user.inputs.image)
    user.until(lambda: "could not be saved automatically" in user.status)
    (tmp_path / "data").unlink()
    restart(user) if closing else user.until(lambda: "automatically" not in user.status)
    assert load_work(*recoveries(tmp_path)).objects.max() == 1


def test_renumbered_work_is_shown_and_exported_with_its_own_image(user, images, export):
    commit(annotate(user, images), CENTRES[0]), user.press("."), commit(user, CENTRES[1])
    restart(user)
    for old, new in (("b.tif", "c.tif"), ("a.tif", "b.tif"), ("a.l1plus", "b.l1plus")):
        (images / old).rename(images / new)
    annotate(user, images).session.folder.go("b")
    user.wait()
    assert user.inputs.image.name == "b" and user.objects[CENTRES[0]] and not user.session.saver.offer
    assert export(user) == ["b.tif"]
    np.testing.assert_array_equal(tifffile.imread(images.parent / "export/cellpose/b.tif"), IMAGE)
    user.press(".")
    user.click(user.widget.folder.restore)  # the unsaved work has gone with its image too
    user.press(",")
    assert load_work(images / "c.l1plus").objects[CENTRES[1]] and not load_work(images / "b.l1plus").objects[CENTRES[1]]


@pytest.mark.parametrize("while_open", [False, True])
def test_a_replaced_image_is_not_done_until_the_user_says_so(user, images, export, questions, while_open):
    commit(annotate(user, images), CENTRES[0])
    if not while_open:
        save(user)
    tifffile.imwrite(images / "a.tif", IMAGE[::-1])
    user.press("."), commit(user, CENTRES[0]), user.press(",")
    assert "not the image that this work was drawn on" in user.status
    assert user.widget.folder.images.native.itemText(0) == "? a (1)"
    assert export(user) == ["b.tif"] and "Left out a: a.l1plus was drawn on another image" in user.status
    questions.answer = YES
    save(user)
    assert "drawn on another image" in questions[0] and user.session.folder.is_done("a")
    assert "not the image" not in user.status


def test_one_work_folder_keeps_two_days_apart(user, images, tmp_path):
    commit(annotate(user, images, tmp_path / "work"), CENTRES[0])
    (tmp_path / "tuesday").mkdir()
    tifffile.imwrite(tmp_path / "tuesday/a.tif", IMAGE // 3)
    annotate(user, tmp_path / "tuesday", tmp_path / "work")
    assert user.inputs.objects is None and "a (2).l1plus" in user.status
    commit(user, CENTRES[1])
    assert annotate(user, images, tmp_path / "work").session.folder.counts == {"a": 1, "b": 0}


def test_work_dropped_on_another_image_of_its_name_says_so(user, folder):
    image, _ = user.open(IMAGE, SEEDS.copy())
    save(user)
    assert "not the image" not in restart(user, folder, keep=[image]).status
    image.data = IMAGE[::-1]
    assert "not the image" in restart(user, folder, keep=[image]).status


def test_an_export_inside_the_folder_follows_the_work_and_is_not_listed(user, images, export, questions):
    questions.answer = YES
    (images / "day").mkdir(), (images / "b.tif").rename(images / "day/a.tif")
    commit(annotate(user, images), CENTRES[0]), user.press("."), commit(user, CENTRES[1])
    for entry in ("Export the folder", "Export this image"):
        assert export(user, entry, images / "day/export") == ["a.tif", "day_a.tif"]
        assert pd.read_csv(images / "day/export/objects.csv")["image"].tolist() == ["a", "day/a"]
    user.mouse(CENTRES[1], button=2)
    assert export(user, target=images / "day/export") == ["a.tif"]
    assert list(annotate(user, images).session.folder.images) == ["a", "day/a"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_name_that_is_not_utf8_is_annotated_and_exported(user, images, export):
    (images / "a.tif").rename(images / os.fsdecode(b"a\xb5m.tif"))
    commit(annotate(user, images), CENTRES[0])
    assert export(user) == [os.fsdecode(b"a\xb5m.tif")] and len(pd.read_csv(images.parent / "export/objects.csv")) == 1


def test_edits_of_the_saved_table_are_not_replaced_unasked_and_open_with_their_new_columns(user, images, questions):
    commit(annotate(user, images), *CENTRES), save(user)
    (table,) = images.glob("a.l1plus/*.csv")
    pd.read_csv(table).assign(grade=[3, None], code=["007", "8"]).to_csv(table, index=False)
    save(user)
    assert "edited by another program" in questions[0] and "Not saved" in user.status
    annotate(restart(user), images).press(",")
    features = user.inputs.objects.features
    assert features["grade"].tolist() == [3, pd.NA] and features["code"].tolist() == ["007", "8"]


def test_unsaved_work_is_offered_with_a_warning_when_its_image_has_changed(user, images):
    commit(annotate(user, images), CENTRES[0])
    restart(user)
    tifffile.imwrite(images / "a.tif", IMAGE + 1)
    assert "image has changed" in annotate(user, images).status
    user.click(user.widget.folder.restore)
    assert user.objects[CENTRES[0]] and "not the image that this work was drawn on" in user.status


def test_exporting_one_image_knows_it_by_its_file(user, images, export, questions):
    questions.answer = YES
    commit(annotate(user, images), CENTRES[0])
    assert export(user, "Export this image") == ["a.tif"]
    tifffile.imwrite(images / "a.tiff", IMAGE // 3)
    annotate(user, images).session.folder.go("a.tif"), user.wait()
    assert export(user, "Export this image") == ["a.tif.tif"]


@pytest.mark.parametrize(("first", "second"), [("images/d_x", "images/d/x"), ("monday/x", "tuesday/x")])
def test_exporting_one_image_replaces_no_others_files(user, tmp_path, export, questions, first, second):
    questions.answer = YES
    for name, pixels in ((first, IMAGE), (second, IMAGE // 2)):
        (tmp_path / name).parent.mkdir(exist_ok=True), tifffile.imwrite(tmp_path / f"{name}.tif", pixels)
        annotate(user, tmp_path / name.partition("/")[0]).session.folder.go(name.partition("/")[2]), user.wait()
        commit(user, CENTRES[0])
        (exported,) = export(user, "Export this image")
    assert user.session.status.level == "error"
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "export/stardist/images" / exported), IMAGE)


def test_two_own_columns_of_one_name_are_both_kept(user, images):
    commit(annotate(user, images), CENTRES[0])
    for note in "yx":
        user.inputs.objects.features.insert(1, "note", note, allow_duplicates=True)
    commit(user, CENTRES[1]), user.press(".,")
    assert user.inputs.objects.features[["note", "note.1"]].iloc[0].tolist() == ["x", "y"]


@pytest.mark.parametrize("role", ["mask", "boundary_map", "background"])
def test_a_painted_layer_that_is_no_longer_chosen_is_not_dropped_unasked(user, images, questions, role):
    commit(annotate(user, images), CENTRES[0])
    user.session.selection.choose(**{role: user.viewer.add_labels((TRUTH == 3).astype("u1"))})
    save(user)
    user.session.selection.choose(**{role: None})
    save(user)
    assert "drop the painted" in questions[0] and role in load_work(images / "a.l1plus").other_labels
