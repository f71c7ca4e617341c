"""The results panel: its links with the image, classes, filters, plots, and the pixel size."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QFileDialog
from viewer_scenes import restart

from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.results import analysis
from napari_l1plus._viewer.results.plots import LINEAGE
from napari_l1plus._viewer.results.results_widget import ResultsWidget
from napari_l1plus._viewer.view.dialogs import CalibrationDialog

pytestmark = pytest.mark.undrawn

Y, X = np.indices((40, 120))
RADII, SHADES = np.array([4, 5, 6, 7, 8, 11]), np.array([10, 200, 60, 200, 60, 60, 200])
OBJECTS = ((X // 20 + 1) * (np.hypot(Y - 20, X % 20 - 10) < RADII[X // 20])).astype(np.uint16)  # the last is cut
IMAGE = SHADES[OBJECTS].astype(np.uint8)
LEFT = Qt.MouseButton.LeftButton


def centre(label):
    return 20, 20 * label - 10


class Panel(ResultsWidget):
    def __init__(self, user):
        super().__init__(user.viewer)
        self.user = user
        user.qtbot.addWidget(self)
        self.wait()

    def wait(self):
        self.user.until(lambda: self.user.wait() or not self.analysis.worker.is_busy())
        assert self.analysis.status.level != "error", self.message.value

    def type(self, field, text):
        field.selectAll()
        self.user.qtbot.keyClicks(field, text)
        self.user.qtbot.keyClick(field, Qt.Key.Key_Return)
        self.wait()

    def column(self, name):
        return self.analysis.table.rows[name].tolist()

    def on_plot(self, x, y):
        self.plot.draw()
        across, up = self.plot.figure.axes[0].transData.transform((x, y))
        return QPoint(round(across), round(self.plot.height() - up))


@pytest.fixture
def panel(user):
    user.open(IMAGE)
    user.viewer.add_labels(OBJECTS.copy(), name="masks")
    user.viewer.layers.selection.active = user.inputs.image
    user.wait()
    return Panel(user)


def test_the_image_the_table_and_the_plot_are_linked(user, panel):
    assert panel.counts.value == "6 objects"
    user.mouse(centre(3))
    assert [index.row() for index in panel.table.selectionModel().selectedRows()] == [2]
    panel.table.horizontalHeader().sectionClicked.emit(1)
    panel.table.horizontalHeader().sectionClicked.emit(1)  # by size, the largest first
    panel.table.selectRow(0)
    assert user.session.gestures.selected == ((), 6)
    panel.y_axis.value, sizes = "mean_intensity", panel.column("size")
    user.qtbot.mouseClick(panel.plot, LEFT, pos=panel.on_plot(sizes[1], 60))
    assert user.session.gestures.selected == ((), 2)
    own = user.inputs.objects.get_color(1)
    user.qtbot.mousePress(panel.plot, LEFT, pos=panel.on_plot(sizes[0], 100))
    user.qtbot.mouseRelease(panel.plot, LEFT, pos=panel.on_plot(sizes[4] + 9, 55))
    assert panel.analysis.selected.tolist() == [1, 3, 4] and user.inputs.objects.get_color(1)[3] < 1
    panel.close()
    np.testing.assert_array_equal(user.inputs.objects.get_color(1), own)


def test_it_follows_edits_and_colours_by_a_column(user, panel):
    user.mouse(centre(2), button=2)
    panel.wait()
    assert panel.column("index") == [1, 3, 4, 5, 6]
    panel.colour.value, colour = "mean_intensity", user.inputs.objects.get_color
    assert np.array_equal(colour(1), colour(3)) and colour(1)[0] > colour(4)[0]


def test_many_objects_get_their_shapes_on_demand(user, panel, monkeypatch):
    monkeypatch.setattr(analysis, "_MANY", 3)
    panel.analysis.set_filter("size", (1, None))
    panel.wait()
    assert "perimeter" not in panel.analysis.table.rows
    panel.analysis.set_filter("perimeter", (25, None))
    panel.wait()
    assert panel.counts.value == "5 of 6 objects"


def test_filters_count_and_export_and_are_saved(user, panel, folder, monkeypatch):
    panel.filters.border.click()
    panel.type(panel.filters.least, "60,5")
    assert panel.counts.value == "4 of 6 objects" and np.array_equal(user.objects, OBJECTS)
    user.click(user.widget.finish.save)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(folder.with_name("out")), ""))
    user.click(panel.export)
    assert pd.read_csv(folder.with_name("out") / "objects.csv")["index"].tolist() == [2, 3, 4, 5]
    with pytest.raises(AssertionError, match="not a plain number"):
        panel.type(panel.filters.greatest, "many")
    panel.close()
    panel = Panel(restart(user, folder, keep=[user.inputs.image]))
    assert panel.counts.value == "4 of 6 objects"
    panel.filters.buttons["size"].click()
    panel.wait()
    assert panel.counts.value == "5 of 6 objects"


def test_a_click_names_an_object_and_the_rest_follow_here_and_on_the_next_image(user, tmp_path):
    (images := tmp_path / "images").mkdir()
    for name, shades in ("a", SHADES), ("b", np.array([10, 60, 60, 200, 200, 200, 60])):
        tifffile.imwrite(images / f"{name}.tif", shades[OBJECTS].astype(np.uint8))
        tifffile.imwrite(images / f"{name}_masks.tif", OBJECTS)
    user.session.folder.open(images)
    panel = Panel(user)
    user.press("n")
    for name, labels in ("bright", (1, 6)), ("dim", (2, 5, 3)):
        panel.type(panel.classes.new, name)
        for label in labels:
            user.mouse(centre(label))
    user.mouse(centre(3), button=2)  # that one was a slip
    panel.wait()
    assert panel.column("class") == ["bright", "dim", "bright", "dim", "dim", "bright"]
    assert panel.classes.buttons["dim"].text() == "dim: 3" and np.array_equal(user.objects, OBJECTS)
    user.undo()
    panel.wait()
    assert panel.column("class")[2] == "dim"
    user.undo(redo=True)
    panel.wait()
    user.press(".")
    panel.wait()
    assert panel.column("class") == ["dim", "dim", "bright", "bright", "bright", "dim"]
    user.press("n")
    assert not panel.classes.buttons["dim"].isChecked()
    panel.analysis.forget_class("dim")
    panel.wait()
    assert list(panel.classes.buttons) == ["bright"] and not any(pd.notna(panel.column("class")))


def test_a_movie_has_tracks_a_tree_and_a_frame_interval(user, tmp_path):
    movie = np.stack([np.roll(OBJECTS * (OBJECTS == 1), 3 * time, 1) for time in range(3)] + [OBJECTS * (OBJECTS > 4)])
    user.open(SHADES[movie].astype(np.uint8), axis_labels=tuple("tyx"))
    user.session.selection.choose(objects=user.viewer.add_labels(movie, name="masks"), lineage={5: 1, 6: 1})
    dialog = CalibrationDialog(user.widget, user.session)
    for letter, text in ("X", "-1"), ("T", "2"), ("X", "0.5"):
        assert not dialog.result()
        dialog.fields[letter].setText(text)
        dialog.accept()
    panel = Panel(user)
    assert panel.analysis.tracks.loc[0, ["speed", "speed_unit"]].tolist() == [0.75, "micrometer/second"]
    panel.rows.value, panel.x_axis.value = "track", LINEAGE
    assert panel.plot.places.tolist() == [[0, -0.5], [1, -0.5], [2, -0.5], [3, 0], [3, -1]]
    panel.table.selectRow(2)
    assert user.viewer.dims.current_step[0] == 3 and user.session.gestures.selected == ((3,), 6)
    panel.x_axis.value, panel.y_axis.value = "frame", "size"
    for suffix, content in ("svg", b">size</text>"), ("png", b"PNG"):
        panel.plot.save(tmp_path / f"plot.{suffix}")
        assert content in (tmp_path / f"plot.{suffix}").read_bytes()


def test_a_volume_has_surfaces_and_a_scale_alone_is_not_in_pixels(user, tmp_path):
    user.open(np.stack([IMAGE] * 4), scale=(20, 10, 10))
    user.viewer.add_labels(np.stack([OBJECTS] * 4), name="masks", scale=(20, 10, 10))
    panel = Panel(user)
    assert panel.column("size_unit")[0] == "unit^3"
    panel.analysis.show_surfaces(True)
    panel.analysis.save_meshes(tmp_path / "a.stl")
    panel.wait()
    surfaces = own_layers.find(user.viewer, "surfaces")
    assert user.viewer.dims.ndisplay == 3 and surfaces.extent.world[1, 2] == pytest.approx(1195, abs=6)
    assert (tmp_path / "a.stl").stat().st_size == 84 + 50 * len(surfaces.faces)
    panel.analysis.show_surfaces(False)
    assert user.inputs.objects.visible and surfaces not in user.viewer.layers
