"""Save the work when asked, and by itself until then; and bring back either."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from threading import Timer

from psygnal import Signal

from napari_l1plus._io import recovery
from napari_l1plus._io.saved_work import PREVIOUS, SavedWork, dropped_objects, load_work, save_work
from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.document import Document
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import counted
from napari_l1plus._viewer.control.worker import Worker
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.layers.origins import image_key, note_origins, origin_of
from napari_l1plus._viewer.layers.preview_state import Solved
from napari_l1plus._viewer.layers.restoring import opened_from, restore
from napari_l1plus._viewer.layers.saving import gather

AUTOSAVE_SECONDS = 1.5


class Saver:
    changed = Signal()
    offered = Signal()
    saved = Signal(Path)
    asked = Signal(str, object)  # a question, and what to call if the answer is yes

    def __init__(
        self, selection: Selection, preview: Preview, runner: Runner, brushes: Brushes, chores: Worker
    ) -> None:
        self._selection, self._preview, self._runner, self._brushes = selection, preview, runner, brushes
        self._chores, self._status = chores, selection.status
        self.offer: tuple[Path, float] | None = None  # unsaved work on the chosen image, and when it was written
        self._timer: Timer | None = None
        selection.leaving.connect(self._on_leaving)

    @property
    def has_previous(self) -> bool:
        return (folder := self._selection.document.folder) is not None and (folder / PREVIOUS).is_file()

    def mark_unsaved(self) -> None:
        self._selection.document.edits += 1
        self._autosave_soon()
        self.changed.emit()

    def autosave(self) -> None:
        document = self._selection.document
        if document.is_unsaved and document.autosaved != document.edits and self._selection.inputs.image is not None:
            try:
                copied = self._gather(measured=False)
            except ValueError as error:
                self._not_autosaved(error)
                return
            folder = document.recovery = document.recovery or recovery.new_recovery(
                image_key(self._selection.inputs.image)
            )
            document.autosaved = document.edits
            self._chores.submit(
                f"autosave {folder}", lambda: save_work(copied(), folder), self._autosaved, self._not_autosaved
            )

    def save(self, path: Path, then: Callable[[], None] | None = None) -> None:
        """It waits for a commit that was asked for first, but for no solve."""
        self._runner.in_order(partial(self._save, self._selection.document, path, then), always=True)

    def find_offer(self) -> None:
        note_origins(self._selection.viewer)
        image, own = (
            self._selection.inputs.image,
            {document.recovery for document in self._selection.documents.values()},
        )
        found = {} if image is None else recovery.recoveries(image_key(image))
        self.offer = next((each for each in found.items() if each[0] not in own), None)
        self.offered.emit()

    def discard_offer(self) -> None:
        def discard(folder: Path) -> None:
            recovery.discard(folder)
            self.find_offer()

        if self.offer:
            self.asked.emit("Delete that unsaved work for good?", partial(discard, self.offer[0]))

    def restore_offer(self) -> None:
        if self.offer:
            folder = self.offer[0]
            saved_to = self._replace_with(folder).widget.get("saved_to")
            self._selection.document.recovery, self._selection.document.folder = folder, saved_to and Path(saved_to)
            self.find_offer()
            self._status.tell("Restored the unsaved work.")

    def restore_previous(self) -> None:
        if folder := self._selection.document.folder:
            self._replace_with(folder / PREVIOUS)
            self._selection.document.folder = folder
            self._status.tell("This is the save before the last. Save to keep it.")

    def _autosave_soon(self) -> None:
        if self._timer is None:
            self._timer = Timer(AUTOSAVE_SECONDS, self._selection.post, [self._on_timer])
            self._timer.daemon = True
            self._timer.start()

    def _on_timer(self) -> None:
        """A slow save is left to finish. If each replaced the last, none would while the user paints on."""
        self._timer = None
        if self._chores.is_busy(f"autosave {self._selection.document.recovery}"):
            self._autosave_soon()
        else:
            self.autosave()

    def _replace_with(self, path: Path) -> SavedWork:
        """What it replaces is offered in turn, if that was not saved."""
        work, viewer, inputs = load_work(path), self._selection.viewer, self._selection.inputs
        self._on_leaving(inputs, Inputs(image=inputs.image))
        self._selection.choose(preview=Solved())
        self._preview.clear()
        for layer in filter(None, (inputs.seeds, inputs.points, inputs.background, inputs.objects)):
            if own_layers.role_of(layer) or layer in opened_from:
                viewer.layers.remove(layer)
        opened_from.clear()  # so that no layer is taken for the one in the file
        viewer.layers.extend(restore(work, path, viewer)[0])
        self._selection.take_new_layers()
        self.mark_unsaved()
        self._status.set_reminder("save", "")
        return work

    def _gather(self, measured: bool) -> Callable[[], SavedWork]:
        selection = self._selection
        note_origins(selection.viewer)
        state: dict[str, object] = {"live": self._runner.live, "object_value": self._brushes.object_value}
        state |= {"find_threshold": self._preview.find_threshold}
        state |= {} if measured else {"saved_to": selection.document.folder}
        return gather(selection.viewer, selection.inputs, state, measured)

    def _save(self, document: Document, path: Path, then: Callable[[], None] | None, agreed: bool = False) -> None:
        try:
            if document is not self._selection.document:
                raise ValueError("Other layers were chosen before the save began; choose them again, and save.")
            copied, inputs, edits = self._gather(measured=True), self._selection.inputs, document.edits
        except ValueError as error:
            self._failed(error)
            return

        def write() -> Path | int:
            work = copied()
            return (0 if agreed else dropped_objects(work, path)) or save_work(work, path)

        def done(outcome: Path | int) -> None:
            if isinstance(outcome, int):
                self._status.tell(f"Not saved: that would drop {counted(outcome, 'saved object')}.")
                question = f"This would drop {counted(outcome)} from {path.name}. Save anyway?"
                self.asked.emit(question, partial(self._save, document, path, then, agreed=True))
            else:
                self._saved(document, inputs, outcome, edits)
                if then:
                    then()

        self._status.tell("Saving...")
        self._chores.submit(f"save {path}", write, done, self._failed)

    def _saved(self, document: Document, inputs: Inputs, folder: Path, edits: int) -> None:
        document.folder, document.saved = folder, edits
        for role in ("seeds", "points", "background", "objects", "mask", "boundary_map"):
            if (layer := getattr(inputs, role)) is not None:
                opened_from[layer] = folder.resolve(), role
        if document.recovery and not document.is_unsaved:
            self._chores.submit(f"autosave {document.recovery}", partial(recovery.discard, document.recovery))
        origin = origin_of(inputs.image)
        alone = "" if origin.path or origin.sample else " The image is from no known file, so save that yourself."
        self._status.set_reminder("save", "")
        self._status.tell(f"Saved to {folder.name}.{alone}")
        self.saved.emit(folder)
        self.changed.emit()

    def _on_leaving(self, before: Inputs, now: Inputs) -> None:
        """Work that loses a layer goes on in a new recovery, so that the one with the layer is still on offer."""
        self.autosave()
        if now.image is before.image:
            document = self._selection.document
            document.recovery = None
            document.autosaved = document.edits = document.edits + bool(document.folder)
            self._chores.submit("offer", lambda: None, lambda _: self.find_offer())  # after the autosave

    def _failed(self, error: Exception) -> None:
        self._status.fail(error)
        self._status.set_reminder("save", "The last save failed, so this work is not saved.")

    def _autosaved(self, _folder: Path) -> None:
        self._status.set_reminder("autosave", "")

    def _not_autosaved(self, error: Exception) -> None:
        self._status.set_reminder("autosave", f"The work could not be saved automatically. {error}")
