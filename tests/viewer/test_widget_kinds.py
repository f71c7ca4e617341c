"""Several kinds on one image: each with its own work, related, saved, exported and carried through a folder."""

import os
import random
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import tifffile
from distributed import Client
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox
from viewer_scenes import cells, overlap, restart

from napari_l1plus._cli import main
from napari_l1plus._io.saved_work import load_work
from napari_l1plus._viewer.layers.composite import channel_layers

pytestmark = pytest.mark.undrawn

IMAGE, NUCLEI, CELLS, SPOTS = cells()
CENTRES = [(30, 30), (30, 90), (90, 30), (90, 90)]


@pytest.fixture
def images(tmp_path):
    (tmp_path / "images").mkdir()
    for name, pixels in (("a", IMAGE), ("b", IMAGE[:, ::-1]), ("c", IMAGE[:, :, ::-1])):
        tifffile.imwrite(tmp_path / f"images/{name}.tif", pixels, imagej=True, metadata={"axes": "CYX"})
    return tmp_path / "images"


def name_it(user, name):
    user.widget.kinds.name.text.selectAll()
    user.qtbot.keyClicks(user.widget.kinds.name.text, name)
    user.qtbot.keyClick(user.widget.kinds.name.text, Qt.Key.Key_Return)
    user.wait()


def add_kind(user, name, channel, relation=(None, None)):
    user.click(user.widget.kinds.another)
    name_it(user, name)
    user.session.selection.change_kind(channels=(channel,))
    user.pick(user.widget.kinds.relation, relation)


def choose(user, place):
    user.widget.kinds.name.list.activated.emit(place)
    user.wait()


def outline(user, *places):
    for place in places:
        user.mouse(place)
    user.press("k")


def nuclei_and_cells(user, images):
    user.session.folder.open(images), user.wait()
    user.session.kinds.rename("nuclei")
    user.session.selection.change_kind(channels=(0,))
    outline(user, *CENTRES[:3])
    add_kind(user, "cells", 1, (None, "nuclei"))
    user.press("k")
    return user.inputs.named("nuclei").objects.data, user.objects


def test_one_kind_shows_only_the_way_to_another(user):
    user.open(IMAGE[0])
    panel = user.widget.kinds
    assert user.shows(panel.another) and panel.objects.isChecked() and not user.shows(panel.relation)


def test_cells_are_grown_one_around_each_nucleus_and_take_its_id(user, images):
    nuclei, grown = nuclei_and_cells(user, images)
    assert set(np.unique(grown)) == {0, 1, 2, 3} and user.inputs.objects.name == "cells"
    for centre in CENTRES[:3]:
        assert overlap(nuclei == nuclei[centre], NUCLEI[centre] == NUCLEI) > 0.8
        assert overlap(grown == nuclei[centre], CELLS[centre] == CELLS) > 0.8
    user.click(user.widget.finding.grow)
    assert "No nuclei are left" in user.status
    choose(user, 0), outline(user, CENTRES[3]), choose(user, 1)
    user.click(user.widget.finding.grow), user.press("k")
    assert len(user.inputs.objects.features) == 4 and "mean_intensity_2" in user.inputs.objects.features


def test_a_kind_within_another_is_sought_only_there(user, images):
    _, grown = nuclei_and_cells(user, images)
    add_kind(user, "spots", 2, ("cells", None))
    for place in [(18, 30), (42, 30), (18, 90)]:
        user.mouse(place)
    user.click(user.widget.finding.find_rest), user.press("k")
    assert set(np.unique(SPOTS[user.objects > 0])) - {0} == set(np.unique(SPOTS[grown > 0])) - {0}
    assert not user.objects[grown == 0].any() and SPOTS[grown == 0].any()
    choose(user, 0)
    assert [text for text, _ in user.widget.kinds.relation._pairs] == ["anywhere"]  # any other would be a circle


def test_a_kind_within_an_empty_one_says_so(user):
    user.open(IMAGE[2])
    add_kind(user, "spots", 0, ("objects", None))
    user.mouse((18, 30))
    assert "sought within objects; commit some" in user.status and user.session.status.level == "info"


@pytest.mark.parametrize("as_layers", [False, True])
def test_a_new_kind_starts_with_the_channels_in_view(user, as_layers):
    if as_layers:
        first, *others = layers = user.viewer.add_image(IMAGE, channel_axis=0)
        user.wait(), user.session.selection.choose(image=first, channels=tuple(others))
    else:
        user.open(IMAGE), user.session.selection.choose(axes="CYX")
    for channel, truth in ((1, CELLS), (0, NUCLEI)):
        for at in range(3) if as_layers else ():
            layers[at].visible = at == channel
        user.viewer.dims.set_current_step(0, channel)
        user.viewer.layers.selection.active = layers[channel] if as_layers else user.inputs.image
        outline(user, CENTRES[0] if as_layers else (channel, *CENTRES[0]))
        assert user.inputs.kind.channels == (channel,) and overlap(user.objects, truth == 1) > 0.8
        user.click(user.widget.kinds.another)
    if as_layers:
        user.viewer.layers.remove(layers[2]), user.session.selection.choose(channels=(layers[1],))
        assert [kind.channels for kind in user.inputs.definitions] == [(1,), (0,), None]


