"""Save the work, and remember where."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from napari_l1plus._io.saved_work import save_work
from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.worker import Worker
from napari_l1plus._viewer.layers.saving import gather


class Saver:
    def __init__(
        self, selection: Selection, preview: Preview, runner: Runner, brushes: Brushes, chores: Worker
    ) -> None:
        self._selection, self._preview, self._runner, self._brushes = selection, preview, runner, brushes
        self._chores, self._status = chores, selection.status
        self._folders: dict[object, Path] = {}

    @property
    def folder(self) -> Path | None:
        """Where this work was last saved or reopened."""
        return self._folders.get(self._work())

    def remember(self, folder: Path) -> None:
        self._folders[self._work()] = folder

    def save(self, path: Path) -> None:
        """It waits for a commit that was asked for first, but for no solve."""
        if self._runner.waiting:
            self._runner.after_solve(partial(self._save, self._work(), path), always=True)
        else:
            self._save(self._work(), path)

    def _work(self) -> object:
        """What is being worked on. Each level and window of an image has its own objects, and so its own folder."""
        image, grid = self._selection.inputs.image, self._selection.grid()
        return grid and (image.unique_id, grid.level, tuple(side.start for side in grid.window))

    def _save(self, work: object, path: Path) -> None:
        selection, grid = self._selection, self._selection.grid()
        edited = self._preview.layer(grid) if grid and self._preview.edited else None
        try:
            if work != self._work():
                raise ValueError("Other layers were chosen before the save began; choose them again, and save.")
            copied = gather(selection.viewer, selection.inputs, edited, self._runner.live, self._brushes.object_value)
        except ValueError as error:
            self._failed(error)
            return
        self._status.set_reminder("save", "")
        self._status.say("Saving...")
        self._chores.submit(f"save {path}", lambda: save_work(copied(), path), partial(self._saved, work), self._failed)

    def _saved(self, work: object, folder: Path) -> None:
        """The message waits for a solve, whose own would replace it."""
        self._folders[work] = folder
        tell = partial(self._status.say, f"Saved to {folder}. Drop it on napari to go on later.")
        self._runner.after_solve(tell, always=True)

    def _failed(self, error: Exception) -> None:
        self._status.fail(error)
        self._status.set_reminder("save", "The last save failed, so this work is not saved.")
