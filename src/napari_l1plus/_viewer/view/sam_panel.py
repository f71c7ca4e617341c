"""The button that downloads SAM 2. It shows only while the chosen model is not on this computer."""

from __future__ import annotations

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.view.controls import Form, button

_HELP = "Fetch the model from the Hugging Face hub, once. None of your data is sent."


class SamPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._download = session.sam_download
        self.download = button(session, "Download", _HELP, self._download.start)
        self.add(self.download)

    def refresh(self) -> None:
        if offer := self._download.offer:
            self.download.text = f"Download SAM 2 ({offer.megabytes} MB)"
        self.setVisible(offer is not None)
