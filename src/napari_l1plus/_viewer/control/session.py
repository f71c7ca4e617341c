"""The parts of the tool wired together, and the actions that span several of them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from psygnal import Signal

from napari_l1plus._files.saved_work import save_work
from napari_l1plus._large.boxes import whole
from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.committer import Committer
from napari_l1plus._viewer.control.edits import Edits
from napari_l1plus._viewer.control.inspector import Inspector
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import Status
from napari_l1plus._viewer.control.worker import Post, Worker
from napari_l1plus._viewer.model import own_layers
from napari_l1plus._viewer.model.axes import guess_axes
from napari_l1plus._viewer.model.choices import Choices
from napari_l1plus._viewer.model.header import calibrate
from napari_l1plus._viewer.model.restoring import Restored
from napari_l1plus._viewer.model.saving import gather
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
        self.devices: list[tuple[str, str]] = [("cpu", "CPU")]
        self.no_cuda: str | None = None
        self._folders: dict[Any, Path] = {}  # by image
        self._waiting: deque[tuple[Callable[[], None], tuple[str, ...]]] = deque()
        self.is_open = False
        self.selection.changed.connect(self._on_choices)
        self.selection.listed.connect(self.committer.forget_missing)
        self.selection.restored.connect(self._on_restored)
        self._edits.edited.connect(self._on_edited)
        self._edits.moved.connect(self._on_moved)
        self._edits.sliced.connect(self.runner.on_sliced)
        self.preview.painted.connect(self.runner.drop_pending)
        self.committer.committed.connect(self._on_committed)
        self.committer.undone.connect(self._on_undone)
        self._worker.settled.connect(self._on_settled)
        self._chores.settled.connect(self._on_settled)

    @property
    def is_idle(self) -> bool:
        return not (self.runner.is_solving or self._worker.is_busy() or self._chores.is_busy() or self._waiting)

    @property
    def folder(self) -> Path | None:
        """Where the work on this image was last saved or reopened."""
        image = self.selection.choices.image
        return None if image is None else self._folders.get(image.unique_id)

    def open(self) -> None:
        self.is_open = True
        self.runner.update()
        self.selection.open()
        self._watch()
        self._chores.submit("devices", lambda: (list_devices(), why_no_cuda()), self._on_devices)

    def close(self) -> None:
        """Stop solving and let go of the viewer. A save that is under way goes on."""
        self.is_open = False
        self._waiting.clear()
        self.selection.close()
        self._watch()
        self.runner.release()
        self._chores.cancel("measure", "devices")

    def cancel(self) -> None:
        self._waiting.clear()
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
        self._in_turn(self.committer.commit)

    def undo_commit(self) -> None:
        self._in_turn(self.committer.undo)

    def save(self, path: Path) -> None:
        self._in_turn(partial(self._save, path), "measure", "save")

    def go_to_least_sure(self) -> None:
        self._in_turn(lambda: self.inspector.go_to_least_sure(self.preview.shown()))

    def compare(self) -> None:
        self.inspector.compare(self.runner.solver)

    def _in_turn(self, action: Callable[[], None], *chores: str) -> None:
        """Act once the last stroke has been answered and the last commit is written, however fast the keys come."""
        self._waiting.append((action, chores))
        self._take_turn()

    def _on_settled(self) -> None:
        if self._waiting:
            self._post(self._take_turn)

    def _take_turn(self) -> None:
        while self._waiting and not self._worker.is_busy("solve", "commit"):
            if self.runner.is_solving:  # it is about to start, or to find that it need not
                self._post(self._take_turn)
                return
            action, chores = self._waiting[0]
            if chores and self._chores.is_busy(*chores):
                return
            self._waiting.popleft()
            with self.status.guard():
                action()

    def _save(self, path: Path) -> None:
        choices, grid = self.selection.choices, self.selection.grid()
        edited = self.preview.layer(grid) if grid and self.preview.edited else None
        copied = gather(self.viewer, choices, edited, self.runner.live)
        self.status.say("Saving...")
        self._chores.submit("save", lambda: save_work(copied(), path), partial(self._on_saved, choices.image.unique_id))

    def _on_saved(self, image_id: Any, folder: Path) -> None:
        self._folders[image_id] = folder
        self.status.say(f"Saved to {folder}. Drop it on napari to go on later.")

    def _watch(self) -> None:
        self._edits.watch(self.selection.choices.layers() if self.is_open else [])
        self.brushes.watch(self.is_open)

    def _on_choices(self, before: Choices, now: Choices) -> None:
        if before.layers() != now.layers() or before.options.background != now.options.background:
            self._watch()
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

    def _on_restored(self, restored: Restored) -> None:
        choices, grid = self.selection.choices, self.selection.grid()
        if not restored.live:
            self.runner.set_live(False)
        if grid is not None:
            self._folders[choices.image.unique_id] = restored.folder
            for role in ("seeds", "objects"):
                if (layer := getattr(choices, role)) is not None:
                    own_layers.adopt(layer, role, choices.image, grid)
            if restored.preview is not None:
                self.preview.show_labels(restored.preview, grid, [whole(grid.shape)], edited=True)
                self.runner.drop_pending()
                self.status.say("Reopened, with the preview as you had edited it.")
        self._post(partial(self.status.add_warnings, restored.notes))

    def _on_devices(self, found: tuple[list[tuple[str, str]], str | None]) -> None:
        self.devices, self.no_cuda = found
        self.devices_found.emit()
