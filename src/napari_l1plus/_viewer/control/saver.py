"""Save the work when asked, and by itself until then; and bring back either."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from threading import Timer

import pandas as pd
from psygnal import Signal

from napari_l1plus._io import recovery, saved_work
from napari_l1plus._io.overwriting import objection
from napari_l1plus._io.recovery import Recovery
from napari_l1plus._io.saved_work import PREVIOUS, SavedWork, is_saved_work, load_work, read_summary, save_work
from napari_l1plus._ops.own_columns import own_entries
from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.document import Document
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.worker import Worker
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.inputs import KIND_LAYERS, Inputs
from napari_l1plus._viewer.layers.origins import image_key, note_origins, origin_of
from napari_l1plus._viewer.layers.preview_state import Solved
from napari_l1plus._viewer.layers.restoring import Restored, opened_from, restore, role_in_save
from napari_l1plus._viewer.layers.saving import gather

AUTOSAVE_SECONDS, RETRY_SECONDS = 1.5, 5.0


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
        self._unwritten: dict[Recovery, Callable[[], SavedWork]] = {}  # kept for another try, even if the image goes
        selection.leaving.connect(self._on_leaving)

    @property
    def has_previous(self) -> bool:
        return (folder := self._selection.document.folder) is not None and (folder / PREVIOUS).is_file()

    def mark_unsaved(self) -> None:
        self._selection.document.edits += 1
        self._autosave_soon()
        self.changed.emit()

    def notice_entries(self) -> None:
        """napari announces no change that is made inside a table."""
        entries, document = self._own_entries(), self._selection.document
        if not all(table.equals(document.entries.get(layer, pd.DataFrame())) for layer, table in entries.items()):
            document.entries = entries
            self.mark_unsaved()

    def autosave(self) -> None:
        self.notice_entries()
        document, image = self._selection.document, self._selection.inputs.image
        is_lost = (earlier := document.recovery) and earlier not in self._unwritten and not earlier.is_kept
        if document.is_unsaved and (document.autosaved != document.edits or is_lost) and image is not None:
            try:
                copied = self._gather(measured=False)
            except ValueError as error:
                self._not_autosaved(error)
                return
            document.recovery, document.autosaved = document.recovery or Recovery(image_key(image)), document.edits
            self._write(document.recovery, copied)

    def close(self) -> None:
        """A last try for every automatic save that has not succeeded."""
        self.autosave()
        for each in list(self._unwritten.items()):
            self._write(*each)

    def save(self, path: Path, then: Callable[[], None] | None = None, may_ask: bool = True) -> None:
        """It waits for a commit that was asked for first, but for no solve.

        It asks before it replaces other work. If it may not ask, it leaves that work, and goes on with `then`.
        """
        save = partial(self._save, self._selection.document, saved_work.suffixed(path), then, may_ask)
        self._runner.in_order(save, always=True)

    def take_up(self, restored: Restored) -> None:
        """Work has been opened. Layers of it that were open already may be behind its last save."""
        document = self._selection.document
        document.folder = restored.folder
        if restored.stamp and (restored.is_fresh or restored.stamp in document.sources):
            document.note_source(restored.stamp, restored.inputs)
        if not restored.was_open:
            document.saved, document.entries = document.edits, self._own_entries()
            document.done, document.undone = [], []  # they would bring back the preview of other work
        self._status.set_reminder("image", restored.doubt)
        self.changed.emit()

    def find_offer(self) -> None:
        note_origins(self._selection.viewer)
        image = self._selection.inputs.image
        own = {document.recovery.folder for document in self._selection.documents.values() if document.recovery}
        found = {} if image is None else recovery.recoveries(image_key(image))
        self.offer = next((each for each in found.items() if each[0] not in own), None)
        is_doubtful = self.offer and recovery.has_other_image(self.offer[0], origin_of(image).path)
        self._status.set_reminder("offer", "The image has changed since that unsaved work." * bool(is_doubtful))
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
            work = self._replace_with(folder)
            document, inputs = self._selection.document, self._selection.inputs
            document.recovery = Recovery(image_key(inputs.image), folder, work.stamp)
            document.folder = (saved_to := work.widget.get("saved_to")) and Path(saved_to)
            document.sources.clear()
            for stamp in work.widget.get("sources", ()):
                document.note_source(stamp, inputs)
            self.find_offer()
            self._status.tell("Restored the unsaved work.")

    def restore_previous(self) -> None:
        if folder := self._selection.document.folder:
            stamps = list(self._selection.document.sources)
            self._replace_with(folder / PREVIOUS)
            self._selection.document.folder = folder
            for stamp in stamps:
                self._selection.document.note_source(stamp, self._selection.inputs)
            self._status.tell("This is the save before the last. Save to keep it.")

    def _autosave_soon(self, seconds: float | None = None) -> None:
        if self._timer is None:
            self._timer = Timer(seconds or AUTOSAVE_SECONDS, self._selection.post, [self._on_timer])
            self._timer.daemon = True
            self._timer.start()

    def _on_timer(self) -> None:
        """A slow save is left to finish. If each replaced the last, none would while the user paints on."""
        self._timer = None
        if self._chores.is_busy(_job_of(self._selection.document.recovery)):
            self._autosave_soon()
            return
        self.autosave()
        for target, copied in list(self._unwritten.items()):
            if not self._chores.is_busy(_job_of(target)):
                self._write(target, copied)

    def _write(self, target: Recovery, copied: Callable[[], SavedWork]) -> None:
        def done(_: None) -> None:
            del self._unwritten[target]
            if not self._unwritten:
                self._status.set_reminder("autosave", "")

        self._unwritten[target] = copied
        self._chores.submit(_job_of(target), lambda: target.write(copied()), done, self._not_autosaved)

    def _own_entries(self) -> dict[object, pd.DataFrame]:
        layers = filter(None, (each.objects for each in self._selection.inputs.kinds))
        return {layer.unique_id: own_entries(layer.features) for layer in layers}

    def _replace_with(self, path: Path) -> SavedWork:
        """What it replaces is offered in turn, if that was not saved."""
        viewer, inputs = self._selection.viewer, self._selection.inputs
        work = load_work(path, origin_of(inputs.image).path)
        self._on_leaving(inputs, Inputs(image=inputs.image))
        self._selection.choose(preview=Solved())
        self._preview.clear()
        for layer in inputs.all_painted():
            if own_layers.role_of(layer) or layer in opened_from:
                viewer.layers.remove(layer)
        for layer in viewer.layers:  # so that none is taken for the one in the file
            opened_from.pop(layer, None)
        viewer.layers.extend(restore(work, path, viewer)[0])
        self._selection.take_new_layers()
        self.mark_unsaved()
        self._status.set_reminder("save", "")
        return work

    def _gather(self, measured: bool) -> Callable[[], SavedWork]:
        selection = self._selection
        note_origins(selection.viewer)
        state: dict[str, object] = {"live": self._runner.live, "object_value": self._brushes.object_value}
        if not measured:
            exchanged = selection.document.exchanged_roles(selection.inputs)
            state |= {"saved_to": selection.document.folder, "sources": [at for at in exchanged if not exchanged[at]]}
        selection.document.entries = self._own_entries()
        return gather(selection.viewer, selection.inputs, state, measured)

    def _save(
        self, document: Document, folder: Path, then: Callable[[], None] | None, may_ask: bool, agreed: str = ""
    ) -> None:
        """`agreed` is the stamp of a save that the user has agreed to replace."""
        try:
            if document is not self._selection.document:
                raise ValueError("Other layers were chosen before the save began; choose them again, and save.")
            copied, inputs, edits = self._gather(measured=True), self._selection.inputs, document.edits
        except ValueError as error:
            self._failed(error)
            return

        def write() -> tuple[str, str] | None:
            """The sources change here, on the worker, so that a second save that is queued already knows of this."""
            work, saved = copied(), read_summary(folder) if is_saved_work(folder) else None
            if saved and saved.stamp != agreed and (why := objection(work, folder, saved, exchanged())):
                return why, saved.stamp
            document.note_source(read_summary(save_work(work, folder)).stamp, inputs)
            document.sources.pop(saved.stamp if saved else "", None)
            return None

        def done(refusal: tuple[str, str] | None) -> None:
            if refusal is None:
                self._saved(document, inputs, folder, edits)
            else:
                self._status.tell(f"Not saved. {refusal[0]} More > Save as keeps both." * may_ask)
            if refusal and may_ask:
                again = partial(self._save, document, folder, then, may_ask, refusal[1])
                self.asked.emit(f"{refusal[0]} Save anyway?", again)
            elif then:
                then()

        exchanged = partial(document.exchanged_roles, inputs)
        self._status.tell("Saving...")
        self._chores.submit(f"save {folder}", write, done, self._failed)

    def _saved(self, document: Document, inputs: Inputs, folder: Path, edits: int) -> None:
        document.folder, document.saved = folder, edits
        for (place, each), role in product(enumerate(inputs.kinds), KIND_LAYERS):
            if (layer := getattr(each, role)) is not None:
                opened_from[layer] = folder.resolve(), role_in_save(role, place)
        if document.recovery and not document.is_unsaved:
            self._unwritten.pop(document.recovery, None)
            self._chores.submit(_job_of(document.recovery), document.recovery.discard)
            document.recovery = None
            if not self._unwritten:
                self._status.set_reminder("autosave", "")
        origin = origin_of(inputs.image)
        alone = "" if origin.path or origin.sample else " The image is from no known file, so save that yourself."
        self._status.set_reminder("save", "")
        self._status.set_reminder("image", "")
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

    def _not_autosaved(self, error: Exception) -> None:
        self._status.set_reminder("autosave", f"The work could not be saved automatically. {error}")
        self._autosave_soon(RETRY_SECONDS)


def _job_of(target: Recovery | None) -> str:
    return f"autosave {id(target)}"
