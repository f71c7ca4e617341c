"""Which kind is being outlined, and how it relates to the others. With one kind, it is a single row."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLineEdit, QRadioButton

from napari_l1plus._data.kinds import UNNAMED, Kind, working_order
from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.view.controls import Chooser, Form, button, guarded, row
from napari_l1plus._viewer.view.name_chooser import NameChooser

_SORTS = {
    "Objects": "Outline things that can be counted, such as cells.",
    "Regions": "Paint a few strokes, and get all that is like them, such as vessels or tumour.",
}
_RELATIONS = "Within another kind, it is sought only there. Grown from another, there is one around each of those."


class KindPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, kinds = session, session.kinds
        self.objects, self.regions = (self._sort(text, tooltip) for text, tooltip in _SORTS.items())
        self.another = button(session, "+ Kind", "Add another kind of objects or regions to this image.", self._add)
        self.name = NameChooser(
            session, "The kind to outline. Type to rename it.", kinds.choose, kinds.rename, kinds.recolour
        )
        self.remove = button(session, "\u2212", "Remove this kind from the image.", kinds.remove)
        self.relation = Chooser(_RELATIONS, guarded(session, self._relate))
        self._several = row(self.name, self.relation, self.remove, stretch=(2, 3, 0))
        self.first_name = QLineEdit()
        self.first_name.setPlaceholderText("Name the first kind, such as nuclei")
        self.first_name.setToolTip("Its name goes into its layer, its columns and its exported files.")
        self.first_name.editingFinished.connect(guarded(session, self._name_first))
        self.add(row(self.objects, self.regions, self.another, stretch=(1, 1, 0)))
        self.add(self._several)
        self.add(self.first_name)

    def refresh(self) -> None:
        inputs = self._session.selection.inputs
        kind, kinds = inputs.kind, inputs.definitions
        self.setVisible(inputs.image is not None)
        (self.regions if kind.is_regions else self.objects).setChecked(True)
        self._several.setVisible(bool(inputs.others))
        self.first_name.setVisible(inputs.place > 0 and kinds[0].name == UNNAMED[0])
        self.name.offer(
            {at: (each.name, None if each.is_regions else each.colour) for at, each in enumerate(kinds)}, inputs.place
        )
        relations: dict[str, tuple[str | None, str | None]] = {"anywhere": (None, None)}
        for other in (each.kind.name for each in inputs.others):
            relations |= {f"within {other}": (other, None), f"grown from {other}": (None, other)}
        possible = [(text, pair) for text, pair in relations.items() if _may_have(pair, kinds, inputs.place)]
        self.relation.offer(possible, (kind.within, kind.grown_from))
        self.relation.fit_list()

    def _sort(self, text: str, tooltip: str) -> QRadioButton:
        choice = QRadioButton(text)
        choice.setToolTip(tooltip)
        choice.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        choice.clicked.connect(partial(self._set_regions, text == "Regions"))
        return choice

    def _set_regions(self, is_regions: bool, _checked: bool = True) -> None:
        guarded(self._session, self._session.kinds.set_regions)(is_regions)
        self.refresh()

    def _name_first(self) -> None:
        name = self.first_name.text()
        self.first_name.clear()
        self.first_name.clearFocus()
        if name:
            self._session.kinds.rename(name, UNNAMED[0])

    def _relate(self, relation: tuple[str | None, str | None]) -> None:
        self._session.kinds.relate(*relation)
        if (parent := self._session.selection.inputs.named(relation[1])) and parent.objects is not None:
            self._session.growing.grow()

    def _add(self) -> None:
        self._session.kinds.add()
        self._session.runner.in_order(self.name.start_typing)


def _may_have(relation: tuple[str | None, str | None], kinds: list[Kind], place: int) -> bool:
    changed = replace(kinds[place], within=relation[0], grown_from=relation[1])
    try:
        return bool(working_order([*kinds[:place], changed, *kinds[place + 1 :]]))
    except ValueError:
        return False
