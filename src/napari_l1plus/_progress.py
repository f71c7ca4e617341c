"""Progress and cancellation, carried by the context so that no function has to pass them on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[str, float], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


class Cancelled(Exception):
    """Raised by a watcher to stop the work that it watches."""


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Call `watcher(stage, fraction)` at each checkpoint of the work inside the block."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def checkpoint(stage: str, fraction: float = 0.0) -> None:
    """Report how much of `stage` is done. Callers keep their caches valid, since this may raise `Cancelled`."""
    watcher = _watcher.get()
    if watcher is not None:
        watcher(stage, fraction)


@contextmanager
def watching_part(stage: str, fraction: float) -> Iterator[None]:
    """Each checkpoint inside the block reports this instead, so that a part's progress is not taken for the whole's."""
    outer = _watcher.get()
    with watching(lambda *_: outer(stage, fraction) if outer else None):
        yield


@contextmanager
def watching_as(stage: str) -> Iterator[None]:
    """Each checkpoint inside the block reports its fraction under this name."""
    outer = _watcher.get()
    with watching(lambda _, fraction: outer(stage, fraction) if outer else None):
        yield
