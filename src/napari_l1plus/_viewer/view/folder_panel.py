"""The images of a folder, and the offer of unsaved work. Each row shows only when it applies."""

from __future__ import annotations

from datetime import datetime
from functools import partial

from qtpy.QtCore import Qt

from napari_l1plus._io.work_folder import ImageWork
from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.view.controls import Chooser, Form, button, guarded, plain_label, row, shortened

_RUN = "Run on the folder"
_RUN_HELP = "Outline all kinds on the other images, as on those that you have saved. Your own objects are kept."


class FolderPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, folder = session, session.folder
        self.previous = button(session, "\u25c2", "Save, and go to the previous image.", partial(folder.step, -1))
        self.next = button(session, "\u25b8", "Save, and go to the next image.", partial(folder.step, 1))
        self.images = Chooser("The folder's images, with the number of saved objects.", guarded(session, folder.go))
        self.progress = plain_label("An image is done when it has objects, and none is left to commit.")
        self.offer = plain_label("Work on this image that was saved automatically, but not by you.")
        self.restore = button(session, "Restore", "Go on with that work.", session.saver.restore_offer)
        self.discard = button(session, "Discard", "Delete that work for good.", session.saver.discard_offer)
        self._browser = row(self.previous, self.images, self.next, stretch=(0, 1, 0))
        self._offer = row(self.offer, self.restore, self.discard, stretch=(1, 0, 0))
        self.run = button(session, _RUN, _RUN_HELP, self._run_or_cancel)
        self.progress.native.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self._progress = row(self.progress, self.run, stretch=(1, 0))
        for control in (self._browser, self._progress, self._offer):
            self.add(control)

    def refresh(self) -> None:
        folder, offer = self._session.folder, self._session.saver.offer
        names = list(folder.images)
        texts = map(_entry, shortened(names, 18), folder.works.values())
        self.images.offer(list(zip(texts, names, strict=True)), folder.name)
        run, place = (
            self._session.folder_run,
            f"{names.index(folder.name) + 1} of {len(names)}, " if folder.name else "",
        )
        done = f"{place}{sum(map(folder.is_done, names))} done"
        self.progress.value = f"Running: {run.finished} of {run.total}" if run.total else done
        self.run.text = "Cancel" if run.total else _RUN
        self.offer.value = f"Unsaved work\n{datetime.fromtimestamp(offer[1]):%d %b, %H:%M}" if offer else ""
        for control, applies in ((self._browser, names), (self._progress, names), (self._offer, offer)):
            control.setVisible(bool(applies))
        self.setVisible(bool(names or offer))

    def _run_or_cancel(self) -> None:
        run = self._session.folder_run
        run.cancel() if run.total else run.start()


def _entry(name: str, work: ImageWork) -> str:
    mark = "? " if work.is_doubtful else "\u25cf " if work.unfinished else "\u2713 " * work.is_done
    mark = mark or "\u25cb " * bool(work.automatic)
    return mark + name + f" ({work.count})" * (work.count > 0)
