"""A list of coloured names, such as kinds or classes, in which the chosen one can be renamed and recoloured."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog, QComboBox, QHBoxLayout, QLineEdit, QPushButton, QWidget

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.view.controls import guarded, leave_wheel_to_panel

Entries = Mapping[int, tuple[str, str | None]]  # by number, a name and any colour


class NameChooser(QWidget):
    def __init__(
        self,
        session: Session,
        tooltip: str,
        choose: Callable[[int], None],
        rename: Callable[[str], None],
        recolour: Callable[[str], None],
    ) -> None:
        super().__init__()
        self._rename, self._recolour = guarded(session, rename), guarded(session, recolour)
        self._entries: Entries = {}
        self._chosen: int | None = None
        self.swatch, self.list, self.text = QPushButton(), QComboBox(), QLineEdit()
        self.swatch.setFixedSize(14, 20)
        self.swatch.setToolTip("Choose its colour.")
        self.swatch.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.swatch.clicked.connect(self._ask_for_colour)
        self.list.setLineEdit(self.text)
        self.list.setCompleter(None)
        self.list.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.list.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.list.setMinimumContentsLength(4)
        self.list.activated.connect(guarded(session, lambda at: choose(self.list.itemData(at))))
        self.list.activated.connect(self.list.clearFocus)  # or the next shortcut would be typed into the name
        self.text.editingFinished.connect(self._typed)
        self.text.returnPressed.connect(self.list.clearFocus)
        self.text.setStyleSheet("background: transparent; padding: 0")
        leave_wheel_to_panel(self.list)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.swatch)
        layout.addWidget(self.list, 1)
        for part in (self.list, self.text):
            part.setToolTip(tooltip)

    def offer(self, entries: Entries, chosen: int | None) -> None:
        """A name that is being typed is left alone, unless there is something new to show."""
        if (entries, chosen) != (self._entries, self._chosen):
            self._entries, self._chosen = entries, chosen
            self._show()

    def start_typing(self) -> None:
        self.list.setFocus()
        self.text.selectAll()

    def _show(self) -> None:
        self.list.clear()
        for number, (name, _) in self._entries.items():
            self.list.addItem(name, number)
        self.list.setCurrentIndex(self.list.findData(self._chosen))
        self.text.setCursorPosition(0)
        self.swatch.setVisible(bool(colour := self._colour()))
        self.swatch.setStyleSheet(f"QPushButton {{ background: {colour or 'transparent'}; padding: 0; }}")

    def _colour(self) -> str | None:
        return next((colour for number, (_, colour) in self._entries.items() if number == self._chosen), None)

    def _typed(self) -> None:
        if self.text.isModified():
            self.text.setModified(False)
            self._rename(self.text.text())
            self._show()  # the old name, if the new one was refused

    def _ask_for_colour(self) -> None:
        if (colour := QColorDialog.getColor(QColor(self._colour() or "white"), self)).isValid():
            self._recolour(colour.name())
