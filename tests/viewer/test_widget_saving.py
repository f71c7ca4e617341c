"""Save, and reopen by dropping the work on napari."""

import json

import numpy as np
import pytest
import tifffile
from npe2 import PluginManager
from qtpy.QtWidgets import QFileDialog
from viewer_scenes import CENTRES, assert_finds, assert_lies_on, discs, restart

from napari_l1plus._cli import main
from napari_l1plus._io.saved_work import load_work
from napari_l1plus._viewer.layers import grid
from napari_l1plus._viewer.layers.in_view import camera_of

pytestmark = pytest.mark.undrawn

IMAGE, TRUTH, SEEDS = discs()


def test_everything_comes_back_and_saves_again(user, folder, tmp_path):
    tifffile.imwrite(tmp_path / "cells.tif", IMAGE)
    user.viewer.open(tmp_path / "cells.tif", scale=(0.5, 0.4), rotate=20, translate=(3, 4), units=("um", "um"))
    user.wait()
    user.press("q")
    user.inputs.seeds.data = np.where(SEEDS == 3, 1, SEEDS)
    user.session.selection.set_options(method="qp", smoothness=2.5)
    user.press("k")
    user.dab(CENTRES[1], size=9)
    user.click(user.widget.finish.save)
    assert "Saved to" in user.status
    before, preview = user.inputs, user.preview.data.copy()
    user = restart(user, folder / "work.json")
    after = user.inputs
    assert after.options == before.options and user.widget.solve.method.value == "qp"
    for role in ("image", "seeds", "objects"):
        np.testing.assert_array_equal(getattr(after, role).data, getattr(before, role).data)
        assert getattr(after, role).name == getattr(before, role).name
        assert_lies_on(getattr(after, role), before.image)
    assert after.objects.features.to_dict("list") == before.objects.features.to_dict("list")
    np.testing.assert_array_equal(user.preview.data, preview)
    user.press("q")
    assert after.seeds.selected_label == preview[CENTRES[1]] == 3
    user.press("k", wait=False)
    user.click(user.widget.finish.save)
    work = load_work(folder)
    assert work.features["index"].tolist() == [1, 2] and work.images[0].path == tmp_path / "cells.tif"


def _with_points_and_a_background_layer(user):
    behind, points = user.viewer.add_labels(SEEDS == 1, scale=(2, 1)), user.viewer.add_points([(88, 46)])
    user.inputs.seeds.data = (SEEDS == 2).astype(np.uint8)
    user.session.selection.choose(background=behind, points=points)


def _with_a_mask(user):
    user.session.selection.choose(mask=user.viewer.add_labels(np.indices(IMAGE.shape)[0] > 14, scale=(2, 1)))


def _with_objects(user):
    objects = user.viewer.add_labels(np.indices(IMAGE.shape)[0] < 14, scale=(2, 1))
    user.session.selection.choose(objects=objects)


def _with_a_box(user):
    user.mouse((12, 6), (60, 19), keys=("Control",))
    assert user.inputs.hints.bounds


@pytest.mark.parametrize("more", [_with_points_and_a_background_layer, _with_a_mask, _with_objects, _with_a_box])
def test_the_command_line_repeats_the_saved_result(user, folder, tmp_path, more):
    noisy = IMAGE + np.random.default_rng(1).normal(0, 60, IMAGE.shape).astype(np.float32)
    tifffile.imwrite(tmp_path / "cells.tif", noisy)
    user.viewer.open(tmp_path / "cells.tif", scale=(2, 1))
    user.viewer.add_labels(SEEDS.copy(), scale=(2, 1))
    user.session.selection.set_options(method="qp", smoothness=3, threshold=0.7)
    user.wait()
    more(user)
    user.wait()
    user.click(user.widget.finish.save)
    assert main(["segment", str(folder), "-o", str(tmp_path / "labels.tif")]) == 0
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "labels.tif"), user.preview.data)


def test_points_background_mask_and_a_hand_edit_come_back(user, folder):
    image, _ = user.open(IMAGE, np.choose(SEEDS, [0, 0, 1, 0]))
    behind, mask = user.viewer.add_labels(SEEDS == 1), user.viewer.add_labels(np.ones((64, 64), int))
    points = user.viewer.add_points([CENTRES[1]])
    user.wait()
    user.session.selection.choose(background=behind, mask=mask, points=points)
    user.wait()
    user.preview.paint((34, 8), 1)
    edited = user.preview.data.copy()
    user.click(user.widget.finish.save)
    work = load_work(folder)
    assert np.unique(work.seeds).tolist() == [0, 1, 2, 3] and work.options.background == 3
    user = restart(user, folder, keep=[image])
    assert user.inputs.image is image and user.inputs.mask.data.all() and user.inputs.options.background == 1
    np.testing.assert_array_equal(user.preview.data, edited)
    user.press("g")
    assert_finds(user.preview.data, np.choose(TRUTH, [0, 0, 1, 2]))


