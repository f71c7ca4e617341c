"""Run on the folder: outline all kinds on the images that the user has not, one after another in the background."""

from __future__ import annotations

from collections import deque
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from psygnal import Signal

from napari_l1plus._batch.job import Job
from napari_l1plus._batch.pairing import masks_beside
from napari_l1plus._io.recovery import files_with_recoveries
from napari_l1plus._io.saved_work import is_saved_work, load_work, read_summary, save_work
from napari_l1plus._viewer.control.folder import Folder, first_of
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import counted, explained
from napari_l1plus._viewer.control.worker import Worker

if TYPE_CHECKING:
    from collections.abc import Callable

    from napari_l1plus._batch.recipe import Recipe


class FolderRun:
    """Each image is a job of its own, so that its result can be reviewed while the next is being made."""

    changed = Signal()

    def __init__(self, selection: Selection, folder: Folder) -> None:
        self._selection, self._folder, self._status = selection, folder, selection.status
        self.worker = Worker(selection.post, selection.status, background=True)
        self.total = 0  # of the images to go through, or 0 while nothing runs
        self._waiting: deque[str] = deque()
        self._done: list[str] = []
        self._left_out: dict[str, str] = {}
        self._works: object = None

    @property
    def finished(self) -> int:
        return self.total - len(self._waiting)

    def start(self) -> None:
        """This image is saved first, since its kinds and settings are the ones to apply."""
        self._folder.save_then(self._learn)

    def cancel(self) -> None:
        if self.total:
            self.worker.cancel()
            self._end("Cancelled after")

    def _learn(self) -> None:
        from napari_l1plus._batch.recipe import learn_recipe  # loads numba

        folder, self._works = self._folder, self._folder.works
        like = tuple(work.folder for work in folder.works.values() if work.kinds and not work.is_doubtful)
        if not like:
            raise ValueError("There is nothing to learn from; outline a few objects on this image, and commit them.")
        self._waiting, self._done, self._left_out = deque(folder.images), [], {}
        self.total = len(self._waiting)
        self._status.tell("")
        self.worker.submit("run", partial(learn_recipe, Job(None, None, Path(), like=like)), self._next, self._failed)
        self.changed.emit()

    def _next(self, recipe: Recipe) -> None:
        if not self._waiting or self._works is not self._folder.works:  # or another folder has been opened
            self._end("Ran on")
            return
        name = self._waiting[0]
        image, work = self._folder.images[name], self._folder.works[name].folder
        outline = partial(_outline, recipe, image, work, partial(self._is_being_edited, name))
        self.worker.submit("run", outline, partial(self._outlined, recipe, name), partial(self._skip, recipe, name))
        self.changed.emit()

    def _is_being_edited(self, name: str) -> bool:
        return name == self._folder.name and self._selection.document.is_unsaved

    def _outlined(self, recipe: Recipe, name: str, was_saved: bool) -> None:
        self._waiting.popleft()
        self._done += [name] * was_saved
        self._next(recipe)
        if was_saved and self._works is self._folder.works:
            self._folder.show_saved(name)

    def _skip(self, recipe: Recipe, name: str, error: Exception) -> None:
        self._left_out[name] = explained(error)
        self._outlined(recipe, name, False)

    def _failed(self, error: Exception) -> None:
        self.total = 0
        self._status.fail(error)
        self.changed.emit()

    def _end(self, what: str) -> None:
        self.total, news = 0, f"{what} {counted(len(self._done), 'image')}."
        news += " Review those marked \u25cb; Save accepts one." * bool(self._done)
        if left_out := self._left_out:
            news += f" Left out {first_of(left_out)}: {left_out[min(left_out)]}"
        self._status.tell(news)
        self.changed.emit()


def _outline(recipe: Recipe, image: Path, folder: Path, is_being_edited: Callable[[], bool]) -> bool:
    """Returns whether there was anything to do. It never saves over what the user has made, even meanwhile."""
    from napari_l1plus._batch.run_recipe import ImageRun
    from napari_l1plus._batch.run_search import NeedsCluster

    work = load_work(folder, image) if is_saved_work(folder) else None
    if work and any(each.differs for each in work.images):
        raise ValueError("Its work was drawn on another image.")
    if work is None and (masks := masks_beside(image)):
        raise ValueError(f"It has the masks {masks.name}; open it, and save those first.")
    run = ImageRun(Job(image, None, folder), recipe, work)
    if not run.missing:
        return False
    if work and any(each.uncommitted for each in work.kinds):
        raise ValueError("It has work that is not yet committed.")
    try:
        outlined = None if files_with_recoveries([image]) else run.outline()
    except NeedsCluster:
        raise ValueError("It is too large for the widget; give it to `l1plus batch --like`.") from None
    stamp = read_summary(folder).stamp if is_saved_work(folder) else None
    if outlined is None or is_being_edited() or stamp != (work and work.stamp):
        raise ValueError("It has changes of yours.")
    save_work(outlined, folder)
    return True
