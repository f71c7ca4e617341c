"""Grow: paint each object of another kind as a stroke, so that one object is outlined around it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from napari_l1plus._arrays.labels import highest_label, label_type, pieces
from napari_l1plus._arrays.types import Array
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._data.hints import Hints
from napari_l1plus._ops import edit
from napari_l1plus._ops.frames import FrameCache
from napari_l1plus._ops.growing import growth_seeds, wider_readings
from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.history import History
from napari_l1plus._viewer.control.kind_list import Kinds
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.layers.preview_state import Solved
from napari_l1plus._viewer.layers.request import Request
from napari_l1plus._viewer.layers.solving import solve_frames


class Growing:
    def __init__(
        self, selection: Selection, preview: Preview, runner: Runner, brushes: Brushes, history: History, kinds: Kinds
    ) -> None:
        self._selection, self._preview, self._runner = selection, preview, runner
        self._brushes, self._history, self._kinds = brushes, history, kinds

    def grow(self) -> None:
        self._runner.after_solve(self._start)

    def _start(self) -> None:
        if self._preview.state != Solved():
            raise ValueError("Commit the preview first, and then grow the rest.")
        self._brushes.pick("new")
        self._kinds.settle_channels()
        inputs, request = self._selection.inputs, self._runner.request()
        done: list[Array] = [] if inputs.objects is None else [inputs.labels(inputs.objects, request.grid)]
        done += [] if (shown := self._preview.labels()) is None else [shown]
        self._selection.status.tell("Growing...")
        work = partial(_plan, request, done, self._brushes.next_label(), self._runner.cache)
        self._runner.run_edit(work, partial(self._paint, request))

    def _paint(self, request: Request, plan: tuple[Patchwork, Hints]) -> None:
        inputs, (seeds, new) = self._selection.inputs, plan
        if (strokes := self._runner.request().strokes) is None or inputs.kind.name != request.kind.name:
            return
        patches = []
        for box, values in seeds.patches:
            where = (values != 0) & (np.asarray(strokes[box]) == 0)
            patches += [edit.Patch(box, where, np.array(0), values[where])] * bool(where.any())
        old = inputs.hints
        hints = replace(old, reopened={**old.reopened, **new.reopened}, joined=old.joined | new.joined)
        changes = (
            self._history.patching(inputs.seeds, patches),
            self._history.choosing(hints=hints.with_readings(new.readings)),
        )
        self._history.perform("growing", inputs.seeds, *changes)


def _plan(request: Request, done: list[Array], first_label: int, cache: FrameCache) -> tuple[Patchwork, Hints]:
    """`done` are the objects so far, whose nuclei need no other."""
    assert request.parent is not None
    shape, axes, known = request.grid.shape, request.grid.axes, request.read_seeds(request.box)
    cells = Patchwork(shape, np.int64, [block for each in reversed(done) for block in pieces(each, axes)])
    first_label = max(first_label, highest_label(known.array) + 1, (known.background or 0) + 1)
    seeds, hints = growth_seeds(request.parent, cells, axes, first_label, request.box)
    if not hints.joined:
        raise ValueError(f"No {request.kind.grown_from} are left to grow from; commit more of those first.")
    together = Patchwork(shape, label_type(max(hints.joined)), [*seeds.patches, *pieces(known.array, axes)])
    trial = solve_frames(request, cache, replace(known, array=together))
    return seeds, hints.with_readings(wider_readings(seeds, trial))
