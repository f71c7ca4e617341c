"""Commit, save, compare and copy."""

from __future__ import annotations

import re
from pathlib import Path

from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox

from napari_l1plus._io.saved_work import is_saved_work, suffixed
from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.layers.saving import origin_of
from napari_l1plus._viewer.scripting import python_call
from napari_l1plus._viewer.view.controls import Form, button, row


class FinishPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.commit = button(
            session, "Commit", "Move the preview to the objects layer, and clear its strokes.", session.commit
        )
        self.undo = button(session, "Undo commit", "Take back the last commit, strokes and all.", session.undo_commit)
        self.save = button(session, "Save", "Save seeds, objects and settings.", self._save)
        self.save_as = button(session, "Save as...", "Save the work under another name.", self._save_as)
        self.compare = button(session, "Compare methods", "Show all four methods side by side.", session.compare)
        self.copy = button(session, "Copy Python", "Copy the call that repeats this result.", self._copy)
        self.add(row(self.commit, self.undo))
        self.add(row(self.save, self.save_as))
        self.add(row(self.compare, self.copy))
        session.editor.committed.connect(self.refresh)
        session.editor.undone.connect(self.refresh)

    def refresh(self) -> None:
        self.setEnabled(self._session.selection.inputs.image is not None)
        self.undo.enabled = self._session.editor.can_undo

    def _save(self) -> None:
        if self._session.saver.folder is None:
            self._save_as()
        else:
            self._session.saver.save(self._session.saver.folder)

    def _save_as(self) -> None:
        name, _ = QFileDialog.getSaveFileName(self, "Save the work", str(self._suggestion()))
        if not name:
            return
        path = suffixed(Path(name))
        if path.is_dir() and path != self._session.saver.folder and is_saved_work(path):
            answer = QMessageBox.question(self, "Save the work", "Work is already saved under that name. Replace it?")
            if answer != QMessageBox.StandardButton.Yes:
                return
        self._session.saver.save(path)

    def _suggestion(self) -> Path:
        """Beside the image. It has no suffix, or the dialog would open an earlier save as a folder."""
        image = self._session.selection.inputs.image
        source = self._session.saver.folder or origin_of(image, self._session.viewer)["path"]
        return (Path(source).parent if source else Path.cwd()) / re.sub(r'[\\/:*?"<>|\s]+', "_", image.name)

    def _copy(self) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(python_call(self._session.viewer, self._session.selection.inputs))
        self._session.status.say("Copied. Paste it into napari's console, or a script.")
