"""A folder, image by image."""

import napari
import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog
from viewer_scenes import CENTRES, discs, restart

from napari_l1plus._cli import annotate_command, main
from napari_l1plus._io.saved_work import load_work
from napari_l1plus._viewer.view.controls import shortened

pytestmark = pytest.mark.undrawn

IMAGE, TRUTH, SEEDS = discs()


@pytest.fixture
def images(tmp_path):
    (tmp_path / "images").mkdir()
    for name in ("a10", "a2", "a1", "a1_seg"):
        tifffile.imwrite(tmp_path / "images" / f"{name}.tif", IMAGE)
    return tmp_path / "images"


def test_work_settings_and_examples_carry_through_a_folder(user, images, solves, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *args: str(images))
    user.click(user.widget.inputs.folder)
    assert user.inputs.image.name == "a1" and "1 of 3, 0 done" in user.widget.folder.progress.value
    user.session.selection.set_options(smoothness=2)
    user.mouse(CENTRES[0], wait=False)
    user.press("k.")
    assert [layer.name for layer in user.viewer.layers] == ["a2", "a2 seeds"] and user.inputs.options.smoothness == 2
    assert user.session.brushes.in_hand == "new" and not user.inputs.seeds.data.any()
    assert user.widget.folder.images.native.itemText(0) == "\u2713 a1 (1)"
    user.mouse(CENTRES[1])
    assert len(solves[-1]["examples"].elsewhere) == 1
    user.press("k,")
    assert user.inputs.image.name == "a1" and user.objects[CENTRES[0]] == 1 and not user.objects[CENTRES[1]]
    assert "unsaved" not in user.widget.finish.save.text and len(load_work(images / "a2.l1plus").examples) == 1
    for entry, name, rows in (("Export the folder", "all", 2), ("Export this image", "one", 1)):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *args, name=name: (str(images / name), ""))
        user.menu(entry)
        assert len((images / name / "objects.csv").read_text().splitlines()) == 1 + rows
        np.testing.assert_array_equal(tifffile.imread(images / name / "cellpose/a1_masks.tif"), user.objects)
    restart(user).click(user.widget.inputs.folder)
    assert "3 of 3, 2 done" in user.widget.folder.progress.value and len(user.inputs.examples) == 2


def test_examples_from_other_images_are_counted_and_can_be_forgotten(user, images, solves):
    examples, folder = user.widget.examples, user.session.folder
    folder.open(images)
    user.wait()
    assert not user.shows(examples.label) and not user.shows(examples.forget)
    for centre in CENTRES:
        user.mouse(centre)
    user.press("k.")
    user.mouse(CENTRES[0])
    assert examples.label.value.startswith("2 examples from") and user.shows(examples.forget)
    user.click(examples.forget)
    assert not user.shows(examples.label) and not solves[-1]["examples"].elsewhere and not folder.teachers()
    user.undo()
    assert len(solves[-1]["examples"].elsewhere) == 2 and folder.teachers()
    user.undo(redo=True)
    user.press("k.")
    assert examples.label.value.startswith("1 example from")  # that of the image on which the others were forgotten
    assert folder.counts == {"a1": 2, "a2": 1, "a10": 0} and not load_work(images / "a2.l1plus").examples


def test_forgotten_examples_do_not_come_back_with_saved_work(user, images):
    user.session.folder.open(images)
    user.wait()
    for keys in ("k.", "k."):
        user.mouse(CENTRES[0])
        user.press(keys)
    user.click(user.widget.examples.forget)
    user.press(",")
    assert load_work(images / "a2.l1plus").examples and not user.inputs.examples and user.objects[CENTRES[0]] == 1


def test_a_folder_reopens_where_work_was_left_unsaved(user, images):
    user.session.folder.open(images)
    user.press(".")
    user.mouse(CENTRES[0])
    restart(user).session.folder.open(images)
    user.wait()
    user.click(user.widget.folder.restore)
    assert user.widget.brushes.new_object.native.isChecked()
    user.press("k.")
    assert load_work(images / "a2.l1plus").objects[CENTRES[0]] == 1


def test_an_image_with_uncommitted_objects_is_not_done_and_the_export_says_so(user, images, folder):
    user.session.folder.open(images)
    user.mouse(CENTRES[0], wait=False)
    user.press("k")
    user.mouse(CENTRES[1])
    user.menu("Save as")  # elsewhere, which does not spare it the folder's own save
    user.press(".")
    assert user.widget.folder.images.native.itemText(0) == "\u25cf a1 (1)" and "not yet committed" in user.status
    user.menu("Export the folder")
    assert "left out, in a1." in user.status and "0 done" in user.widget.folder.progress.value


def test_another_tools_masks_are_the_objects_of_their_own_image_only(user, images):
    masks = (TRUTH - 1) * (TRUTH > 0)
    tifffile.imwrite(images / "a1_cp_masks.tif", masks.astype(np.float32))
    tifffile.imwrite(images / "a10_masks.tif", masks[1:])
    user.session.folder.open(images)
    user.wait()
    user.mouse(CENTRES[0], button=2)
    user.press(".")
    np.testing.assert_array_equal(load_work(images / "a1.l1plus").objects, masks * (masks == 2))
    user.viewer.add_labels(masks.copy(), name="stardist")
    user.wait()
    user.press(".")
    np.testing.assert_array_equal(load_work(images / "a2.l1plus").objects, masks)
    assert [layer.name for layer in user.viewer.layers] == ["a10"] and "a10_masks.tif was not opened" in user.status


def test_an_image_whose_work_cannot_be_saved_is_not_left(user, images):
    user.session.folder.open(images, images / "a1.tif")
    user.wait()
    user.mouse(CENTRES[0])
    user.press(".")
    assert user.inputs.image.name == "a1" and user.inputs.seeds.data.any() and "not saved" in user.status


def test_a_damaged_image_is_named_and_can_be_passed(user, images):
    (images / "a2.tif").write_bytes(b"nothing")
    user.session.folder.open(images)
    user.press(".")
    assert "a2.tif" in user.status and user.inputs.image.name == "a1"
    user.press(".")
    assert user.inputs.image.name == "a10"


def test_the_command_opens_the_folder_or_says_why_not(user, images, monkeypatch, capsys):
    monkeypatch.setattr(napari, "Viewer", lambda **_: user.viewer)
    monkeypatch.setattr(napari, "run", user.wait)
    monkeypatch.setattr(annotate_command, "why_no_window", lambda: None)
    assert main(["annotate", str(images)]) == 0 and user.inputs.image.name == "a1"
    assert main(["annotate", str(images / "a1.tif")]) == 1 and "no folder" in capsys.readouterr().err


def test_long_names_stay_tellable_apart():
    names = [
        f"2026-03-01_experiment_{well}_position_003_channel_{dye}" for well in ("A1", "B7") for dye in ("DAPI", "GFP")
    ]
    short = shortened([*names, "cells"])
    assert len(set(short)) == 5 and max(map(len, short)) <= 20 and short[-1] == "cells"
