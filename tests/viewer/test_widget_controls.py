"""What the controls look like and offer."""

import napari
import numpy as np
import pytest
from napari.settings import get_settings
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QLineEdit,
    QScrollBar,
)
from viewer_scenes import User, discs

from napari_l1plus._viewer import launch
from napari_l1plus._viewer.control import session
from napari_l1plus._viewer.layers.in_view import camera_of

IMAGE, TRUTH, SEEDS = discs()


def test_every_control_has_a_tooltip_and_advanced_is_folded(user):
    user.wait()
    controls = [
        w for kind in (QAbstractButton, QComboBox, QLineEdit, QAbstractSlider) for w in user.widget.findChildren(kind)
    ]
    controls = [control for control in controls if not isinstance(control, QScrollBar)]
    assert len(controls) > 30
    for control in controls:
        assert control.toolTip() or control.parent().toolTip() or control.parent().parent().toolTip(), control
    assert user.widget.advanced.isHidden() and "no image" in user.status
    assert user.widget.inputs.axes.native.isHidden() and user.widget.inputs.channels.native.isHidden()


def test_keys_are_on_the_buttons_and_clash_with_none_of_naparis(user):
    ours = {str(key) for key in user.viewer.keymap}
    naparis = {str(key) for keys in get_settings().shortcuts.shortcuts.values() for key in keys}
    assert ours >= set("QWNUGKJ,.") and "B" in naparis and not ours & naparis
    texts = " ".join(button.text() for button in user.widget.findChildren(QAbstractButton))
    assert all(f"[{key}]" in texts for key in ours if len(key) == 1)


def test_a_key_that_is_taken_is_left_alone(user):
    user.viewer.window.remove_dock_widget("all")
    user.viewer.bind_key("K", print)
    again = User(user.viewer, user.qtbot)
    assert again.widget.finish.commit.text == "Commit"
    user.viewer.window.remove_dock_widget("all")
    assert user.viewer.bind_key("K", None) is print


def test_it_fits_a_small_screen_and_names_stay_plain_text(user, shown):
    name = "<b>bold</b><img src='x'>&amp;" + "w" * 200
    image, _ = user.open(*discs((2, 3, 64, 64))[::2])
    user.viewer.add_image(image.data, name=name + " as a channel")
    image.name = name
    user.click(user.widget.inputs.new_seeds)
    user.inputs.seeds.scale = (1, 1, 2, 2)
    user.wait()
    label = user.widget.status.label.native
    assert repr(name) in label.text() and label.textFormat() == Qt.TextFormat.PlainText
    user.session.status.say("")
    user.wait()
    assert user.widget.widget().sizeHint().height() < 580 and user.widget.horizontalScrollBar().maximum() == 0
    user.click(user.widget.folded)
    assert user.widget.advanced.isVisible()
    assert user.widget.minimumWidth() < 400 and user.widget.horizontalScrollBar().maximum() == 0


def test_each_action_shows_only_when_it_applies(user):
    widget = user.widget
    rare = [widget.inputs.seeds, widget.status.segment, widget.status.cancel, widget.finish.delete]
    user.open(IMAGE)
    user.mouse((18, 18))
    assert not any(map(user.shows, rare)) and "later clicks learn" in user.status
    user.press("k")
    user.mouse((18, 18))
    widget.advanced.live.value = False
    assert list(map(user.shows, rare)) == [False, True, False, True]
    assert user.shows(widget.solve.method) and user.shows(widget.solve.device)


def test_the_wheel_changes_no_setting(user):
    user.open(IMAGE, SEEDS.copy())
    before = user.inputs
    for kind in (QComboBox, QAbstractSlider, QAbstractSpinBox):
        for control in user.widget.widget().findChildren(kind):
            plain = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False
            QApplication.sendEvent(control, QWheelEvent(QPointF(), QPointF(), QPoint(), QPoint(0, -120), *plain))
            assert user.inputs == before and control.focusPolicy() != Qt.FocusPolicy.WheelFocus