def test_marks_settings_and_undo_stay_with_their_kind(user):
    user.open(IMAGE[0])
    user.mouse(CENTRES[0])
    first = user.inputs.seeds
    user.click(user.widget.kinds.another)
    assert not user.preview.data.any() and not first.visible
    user.session.selection.set_options(method="qp")
    outline(user, CENTRES[1])
    user.viewer.layers.selection.active = first
    user.wait()
    assert user.inputs.options.method == "compact" and overlap(user.preview.data, NUCLEI == 1) > 0.8 and first.visible
    user.undo()
    assert (
        user.inputs.kind.name == "kind 2" and not user.objects.any() and overlap(user.preview.data, NUCLEI == 2) > 0.8
    )
    user.undo(), user.undo()
    assert user.inputs.seeds is first and not first.data.any()


def test_a_composite_shows_the_chosen_kinds_channels_and_the_first_kind_can_be_named_later(user, images):
    user.session.folder.open(images), user.wait()
    layers, menu = channel_layers(user.viewer, user.inputs.image), user.widget.inputs.channels.native.menu()
    for entry in ("Only channel 1", "Only channel 3"):
        menu.aboutToShow.emit()
        next(action for action in menu.actions() if action.text() == entry).trigger()
        user.click(user.widget.kinds.another)
    assert [layer.visible for layer in layers] == [False, False, True]
    user.qtbot.keyClicks(user.widget.kinds.first_name, "nuclei\r"), choose(user, 0)
    assert [layer.visible for layer in layers] == [True, False, False] and user.inputs.kind.name == "nuclei"


def test_a_folder_of_stacks_with_channels_and_kinds_fits_700_pixels(user, shown, tmp_path):
    stack = np.stack([IMAGE[:, :40, :40]] * 6)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(2, 2), metadata={"axes": "ZCYX", "unit": "um"})
    user.session.folder.open(tmp_path), user.wait()
    user.click(user.widget.kinds.another)
    assert user.widget.widget().sizeHint().height() < 700


def test_a_name_that_is_taken_or_blank_is_refused(user):
    user.open(IMAGE[0]), user.click(user.widget.kinds.another)
    for name, why in (("Objects", "Another kind has that name"), (" ", "needs a name")):
        name_it(user, name)
        assert why in user.status and user.widget.kinds.name.text.text() == "kind 2"


def test_kinds_are_saved_recovered_and_solved_by_the_command(user, images, questions, tmp_path):
    nuclei, grown = nuclei_and_cells(user, images)
    user.mouse(CENTRES[3])
    kinds, preview = user.inputs.definitions, user.preview.data.copy()
    restart(user).session.folder.open(images), user.wait()
    user.click(user.widget.folder.restore), user.click(user.widget.finish.save)
    restart(user, images / "a.l1plus")
    assert user.inputs.definitions == kinds and user.inputs.kind.name == "cells" and not questions
    np.testing.assert_array_equal([each.objects.data for each in user.inputs.kinds], [nuclei, grown])
    np.testing.assert_array_equal(user.preview.data, preview)
    assert main(["segment", str(images / "a.l1plus"), "--kind", "cells", "-o", str(tmp_path / "out.tif")]) == 0
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), preview)


def test_a_kind_is_not_removed_or_dropped_from_a_save_unasked(user, images, questions):
    nuclei_and_cells(user, images), user.click(user.widget.finish.save)
    choose(user, 0), user.click(user.widget.kinds.remove)
    assert "Remove nuclei" in questions[0] and len(user.inputs.kinds) == 2
    questions.answer = QMessageBox.StandardButton.Yes
    user.click(user.widget.kinds.remove)
    assert [(kind.name, kind.grown_from) for kind in user.inputs.definitions] == [("cells", None)]
    questions.answer = QMessageBox.StandardButton.No
    user.click(user.widget.finish.save)
    assert "3 objects of nuclei" in questions[-1] and load_work(images / "a.l1plus").other_kinds


def test_kinds_go_through_a_folder_and_are_exported_together(user, images, tmp_path, monkeypatch, questions):
    nuclei_and_cells(user, images)
    user.press(".")
    assert [kind.name for kind in user.inputs.definitions] == ["nuclei", "cells"] and user.inputs.kind.grown_from
    assert [len(each.examples) for each in user.inputs.kinds] == [
        3,
        3,
    ] and not user.session.selection.document.is_unsaved
    choose(user, 0), name_it(user, "DNA")
    user.click(user.widget.finding.find_rest), user.press("k"), user.press(",")
    assert [(kind.name, kind.grown_from) for kind in user.inputs.definitions] == [("DNA", None), ("cells", "DNA")]
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *args: (str(tmp_path / "out"), ""))
    user.menu("Export the folder")
    counts = pd.read_csv(tmp_path / "out/objects.csv").value_counts(["image", "kind"]).to_dict()
    assert counts == {("a", "DNA"): 3, ("a", "cells"): 3, ("b", "DNA"): 4} and not questions
    assert tifffile.imread(tmp_path / "out/cells/cellpose/a_masks.tif").max() == 3
    assert (tmp_path / "out/DNA/coco/annotations.json").exists()
    restart(user).session.folder.open(images), user.wait()
    assert user.session.folder.name == "c" and [kind.name for kind in user.inputs.definitions] == ["DNA", "cells"]


