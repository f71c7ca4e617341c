"""What the status line says."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from psygnal import Signal


class Status:
    """The last action's outcome, then the present state, then any warnings."""

    changed = Signal()
    progressed = Signal(str, float)

    def __init__(self) -> None:
        self.details, self.busy = "", False
        self._news, self._state, self._note, self._failed = "", "", "", ""
        self._warnings: list[str] = []
        self._reminders: dict[str, str] = {}

    @property
    def text(self) -> str:
        lines = [self._news, self._state, self._note, *self._warnings, *self._reminders.values()]
        return "\n".join(dict.fromkeys(filter(None, lines)))

    @property
    def level(self) -> str:
        if self._failed and self._failed in (self._news, self._state):
            return "error"
        return "warning" if self._warnings or any(self._reminders.values()) else "info"

    def say(self, state: str, details: str = "", is_error: bool = False) -> None:
        self._state, self.details, self._warnings = state, details, []
        self._failed = state if is_error else self._failed
        self.changed.emit()

    def tell(self, news: str) -> None:
        """The outcome of an action. Solves leave it in place; the next action replaces it."""
        self._news = news
        self.changed.emit()

    def set_note(self, note: str) -> None:
        """A second line of the state, which solves leave in place."""
        if note != self._note:
            self._note = note
            self.changed.emit()

    def set_reminder(self, topic: str, warning: str) -> None:
        """A warning that stays until it is set to an empty one."""
        self._reminders[topic] = warning
        self.changed.emit()

    def add_warnings(self, warnings: Iterable[str]) -> None:
        self._warnings += warnings
        self.changed.emit()

    def set_busy(self, busy: bool) -> None:
        if busy != self.busy:
            self.busy = busy
            self.changed.emit()

    def fail(self, error: Exception) -> None:
        self._failed = explained(error)
        self.tell(self._failed)

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Show an exception instead of raising it."""
        try:
            yield
        except Exception as error:
            self.fail(error)


def explained(error: Exception) -> str:
    if isinstance(error, ValueError | RuntimeError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Memory ran out; crop the image, use a coarser level, or solve the current slice only."
    logging.getLogger("napari_l1plus").error("Unexpected error", exc_info=error)
    return f"{type(error).__name__}: {error}"


def counted(count: int, noun: str = "object") -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
