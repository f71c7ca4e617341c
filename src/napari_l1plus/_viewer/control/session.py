"""The parts of the tool wired together, and the actions that span several of them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import ClassVar
from weakref import WeakValueDictionary

from napari.components import ViewerModel
from napari.layers import Labels, Layer
from psygnal import Signal

from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.display import Display
from napari_l1plus._viewer.control.editor import Editor
from napari_l1plus._viewer.control.finding import Finding
from napari_l1plus._viewer.control.folder import Folder
from napari_l1plus._viewer.control.folder_run import FolderRun
from napari_l1plus._viewer.control.following import Following
from napari_l1plus._viewer.control.gestures import Gestures
from napari_l1plus._viewer.control.grower import Growing
from napari_l1plus._viewer.control.history import REDO_KEY, UNDO_KEY, History
from napari_l1plus._viewer.control.kind_list import Kinds
from napari_l1plus._viewer.control.object_rows import ObjectRows
from napari_l1plus._viewer.control.pointers import show_bounds, show_ring
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.reading_choice import Readings
from napari_l1plus._viewer.control.region_classes import Regions
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.sam_download import SamDownload
from napari_l1plus._viewer.control.saver import Saver
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import Status
from napari_l1plus._viewer.control.worker import Post, Worker
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.comparison import Trial, compare
from napari_l1plus._viewer.layers.grid import Grid
from napari_l1plus._viewer.layers.header import axes_of, calibrate
from napari_l1plus._viewer.layers.in_view import index_in_view, look_at, plane_in_view
from napari_l1plus._viewer.layers.inputs import PAINTED, Inputs
from napari_l1plus._viewer.layers.preview_state import Proposed
from napari_l1plus._viewer.layers.restoring import Restored
from napari_l1plus._viewer.layers.turning import turn_to_image
from napari_l1plus._warm_up import warm_up
from napari_l1plus.mrf._devices import list_devices, why_no_cuda

_RING_SCREEN_PIXELS = 44
_SETTINGS = ("options", "axes", "channels", "mask", "boundary_map", "entering")  # they change what the seeds give


class Session:
    """A viewer has one, which outlasts the widget. While that is closed it only keeps track, and saves."""

    of_viewer: ClassVar[WeakValueDictionary[int, Session]] = WeakValueDictionary()
    devices_found = Signal()
    compared = Signal(list)

    def __init__(self, viewer: ViewerModel, post: Post) -> None:
        self.viewer, self._post = viewer, post
        self.status = Status()
        self._worker, self._chores = Worker(post, self.status), Worker(post, self.status, background=True)
        self.selection = Selection(viewer, post, self.status)
        self.history = History(self.selection)
        self.preview = Preview(self.selection, self.history)
        self.runner = Runner(self.selection, self.preview, self._worker)
        self.display = Display(self.selection)
        self.sam_download = SamDownload(self.selection, self.runner, self._worker)
        self.brushes = Brushes(self.selection)
        self._rows = ObjectRows(self.selection, self.runner, self._chores)
        self.editor = Editor(self.selection, self.preview, self.runner, self.brushes, self.history, self._rows)
        self.gestures = Gestures(self.selection, self.preview, self.brushes, self.history, self.editor)
        self.readings = Readings(self.selection, self.preview, self.runner, self.brushes, self.history)
        self.following = Following(
            self.selection, self.preview, self.runner, self.history, self.editor, self.gestures, self._worker
        )
        self.saver = Saver(self.selection, self.preview, self.runner, self.brushes, self._chores)
        self.folder = Folder(self.selection, self.runner, self.brushes, self.saver)
        self.folder_run = FolderRun(self.selection, self.folder)
        self.kinds = Kinds(self.selection, self.runner, self.brushes, self.saver)
        self.regions = Regions(self.selection, self.preview, self.runner, self.brushes, self.editor, self.kinds)
        self.growing = Growing(self.selection, self.preview, self.runner, self.brushes, self.history, self.kinds)
        self.finding = Finding(self.selection, self.preview, self.runner, self.history, self.saver, self.folder)
        self.devices: list[tuple[str, str]] = [("cpu", "CPU")]
        self.no_cuda: str | None = None
        self._watcher = self.selection.watcher
        self._watcher.edited.connect(self._on_edited)
        self._watcher.painting.connect(self._on_painting)
        self._watcher.moved.connect(self._on_moved)
        self._watcher.sliced.connect(self.runner.on_sliced)
        self._watcher.sliced.connect(self._deselect)
        self.selection.changed.connect(self._on_inputs)
        self.selection.restored.connect(self._on_restored)
        self.preview.painting.connect(self._on_preview_painting)
        self.history.changed.connect(self._on_step)
        self.of_viewer[id(viewer)] = self
        viewer.layers.events.removed.connect(lambda _, kept=self: None)  # napari holds this, and so the session

    @property
    def is_idle(self) -> bool:
        workers = self._worker, self._chores, self.folder.worker, self.folder_run.worker
        return not (self.runner.is_solving or self.runner.waiting or any(worker.is_busy() for worker in workers))

    def open(self) -> None:
        self.runner.open()
        self.viewer.mouse_drag_callbacks.append(self.gestures.on_press)
        self.selection.take_new_layers()
        self._chores.submit("devices", lambda: (list_devices(), why_no_cuda()), self._on_devices)

    def close(self) -> None:
        """Stop solving, and leave the mouse to napari. A save that was asked for goes on."""
        self.runner.close()
        self.folder_run.cancel()
        self.status.tell("")
        self.saver.close()
        self.viewer.mouse_drag_callbacks.remove(self.gestures.on_press)

    def cancel(self) -> None:
        self.runner.cancel()
        self.status.tell("")
        self.status.say("Cancelled.")
        self.following.keep_frames()

    def calibrate(self, sizes: Mapping[str, tuple[float, str]] | None = None) -> None:
        steps = self.viewer.dims.current_step
        with self._watcher.muted():
            calibrate(self.selection.inputs, sizes)
        self._on_moved(self.selection.inputs.image)
        self.viewer.dims.current_step = steps
        self.viewer.fit_to_view()

    def undo(self, redo: bool = False) -> None:
        self.runner.in_order(partial(self.history.go, redo))

    def bind_undo_keys(self, target: Layer) -> None:
        """In place of the layer's own, which know nothing of commits."""
        for key, redo in ((UNDO_KEY, False), (REDO_KEY, True)):
            target.bind_key(key, lambda _, redo=redo: self.undo(redo), overwrite=True)

    def reopen(self) -> None:
        if target := self.gestures.selected:
            self.brushes.pick(self.brushes.in_hand or "new")
            self.editor.reopen(target)

    def delete(self) -> None:
        if target := self.gestures.selected:
            self.editor.delete(target)

    def forget_examples(self) -> None:
        """Those from other images. This image's own objects go on teaching."""

        def forget() -> None:
            if self.selection.inputs.examples or self.selection.inputs.teachers:
                changes = self.history.choosing(examples=(), teachers=()), self.folder.forgetting()
                self.history.perform("forgetting the examples", self.selection.inputs.image, *changes)
                self.status.tell("Forgot the other images' examples.")

        self.runner.in_order(forget)

    def go_to_least_sure(self) -> None:
        self.runner.after_solve(self._seek_least_sure)

    def compare(self) -> None:
        request, cache = self.runner.request(), self.runner.cache
        index, plane = index_in_view(self.viewer, request.grid), plane_in_view(self.viewer, request.grid)

        def work() -> list[Trial]:
            warm_up(everything=True)
            return compare(request, cache, index, plane)

        self._worker.submit("compare", work, self.compared.emit)

    def _seek_least_sure(self) -> None:
        if self.preview.basis.tracks is not None:
            index, news = self.following.next_doubt() or (None, "")
            self._mark(self.selection.inputs.grid(), index)
            self.status.tell(news or "No frame is in doubt.")
            return
        if doubt := self.finding.next_doubt():
            self._mark(self.selection.inputs.grid(), doubt[0])
            self.status.tell(doubt[1])
            return
        if (shown := self.preview.shown) is None:
            raise ValueError("There is no result to check; paint and segment first.")
        work = partial(shown.frames.least_sure, self.runner.request().frame)
        self._worker.submit("doubt", work, partial(self._mark, shown.request.grid))

    def _mark(self, grid: Grid, index: tuple[int, ...] | None) -> None:
        if index is None:
            self.status.tell("No part of the result is in doubt.")
            return
        look_at(self.viewer, grid, index)  # first, since a move to another slice hides the ring
        show_ring(self.selection, index, _RING_SCREEN_PIXELS)
        self.status.tell("The result is least sure in the ring. If it is wrong there, paint a stroke.")

    def _on_inputs(self, before: Inputs, now: Inputs) -> None:
        if (before.layers(), before.all_layers()) != (now.layers(), now.all_layers()):
            with self._watcher.muted():
                self.status.set_reminder("orientation", turn_to_image(now))
            self._watcher.watch(now.all_layers())
            self.history.watch_points()
            for layer in before.all_painted():
                for key in (UNDO_KEY, REDO_KEY):
                    layer.bind_key(key, None)
            for layer in now.all_painted():
                self.bind_undo_keys(layer)
            self.status.set_reminder("reopened", "")
            self._deselect()
        if before.layers() != now.layers() or before.options.background != now.options.background:
            self.brushes.watch()
        if before.image is not now.image:
            self.status.tell("")
            self.status.set_reminder("image", "")
            self.saver.find_offer()
        elif before.seeds is now.seeds is not None and any(getattr(before, n) != getattr(now, n) for n in _SETTINGS):
            self.status.tell("")
            self.saver.mark_unsaved()
        elif before.definitions != now.definitions and now.all_painted():
            self.saver.mark_unsaved()
        if (before.objects, before.axes, before.channels) != (now.objects, now.axes, now.channels):
            self._post(self._rows.renew_if_ours)
        if before.hints.bounds != now.hints.bounds:
            show_bounds(self.selection)
        self.runner.on_inputs(before, now)

    def _on_edited(self, layer: Layer, event: str) -> None:
        if layer not in self.selection.inputs.layers() and not self.kinds.follow_edit(layer, event):
            return
        inputs = self.selection.inputs
        if (layer is inputs.points and event == "data") or (layer is inputs.seeds and event == "paint"):
            self.kinds.settle_channels()
        if layer in (inputs.seeds, inputs.points, inputs.background) and event in ("paint", "data"):
            self.regions.on_marked()
        if layer in (inputs.image, inputs.mask, inputs.boundary_map, *inputs.channels):
            axes = inputs.axes if len(inputs.axes) == inputs.image.ndim else axes_of(inputs.image)
            self.selection.choose(revision=inputs.revision + 1, axes=axes)
        if event == "paint" and layer is inputs.objects:
            self.history.record_stroke(layer, partial(self._rows.following, layer, is_made=True))
        elif event == "paint":
            self.history.record_stroke(layer)
        elif event == "data" and isinstance(layer, Labels):
            self.selection.document.note_new_data(layer)
        if event in ("data", "features") and layer is not inputs.image:
            self.saver.mark_unsaved()
        if layer is inputs.points or (layer is inputs.seeds and event == "paint"):
            self._post(partial(self._after_seeding, layer))
        if layer in (inputs.image, inputs.objects) and event != "features":
            self._rows.renew()
        self.runner.update()

    def _on_painting(self, layer: Labels) -> None:
        if layer in (self.selection.inputs.seeds, self.selection.inputs.background):
            self.runner.on_pen_moved()

    def _after_seeding(self, layer: Layer) -> None:
        with self.status.guard():
            if layer is self.selection.inputs.seeds:
                self.readings.drop_erased()
            if layer is self.selection.inputs.seeds or self.history.record_points():
                self.editor.split_where_marked()

    def _on_preview_painting(self, layer: Labels) -> None:
        self.bind_undo_keys(layer)
        self.runner.hold()

    def _on_step(self) -> None:
        self.display.set_hidden(False)
        self.status.tell("")
        self._deselect()
        self.saver.mark_unsaved()
        self.runner.update()
        if isinstance(self.preview.state, Proposed):
            self._post(self._redraw)

    def _redraw(self) -> None:
        with self.status.guard():
            self.preview.redraw()

    def _deselect(self) -> None:
        self.gestures.select(None)

    def _on_moved(self, layer: Layer) -> None:
        if layer is self.selection.inputs.image:
            with self._watcher.muted(), self.status.guard():
                own_layers.follow(self.viewer, layer)
        self.selection.listed.emit()
        self._on_edited(layer, "transform")

    def _on_restored(self, restored: Restored) -> None:
        inputs, grid = self.selection.inputs, self.selection.grid()
        if not restored.live:
            self.runner.set_live(False)
        if grid is not None:
            for each, role in product(inputs.kinds, PAINTED):
                if (layer := getattr(each, role)) is not None:
                    own_layers.adopt(layer, role, inputs.image, grid)
            self.saver.take_up(restored)
        self.status.set_reminder("reopened", "\n".join(restored.notes))

    def _on_devices(self, found: tuple[list[tuple[str, str]], str | None]) -> None:
        self.devices, self.no_cuda = found
        self.devices_found.emit()
