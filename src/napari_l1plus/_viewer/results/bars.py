"""The two rows of the results panel that change what is counted: classes and filters."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QCheckBox, QHBoxLayout, QLabel, QLineEdit, QMenu, QPushButton, QSizePolicy, QWidget

from napari_l1plus._data.kinds import Limits
from napari_l1plus._viewer.results.analysis import Analysis
from napari_l1plus._viewer.view.controls import typed_number

BORDER = "touches_border"
_CLASS_HELP = "Press it, then click on objects of this class. A right click on an object takes its name away."


class ButtonBar(QWidget):
    """Some fixed controls, and then as many buttons as there is need for."""

    def __init__(self, analysis: Analysis, *controls: QWidget) -> None:
        super().__init__()
        self._analysis, self._layout = analysis, QHBoxLayout(self)
        self.buttons: dict[str, QPushButton] = {}
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)  # it never widens the window
        for control in controls:
            self._layout.addWidget(control)
        self._layout.addStretch()

    def _offer(self, names: Iterable[str], make: Callable[[str], QPushButton]) -> None:
        for name in self.buttons.keys() - {*names}:
            self.buttons[name].hide()
            self.buttons.pop(name).deleteLater()
        for name in names:
            if name not in self.buttons:
                self.buttons[name] = make(name)
                self.buttons[name].setFocusPolicy(Qt.FocusPolicy.TabFocus)
                self._layout.insertWidget(self._layout.count() - 1, self.buttons[name])

    def _do(self, action: Callable[[], None], *_: object) -> None:
        self._analysis.status.tell("")
        with self._analysis.status.guard():
            action()


class ClassBar(ButtonBar):
    def __init__(self, analysis: Analysis) -> None:
        self.new = _field("New class", "Type a name and press Enter, then click on a few objects of that class.", 90)
        super().__init__(analysis, self.new)
        self.new.returnPressed.connect(partial(self._do, self._add))

    def refresh(self) -> None:
        table, colours = self._analysis.table, self._analysis.class_colours
        classes = table.rows["class"][table.kept] if table is not None and "class" in table.rows else None
        self._offer(colours, self._button)
        for name, button in self.buttons.items():
            button.setText(f"{name.replace('&', '&&')}: {0 if classes is None else (classes == name).sum()}")
            button.setChecked(name == self._analysis.naming)
            (square := QPixmap(11, 11)).fill(QColor(colours[name]))
            button.setIcon(QIcon(square))

    def _button(self, name: str) -> QPushButton:
        analysis, button = self._analysis, QPushButton()
        button.setCheckable(True)
        button.setToolTip(_CLASS_HELP)
        button.clicked.connect(lambda on: self._do(partial(analysis.start_naming, name if on else None)))
        menu = QMenu(button)
        menu.addAction("Forget this class")
        menu.triggered.connect(partial(self._do, partial(analysis.forget_class, name)))
        button.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        button.customContextMenuRequested.connect(lambda place: menu.popup(button.mapToGlobal(place)))
        return button

    def _add(self) -> None:
        if name := self.new.text().strip():
            self.new.clear()
            self.new.clearFocus()  # or it would take the shortcuts' keys
            self._analysis.start_naming(name)


class FilterBar(ButtonBar):
    """The two limits are those of the plot's X axis. Each filter has a button, which removes it."""

    def __init__(self, analysis: Analysis) -> None:
        self.border, self._column = QCheckBox("Not on the border"), ""
        self.border.setToolTip("Leave out the objects that touch the image's border. Nothing is deleted.")
        self.border.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        tooltip = "Keep only the objects within these limits on the plot's X axis. Nothing is deleted."
        self.least, self.greatest = _field("least", tooltip, 64), _field("greatest", tooltip, 64)
        super().__init__(analysis, self.border, QLabel("Keep X from"), self.least, QLabel("to"), self.greatest)
        self.border.clicked.connect(
            lambda on: self._do(partial(analysis.set_filter, BORDER, (None, 0) if on else None))
        )
        for field in self.least, self.greatest:
            field.editingFinished.connect(partial(self._do, self._set_limits))

    def refresh(self, column: str) -> None:
        filters = self._analysis.session.selection.inputs.kind.filters
        self.border.setChecked(BORDER in filters)
        for field, limit in zip((self.least, self.greatest), filters.get(column, (None, None)), strict=True):
            field.setEnabled(bool(column))
            if column != self._column or not field.isModified():
                field.setText("" if limit is None else f"{limit:.10g}")
        self._column = column
        self._offer([name for name in filters if name != BORDER], self._button)
        for name, button in self.buttons.items():
            button.setText(f"{_described(name, filters[name])}  \u00d7".replace("&", "&&"))

    def _button(self, name: str) -> QPushButton:
        button = QPushButton()
        button.setToolTip("Remove this filter.")
        button.clicked.connect(partial(self._do, partial(self._analysis.set_filter, name, None)))
        return button

    def _set_limits(self) -> None:
        if self._column and (self.least.isModified() or self.greatest.isModified()):
            limits = typed_number(self.least.text()), typed_number(self.greatest.text())
            self._analysis.set_filter(self._column, limits)
            for field in self.least, self.greatest:
                field.setModified(False)


def _field(hint: str, tooltip: str, width: int) -> QLineEdit:
    field = QLineEdit()
    field.setPlaceholderText(hint)
    field.setToolTip(tooltip)
    field.setFixedWidth(width)
    return field


def _described(name: str, limits: Limits) -> str:
    least, greatest = limits
    if least is None or greatest is None:
        return f"{name} \u2264 {greatest:g}" if least is None else f"{name} \u2265 {least:g}"
    return f"{least:g} \u2264 {name} \u2264 {greatest:g}"
