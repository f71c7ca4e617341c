"""Commit, mend, undo, save and export."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from magicgui.widgets import PushButton
from qtpy.QtWidgets import QFileDialog, QMenu, QMessageBox

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.layers.origins import origin_of
from napari_l1plus._viewer.view.controls import Form, button, guarded, leave_keys_to_canvas, row


class FinishPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.commit = button(session, "Commit", "Move the preview to the objects layer.", session.editor.commit)
        self.undo = button(session, "Undo", "Take back the last stroke, commit or edit.", partial(session.undo, False))
        self.redo = button(session, "Redo", "Make it again.", partial(session.undo, True))
        self.reopen = button(session, "Reopen", "Let the selected object follow the brush again.", session.reopen)
        self.delete = button(session, "Delete", "Delete the selected object, as a right click does.", session.delete)
        self.save = button(session, "Save", "Save seeds, objects and settings.", self._save)
        self.more = PushButton(text="More", tooltip="Save under another name, go back a save, or export.")
        self._menu = QMenu(self)
        self._menu.aboutToShow.connect(self._fill_menu)
        self.more.native.setMenu(self._menu)
        leave_keys_to_canvas(self.more)
        self._mending = row(self.reopen, self.delete)
        self.add(row(self.commit, self.undo, self.redo, stretch=(2, 1, 1)))
        self.add(self._mending)
        self.add(row(self.save, self.more))

    def refresh(self) -> None:
        selection = self._session.selection
        document = selection.document
        self.setVisible(selection.inputs.image is not None)
        self.undo.enabled, self.redo.enabled = bool(document.done), bool(document.undone)
        self.save.text = "Save  \u25cf unsaved" if document.is_unsaved else "Save"
        self._mending.setVisible(self._session.gestures.selected is not None)

    def ask(self, question: str, yes: Callable[[], None]) -> None:
        buttons = QMessageBox.StandardButton
        plain = question.replace("<", "\u2039")  # a file's name is no markup
        if QMessageBox.question(self, "l1plus", plain, buttons.Yes | buttons.No, buttons.No) == buttons.Yes:
            yes()

    def _fill_menu(self) -> None:
        session, folder = self._session, self._session.folder
        has_objects = any(each.objects is not None for each in session.selection.inputs.kinds)
        entries: dict[str, tuple[Callable[[], None], bool]] = {
            "Save as...": (self._save_as, True),
            "Go back to the previous save": (session.saver.restore_previous, session.saver.has_previous),
            "Export this image...": (partial(self._export, False), has_objects),
            "Export the folder...": (partial(self._export, True), bool(folder.images)),
        }
        self._menu.clear()
        for text, (action, applies) in entries.items():
            if applies and (entry := self._menu.addAction(text)):
                entry.triggered.connect(guarded(session, lambda _checked=False, action=action: action()))

    def _save(self) -> None:
        if (folder := self._session.selection.document.folder) is None:
            self._save_as()
        else:
            self._session.saver.save(folder)

    def _save_as(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save the work", str(self._suggestion()))[0]:
            self._session.saver.save(Path(name))

    def _export(self, everything: bool) -> None:
        folder = self._session.folder
        suggestion = f"{folder.path.absolute() if everything else self._suggestion()}_export"
        if name := QFileDialog.getSaveFileName(self, "Export to a new folder", suggestion)[0]:
            export = partial(folder.export_folder if everything else folder.export_image, Path(name))
            if Path(name).exists():
                replaced = "all that was exported to it" if everything else "this image's exported files"
                self.ask(f"That folder exists. Replace {replaced}?", export)
            else:
                export()

    def _suggestion(self) -> Path:
        """Beside the image. It has no suffix, or the dialog would open an earlier save as a folder."""
        selection = self._session.selection
        source = selection.document.folder or origin_of(selection.inputs.image).path
        return (source.parent if source else Path.cwd()) / re.sub(r'[\\/:*?"<>|\s]+', "_", selection.inputs.image.name)