def test_devices_are_listed_by_name_and_cpu_only_routes_say_so(user, monkeypatch):
    monkeypatch.setattr(session, "list_devices", lambda: [("cpu", "CPU"), ("cuda:0", "Some GPU")])
    monkeypatch.setattr(session, "why_no_cuda", lambda: None)
    user.viewer.window.remove_dock_widget("all")
    user = User(user.viewer, user.qtbot)
    user.wait()
    device = user.widget.solve.device
    user.pick(device, "cuda:0")
    assert device.current_choice == "Slower: Some GPU (cuda:0)" and user.shows(user.widget.solve.slower)
    user.pick(user.widget.advanced.options["solver"], "pdhg")  # the CPU iterates too
    assert device.current_choice == "Some GPU (cuda:0)" and not user.shows(user.widget.solve.slower)
    user.pick(user.widget.advanced.options["solver"], "highs")
    assert (device.enabled, device.current_choice) == (False, "CPU only (HiGHS)")
    user.pick(user.widget.solve.method, "graphcut")
    user.open(IMAGE, SEEDS.copy())
    assert device.current_choice == "CPU only (graph cut)" and "on cpu" in user.details


def test_a_missing_gpu_is_explained(user):
    user.open(IMAGE, SEEDS.copy())
    reason = user.session.no_cuda
    if reason is None:
        pytest.skip("This machine has a GPU.")
    assert reason in user.widget.solve.device.tooltip
    user.pick(user.widget.solve.device, "cuda")
    assert reason in user.status


def test_the_chosen_kind_of_edge_is_shown_and_can_be_overridden(user):
    user.open(IMAGE, SEEDS.copy())
    edges = user.widget.advanced.options["edges"]
    assert edges.current_choice == "auto (step)" and "step edges" in user.details
    user.pick(edges, "dark")
    assert "dark walls" in user.details


@pytest.mark.parametrize(("sample", "objects"), [("glands", 4), ("nuclei", 5)])
def test_a_sample_is_segmented_as_soon_as_it_opens(user, sample, objects):
    user.open(IMAGE, SEEDS.copy())
    image, seeds = user.viewer.open_sample("napari-l1plus", sample) if sample == "glands" else _alone(user, sample)
    user.wait()
    assert (user.inputs.image, user.inputs.seeds) == (image, seeds)
    found, painted = np.bincount(user.preview.data.ravel())[2:], np.bincount(seeds.data.ravel())[2:]
    assert len(found) == objects and (found > 4 * painted).all()


@pytest.mark.parametrize(("sample", "axes"), [("crowd", "YX"), ("movie", "TYX")])
def test_a_sample_without_strokes_is_ready_for_a_click(user, sample, axes):
    user.viewer.open_sample("napari-l1plus", sample)
    user.viewer.dims.set_current_step(0, 0)
    user.wait()
    user.mouse((0, 205, 138)[-len(axes) :])
    assert user.inputs.axes == axes and 250 < np.count_nonzero(user.preview.data) < 550


def _alone(user, sample):
    """napari warns of layers with and without units in one viewer."""
    user.viewer.layers.clear()
    return user.viewer.open_sample("napari-l1plus", sample)


def test_the_demo_opens_a_sample_with_the_widget(user, shown, monkeypatch):
    user.viewer.window.remove_dock_widget("all")
    monkeypatch.setattr(napari, "Viewer", lambda **_: user.viewer)
    monkeypatch.setattr(napari, "run", lambda: user.until(lambda: len(user.viewer.layers) == 4))
    user.dock_window.resize(1000, 740)
    launch.run_demo()
    zoom = camera_of(user.viewer).zoom
    user.viewer.fit_to_view()
    assert zoom == pytest.approx(camera_of(user.viewer).zoom, rel=0.05)  # within its margin, all the image shows
    assert user.preview.data.max() == 5


def test_a_list_can_be_set_back_to_none_or_automatic(user):
    user.open(IMAGE)
    mask = user.viewer.add_image(np.ones(IMAGE.shape), name="mask")
    user.wait()
    advanced = user.widget.advanced
    for chooser, value in (advanced.layers["mask"], mask), (advanced.options["infer_background"], False):
        user.pick(chooser, value)
    assert user.inputs.mask is mask and user.inputs.options.infer_background is False
    for chooser in advanced.layers["mask"], advanced.options["infer_background"]:
        user.pick(chooser, None)
    assert user.inputs.mask is None and user.inputs.options.infer_background is None
