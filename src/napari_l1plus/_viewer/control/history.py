"""One history for strokes, points, commits and edits, whichever layer they were made on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from app_model.types import KeyCode, KeyMod
from napari.layers import Labels, Layer, Points
from psygnal import Signal

from napari_l1plus._arrays.labels import copy_labels
from napari_l1plus._ops import edit
from napari_l1plus._ops.own_columns import with_unique_names
from napari_l1plus._viewer.control.document import Change, UndoStep
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.layers.pixels import labels_of

UNDO_KEY, REDO_KEY = KeyMod.CtrlCmd | KeyCode.KeyZ, KeyMod.CtrlCmd | KeyMod.Shift | KeyCode.KeyZ

PointsState = tuple[np.ndarray, pd.DataFrame]  # coordinates and features


class History:
    """Records and replays the steps of the chosen image's `Document`."""

    changed = Signal()  # a step was made, undone or redone

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._points: PointsState | None = None  # as of the last step

    def perform(self, name: str, layer: Layer, *changes: Change) -> None:
        self._replay(step := UndoStep(name, layer, list(changes)), forward=True)
        self._add(step)

    def go(self, forward: bool) -> None:
        """Undo; or, going forward, redo."""
        document = self._selection.document
        source, target = (document.undone, document.done) if forward else (document.done, document.undone)
        if not source:
            raise ValueError(f"There is nothing to {'redo' if forward else 'undo'}.")
        self._selection.choose_kind((step := source[-1]).place)
        self._replay(step, forward)
        target.append(source.pop())
        self.changed.emit()
        self._selection.status.tell(f"{'Redid' if forward else 'Undid'} {step.name}.")

    def record_stroke(self, layer: Labels, around: Callable[[Change], Change] = lambda change: change) -> None:
        """napari holds the stroke's pixels in the layer's own history."""
        self._add(UndoStep("a stroke", layer, [around(lambda forward: layer.redo() if forward else layer.undo())]))

    def record_points(self) -> bool:
        """Add a step if the chosen points have moved, come or gone."""
        layer, before = self._selection.inputs.points, self._points
        self.watch_points()
        if before is None or self._points is None or np.array_equal(before[0], self._points[0]):
            return False
        self._add(UndoStep("a change of the points", layer, [partial(_set_points, layer, before, self._points)]))
        return True

    def watch_points(self) -> None:
        layer = self._selection.inputs.points
        self._points = layer and _state_of(layer)

    def patching(self, layer: Labels, patches: Sequence[edit.Patch]) -> Change:
        """A change of a layer's pixels. The layer's type is widened if the new values need that."""
        data, inputs = layer.data, self._selection.inputs
        in_place = data.flags.writeable if isinstance(data, np.ndarray) else hasattr(data, "__setitem__")
        if not (layer.editable and in_place) or getattr(data, "read_only", False):
            raise ValueError(f"{layer.name!r} is read-only, so nothing was changed; choose a layer in memory.")
        if layer.ndim < len(inputs.grid().axes):
            raise ValueError(f"{layer.name!r} has no time axis, so nothing was changed; choose a layer with one.")
        highest = max((int(patch.after.max()) for patch in patches), default=0)

        def change(forward: bool) -> None:
            if highest > np.iinfo(layer.data.dtype).max:
                layer.data = copy_labels(layer.data, highest)
            (edit.apply if forward else edit.undo)(labels_of(layer.data, inputs.grid()), patches)
            layer.refresh(extent=False)

        return change

    def choosing(self, **values: object) -> Change:
        """A change of the `Inputs`."""
        before = {name: getattr(self._selection.inputs, name) for name in values}
        return lambda forward: self._selection.choose(**(values if forward else before))

    def changing_kind(self, **values: object) -> Change:
        """A change of some fields of the chosen `Kind`."""
        before = {name: getattr(self._selection.inputs.kind, name) for name in values}
        return lambda forward: self._selection.change_kind(**(values if forward else before))

    def removing_points(self, layer: Points, rows: Sequence[int]) -> Change:
        places, features = before = _state_of(layer)
        kept = [row for row in range(len(places)) if row not in rows]
        after = places[kept], features.iloc[kept] if len(features.columns) else features
        return partial(_set_points, layer, before, after)

    def _add(self, step: UndoStep) -> None:
        self._selection.document.add(replace(step, place=self._selection.inputs.place))
        self.changed.emit()

    def _replay(self, step: UndoStep, forward: bool) -> None:
        with self._selection.watcher.muted():
            for change in step.changes if forward else reversed(step.changes):
                change(forward)
        self.watch_points()


def _state_of(layer: Points) -> PointsState:
    return np.array(layer.data), with_unique_names(layer.features)


def _set_points(layer: Points, before: PointsState, after: PointsState, forward: bool) -> None:
    layer.selected_data = set()
    layer.data, features = after if forward else before
    if len(features.columns):
        layer.features = features
