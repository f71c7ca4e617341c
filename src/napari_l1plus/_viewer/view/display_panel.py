"""Fill or hide the objects, and open the results."""

from __future__ import annotations

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.view.controls import Form, button, row


class DisplayPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, display = session, session.display
        self.fill = button(session, "Fill", "Show the objects filled, or as outlines. Shift+O", display.toggle_fill)
        self.hiding = button(
            session, "Hide", "Look at the image alone. Shift+H", lambda: display.set_hidden(not display.is_hidden)
        )
        self.results = button(session, "Results", "Counts, tables, plots, classes, filters and Export.", self._open)
        for toggle in self.fill, self.hiding:
            toggle.native.setCheckable(True)
        self.add(row(self.fill, self.hiding, self.results, stretch=(1, 1, 2)))

    def refresh(self) -> None:
        self.setVisible(self._session.selection.inputs.image is not None)
        self.fill.native.setChecked(self._session.display.is_filled)
        self.hiding.native.setChecked(self._session.display.is_hidden)

    def _open(self) -> None:
        holder, _ = self._session.viewer.window.add_plugin_dock_widget("napari-l1plus", "Results")
        holder.show()
