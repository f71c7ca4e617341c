"""Commit the preview to the objects layer, undo that, and keep the objects' table up to date."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from napari.layers import Labels, Points
from psygnal import Signal

from napari_l1plus._arrays.boxes import contains
from napari_l1plus._arrays.labels import copy_labels, pieces
from napari_l1plus._ops import edit
from napari_l1plus._ops.measure import Columns, with_own_columns
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.worker import Worker
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.layers.pixels import labels_of
from napari_l1plus._viewer.layers.request import make_request

UNDO_STEPS = 20


class Editor:
    committed = Signal(int)  # the highest seed value that was cleared
    undone = Signal()

    def __init__(self, selection: Selection, preview: Preview, chores: Worker) -> None:
        self._viewer, self._selection, self._preview, self._chores = selection.viewer, selection, preview, chores
        self._undos: list[tuple[Labels, Callable[[], None]]] = []  # with the objects layer that each is for

    @property
    def can_undo(self) -> bool:
        return any(layer is self._selection.inputs.objects for layer, _ in self._undos)

    def commit(self) -> None:
        inputs = self._selection.inputs
        request = make_request(self._viewer, inputs)
        grid, layer = request.grid, self._preview.layer(request.grid)
        shown = [] if layer is None else list(pieces(labels_of(layer.data, grid), grid.axes))
        has_frames = inputs.seeds is not None and inputs.seeds.ndim >= len(grid.axes)  # if not, others need them too
        _check_writable(inputs.seeds if has_frames else None, inputs.objects)
        data = grid.zeros() if inputs.objects is None else inputs.objects.data
        added, ids = edit.commit(labels_of(data, grid), shown, grid.axes, overwrite=not inputs.keep_objects)
        if not ids:
            reason = "lies wholly on earlier objects" if shown else "is empty"
            raise ValueError(f"There is nothing to commit: the preview {reason}; paint and segment first.")
        solved, edited = self._preview.solved or [request.box], self._preview.edited
        used, erased = {label for label in ids if label[1] != inputs.background_value}, []
        if request.strokes is not None and has_frames:
            erased = [patch for box in solved for patch in edit.erase(request.strokes, grid.axes, used, box)]
        pixels, preview = request.points.pixels, labels_of(layer.data, grid)
        if inputs.points is None or inputs.points.ndim < len(grid.axes):
            pixels = pixels[:0]
        removed = sorted(
            {int(at) for box in solved for at in np.flatnonzero(contains(box, pixels)) if preview[*pixels[at]]}
        )
        with self._selection.watcher.muted():
            objects = inputs.objects or own_layers.add(self._viewer, "objects", data, inputs.image, grid, layer)
            if max(ids.values()) > np.iinfo(data.dtype).max:
                objects.data = copy_labels(data, max(ids.values()))
            _write(edit.apply, inputs, {objects: added, inputs.seeds: erased})
            put_points_back = _take_points(inputs.points, removed) if removed else None
        first, last = min(ids.values()), max(ids.values())
        named = f"object {first}" if first == last else f"objects {first} to {last}"

        def undo() -> None:
            with self._selection.watcher.muted():
                _write(edit.undo, inputs, {objects: added, inputs.seeds: erased})
                if put_points_back:
                    put_points_back()
            now = self._selection.inputs
            lost = bool(erased and now.seeds is not inputs.seeds) or bool(removed and now.points is not inputs.points)
            # Without its seeds no solve would find the object again, so the preview is guarded as a hand edit is.
            self._preview.put_back(shown, inputs.grid(), solved, edited or lost)
            seeds = "Its seeds were in a layer that is no longer chosen." if lost else "The seeds are back."
            self._selection.status.say(f"Took {named} back to the preview. {seeds}")

        self._undos = [*(each for each in self._undos if each[0] in self._viewer.layers), (objects, undo)][-UNDO_STEPS:]
        self._preview.clear(grid)
        self._selection.choose(objects=objects)
        self._selection.status.say(f"Committed {named} to {objects.name}. Paint the next one.")
        self.committed.emit(max(label for _, label in ids))
        self.measure()

    def undo(self) -> None:
        own = [each for each in self._undos if each[0] is self._selection.inputs.objects]
        if not own:
            raise ValueError("There is no commit to undo.")
        self._undos.remove(own[-1])
        own[-1][1]()
        self.undone.emit()
        self.measure()

    def measure(self) -> None:
        inputs = self._selection.inputs
        if inputs.objects is not None:
            request = make_request(self._viewer, inputs)
            work = partial(request.measure, inputs.labels(inputs.objects, request.grid))
            self._chores.submit("measure", work, partial(_tabulate, inputs.objects))


def _write(write: Callable[..., None], inputs: Inputs, patches: dict[Labels, list[edit.Patch]]) -> None:
    for layer in filter(patches.get, patches):
        write(labels_of(layer.data, inputs.grid()), patches[layer])
        layer.refresh(extent=False)


def _check_writable(*layers: Labels | None) -> None:
    for layer in filter(None, layers):
        data = layer.data
        in_place = data.flags.writeable if isinstance(data, np.ndarray) else hasattr(data, "__setitem__")
        if not (layer.editable and in_place) or getattr(data, "read_only", False):
            raise ValueError(f"{layer.name!r} is read-only, so nothing was committed; choose a layer in memory.")


def _take_points(layer: Points, rows: list[int]) -> Callable[[], None]:
    """Remove these points. The function that comes back adds them again."""
    points, features = layer.data[rows], layer.features.iloc[rows].to_dict("list")
    layer.selected_data = set(rows)
    layer.remove_selected()

    def put_back() -> None:
        kept = layer.features.to_dict("list")
        layer.data = np.concatenate([layer.data, points])
        if kept:
            layer.features = {name: column + features.get(name, [None] * len(rows)) for name, column in kept.items()}

    return put_back


def _tabulate(layer: Labels, measured: Columns) -> None:
    layer.features = with_own_columns(measured, layer.features.to_dict("list"))
