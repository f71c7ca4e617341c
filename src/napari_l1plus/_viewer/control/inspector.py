"""Ways to check a result: where it is least sure, and what the other methods make of the same seeds."""

from __future__ import annotations

from functools import partial

import numpy as np
from psygnal import Signal

from napari_l1plus._viewer.control.edits import Edits
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import Status
from napari_l1plus._viewer.control.warm_up import warm_up
from napari_l1plus._viewer.control.worker import Worker
from napari_l1plus._viewer.model import own_layers
from napari_l1plus._viewer.model.answer import Answer
from napari_l1plus._viewer.model.comparison import METHOD_NAMES, Trial, compare
from napari_l1plus._viewer.model.parts import index_in_view, look_at, plane_in_view
from napari_l1plus._viewer.model.request import make_request
from napari_l1plus._viewer.model.solver import Solver
from napari_l1plus.mrf._devices import runs_on_gpu

_RING_SCREEN_PIXELS = 44


class Inspector:
    compared = Signal(list)

    def __init__(self, selection: Selection, edits: Edits, worker: Worker, status: Status) -> None:
        self._viewer, self._selection, self._edits = selection.viewer, selection, edits
        self._worker, self._status = worker, status

    def compare(self, solver: Solver) -> None:
        request = make_request(self._viewer, self._selection.choices)
        options, plane = request.options, plane_in_view(self._viewer, request.grid)
        devices = {name: options.device if runs_on_gpu(name, options.solver) else "cpu" for name in METHOD_NAMES}
        index = index_in_view(self._viewer, request.grid)

        def work() -> list[Trial]:
            for method in METHOD_NAMES:
                warm_up(options.changed(method=method), len(request.part.axes))
            return compare(solver, request, devices, index, plane)

        self._worker.submit("compare", work, self.compared.emit)

    def go_to_least_sure(self, answer: Answer | None) -> None:
        if answer is None:
            raise ValueError("There is no result to check; paint and segment first.")
        part = make_request(self._viewer, self._selection.choices).part
        self._worker.submit("doubt", partial(answer.least_sure, part), partial(self._mark, answer))

    def _mark(self, answer: Answer, index: tuple[int, ...] | None) -> None:
        if index is None:
            self._status.say("No part of the result is in doubt.")
            return
        grid, image = answer.request.grid, self._selection.choices.image
        with self._edits.muted():
            ring = own_layers.show(self._viewer, "marker", np.array([grid.for_layer(index, 0)]), image, grid)
            ring.size = _RING_SCREEN_PIXELS / self._viewer.scene.camera.zoom / abs(ring.scale[-1])
            ring.visible = True
        look_at(self._viewer, grid, index)
        self._status.say("The result is least sure in the ring. If it is wrong there, paint a stroke.")
