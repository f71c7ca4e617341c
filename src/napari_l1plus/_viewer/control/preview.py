"""The two output layers, and what they show."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from psygnal import Signal

from napari_l1plus._arrays.boxes import Box
from napari_l1plus._viewer.control.edits import Edits
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.worker import Post
from napari_l1plus._viewer.model import own_layers
from napari_l1plus._viewer.model.answer import Answer
from napari_l1plus._viewer.model.grid import Grid
from napari_l1plus._viewer.model.label_array import LabelArray, zeros


class Preview:
    changed = Signal()
    painted = Signal()

    def __init__(self, selection: Selection, edits: Edits, post: Post) -> None:
        self._viewer, self._selection, self._edits, self._post = selection.viewer, selection, edits, post
        self.answer: Answer | None = None
        self.solved: list[Box] = []  # the parts of the grid whose strokes the preview stands for
        self._labels: Any = None

    @property
    def edited(self) -> bool:
        """Whether it holds work that no solve would bring back."""
        return own_layers.is_edited(own_layers.find(self._viewer, "preview"))

    def layer(self, grid: Grid) -> Any:
        layer = own_layers.find(self._viewer, "preview", self._selection.choices.image, grid)
        return layer if layer is not None and tuple(layer.data.shape) == grid.layer_shape else None

    def shown(self) -> Answer | None:
        """The answer, unless its layer is gone or a script has put something else in it."""
        layer = own_layers.find(self._viewer, "preview")
        return self.answer if layer is not None and layer.data is self._labels else None

    def show(self, answer: Answer) -> None:
        self.show_labels(answer.labels, answer.request.grid, [frame.part.box for frame in answer.frames])
        self.answer = answer
        self._post(self._show_continuous)  # in a turn of its own, so that the window stays lively
        self.changed.emit()

    def show_labels(self, labels: Any, grid: Grid, solved: list[Box], edited: bool = False) -> None:
        choices = self._selection.choices
        seeds = choices.seeds if choices.seeds is not None else choices.points
        with self._edits.muted():
            layer = own_layers.show_preview(self._viewer, labels, choices.image, grid, seeds, edited)
            if (marker := own_layers.find(self._viewer, "marker")) is not None and marker.visible:
                marker.visible = False
        layer.events.paint.connect(self._on_paint)
        self.answer, self._labels, self.solved = None, layer.data, solved

    def clear(self, grid: Grid) -> None:
        if self.layer(grid) is not None:
            self.show_labels(LabelArray.empty(grid).data, grid, [])
            self._post(partial(self._clear_continuous, self._selection.choices.image, grid))
        self.forget()

    def forget(self) -> None:
        self.answer, self._labels, self.solved = None, None, []
        self.changed.emit()

    def _show_continuous(self) -> None:
        answer, layer = self.shown(), own_layers.find(self._viewer, "continuous")
        if answer is not None and (layer is None or layer.data is not answer.continuous):
            with self._edits.muted():
                own_layers.show_continuous(self._viewer, answer, self._selection.choices.image)

    def _clear_continuous(self, image: Any, grid: Grid) -> None:
        is_there = image in self._viewer.layers and own_layers.find(self._viewer, "continuous", image, grid) is not None
        if is_there and self.answer is None:
            with self._edits.muted():
                own_layers.show(self._viewer, "continuous", zeros(grid.layer_shape, np.float32), image, grid)

    def _on_paint(self) -> None:
        self.painted.emit()
