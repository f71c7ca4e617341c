"""Seeing what is judged: outlines, the composite of channels, and a mouse that does what the widget says."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QPoint, Qt
from viewer_scenes import CENTRES, discs

from napari_l1plus._viewer.layers.composite import channel_layers

IMAGE, TRUTH, SEEDS = discs()


@pytest.mark.undrawn
def test_objects_are_outlines_until_filled_or_hidden(user):
    user.open(IMAGE, SEEDS.copy())
    user.press("k")
    objects = user.inputs.objects
    assert (objects.contour, user.preview.contour) == (1, 1)
    user.qtbot.keyClick(user.dock, Qt.Key.Key_O, Qt.KeyboardModifier.ShiftModifier)
    assert objects.contour == 0 and 0 < objects.opacity < 0.5
    user.qtbot.keyClick(user.dock, Qt.Key.Key_H, Qt.KeyboardModifier.ShiftModifier)
    assert objects.opacity == 0 and user.widget.display.hiding.native.isChecked()
    user.undo()
    assert user.preview.opacity > 0


@pytest.mark.undrawn
@pytest.mark.parametrize("axes", ["YX", "CYX", "ZCYX"])
def test_a_hot_pixel_spoils_no_contrast_and_channels_are_shown_together(user, tmp_path, axes):
    image = np.broadcast_to(IMAGE, (3, 2, 64, 64)[-len(axes) :]).astype(np.uint16)
    image[..., 30, 5] = 60000
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, metadata={"axes": axes})
    user.viewer.open(tmp_path / "a.tif")
    user.wait()
    shown = [layer for layer in user.viewer.layers if layer.visible]
    assert len(shown) == 1 + ("C" in axes) and all(150 < layer.contrast_limits[1] < 250 for layer in shown)
    assert user.inputs.image.data.shape == image.shape
    if "C" in axes:
        assert shown == channel_layers(user.viewer, user.inputs.image)
        shown[0].visible = False
        assert [channel.number for channel in user.session.kinds.channels()] == [1]
        user.pick(user.widget.inputs.axes, axes.replace("C", "T"))
        assert [layer for layer in user.viewer.layers if layer.visible] == [user.inputs.image]


@pytest.mark.undrawn
def test_the_first_drag_paints_and_in_3d_the_brush_waits(user):
    user.open(np.stack([IMAGE] * 3))
    assert user.widget.brushes.new_object.native.isChecked()
    user.mouse((1, 18, 14), (1, 18, 22))
    assert user.inputs.seeds.data[1, 18, 14:22].all()
    user.viewer.dims.ndisplay = 3
    user.press("n")
    assert user.inputs.seeds.mode == "pan_zoom" and not user.widget.brushes.new_object.native.isChecked()
    user.viewer.dims.ndisplay = 2
    assert user.session.brushes.in_hand == "new"


def test_no_button_moves_during_the_work_and_results_open_below(user, shown):
    widget = user.widget
    buttons = widget.brushes.new_object, widget.finding.find_rest, widget.finish.commit, widget.finish.save

    def places():
        return [button.native.mapTo(widget, QPoint()) for button in buttons]

    user.open(IMAGE)
    before = places()
    for act in lambda: user.mouse(CENTRES[0]), lambda: user.press("k"), lambda: user.mouse(CENTRES[0]):
        act()
        assert places() == before
    user.click(widget.display.results)
    holder, panel = user.viewer.window.add_plugin_dock_widget("napari-l1plus", "Results")
    user.until(lambda: panel.counts.value == "1 object")
    assert user.dock_window.dockWidgetArea(holder) == Qt.DockWidgetArea.BottomDockWidgetArea
