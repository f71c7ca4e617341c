"""Save the work, and remember where."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from psygnal import Signal

from napari_l1plus._io.saved_work import save_work
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import Status
from napari_l1plus._viewer.control.worker import Worker
from napari_l1plus._viewer.model.saving import gather


class Saver:
    saved = Signal(Path)

    def __init__(self, selection: Selection, preview: Preview, chores: Worker, status: Status) -> None:
        self._selection, self._preview, self._chores, self._status = selection, preview, chores, status
        self._folders: dict[Any, Path] = {}

    @property
    def work(self) -> Any:
        """What is being worked on. Each level and window of an image has its own objects, and so its own folder."""
        image, grid = self._selection.choices.image, self._selection.grid()
        return grid and (image.unique_id, grid.level, tuple(side.start for side in grid.window))

    @property
    def folder(self) -> Path | None:
        """Where this work was last saved or reopened."""
        return self._folders.get(self.work)

    def remember(self, folder: Path) -> None:
        self._folders[self.work] = folder

    def save(self, work: Any, path: Path, live: bool, object_value: int) -> None:
        """`work` is the one that was chosen when the save was asked for."""
        selection, grid = self._selection, self._selection.grid()
        edited = self._preview.layer(grid) if grid and self._preview.edited else None
        try:
            if work != self.work:
                raise ValueError("Other layers were chosen before the save began; choose them again, and save.")
            copied = gather(selection.viewer, selection.choices, edited, live, object_value)
        except ValueError as error:
            self._failed(error)
            return
        self._status.stand("save", "")
        self._status.say("Saving...")
        self._chores.submit("save", lambda: save_work(copied(), path), partial(self._saved, work), self._failed)

    def _saved(self, work: Any, folder: Path) -> None:
        self._folders[work] = folder
        self.saved.emit(folder)

    def _failed(self, error: Exception) -> None:
        self._status.fail(error)
        self._status.stand("save", "The last save failed, so this work is not saved.")
