"""How many examples from other images are in use, and the button that forgets them."""

from __future__ import annotations

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.control.status import counted
from napari_l1plus._viewer.view.controls import Form, button, plain_label, row

_HELP = "Stop learning from the images so far. Their objects are kept."


class ExamplesPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.label = plain_label("Clicks learn from these objects too, where they fit this image.")
        self.label.native.setWordWrap(False)
        self.forget = button(session, "Forget", _HELP, session.forget_examples)
        self.add(row(self.label, self.forget, stretch=(1, 0)))

    def refresh(self) -> None:
        inputs = self._session.selection.inputs
        what = "Strokes" if inputs.teachers else counted(len(inputs.examples), "example")
        self.label.value = f"{what} from\nother images"
        self.setVisible(bool(inputs.examples or inputs.teachers))
