"""Keys for buttons."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from magicgui.widgets import PushButton
from napari.components import ViewerModel


class Keys:
    """Each plain key is shown on its button. One that the user or another plugin has taken is left to them."""

    def __init__(self, viewer: ViewerModel, buttons: dict[str | int, PushButton]) -> None:
        self._viewer, self._buttons = viewer, buttons
        self._texts = {key: button.text for key, button in buttons.items()}
        self._bound: list[Callable[[ViewerModel], None]] = []

    def bind(self) -> None:
        for key, button in self._buttons.items():
            button.text = self._texts[key]
            with suppress(ValueError):
                press = _presser(button)
                self._viewer.bind_key(key, press)
                self._bound.append(press)
                if isinstance(key, str):
                    button.text = f"{self._texts[key]} [{key}]"

    def release(self) -> None:
        for key, action in list(self._viewer.keymap.items()):
            if action in self._bound:
                self._viewer.bind_key(key, None)
        self._bound.clear()


def _presser(button: PushButton) -> Callable[[ViewerModel], None]:
    def press(_viewer: ViewerModel) -> None:
        button.native.click()

    return press
