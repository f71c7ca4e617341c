"""The way from any thread to the GUI thread."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from contextlib import suppress

from qtpy.QtCore import QObject, Qt, QTimer, Signal


class Mailbox(QObject):
    """Runs functions in the order in which they are posted, one a turn of the event loop.

    Qt would deliver a chain of queued signals back to back, so that their times add up to one stall.
    """

    _posted = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.waiting: deque[Callable[[], None]] = deque()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._run_next)
        self._posted.connect(self._wake, Qt.ConnectionType.QueuedConnection)

    def post(self, function: Callable[[], None]) -> None:
        self.waiting.append(function)
        with suppress(RuntimeError):  # the widget has been deleted
            self._posted.emit()

    def _wake(self) -> None:
        self._timer.start(0)

    def _run_next(self) -> None:
        if self.waiting:
            self.waiting.popleft()()
        else:
            self._timer.stop()
