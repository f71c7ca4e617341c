"""Actions that wait for the last stroke to be answered and the last commit to be written, however fast keys come."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from napari_l1plus._viewer.control.status import Status
from napari_l1plus._viewer.control.worker import Post


@dataclass(frozen=True)
class Turn:
    action: Callable[[], None]
    must_wait: Callable[[], bool]
    binding: bool = False  # it happens even after Cancel, or if the widget is closed


class Turns:
    def __init__(self, post: Post, status: Status) -> None:
        self._post, self._status = post, status
        self._waiting: deque[Turn] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, turn: Turn) -> None:
        self._waiting.append(turn)
        self._take()

    def wake(self) -> None:
        """Something that a turn may be waiting for has ended."""
        if self._waiting:
            self._post(self._take)

    def cancel(self) -> None:
        self._waiting = deque(turn for turn in self._waiting if turn.binding)

    def finish(self) -> None:
        """Take the binding turns without waiting, and drop the others."""
        self.cancel()
        self._take(at_once=True)

    def _take(self, at_once: bool = False) -> None:
        while self._waiting and (at_once or not self._waiting[0].must_wait()):
            with self._status.guard():
                self._waiting.popleft().action()
