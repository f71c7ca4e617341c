"""The image, the seeds, and how the image's axes are read."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from magicgui.widgets import PushButton
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog, QMenu, QSizePolicy

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.layers.channels import LayerChannel, channels_of
from napari_l1plus._viewer.layers.grid import Grid, has_huge_planes
from napari_l1plus._viewer.layers.header import unused_calibration, usual_axes
from napari_l1plus._viewer.layers.own_layers import role_of
from napari_l1plus._viewer.view.controls import (
    Chooser,
    Form,
    LayerChooser,
    button,
    guarded,
    leave_keys_to_canvas,
    plain_label,
    row,
    shortened,
)


class InputsPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.unfolded = False  # while Advanced is, layers are offered even if there is nothing to choose
        choose = session.selection.choose
        self.image = LayerChooser(session, "image", "The image to segment.")
        self.channels = PushButton(tooltip="The channels to outline in. Until the first mark, they are those in view.")
        self.seeds = LayerChooser(session, "seeds", "The strokes: label 1 is background, and each other is an object.")
        self.points = LayerChooser(session, "points", "Points as seeds. Each point starts an object of its own.")
        self.objects = LayerChooser(
            session, "objects", "Where commits go. Choose another tool's result to mend it.", "(new)"
        )
        self.folder = button(session, "Folder", "Annotate a folder of images, one after another.", self._open_folder)
        self.new_seeds = button(session, "New", "Make a seeds layer that lies on the image.", session.brushes.new_seeds)
        self.new_points = button(session, "New", "Make a points layer; click each object.", session.brushes.new_points)
        self.axes = Chooser(
            "What the image's axes are: Z is depth, T is time or any other series of frames, and C is channels.",
            guarded(session, lambda axes: choose(axes=axes)),
        )
        self.scope = Chooser(
            "The scope: how much of the image to segment.", guarded(session, lambda scope: choose(scope=scope))
        )
        self.reading = plain_label("How the image is read. The pixel size can be typed under More.")
        self.reading.native.setStyleSheet("font-style: italic")
        self.calibrate = button(
            session, "Use the file's pixel size", "Give the layer the scale and units of its file.", session.calibrate
        )
        self._menu = QMenu(self)
        self._menu.aboutToShow.connect(self._list_channels)
        self.channels.native.setMenu(self._menu)
        self.channels.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        leave_keys_to_canvas(self.channels)
        self.add(row(self.image, self.folder, stretch=(1, 0)), "Image")
        self.add(self.channels, "Channels")
        self._axes_row = row(self.axes, self.scope, stretch=(2, 3))
        self.add(self._axes_row, "Axes")
        self._seeds_row = row(self.seeds, self.new_seeds, stretch=(1, 0))
        self._points_row = row(self.points, self.new_points, stretch=(1, 0))
        self.add(self._seeds_row, "Seeds")
        self.add(self._points_row, "Points")
        self.add(self.objects, "Objects")
        self.add(self.reading)
        self.add(self.calibrate)

    def refresh(self) -> None:
        selection, unfolded = self._session.selection, self.unfolded
        inputs, grid = selection.inputs, selection.grid()
        for chooser in (self.image, self.seeds, self.points, self.objects):
            chooser.refresh()
        has_image = inputs.image is not None
        is_foreign = any(not role_of(layer) for layer in selection.offered("seeds"))
        are_several = sum(role_of(layer) == "seeds" for layer in selection.offered("seeds")) > 1
        self.show_row(
            self._seeds_row, has_image and (unfolded or is_foreign or are_several or _may_need_new(grid, inputs.image))
        )
        self.show_row(self._points_row, has_image and (unfolded or bool(selection.offered("points"))))
        self.show_row(self.objects, has_image and (unfolded or is_foreign))
        used, offered = self._session.kinds.channels(), self._offered_channels()
        is_one = len(used) == 1 and offered[1:]
        self.channels.text = (
            shortened([used[0].name])[0].replace("&", "&&") if is_one else f"{len(used)} of {len(offered)}"
        )
        is_plain_colour = has_image and inputs.image.rgb and len(used) == len(offered) == 3
        self.show_row(self.channels, len(offered) > 1 and (unfolded or bool(inputs.others) or not is_plain_colour))
        self.show_row(self._axes_row, len(inputs.axes) > 2)
        self.axes.native.setVisible(len(inputs.axes) > 2)
        self.scope.native.setVisible(len(inputs.axes.replace("C", "")) > 2)
        if inputs.axes:
            readings = dict.fromkeys([*usual_axes(len(inputs.axes)), inputs.axes])
            self.axes.offer([(axes, axes) for axes in readings], inputs.axes)
            scopes = _scopes(inputs.axes, inputs.kind.is_regions)
            self.scope.offer(list(scopes.items()), inputs.scope if inputs.scope in scopes.values() else "frame")
            self.scope.fit_list()
        self.calibrate.native.setVisible(inputs.image is not None and bool(unused_calibration(inputs.image)))
        self.reading.value = _reading(grid, inputs.image) if grid else ""
        self.reading.native.setVisible("," in self.reading.value)  # a plain shape is not worth a line

    def _open_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Annotate a folder of images"):
            self._session.folder.open(Path(name))

    def _offered_channels(self) -> list[LayerChannel]:
        selection = self._session.selection
        return channels_of(replace(selection.inputs, channels=tuple(selection.offered_channels())))

    def _list_channels(self) -> None:
        offered, used = self._offered_channels(), self._session.kinds.channels()
        self._menu.clear()
        for channel in offered:
            toggled = [each for each in offered if (each in used) != (each == channel)]
            self._offer_channels(channel.name, toggled, is_ticked=channel in used)
        self._menu.addSeparator()
        self._offer_channels("All", offered)
        for channel in offered:
            self._offer_channels(f"Only {channel.name}", [channel])

    def _offer_channels(self, text: str, channels: list[LayerChannel], is_ticked: bool | None = None) -> None:
        if action := self._menu.addAction(text.replace("&", "&&")):
            action.setCheckable(is_ticked is not None)
            action.setChecked(bool(is_ticked))
            action.triggered.connect(guarded(self._session, lambda _=False: self._session.kinds.use_channels(channels)))


def _may_need_new(grid: Grid | None, image: Image) -> bool:
    """Whether the seeds are off the image, or could lie on another level or window of it."""
    return grid is None or image.multiscale or has_huge_planes(grid) or grid.shape != grid.level_shape


def _scopes(axes: str, is_regions: bool) -> dict[str, str]:
    scopes = {"Current frame" if "T" in axes else "Whole volume" if "Z" in axes else "Whole image": "frame"}
    scopes |= {"All frames" if is_regions else "All seeded frames": "all"} if "T" in axes else {}
    return scopes | ({"Current slice": "slice"} if "Z" in axes else {})


def _reading(grid: Grid, image: Image) -> str:
    words = ["\u00d7".join(str(grid.shape[axis]) for axis in grid.spatial) + " RGB" * image.rgb]
    spacing = grid.spacing(grid.spatial)
    if str(grid.unit) != "pixel" or set(spacing) != {1.0}:
        unit = " (no unit)" * (grid.unit_name != "pixel") if str(grid.unit) == "pixel" else f" {grid.unit:~P}"
        words.append("pixel " + "\u00d7".join(f"{step:.4g}" for step in spacing) + unit)
    if image.multiscale:
        words.append(f"level {grid.level}")
    if grid.shape != grid.level_shape:
        words.append("a window at " + ", ".join(str(grid.window[axis].start) for axis in grid.spatial))
    return ", ".join(words)
