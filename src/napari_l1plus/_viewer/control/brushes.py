"""Layers to paint on, and the label that the brush paints."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from psygnal import Signal

from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.model import own_layers
from napari_l1plus._viewer.model.grid import Grid, grid_of, has_huge_planes, window_around
from napari_l1plus._viewer.model.label_array import LabelArray, distinct
from napari_l1plus._viewer.model.parts import index_in_view
from napari_l1plus._viewer.model.request import grid_for, point_labels


class Brushes:
    changed = Signal()

    def __init__(self, selection: Selection) -> None:
        self._selection, self._viewer = selection, selection.viewer
        self.object_value = 2
        self._highest_used = 0  # values are not used again after a commit, so that undoing it merges no objects
        self._watched: list[Any] = []
        self._seeds: Any = None

    @property
    def background_value(self) -> int | None:
        choices = self._selection.choices
        return choices.options.background if choices.background is None else None

    @property
    def active(self) -> str | None:
        """The brush in hand: "object", "background" or None."""
        choices, layer = self._selection.choices, self._viewer.layers.selection.active
        if layer is None or layer not in (choices.seeds, choices.background) or layer.mode != "paint":
            return None
        is_background = layer is choices.background or layer.selected_label == self.background_value
        return "background" if is_background else "object" if layer.selected_label else None

    def watch(self, open: bool = True) -> None:
        """Follow the tools and labels that the user picks in napari itself."""
        choices = self._selection.choices
        for emitter in self._watched:
            emitter.disconnect(self._on_tool)
        layers = [layer for layer in (choices.seeds, choices.background) if layer is not None]
        emitters = [emitter for layer in layers for emitter in (layer.events.mode, layer.events.selected_label)]
        self._watched = [self._viewer.layers.selection.events.active, *emitters] if open else []
        for emitter in self._watched:
            emitter.connect(self._on_tool)
        if choices.seeds is not self._seeds:
            self._seeds, self._highest_used, self.object_value = choices.seeds, 0, 2
        if open:
            self._on_tool()

    def new_seeds(self) -> None:
        grid = self._grid_in_view()
        image = self._selection.choices.image
        layer = own_layers.add(self._viewer, "seeds", LabelArray.empty(grid).data, image, grid)
        layer.brush_size = np.clip(grid.shape[grid.axes.index("X")] // 90, 3, 12)
        same = grid == self._selection.grid() and self._selection.choices.objects is not None
        objects = self._selection.choices.objects if same else own_layers.find(self._viewer, "objects", image, grid)
        self._selection.choose(seeds=layer, background=None, objects=objects)
        self.pick_object()

    def new_points(self) -> None:
        if has_huge_planes(self._checked_grid()):
            self._seeds_layer()  # its window is where the results will lie
        grid = self._checked_grid()
        layer = own_layers.add(self._viewer, "points", None, self._selection.choices.image, grid)
        layer.current_size = float(np.clip(grid.shape[grid.axes.index("X")] / 70, 3, 12))
        self._selection.choose(points=layer)
        self._viewer.layers.selection.active = layer
        layer.mode = "add"

    def pick_object(self) -> None:
        layer = self._seeds_layer()
        if self.object_value == self.background_value:
            self.object_value += 1
        self._take(layer, self.object_value)

    def pick_background(self) -> None:
        choices = self._selection.choices
        if choices.background is not None:
            self._take(choices.background, choices.background.selected_label or 1)
        elif choices.options.background is None:
            raise ValueError("No label marks background; set Background label under Advanced.")
        else:
            self._take(self._seeds_layer(), choices.options.background)

    def new_object(self) -> None:
        layer = self._seeds_layer()
        self.object_value = self._unused_value(layer)
        self._take(layer, self.object_value)

    def move_on(self, highest: int) -> None:
        """After a commit: the brush, if it is in hand, is ready for the next object."""
        layer, in_hand = self._selection.choices.seeds, self.active is not None
        self._highest_used = max(self._highest_used, highest)
        if layer is not None:
            self.object_value = self._unused_value(layer)
            if in_hand or layer.selected_label != self.background_value:
                layer.selected_label = self.object_value
            self.changed.emit()

    def _unused_value(self, layer: Any) -> int:
        grid = grid_for(self._selection.choices)
        strokes, largest = LabelArray.of(layer, grid), int(np.iinfo(layer.data.dtype).max)
        points = self._selection.choices.points
        of_points = set() if points is None else set(point_labels(points).tolist())
        value = max(strokes.highest(), self._highest_used, 1, *of_points) + 1
        value += value == self.background_value
        if value <= largest:
            return value
        painted = {int(value) for _, block in strokes.blocks() for value in distinct(block)}
        taken = painted | of_points | {self.background_value}
        self._highest_used = 0
        if free := next((value for value in range(2, largest + 1) if value not in taken), None):
            return free
        raise ValueError(f"{layer.name!r} holds no label above {largest}; commit, or make new seeds, which hold more.")

    def _seeds_layer(self) -> Any:
        if self._selection.choices.seeds is None:
            background = self._selection.choices.background
            self.new_seeds()
            self._selection.choose(background=background)
        return self._selection.choices.seeds

    def _take(self, layer: Any, value: int) -> None:
        if not layer.editable:
            raise ValueError(f"napari cannot paint on {layer.name!r}; press New for seeds that it can paint on.")
        if not layer.visible:
            layer.visible = True
        self._viewer.layers.selection.active = layer
        layer.selected_label, layer.mode = value, "paint"
        self.changed.emit()

    def _checked_grid(self) -> Grid:
        """The seeds' grid; or the image's own, if they do not lie on it."""
        return self._selection.grid() or grid_for(replace(self._selection.choices, seeds=None, background=None))

    def _grid_in_view(self) -> Grid:
        """The whole image; or, if napari cannot hold a plane of it, a window on the level in view."""
        self._checked_grid()
        image, axes = self._selection.choices.image, self._selection.choices.axes
        if not has_huge_planes(grid := grid_of(image, axes)):
            return grid
        level = grid_of(image, axes, image.data_level)
        return grid_of(image, axes, level.level, window_around(level, index_in_view(self._viewer, level)))

    def _on_tool(self) -> None:
        seeds = self._selection.choices.seeds
        if seeds is not None and seeds.selected_label not in (0, self.background_value):
            self.object_value = int(seeds.selected_label)
        self.changed.emit()
