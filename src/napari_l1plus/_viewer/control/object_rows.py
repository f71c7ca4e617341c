"""Keep the objects layer's table true to its objects, and the user's entries with theirs."""

from __future__ import annotations

from functools import partial

import pandas as pd
from napari.layers import Labels

from napari_l1plus._arrays.labels import labels_in
from napari_l1plus._ops.measure import Columns
from napari_l1plus._ops.own_columns import keyed, own_names, rows_of, with_own_columns, with_rows
from napari_l1plus._viewer.control.document import Change
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.worker import Worker
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.track_lines import show_tracks


class ObjectRows:
    def __init__(self, selection: Selection, runner: Runner, chores: Worker) -> None:
        self._selection, self._runner, self._chores = selection, runner, chores

    def renew(self) -> None:
        """Measure in a moment. What is being measured now is out of date, and would drop rows that have come back."""
        if (layer := self._selection.inputs.objects) is not None:
            self._chores.cancel(f"measure {layer.unique_id}")
            self._selection.post(self._measure)

    def renew_if_ours(self) -> None:
        """Tracks are drawn from the table. Another tool's table is left alone until its objects are mended."""
        objects, viewer = self._selection.inputs.objects, self._selection.viewer
        if objects is not None and "size_unit" in objects.features:
            self._measure()
        elif (lines := own_layers.find(viewer, "tracks")) is not None:
            viewer.layers.remove(lines)

    def following(self, layer: Labels, *changes: Change, is_made: bool = False) -> Change:
        """Changes of the objects, after which the entries of those that went go too, and those that came back return.

        It is done at once, since the next step may give a free id to another object before anything is measured.
        """
        other_side = keyed(layer.features) if is_made else pd.DataFrame()

        def change(forward: bool) -> None:
            nonlocal other_side
            for each in changes if forward else reversed(changes):
                each(forward)
            table = with_rows(now := keyed(layer.features), other_side)
            if own_names(table):
                table = rows_of(table, labels_in(layer.data) | {*self._selection.inputs.hints.reopened.values()})
            layer.features, other_side = table, now
            self.renew()

        return change

    def _measure(self) -> None:
        inputs = self._selection.inputs
        if inputs.objects is not None:
            with self._selection.status.guard():
                request = self._runner.request()
                work = partial(request.measure, inputs.labels(inputs.objects, request.grid))
                done = partial(self._tabulate, inputs.objects, set(request.hints.reopened.values()))
                self._chores.submit(f"measure {inputs.objects.unique_id}", work, done)

    def _tabulate(self, layer: Labels, reopened: set[int], measured: Columns) -> None:
        with self._selection.watcher.muted():
            layer.features = with_own_columns(measured, layer.features, reopened)
            if (inputs := self._selection.inputs).objects is layer:
                show_tracks(self._selection.viewer, layer, measured, inputs.image, inputs.grid())
