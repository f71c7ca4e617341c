"""Commit the preview to the objects layer, undo that, and keep the objects' table up to date."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from psygnal import Signal

from napari_l1plus._arrays.boxes import Box
from napari_l1plus._viewer.control.edits import Edits
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import Status
from napari_l1plus._viewer.control.worker import Worker
from napari_l1plus._viewer.model import own_layers
from napari_l1plus._viewer.model.choices import Choices
from napari_l1plus._viewer.model.commits import Commit, Edit, plan_commit, plan_undo
from napari_l1plus._viewer.model.features import measure, with_own_columns
from napari_l1plus._viewer.model.grid import Grid
from napari_l1plus._viewer.model.label_array import LabelArray
from napari_l1plus._viewer.model.request import grid_for, labels_on, make_request

UNDO_STEPS = 20


@dataclass(frozen=True, eq=False)
class _Step:
    commit: Commit
    choices: Choices
    solved: list[Box]
    edited: bool
    points: np.ndarray
    point_features: dict[str, list[Any]]


class Committer:
    committed = Signal(int)  # the highest seed value that was cleared
    undone = Signal()

    def __init__(
        self, selection: Selection, preview: Preview, edits: Edits, worker: Worker, chores: Worker, status: Status
    ) -> None:
        self._viewer, self._selection, self._preview, self._edits = selection.viewer, selection, preview, edits
        self._worker, self._chores, self._status = worker, chores, status
        self._steps: list[_Step] = []

    @property
    def can_undo(self) -> bool:
        return self._last_step() is not None

    def commit(self) -> None:
        choices = self._selection.choices
        request = make_request(self._viewer, choices)
        grid, layer = request.grid, self._preview.layer(request.grid)
        if layer is None:
            raise ValueError("There is nothing to commit; paint and segment first.")
        _check_writable(choices.seeds, choices.objects)
        objects, solved = labels_on(grid, choices.objects, choices), self._preview.solved or [request.part.box]
        work = partial(plan_commit, request, LabelArray.of(layer, grid), objects, solved, choices.keep_objects)
        self._worker.submit("commit", work, partial(self._write, choices, grid, solved))

    def undo(self) -> None:
        step = self._last_step()
        if step is None:
            raise ValueError("There is no commit to undo.")
        grid = grid_for(step.choices)  # the image may have been calibrated since
        objects = labels_on(grid, step.choices.objects, step.choices)
        assert objects is not None
        layer = self._preview.layer(grid)
        work = partial(plan_undo, step.commit, grid, objects, layer and LabelArray.of(layer, grid))
        self._worker.submit("commit", work, partial(self._restore, step, grid))

    def measure(self) -> None:
        choices = self._selection.choices
        request = make_request(self._viewer, choices)
        if objects := labels_on(request.grid, choices.objects, choices):
            self._chores.submit(
                "measure", partial(measure, request.source, objects), partial(_tabulate, choices.objects)
            )

    def forget_missing(self) -> None:
        self._steps = [step for step in self._steps if step.choices.objects in self._viewer.layers]

    def _last_step(self) -> _Step | None:
        objects = self._selection.choices.objects
        return next((step for step in reversed(self._steps) if step.choices.objects is objects), None)

    def _write(self, choices: Choices, grid: Grid, solved: list[Box], plan: tuple[Commit, Edit]) -> None:
        if replace(self._selection.choices, options=choices.options) != choices:
            raise ValueError("The layers changed during the commit, so nothing was committed; commit again.")
        commit, edit = plan
        points, features = np.zeros((0, 0)), {}
        with self._edits.muted():
            if edit.replacement is None:
                edit.apply(LabelArray.of(choices.objects, grid))
                choices.objects.refresh(extent=False)
            elif choices.objects is not None and choices.objects.ndim == len(grid.layer_shape):
                choices.objects.data = edit.replacement.data
            else:
                below = self._preview.layer(grid)
                layer = own_layers.add(self._viewer, "objects", edit.replacement.data, choices.image, grid, below)
                choices = replace(choices, objects=layer)
            if commit.strokes:
                Edit([(box, 0, old != 0) for box, old in commit.strokes]).apply(LabelArray.of(choices.seeds, grid))
                choices.seeds.refresh(extent=False)
            if len(commit.points):
                points = choices.points.data[commit.points]
                features = choices.points.features.iloc[commit.points].to_dict("list")
                choices.points.remove(commit.points.tolist())
        step = _Step(commit, choices, solved, self._preview.edited, points, features)
        self._steps = [*self._steps, step][-UNDO_STEPS:]
        self._preview.clear(grid)
        self._selection.choose(objects=choices.objects)
        self._status.say(f"Committed {_named(commit.ids)} to {choices.objects.name}. Paint the next one.")
        self.committed.emit(max((int(old.max()) for _, old in commit.strokes), default=0))
        self.measure()

    def _restore(self, step: _Step, grid: Grid, plan: tuple[Edit, LabelArray]) -> None:
        if step is not self._last_step():
            return
        (edit, preview), choices = plan, step.choices
        self._steps.remove(step)
        with self._edits.muted():
            edit.apply(LabelArray.of(choices.objects, grid))
            choices.objects.refresh(extent=False)
            if step.commit.strokes:
                strokes = LabelArray.of(choices.seeds, grid)
                strokes.paste((box, old * (strokes.read(box) == 0)) for box, old in step.commit.strokes)
                choices.seeds.refresh(extent=False)
            if len(step.points):
                _put_back(choices.points, step.points, step.point_features)
        solved = step.solved + [box for box in self._preview.solved if box not in step.solved]
        now = self._selection.choices
        lost = bool(step.commit.strokes) and now.seeds is not choices.seeds
        lost |= bool(len(step.points)) and now.points is not choices.points
        # Without its seeds no solve would find the object again, so the preview is guarded as a hand edit is.
        self._preview.show_labels(preview.data, grid, solved, step.edited or self._preview.edited or lost)
        seeds = "Its seeds were in a layer that is no longer chosen." if lost else "The seeds are back."
        self._status.say(f"Took {_named(step.commit.ids)} back to the preview. {seeds}")
        self.undone.emit()
        self.measure()


def _check_writable(*layers: Any) -> None:
    for layer in layers:
        if layer is not None and not (layer.editable and _is_writable(layer.data)):
            raise ValueError(f"{layer.name!r} is read-only, so nothing was committed; choose a layer in memory.")


def _is_writable(data: Any) -> bool:
    in_place = data.flags.writeable if isinstance(data, np.ndarray) else hasattr(data, "__setitem__")
    return in_place and not getattr(data, "read_only", False)


def _put_back(layer: Any, points: np.ndarray, features: dict[str, list[Any]]) -> None:
    kept = layer.features.to_dict("list")
    layer.data = np.concatenate([layer.data, points])
    if kept:
        layer.features = {name: column + features.get(name, [None] * len(points)) for name, column in kept.items()}


def _tabulate(layer: Any, measured: dict[str, Any]) -> None:
    layer.features = with_own_columns(measured, layer.features.to_dict("list"))


def _named(ids: range) -> str:
    return f"object {ids[0]}" if len(ids) == 1 else f"objects {ids[0]} to {ids[-1]}"