def export_tables(user, target, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *args: (str(target), ""))
    user.menu("Export the folder")
    return {name: pd.read_csv(target / f"{name}.csv") for name in ("objects", "images")}


def test_a_run_on_the_folder_applies_every_kind_and_the_command_gives_the_same_tables(
    user, images, tmp_path, monkeypatch
):
    user.session.folder.open(images), user.wait()
    user.session.kinds.rename("nuclei"), user.session.selection.change_kind(channels=(0,))
    outline(user, *CENTRES)
    add_kind(user, "cells", 1, (None, "nuclei")), user.press("k")
    add_kind(user, "spots", 2, ("cells", None)), outline(user, (18, 30), (42, 30), (18, 90))
    user.session.selection.change_kind(filters={"centroid_x": (None, 60.0)})
    user.click(user.widget.folder.run)
    assert "Ran on 2 images" in user.status and user.widget.folder.images.native.itemText(1) == "\u25cb b (16)"
    tables = export_tables(user, tmp_path / "export", monkeypatch)
    assert tables["images"][["nuclei_count", "cells_count", "spots_count"]].values.tolist() == [
        [4, 4, 2],
        *[[4, 4, 4]] * 2,
    ]
    local = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None, **local) as client:
        line = f"batch {images} --like {images}/a.l1plus -o {tmp_path}/out --scheduler {client.scheduler.address}"
        assert main(line.split()) == 0
    for name, table in tables.items():
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / f"out/{name}.csv"), table)
    user.press(".")
    assert user.inputs.image.name == "b" and not user.session.selection.document.is_unsaved
    np.testing.assert_array_equal(
        user.inputs.named("cells").objects.data, tifffile.imread(tmp_path / "out/b_cells_labels.tif")
    )


def test_a_run_replaces_only_its_own_results_and_can_be_cancelled(user, images, questions):
    user.session.folder.open(images), user.wait()
    user.session.selection.change_kind(channels=(0,))
    outline(user, *CENTRES), user.press("."), outline(user, CENTRES[0]), user.press(".")
    user.session.folder_run.start()
    user.until(lambda: user.widget.folder.run.text == "Cancel")
    user.click(user.widget.folder.run)
    assert "Cancelled after 0 images" in user.status and user.session.folder.counts == {"a": 4, "b": 1, "c": 0}
    user.click(user.widget.folder.run)
    assert user.session.folder.counts == {"a": 4, "b": 1, "c": 4} and len(user.inputs.objects.features) == 4
    assert not user.session.folder.is_done("c")
    user.mouse(CENTRES[0], button=2), user.press(",")
    user.click(user.widget.folder.run)
    assert "Ran on 0 images" in user.status and user.session.folder.counts["c"] == 3 and not questions
    assert user.session.folder.is_done("c")


@pytest.mark.parametrize("seed", range(int(os.environ.get("L1PLUS_RANDOM_ACTIONS", "40")) // 40))
def test_random_actions_raise_nothing_and_every_kind_comes_back_as_it_was_left(user, images, questions, caplog, seed):
    rng, session, left = random.Random(seed), user.session, {}
    questions.answer = QMessageBox.StandardButton.Yes
    session.folder.open(images), user.wait()

    def work():
        layers = [(each.seeds, each.objects) for each in user.inputs.kinds]
        pixels = [[layer.data.tobytes() if layer and layer.data.any() else b"" for layer in pair] for pair in layers]
        return sorted(pair for pair in pixels if any(pair))

    def go():
        left[session.folder.name] = work()
        session.folder.go(name := rng.choice("abc")), user.wait()
        assert session.folder.name == name and work() == left.get(name, [])

    def relate():
        user.pick(user.widget.kinds.relation, rng.choice(user.widget.kinds.relation.choices))

    actions = {
        lambda: user.mouse(rng.choice(CENTRES)): 5,
        lambda: user.mouse((58, 5), (58, rng.randrange(20, 110)), button=2): 2,
        lambda: user.press("k"): 4,
        lambda: user.undo(redo=rng.random() < 0.3): 3,
        lambda: session.kinds.choose(rng.randrange(len(user.inputs.kinds))): 3,
        lambda: session.kinds.rename(rng.choice(["nuclei", "cells", "spots", "objects"])): 2,
        lambda: session.kinds.set_regions(rng.random() < 0.5): 2,
        lambda: user.inputs.kind.is_regions and session.regions.make_objects(): 1,
        session.kinds.add: 1,
        session.kinds.remove: 1,
        relate: 1,
        go: 3,
    }
    for action in rng.choices(list(actions), actions.values(), k=40):
        with suppress(ValueError):  # a refusal
            action()
        user.wait()
    assert "Unexpected error" not in caplog.text
