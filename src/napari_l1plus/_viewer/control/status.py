"""What the status line says."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from psygnal import Signal

from napari_l1plus._data.checks import MissingSeeds


class Status:
    """`level` is "info", "warning" or "error"."""

    changed = Signal()
    progressed = Signal(str, float)

    def __init__(self) -> None:
        self.text, self.level, self.busy = "", "info", False
        self._reminders: dict[str, str] = {}

    def say(self, text: str, level: str = "info") -> None:
        self.text, self.level = text, level
        self.changed.emit()
        self.add_warnings(self._reminders.values())

    def set_reminder(self, topic: str, warning: str) -> None:
        """A warning that is repeated below each message, lest the next solve's hide it. An empty one ends that."""
        self._reminders[topic] = warning
        self.add_warnings([warning])

    def add_warnings(self, warnings: Iterable[str]) -> None:
        if new := [warning for warning in dict.fromkeys(warnings) if warning not in self.text]:
            self.say("\n".join([self.text, *new]).strip(), "error" if self.level == "error" else "warning")

    def set_busy(self, busy: bool) -> None:
        if busy != self.busy:
            self.busy = busy
            self.changed.emit()

    def fail(self, error: Exception) -> None:
        if isinstance(error, MissingSeeds):
            self.say(str(error))
        elif isinstance(error, ValueError | RuntimeError):
            self.say(str(error), "error")
        elif isinstance(error, MemoryError):
            self.say("Memory ran out; crop the image, use a coarser level, or solve the current slice only.", "error")
        else:
            logging.getLogger("napari_l1plus").error("Unexpected error", exc_info=error)
            self.say(f"{type(error).__name__}: {error}", "error")

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Show an exception instead of raising it."""
        try:
            yield
        except Exception as error:
            self.fail(error)
