"""The output layers, and what they show."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from napari.layers import Image, Labels
from napari.utils.events import Event
from psygnal import Signal

from napari_l1plus._arrays.labels import copy_labels, highest_label, label_type, pieces
from napari_l1plus._arrays.types import Block, Box, WritableArray
from napari_l1plus._ops.proposed import Proposals
from napari_l1plus._ops.tracking.tracks import Tracks
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import counted
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.grid import Grid
from napari_l1plus._viewer.layers.in_view import camera_of
from napari_l1plus._viewer.layers.pixels import labels_of
from napari_l1plus._viewer.layers.solving import Segmentation


class Preview:
    changed = Signal()
    painted = Signal(object, object)  # the layer, and the change that makes it count as edited

    def __init__(self, selection: Selection) -> None:
        self._viewer, self._selection, self._muted = selection.viewer, selection, selection.watcher.muted
        self.solved: list[Box] = []  # the parts of the grid whose strokes the preview stands for
        self.tracks: Tracks | None = None  # if it shows such
        self._segmentation: Segmentation | None = None
        self._was_edited = False
        self._data: WritableArray | None = None  # what the layer was last given
        self.find_threshold = 0.5
        self.standing = np.zeros(1, bool)  # by number, the proposals that no stroke or object has overruled
        self._offset = 0  # of the proposals' labels, which lie above those of the strokes

    @property
    def proposals(self) -> Proposals | None:
        return None if self._selection.inputs.tracking else self._selection.inputs.proposals

    def is_proposal(self, label: int) -> bool:
        return self.proposals is not None and not self.edited and label > self._offset

    @property
    def edited(self) -> bool:
        """Whether it holds work that no solve would bring back."""
        return own_layers.is_edited(own_layers.find(self._viewer, "preview"))

    @property
    def shown(self) -> Segmentation | None:
        """The last segmentation, unless its layer is gone or a script has put something else in it."""
        layer, last = own_layers.find(self._viewer, "preview"), self._segmentation
        return last if layer is not None and layer.data is self._data else None

    def layer(self, grid: Grid) -> Labels:
        """The preview layer, or None unless it lies on this grid of the chosen image."""
        layer = own_layers.find(self._viewer, "preview", self._selection.inputs.image, grid)
        return layer if layer is not None and tuple(layer.data.shape) == grid.layer_shape else None

    def show(self, segmentation: Segmentation) -> None:
        request = segmentation.request
        labels = self._with_proposals(segmentation.labels, request.grid)
        self.show_labels(labels, request.grid, list(map(request.box_of, segmentation.frames.results)))
        self._segmentation = segmentation
        self._show_continuous_soon(request.grid)
        self.changed.emit()

    def show_labels(self, labels: WritableArray, grid: Grid, solved: list[Box], edited: bool = False) -> None:
        inputs = self._selection.inputs
        with self._muted():
            layer = own_layers.show_preview(
                self._viewer, labels, inputs.image, grid, inputs.seeds or inputs.points, edited
            )
        layer.events.paint.connect(self._on_paint)
        self._segmentation, self.solved, self._was_edited, self._data = None, solved, edited, labels

    def redraw(self) -> None:
        """After the proposals, their threshold, or what overrules them has changed."""
        shown, grid = self.shown, self._selection.grid()
        if self.proposals is None:
            self._selection.status.set_note("")
        is_put_back = self.solved and not shown  # by an undo, and a solve will follow
        if self.edited or grid is None or is_put_back or self._selection.inputs.tracking:
            return
        if shown and shown.request.grid == grid:
            self.show(shown)
        elif self.proposals or self.layer(grid) is not None:
            self.show_labels(self._with_proposals(grid.zeros(), grid), grid, [])
        self.tracks = None

    def put_back(self, blocks: list[Block], grid: Grid, solved: list[Box], edited: bool) -> None:
        """Lay the blocks of an earlier preview over what is shown."""
        if (layer := self.layer(grid)) is not None:
            blocks = [*pieces(labels_of(layer.data, grid), grid.axes), *blocks]
        data = grid.zeros(label_type(max(int(values.max()) for _, values in blocks)))
        labels = labels_of(data, grid)
        for box, values in blocks:
            labels[box] = np.where(values, values, labels[box])
        self.show_labels(data, grid, solved + [box for box in self.solved if box not in solved], edited or self.edited)

    def clear(self, grid: Grid) -> None:
        if self.layer(grid) is not None:
            self.show_labels(self._with_proposals(grid.zeros(), grid), grid, [])
            self._show_continuous_soon(grid)
        self.forget()

    def mark(self, index: Sequence[int] | None, screen_pixels: float = 0) -> None:
        """Draw a ring around a pixel, or hide it."""
        inputs, ring = self._selection.inputs, own_layers.find(self._viewer, "marker")
        with self._muted():
            if index is not None:
                place = np.array([(grid := inputs.grid()).for_layer(index, 0)])
                ring = own_layers.show(self._viewer, "marker", place, inputs.image, grid)
                ring.size = screen_pixels / camera_of(self._viewer).zoom / abs(ring.scale[-1])
                ring.border_width = min(0.25, 3.5 / screen_pixels)
            if ring is not None and ring.visible != (index is not None):
                ring.visible = index is not None

    def show_bounds(self, *more: Sequence[Sequence[float]]) -> None:
        """Outline the boxes and lassos, and any that is still being drawn."""
        inputs, grid = self._selection.inputs, self._selection.grid()
        outlines = [*inputs.hints.bounds.values(), *more]
        if grid and (outlines or own_layers.find(self._viewer, "bounds", inputs.image, grid)):
            rings = [np.array([grid.for_layer(corner, 0) for corner in corners]) for corners in outlines]
            sides = [np.stack([ring, np.roll(ring, -1, axis=0) - ring], axis=1) for ring in rings]
            with self._muted():
                data = np.concatenate([np.zeros((0, 2, len(grid.layer_shape))), *sides])
                layer = own_layers.show(self._viewer, "bounds", data, inputs.image, grid)
                layer.visible = bool(outlines)  # napari fails to draw an empty one in 3D
                layer.edge_width = 2 / camera_of(self._viewer).zoom / abs(layer.scale[-1])

    def forget(self) -> None:
        self._segmentation, self.solved, self.tracks = None, [], None
        self.changed.emit()

    def _with_proposals(self, data: WritableArray, grid: Grid) -> WritableArray:
        """The objects of the strokes, and around them the proposals that stand and pass the threshold."""
        inputs = self._selection.inputs
        if (proposals := self.proposals) is None:
            return data
        objects = [labels_of(data, grid), *([] if inputs.objects is None else [inputs.labels(inputs.objects, grid)])]
        layer, value = inputs.background or inputs.seeds, inputs.background_value
        has_background = layer is not None and layer.ndim >= len(grid.axes) and (value or layer is inputs.background)
        self.standing = proposals.standing(objects, [(inputs.labels(layer, grid), value)] if has_background else [])
        chosen = self.standing & proposals.above(self.find_threshold)
        # A round offset keeps their colours still, and leaves room for strokes that are not solved yet.
        self._offset = (highest_label(data) // 500 + 2) * 500
        proposals.paint(labels_of(data := copy_labels(data, self._offset + len(chosen)), grid), chosen, self._offset)
        advice = "Right-click a false one." if chosen.any() else "Give more examples, or slide to More."
        self._selection.status.set_note(f"{counted(int(chosen.sum()), 'proposal')}. {advice}")
        return data

    def _show_continuous_soon(self, grid: Grid) -> None:
        """In a later turn of the event loop, so that the window stays lively."""
        self._selection.post(partial(self._show_continuous, self._selection.inputs.image, grid))

    def _show_continuous(self, image: Image, grid: Grid) -> None:
        shown, layer = self.shown, own_layers.find(self._viewer, "continuous", image, grid)
        if image is self._selection.inputs.image and (shown or layer):
            data = shown.continuous if shown else grid.zeros(np.float32)
            if layer is None or layer.data is not data:
                with self._muted():
                    own_layers.show_continuous(self._viewer, data, image, shown.request.grid if shown else grid)

    def _on_paint(self, event: Event) -> None:
        def count_as_edited(forward: bool, before: bool = self._was_edited, layer: Labels = event.source) -> None:
            self._was_edited = forward or before
            own_layers.set_edited(layer, self._was_edited)

        self._was_edited = True
        self.painted.emit(event.source, count_as_edited)
