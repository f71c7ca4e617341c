"""The parts of the tool wired together, and the actions that span several of them."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from psygnal import Signal

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.committer import Committer
from napari_l1plus._viewer.control.edits import Edits
from napari_l1plus._viewer.control.inspector import Inspector
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.saver import Saver
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import Status
from napari_l1plus._viewer.control.turns import Turn, Turns
from napari_l1plus._viewer.control.worker import Post, Worker
from napari_l1plus._viewer.model import own_layers
from napari_l1plus._viewer.model.axes import guess_axes
from napari_l1plus._viewer.model.choices import Choices
from napari_l1plus._viewer.model.header import calibrate
from napari_l1plus._viewer.model.restoring import Restored
from napari_l1plus.mrf._devices import list_devices, why_no_cuda


class Session:
    devices_found = Signal()

    def __init__(self, viewer: Any, post: Post) -> None:
        self.viewer, self._post = viewer, post
        self.status = Status()
        self._worker, self._chores = Worker(post, self.status), Worker(post, self.status, background=True)
        self._edits = Edits(viewer)
        self.selection = Selection(viewer, post)
        self.preview = Preview(self.selection, self._edits, post)
        self.runner = Runner(self.selection, self.preview, self._worker, self.status, post)
        self.brushes = Brushes(self.selection)
        self.committer = Committer(self.selection, self.preview, self._edits, self._worker, self._chores, self.status)
        self.inspector = Inspector(self.selection, self._edits, self._worker, self.status)
        self.saver = Saver(self.selection, self.preview, self._chores, self.status)
        self._turns = Turns(post, self.status)
        self.devices: list[tuple[str, str]] = [("cpu", "CPU")]
        self.no_cuda: str | None = None
        self.is_open = False
        self.selection.changed.connect(self._on_choices)
        self.selection.listed.connect(self.committer.forget_missing)
        self.selection.restored.connect(self._on_restored)
        self._edits.edited.connect(self._on_edited)
        self._edits.moved.connect(self._on_moved)
        self._edits.sliced.connect(self.runner.on_sliced)
        self.preview.painted.connect(self.runner.hold)
        self.committer.committed.connect(self._on_committed)
        self.committer.undone.connect(self._on_undone)
        self.saver.saved.connect(self._on_saved)
        for settled in (self._worker.settled, self._chores.settled, self.runner.caught_up):
            settled.connect(self._turns.wake)

    @property
    def is_idle(self) -> bool:
        return not (self.runner.is_solving or self._worker.is_busy() or self._chores.is_busy() or self._turns)

    def open(self) -> None:
        self.is_open = True
        self.runner.update()
        self.selection.open()
        self._watch()
        self._chores.submit("devices", lambda: (list_devices(), why_no_cuda()), self._on_devices)

    def close(self) -> None:
        """Stop solving and let go of the viewer. A save that was asked for goes on."""
        self.is_open = False
        self._turns.finish()
        self.selection.close()
        self._watch()
        self.runner.release()
        self._chores.cancel("measure", "devices")

    def cancel(self) -> None:
        self._turns.cancel()
        self.runner.cancel()
        self.status.say("Cancelled.")

    def calibrate(self) -> None:
        steps = self.viewer.dims.current_step
        with self._edits.muted():
            calibrate(self.selection.choices)
        self._on_moved(self.selection.choices.image)
        self.viewer.dims.current_step = steps
        self.viewer.fit_to_view()

    def commit(self) -> None:
        self._turns.add(Turn(self.committer.commit, self._is_changing))

    def undo_commit(self) -> None:
        self._turns.add(Turn(self.committer.undo, self._is_changing))

    def save(self, path: Path) -> None:
        work = self.saver.work

        def save() -> None:
            self.saver.save(work, path, self.runner.live, self.brushes.object_value)

        self._turns.add(Turn(save, self._is_writing, binding=True))

    def go_to_least_sure(self) -> None:
        self._turns.add(Turn(lambda: self.inspector.go_to_least_sure(self.preview.shown()), self._is_changing))

    def compare(self) -> None:
        self.inspector.compare(self.runner.solver)

    def _is_changing(self) -> bool:
        return self.runner.is_solving or self._worker.is_busy("commit")

    def _is_writing(self) -> bool:
        return self._worker.is_busy("commit") or self._chores.is_busy("measure", "save")

    def _watch(self) -> None:
        self._edits.watch(self.selection.choices.layers() if self.is_open else [])
        self.brushes.watch(self.is_open)

    def _on_choices(self, before: Choices, now: Choices) -> None:
        if before.layers() != now.layers() or before.options.background != now.options.background:
            self._watch()
        if before.image is not now.image:
            self._turns.cancel()
        if before.layers() != now.layers():
            self.status.stand("reopened", "")
        self.runner.on_choices(before, now)

    def _on_edited(self, layer: Any) -> None:
        choices = self.selection.choices
        if layer in (choices.image, choices.mask, choices.boundary_map, *choices.channels):
            axes = choices.axes if len(choices.axes) == choices.image.ndim else guess_axes(choices.image)
            self.selection.choose(revision=choices.revision + 1, axes=axes)
        if layer is choices.objects:
            self._post(self._measure)
        self.runner.update()

    def _measure(self) -> None:
        if self.is_open and self.selection.choices.objects is not None:
            with self.status.guard():
                self.committer.measure()

    def _on_moved(self, layer: Any) -> None:
        if layer is self.selection.choices.image:
            with self._edits.muted(), self.status.guard():
                own_layers.follow(self.viewer, layer)
        self._post(self._measure)
        self.selection.listed.emit()
        self.runner.update()

    def _on_committed(self, highest: int) -> None:
        self.runner.drop_pending()
        self.brushes.move_on(highest)

    def _on_undone(self) -> None:
        if self.runner.live and not self.preview.edited:
            self.runner.update()

    def _on_saved(self, folder: Path) -> None:
        """A save does not wait for a solve, but its message does, or that solve's would replace it."""
        tell = partial(self.status.say, f"Saved to {folder}. Drop it on napari to go on later.")
        self._turns.add(Turn(tell, self._is_changing, binding=True))

    def _on_restored(self, restored: Restored) -> None:
        choices, grid = self.selection.choices, self.selection.grid()
        if not restored.live:
            self.runner.set_live(False)
        if grid is not None:
            self.saver.remember(restored.folder)
            for role in ("seeds", "objects"):
                if (layer := getattr(choices, role)) is not None:
                    own_layers.adopt(layer, role, choices.image, grid)
            if restored.preview is not None:
                self.preview.show_labels(restored.preview, grid, [whole(grid.shape)], edited=True)
        self.status.stand("reopened", "\n".join(restored.notes))

    def _on_devices(self, found: tuple[list[tuple[str, str]], str | None]) -> None:
        self.devices, self.no_cuda = found
        self.devices_found.emit()
