"""Commit, mend, undo, save and export."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from magicgui.widgets import PushButton
from qtpy.QtWidgets import QFileDialog, QMenu, QMessageBox

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.view.controls import Form, button, guarded, leave_keys_to_canvas, row
from napari_l1plus._viewer.view.dialogs import ask_calibration, ask_export, suggested_path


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
        self.add(row(self.save, self.more))
        self.add(self._mending)  # last, since it comes and goes

    def refresh(self) -> None:
        selection = self._session.selection
        document = selection.document
        self.setVisible(selection.inputs.image is not None)
        self.undo.enabled, self.redo.enabled = bool(document.done), bool(document.undone)
        self.save.text = "Save  \u25cf unsaved" if document.is_unsaved else "Save"
        self._mending.setVisible(self._session.gestures.selected is not None)

    def ask(self, question: str, yes: Callable[[], None], no: Callable[[], None] | None = None) -> None:
        buttons = QMessageBox.StandardButton
        plain = question.replace("<", "\u2039")  # a file's name is no markup
        if QMessageBox.question(self, "l1plus", plain, buttons.Yes | buttons.No, buttons.No) == buttons.Yes:
            yes()
        elif no:
            no()

    def _fill_menu(self) -> None:
        session, folder = self._session, self._session.folder
        has_objects = any(each.objects is not None for each in session.selection.inputs.kinds)
        entries: dict[str, tuple[Callable[[], None], bool]] = {
            "Save as...": (self._save_as, True),
            "Go back to the previous save": (session.saver.restore_previous, session.saver.has_previous),
            "Export this image...": (partial(ask_export, self, session, False), has_objects),
            "Export the folder...": (partial(ask_export, self, session, True), bool(folder.images)),
            "Pixel size and frame interval...": (partial(ask_calibration, self, session), True),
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
        if name := QFileDialog.getSaveFileName(self, "Save the work", str(suggested_path(self._session)))[0]:
            self._session.saver.save(Path(name))