@pytest.mark.parametrize("split", [False, True])
def test_a_hyperstack_comes_back(user, folder, tmp_path, split):
    image, _, seeds = discs((4, 64, 64))
    tifffile.imwrite(tmp_path / "a.tif", np.stack([image, image // 2], axis=1), imagej=True, metadata={"axes": "ZCYX"})
    layers = user.viewer.open(tmp_path / "a.tif", **({"channel_axis": 1} if split else {}))
    user.wait()
    user.session.selection.choose(image=layers[0], channels=tuple(layers[1:]))
    user.press("q")
    user.inputs.seeds.data = seeds.reshape(user.inputs.seeds.data.shape)
    user.click(user.widget.finish.save)
    continuous = user.continuous.data.copy()
    user = restart(user, folder)
    for old, new in zip(layers, (user.inputs.image, *user.inputs.channels), strict=True):
        np.testing.assert_array_equal(new.data, old.data)
    np.testing.assert_array_equal(user.continuous.data, continuous)


def test_work_on_a_sample_brings_the_sample_back(user, folder):
    user.widget.advanced.live.value = False
    image, seeds = user.viewer.open_sample("napari-l1plus", "nuclei")
    user.wait()
    user.click(user.widget.finish.save)
    user = restart(user, folder)
    np.testing.assert_array_equal(user.inputs.image.data, image.data)
    np.testing.assert_array_equal(user.inputs.seeds.data, seeds.data)
    assert not user.widget.advanced.live.value


def test_without_its_image_the_work_still_opens_and_says_so(user, folder):
    user.open(IMAGE, SEEDS.copy())
    user.click(user.widget.finish.save)
    user = restart(user, folder)
    assert "'image' was not reopened" in user.status
    np.testing.assert_array_equal(user.viewer.layers["seeds"].data, SEEDS)


def test_a_failed_save_is_explained_and_leaves_the_earlier_one(user, folder, monkeypatch):
    user.open(IMAGE, SEEDS.copy())
    user.click(user.widget.finish.save)
    user.press("k")

    def full(*args, **kwargs):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.replace", full)
        user.click(user.widget.finish.save)
    assert user.session.status.level == "error" and "space" in user.status
    np.testing.assert_array_equal(load_work(folder).seeds, SEEDS)
    user.dab(CENTRES[0], 2)
    user.wait()
    assert "not saved" in user.status
    user.click(user.widget.finish.save)
    assert user.session.status.level == "info" and load_work(folder).objects.max() == 2


@pytest.mark.parametrize("interrupt", [lambda user: user.session.cancel(), lambda user: user.widget.close()])
def test_a_save_that_waits_its_turn_is_not_dropped(user, folder, gate, interrupt):
    user.viewer.add_image(IMAGE), user.viewer.add_labels(SEEDS.copy())
    user.until(gate.entered.is_set)
    user.press("k", wait=False)
    user.click(user.widget.finish.save, wait=False)
    interrupt(user)
    user.wait()
    np.testing.assert_array_equal(load_work(folder).seeds, SEEDS)


def test_a_save_waits_for_no_solve(user, folder, gate):
    user.viewer.add_image(IMAGE), user.viewer.add_labels(SEEDS.copy())
    user.until(gate.entered.is_set)
    user.click(user.widget.finish.save, wait=False)
    user.until(lambda: user.session.selection.document.folder == folder)
    gate.opened.set()
    user.wait()
    assert "Saved to" in user.status and user.preview.data.any()


def test_a_waiting_save_does_not_take_another_images_work(user, folder, gate):
    other = user.viewer.add_image(255 - IMAGE)
    user.viewer.add_image(IMAGE), user.viewer.add_labels(SEEDS.copy())
    user.until(gate.entered.is_set)
    user.press("k", wait=False)
    user.click(user.widget.finish.save, wait=False)
    user.widget.inputs.image.value = other
    gate.opened.set()
    user.wait()
    assert not folder.exists() and "not saved" in user.status


def test_one_window_of_a_slide_is_not_saved_over_another(user, tmp_path, monkeypatch):
    names = iter(("first", "second"))
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *args: (str(tmp_path / next(names)), ""))
    monkeypatch.setattr(grid, "LARGEST_PLANE", 40**2)
    monkeypatch.setattr(grid, "WINDOW_WIDTH", 32)
    user.open(IMAGE)
    for value, centre in enumerate(CENTRES, 2):
        camera_of(user.viewer).center = centre
        user.click(user.widget.inputs.new_seeds)
        user.dab((16, 16), value)
        user.click(user.widget.finish.save)
    assert [load_work(tmp_path / f"{name}.l1plus").seeds.max() for name in ("first", "second")] == [2, 3]


def test_a_layer_that_was_not_reopened_is_still_named_after_the_solve(user, folder):
    image, _ = user.open(IMAGE, SEEDS.copy())
    user.session.selection.choose(boundary_map=user.viewer.add_image(IMAGE / 255, name="walls"))
    user.click(user.widget.finish.save)
    user = restart(user, folder, keep=[image])
    assert "2 objects" in user.status and "'walls' was not reopened" in user.status


def test_damaged_settings_get_one_line(user, folder):
    user.open(IMAGE, SEEDS.copy())
    user.click(user.widget.finish.save)
    manifest = json.loads((folder / "work.json").read_text())
    manifest["widget"]["layers"] = [{}]
    (folder / "work.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match="damaged"):
        user.viewer.open(folder, plugin="napari-l1plus")


@pytest.mark.parametrize(("name", "claimed"), [("work.json", True), ("network.json", False)])
def test_the_reader_claims_no_other_json_file(window, tmp_path, name, claimed):
    readers = PluginManager.instance().iter_compatible_readers(str(tmp_path / name))
    assert any(reader.plugin_name == "napari-l1plus" for reader in readers) == claimed
