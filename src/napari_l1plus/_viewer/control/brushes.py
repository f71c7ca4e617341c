"""Layers to paint on, and the label that the brush paints."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from napari.layers import Labels
from napari.utils.events import EventEmitter
from psygnal import Signal

from napari_l1plus._arrays.labels import highest_label
from napari_l1plus._arrays.sparse import distinct, filled_blocks
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.grid import Grid, grid_of, has_huge_planes, window_around
from napari_l1plus._viewer.layers.in_view import index_in_view
from napari_l1plus._viewer.layers.request import point_labels


class Brushes:
    changed = Signal()

    def __init__(self, selection: Selection) -> None:
        self._selection, self._viewer = selection, selection.viewer
        self.object_value = 2
        self._highest_used = 0  # values are not used again after a commit, so that undoing it merges no objects
        self._watched: list[EventEmitter] = []
        self._seeds: Labels | None = None

    @property
    def active(self) -> str | None:
        """The brush in hand: "object", "background" or None."""
        inputs, layer = self._selection.inputs, self._viewer.layers.selection.active
        if layer is None or layer not in (inputs.seeds, inputs.background) or layer.mode != "paint":
            return None
        is_background = layer is inputs.background or layer.selected_label == inputs.background_value
        return "background" if is_background else "object" if layer.selected_label else None

    def watch(self, open: bool = True) -> None:
        """Follow the tools and labels that the user picks in napari itself."""
        inputs = self._selection.inputs
        for emitter in self._watched:
            emitter.disconnect(self._on_tool)
        layers = [layer for layer in (inputs.seeds, inputs.background) if layer is not None]
        emitters = [emitter for layer in layers for emitter in (layer.events.mode, layer.events.selected_label)]
        self._watched = [self._viewer.layers.selection.events.active, *emitters] if open else []
        for emitter in self._watched:
            emitter.connect(self._on_tool)
        if inputs.seeds is not self._seeds:
            self._seeds, self._highest_used, self.object_value = inputs.seeds, 0, 2
        if open:
            self._on_tool()

    def new_seeds(self) -> None:
        grid = self._grid_in_view()
        image = self._selection.inputs.image
        layer = own_layers.add(self._viewer, "seeds", grid.zeros(), image, grid)
        layer.brush_size = np.clip(grid.shape[grid.axes.index("X")] // 90, 3, 12)
        same = grid == self._selection.grid() and self._selection.inputs.objects is not None
        objects = self._selection.inputs.objects if same else own_layers.find(self._viewer, "objects", image, grid)
        self._selection.choose(seeds=layer, background=None, objects=objects)
        self.pick_object()

    def new_points(self) -> None:
        if has_huge_planes(self._checked_grid()):
            self._seeds_layer()  # its window is where the results will lie
        grid = self._checked_grid()
        layer = own_layers.add(self._viewer, "points", None, self._selection.inputs.image, grid)
        layer.current_size = float(np.clip(grid.shape[grid.axes.index("X")] / 70, 3, 12))
        self._selection.choose(points=layer)
        self._viewer.layers.selection.active = layer
        layer.mode = "add"

    def pick_object(self) -> None:
        layer = self._seeds_layer()
        if self.object_value == self._selection.inputs.background_value:
            self.object_value += 1
        self._take(layer, self.object_value)

    def pick_background(self) -> None:
        inputs = self._selection.inputs
        if inputs.background is not None:
            self._take(inputs.background, inputs.background.selected_label or 1)
        elif inputs.options.background is None:
            raise ValueError("No label marks background; set Background label under Advanced.")
        else:
            self._take(self._seeds_layer(), inputs.options.background)

    def new_object(self) -> None:
        layer = self._seeds_layer()
        self.object_value = self._unused_value(layer)
        self._take(layer, self.object_value)

    def move_on(self, highest: int) -> None:
        """After a commit: the brush, if it is in hand, is ready for the next object."""
        layer, in_hand = self._selection.inputs.seeds, self.active is not None
        self._highest_used = max(self._highest_used, highest)
        if layer is not None:
            self.object_value = self._unused_value(layer)
            if in_hand or layer.selected_label != self._selection.inputs.background_value:
                layer.selected_label = self.object_value
            self.changed.emit()

    def _unused_value(self, layer: Labels) -> int:
        inputs, largest = self._selection.inputs, int(np.iinfo(layer.data.dtype).max)
        labels = [] if inputs.points is None else point_labels(inputs.points)
        taken = {label for label in labels if isinstance(label, int)}
        value = max(highest_label(layer.data), self._highest_used, 1, *taken) + 1
        value += value == inputs.background_value
        if value <= largest:
            return value
        taken |= {value for _, block in filled_blocks(layer.data) for value in distinct(block).tolist()}
        taken.add(inputs.background_value or 0)
        self._highest_used = 0
        if free := next((value for value in range(2, largest + 1) if value not in taken), None):
            return free
        raise ValueError(f"{layer.name!r} holds no label above {largest}; commit, or make new seeds, which hold more.")

    def _seeds_layer(self) -> Labels:
        if self._selection.inputs.seeds is None:
            background = self._selection.inputs.background
            self.new_seeds()
            self._selection.choose(background=background)
        return self._selection.inputs.seeds

    def _take(self, layer: Labels, value: int) -> None:
        if not layer.editable:
            raise ValueError(f"napari cannot paint on {layer.name!r}; press New for seeds that it can paint on.")
        if not layer.visible:
            layer.visible = True
        self._viewer.layers.selection.active = layer
        layer.selected_label, layer.mode = value, "paint"
        self.changed.emit()

    def _checked_grid(self) -> Grid:
        """The seeds' grid; or the image's own, if they do not lie on it."""
        return self._selection.grid() or replace(self._selection.inputs, seeds=None, background=None).grid()

    def _grid_in_view(self) -> Grid:
        """The whole image; or, if napari cannot hold a plane of it, a window on the level in view."""
        self._checked_grid()
        image, axes = self._selection.inputs.image, self._selection.inputs.axes
        if not has_huge_planes(grid := grid_of(image, axes)):
            return grid
        level = grid_of(image, axes, image.data_level)
        return grid_of(image, axes, level.level, window_around(level, index_in_view(self._viewer, level)))

    def _on_tool(self) -> None:
        seeds = self._selection.inputs.seeds
        if seeds is not None and seeds.selected_label not in (0, self._selection.inputs.background_value):
            self.object_value = int(seeds.selected_label)
        self.changed.emit()
