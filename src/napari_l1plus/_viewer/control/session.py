"""The parts of the tool wired together, and the actions that span several of them."""

from __future__ import annotations

from functools import partial

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from psygnal import Signal

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.editor import Editor
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.saver import Saver
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import Status
from napari_l1plus._viewer.control.warm_up import warm_up
from napari_l1plus._viewer.control.worker import Post, Worker
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.comparison import METHOD_NAMES, Trial, compare
from napari_l1plus._viewer.layers.grid import Grid
from napari_l1plus._viewer.layers.header import axes_of, calibrate
from napari_l1plus._viewer.layers.in_view import camera_of, index_in_view, look_at, plane_in_view
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.layers.restoring import Restored
from napari_l1plus.mrf._devices import list_devices, why_no_cuda

_RING_SCREEN_PIXELS = 44


class Session:
    devices_found = Signal()
    compared = Signal(list)

    def __init__(self, viewer: ViewerModel, post: Post) -> None:
        self.viewer, self._post = viewer, post
        self.status = Status()
        self._worker, self._chores = Worker(post, self.status), Worker(post, self.status, background=True)
        self.selection = Selection(viewer, post, self.status)
        self.preview = Preview(self.selection)
        self.runner = Runner(self.selection, self.preview, self._worker)
        self.brushes = Brushes(self.selection)
        self.editor = Editor(self.selection, self.preview, self._chores)
        self.saver = Saver(self.selection, self.preview, self.runner, self.brushes, self._chores)
        self.devices: list[tuple[str, str]] = [("cpu", "CPU")]
        self.no_cuda: str | None = None
        self.is_open = False
        self._watcher = self.selection.watcher
        self._watcher.edited.connect(self._on_edited)
        self._watcher.moved.connect(self._on_moved)
        self._watcher.sliced.connect(self.runner.on_sliced)
        self.selection.changed.connect(self._on_inputs)
        self.selection.restored.connect(self._on_restored)
        self.preview.painted.connect(self.runner.hold)
        self.editor.committed.connect(self.runner.drop_pending)
        self.editor.committed.connect(self.brushes.move_on)
        self.editor.undone.connect(self._on_undone)

    @property
    def is_idle(self) -> bool:
        return not (self.runner.is_solving or self.runner.waiting or self._worker.is_busy() or self._chores.is_busy())

    def open(self) -> None:
        self.is_open = True
        self.runner.update()
        self.selection.open()
        self._watch()
        self._chores.submit("devices", lambda: (list_devices(), why_no_cuda()), self._on_devices)

    def close(self) -> None:
        """Stop solving and let go of the viewer. A save that was asked for goes on."""
        self.is_open = False
        self.runner.release()
        self.selection.close()
        self._watch()
        self._chores.cancel("measure", "devices")

    def cancel(self) -> None:
        self.status.say("Cancelled.")
        self.runner.cancel()

    def calibrate(self) -> None:
        steps = self.viewer.dims.current_step
        with self._watcher.muted():
            calibrate(self.selection.inputs)
        self._on_moved(self.selection.inputs.image)
        self.viewer.dims.current_step = steps
        self.viewer.fit_to_view()

    def commit(self) -> None:
        self.runner.after_solve(self.editor.commit)

    def undo_commit(self) -> None:
        self.runner.after_solve(self.editor.undo)

    def go_to_least_sure(self) -> None:
        self.runner.after_solve(self._seek_least_sure)

    def compare(self) -> None:
        request, cache = self.runner.request(), self.runner.cache
        index, plane = index_in_view(self.viewer, request.grid), plane_in_view(self.viewer, request.grid)

        def work() -> list[Trial]:
            for method in METHOD_NAMES:
                warm_up(request.options.changed(method=method), len(request.grid.axes) - len(request.frame))
            return compare(request, cache, index, plane)

        self._worker.submit("compare", work, self.compared.emit)

    def _seek_least_sure(self) -> None:
        if (shown := self.preview.shown) is None:
            raise ValueError("There is no result to check; paint and segment first.")
        work = partial(shown.frames.least_sure, self.runner.request().frame)
        self._worker.submit("doubt", work, partial(self._mark, shown.request.grid))

    def _mark(self, grid: Grid, index: tuple[int, ...] | None) -> None:
        if index is None:
            self.status.say("No part of the result is in doubt.")
            return
        with self._watcher.muted():
            place = np.array([grid.for_layer(index, 0)])
            ring = own_layers.show(self.viewer, "marker", place, self.selection.inputs.image, grid)
            ring.size = _RING_SCREEN_PIXELS / camera_of(self.viewer).zoom / abs(ring.scale[-1])
            ring.visible = True
        look_at(self.viewer, grid, index)
        self.status.say("The result is least sure in the ring. If it is wrong there, paint a stroke.")

    def _watch(self) -> None:
        self._watcher.watch(self.selection.inputs.layers() if self.is_open else [])
        self.brushes.watch(self.is_open)

    def _on_inputs(self, before: Inputs, now: Inputs) -> None:
        if before.layers() != now.layers() or before.options.background != now.options.background:
            self._watch()
        if before.layers() != now.layers():
            self.status.set_reminder("reopened", "")
        self.runner.on_inputs(before, now)

    def _on_edited(self, layer: Layer) -> None:
        inputs = self.selection.inputs
        if layer in (inputs.image, inputs.mask, inputs.boundary_map, *inputs.channels):
            axes = inputs.axes if len(inputs.axes) == inputs.image.ndim else axes_of(inputs.image)
            self.selection.choose(revision=inputs.revision + 1, axes=axes)
        if layer in (inputs.image, inputs.objects):
            self._post(self._measure)
        self.runner.update()

    def _measure(self) -> None:
        if self.is_open:
            with self.status.guard():
                self.editor.measure()

    def _on_moved(self, layer: Layer) -> None:
        if layer is self.selection.inputs.image:
            with self._watcher.muted(), self.status.guard():
                own_layers.follow(self.viewer, layer)
        self.selection.listed.emit()
        self._on_edited(layer)

    def _on_undone(self) -> None:
        if self.runner.live and not self.preview.edited:
            self.runner.update()

    def _on_restored(self, restored: Restored) -> None:
        inputs, grid = self.selection.inputs, self.selection.grid()
        if not restored.live:
            self.runner.set_live(False)
        if grid is not None:
            self.saver.remember(restored.folder)
            for role in ("seeds", "objects"):
                if (layer := getattr(inputs, role)) is not None:
                    own_layers.adopt(layer, role, inputs.image, grid)
            if restored.preview is not None:
                self.preview.show_labels(restored.preview, grid, [whole(grid.shape)], edited=True)
        self.status.set_reminder("reopened", "\n".join(restored.notes))

    def _on_devices(self, found: tuple[list[tuple[str, str]], str | None]) -> None:
        self.devices, self.no_cuda = found
        self.devices_found.emit()
