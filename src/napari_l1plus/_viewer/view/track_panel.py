"""Track, and a menu of what can be done to tracks. It shows only for a movie or a stack."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from magicgui.widgets import PushButton
from qtpy.QtWidgets import QMenu

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.view.controls import Form, button, guarded, leave_keys_to_canvas, row


class TrackPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        tooltip = "Follow the painted and the committed objects through all frames or slices, forwards and backwards."
        self.track = button(session, "Track", tooltip, session.following.track)
        self.mend = PushButton(text="Mend tracks", tooltip="Add objects that enter, or mend links and divisions.")
        self._menu = QMenu(self)
        self._menu.aboutToShow.connect(self._fill_menu)
        self.mend.native.setMenu(self._menu)
        leave_keys_to_canvas(self.mend)
        self.add(row(self.track, self.mend))

    def refresh(self) -> None:
        along = self._session.following.along
        self.setVisible(bool(along))
        self.track.enabled = bool(along)
        self.mend.native.setVisible(along == "T")

    def _fill_menu(self) -> None:
        following, selection = self._session.following, self._session.selection
        self._menu.clear()
        entering = selection.inputs.entering
        self._offer("Also track objects that enter", partial(selection.choose, entering=not entering), checked=entering)
        self._offer("Link the objects of all frames afresh", selection.inputs.objects and following.link)
        self._menu.addSeparator()
        selected, earlier = following.selected, following.earlier
        if selected and earlier and selected[0] != earlier[0] and selected[1] != earlier[1]:
            (_, first), (_, second) = sorted([earlier, selected])
            self._offer(f"Make {second} go on as {first}", following.join)
            self._offer(f"Make {second} a daughter of {first}", following.divide)
        else:
            self._offer("To link, click on committed objects on two frames", None)
        if selected:
            self._offer(f"Start a new track here, in place of {selected[1]}", following.cut)
            self._offer(f"Delete {selected[1]} from this frame on", partial(following.delete, False))
            self._offer(f"Delete {selected[1]} on all frames", partial(following.delete, True))

    def _offer(self, text: str, action: Callable[[], None] | None, checked: bool | None = None) -> None:
        if entry := self._menu.addAction(text):
            entry.setEnabled(action is not None)
            entry.setCheckable(checked is not None)
            entry.setChecked(bool(checked))
            if action:
                entry.triggered.connect(guarded(self._session, lambda _checked=False: action()))
