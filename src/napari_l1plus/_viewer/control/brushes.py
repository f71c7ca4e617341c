"""The layer to paint on, the tool in hand, and the label that it paints."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
from napari.layers import Labels
from napari.utils.events import EventEmitter
from psygnal import Signal

from napari_l1plus._arrays.labels import FrameLabel, highest_label, labels_in
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.grid import Grid, grid_of, has_huge_planes, window_around
from napari_l1plus._viewer.layers.in_view import index_in_view
from napari_l1plus._viewer.layers.request import point_labels

Tool = Literal["new", "add", "background"]  # each stroke starts an object, adds to the current one, or is background


class Brushes:
    changed = Signal()

    def __init__(self, selection: Selection) -> None:
        self._selection, self._viewer = selection, selection.viewer
        self.tool: Tool = "new"
        self.object_value = 2
        self.was_taken = False  # whether the chosen seeds have been in napari's paint mode
        self.on_object: Callable[[FrameLabel, bool], None] | None = None  # if set, what a click does in place of a tool
        self._highest_used = 0  # labels are not used again after a commit, so that undoing it merges no objects
        self._watched: list[EventEmitter] = []
        self._seeds: Labels | None = None
        self._is_panning = self._waits_for_2d = False
        self._viewer.dims.events.ndisplay.connect(self._on_ndisplay)

    @property
    def in_hand(self) -> Tool | None:
        """None while another layer, or another of napari's tools, is active."""
        inputs, layer = self._selection.inputs, self._viewer.layers.selection.active
        if layer is None or layer not in (inputs.seeds, inputs.background) or layer.mode != "paint":
            return None
        return "background" if layer is inputs.background else self.tool if layer.selected_label else None

    @property
    def highlighted(self) -> Tool | None:
        """The tool that a drag uses. Before the first mark it is "new", but for a slide, which is first looked over."""
        inputs, grid = self._selection.inputs, self._selection.grid()
        is_fresh = not (self.was_taken or self.on_object or grid is None or has_huge_planes(grid))
        is_ready = is_fresh and self._viewer.layers.selection.active in (None, inputs.image, inputs.seeds)
        return self.in_hand or (
            "new" if is_ready and self._viewer.dims.ndisplay == 2 and not self._is_panning else None
        )

    def watch(self) -> None:
        """Follow the tools and labels that the user picks in napari itself."""
        inputs = self._selection.inputs
        for emitter in self._watched:
            emitter.disconnect(self._on_tool)
        layers = filter(None, (inputs.seeds, inputs.background))
        emitters = [emitter for layer in layers for emitter in (layer.events.mode, layer.events.selected_label)]
        self._watched = [self._viewer.layers.selection.events.active, *emitters]
        for emitter in self._watched:
            emitter.connect(self._on_tool)
        if (seeds := inputs.seeds) is not self._seeds:
            self._seeds, self._highest_used, self.was_taken = seeds, 0, False
            self.object_value = max(2, int(seeds.selected_label)) if seeds else 2
        for layer in filter(None, (inputs.image, None if self.was_taken or self.in_hand else seeds)):
            # napari tells of no space bar on a layer that pans anyway.
            layer.bind_key("Space", lambda _: (yield from self._hold_space()), overwrite=True)
        self.changed.emit()

    def new_seeds(self) -> None:
        grid, inputs = self._grid_in_view(), self._selection.inputs
        layer = own_layers.add(self._viewer, "seeds", grid.zeros(), inputs.image, grid, kind=inputs.kind)
        width = grid.shape[grid.axes.index("X")]
        layer.brush_size = 3 if inputs.kind.is_regions else np.clip(width // 90, 3, 12)  # it must fit in a vessel
        same = inputs.others or (grid == self._selection.grid() and inputs.objects is not None)
        objects = inputs.objects if same else own_layers.find(self._viewer, "objects", inputs.image, grid)
        self._selection.choose(seeds=layer, background=None, objects=objects)
        self.pick("new")

    def new_points(self) -> None:
        if has_huge_planes(self._checked_grid()):
            self.seeds_layer()  # its window is where the results will lie
        grid = self._checked_grid()
        inputs = self._selection.inputs
        layer = own_layers.add(self._viewer, "points", None, inputs.image, grid, kind=inputs.kind)
        layer.current_size = float(np.clip(grid.shape[grid.axes.index("X")] / 70, 3, 12))
        self._selection.choose(points=layer)
        self._viewer.layers.selection.active = layer
        layer.mode = "add"

    def pick(self, tool: Tool) -> None:
        if tool == "background":
            layer, value = self.background()
        else:
            layer = self.seeds_layer()
            is_background = self.object_value == self._selection.inputs.background_value
            value = self.next_label() if tool == "new" or is_background else self.object_value
        if not layer.editable:
            raise ValueError(f"napari cannot paint on {layer.name!r}; press New for seeds that it can paint on.")
        if not layer.visible:
            layer.visible = True
        self._viewer.layers.selection.active = layer
        layer.selected_label, layer.mode = value, "paint"
        self.tool, self.on_object = tool, None
        self._on_ndisplay()
        self.changed.emit()

    def click_with(self, act: Callable[[FrameLabel, bool], None] | None) -> None:
        """Until a tool is picked, a click calls this with the object under it, and whether it was a right click."""
        if act is not None:
            self._viewer.layers.selection.active = self._selection.inputs.image
        self.on_object = act
        self.changed.emit()

    def background(self) -> tuple[Labels, int]:
        """The layer and the label that mark background."""
        inputs = self._selection.inputs
        if inputs.background is not None:
            return inputs.background, inputs.background.selected_label or 1
        if inputs.options.background is None:
            raise ValueError("No label marks background; set Background label under Advanced.")
        return self.seeds_layer(), inputs.options.background

    def seeds_layer(self) -> Labels:
        if self._selection.inputs.seeds is None:
            background = self._selection.inputs.background
            self.new_seeds()
            self._selection.choose(background=background)
        return self._selection.inputs.seeds

    def next_label(self) -> int:
        """Make an unused label the current object's. Strokes on regions go on with their class."""
        inputs, layer = self._selection.inputs, self.seeds_layer()
        if inputs.kind.is_regions:
            return self.object_value
        labels = [] if inputs.points is None else point_labels(inputs.points)
        taken = {label for label in labels if isinstance(label, int)} | inputs.hints.labels
        value = max(highest_label(layer.data), self._highest_used, 1, *taken) + 1
        value += value == inputs.background_value
        if value > (largest := int(np.iinfo(layer.data.dtype).max)):
            taken |= labels_in(layer.data) | {inputs.background_value or 0}
            self._highest_used, value = 0, next((value for value in range(2, largest + 1) if value not in taken), 0)
        if not value:
            raise ValueError(
                f"{layer.name!r} holds no label above {largest}; commit, or make new seeds, which hold more."
            )
        self.set_object(value)
        return value

    def set_object(self, value: int) -> None:
        self.object_value = value
        if self.tool != "background":
            self.seeds_layer().selected_label = value
        self.changed.emit()

    def move_on(self) -> None:
        """At a commit: the brush is ready for the next object."""
        if (layer := self._selection.inputs.seeds) is not None:
            self._highest_used = max(self._highest_used, highest_label(layer.data))
            with suppress(ValueError):  # the commit will free some labels
                self.next_label()

    def _checked_grid(self) -> Grid:
        """The seeds' grid; or the image's own, if they do not lie on it."""
        return self._selection.grid() or replace(self._selection.inputs, seeds=None, background=None).grid()

    def _grid_in_view(self) -> Grid:
        """The whole image; or, if napari cannot hold a plane of it, a window on the level in view. Kinds share one."""
        shared = self._checked_grid()
        if any(each.seeds for each in self._selection.inputs.others):
            return shared
        image, axes = self._selection.inputs.image, self._selection.inputs.axes
        if not has_huge_planes(grid := grid_of(image, axes)):
            return grid
        level = grid_of(image, axes, image.data_level)
        return grid_of(image, axes, level.level, window_around(level, index_in_view(self._viewer, level)))

    def _hold_space(self) -> Iterator[None]:
        self._is_panning = True
        yield
        self._is_panning = False

    def _on_ndisplay(self) -> None:
        """In the 3D view the brush is put down, so that a drag rotates."""
        layer, inputs = self._viewer.layers.selection.active, self._selection.inputs
        if self._viewer.dims.ndisplay == 3 and self.in_hand:
            layer.mode, self._waits_for_2d = "pan_zoom", True
        elif self._viewer.dims.ndisplay == 2 and self._waits_for_2d:
            self._waits_for_2d = False
            if layer is not None and layer in (inputs.seeds, inputs.background):
                layer.mode = "paint"
        self.changed.emit()

    def _on_tool(self) -> None:
        inputs, self.on_object = self._selection.inputs, None if self.in_hand else self.on_object
        if inputs.seeds is not None and inputs.seeds.mode == "paint":
            self.was_taken, label = True, int(inputs.seeds.selected_label)
            inputs.seeds.bind_key("Space", None)
            if label and label == inputs.background_value:
                self.tool = "background"
            elif label and (label != self.object_value or self.tool == "background"):
                self.tool, self.object_value = "add", label
        self.changed.emit()
