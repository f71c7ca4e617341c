"""A background thread that takes jobs. A newer job replaces an older one of its kind."""

from __future__ import annotations

import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any, TypeVar

from psygnal import Signal

from napari_l1plus._model.sources.sam2_files import NotDownloaded, without_downloads
from napari_l1plus._progress import Cancelled, watching
from napari_l1plus._viewer.control.status import Status

Post = Callable[[Callable[[], None]], None]  # calls a function later, on the GUI thread; any thread may post

Value = TypeVar("Value")
_PROGRESS_SECONDS = 0.2


@dataclass(frozen=True, eq=False)
class Task:
    kind: str
    work: Callable[[], Any]
    done: Callable[[Any], None]
    failed: Callable[[Exception], None]


class Worker:
    """`work` runs on the thread. All else, `done` and `failed` included, runs on the GUI thread.

    A job that is no longer wanted stops at its next checkpoint, and its result is dropped if it comes anyway.
    A `background` worker shows no progress, and finishes its jobs even if the program is ending.
    """

    settled = Signal()  # a job ended or was cancelled
    download_needed = Signal(NotDownloaded)  # a job failed for want of a model, which no job may fetch unasked

    def __init__(self, post: Post, status: Status, background: bool = False) -> None:
        self._post, self._status, self._background = post, status, background
        self._wanted: dict[str, Task] = {}
        self._queue: deque[Task] = deque()
        self._lock = threading.Lock()
        self._running = False
        self._next_report = 0.0

    def submit(
        self,
        kind: str,
        work: Callable[[], Value],
        done: Callable[[Value], None] = lambda value: None,
        failed: Callable[[Exception], None] | None = None,
    ) -> None:
        job = Task(kind, work, done, failed or self._status.fail)
        self._wanted[kind] = job
        with self._lock:
            self._queue.append(job)
            if not self._running:
                self._running = True
                threading.Thread(target=self._drain, name="l1plus-worker").start()
        self._show_busy()

    def cancel(self, *kinds: str) -> None:
        """Stop the jobs of these kinds, or else all."""
        for kind in kinds or list(self._wanted):
            self._wanted.pop(kind, None)
        self._show_busy()
        self.settled.emit()

    def is_busy(self, *kinds: str) -> bool:
        return any(kind in self._wanted for kind in kinds or self._wanted)

    def _is_wanted(self, job: Task) -> bool:
        return self._wanted.get(job.kind) is job

    def _show_busy(self) -> None:
        if not self._background:
            self._status.set_busy(self.is_busy())

    def _drain(self) -> None:
        """The thread lives only while there is work, so an idle worker never holds up the program's exit."""
        while True:
            with self._lock:
                if not self._queue:
                    self._running = False
                    return
                job = self._queue.popleft()
            if self._is_wanted(job):
                self._run(job)

    def _run(self, job: Task) -> None:
        caught: list[str] = []
        self._next_report = monotonic() + _PROGRESS_SECONDS
        outcome: Callable[[], None]
        try:
            collecting = nullcontext() if self._background else _collecting(caught)
            with watching(partial(self._watch, job)), without_downloads(), collecting:
                outcome = partial(job.done, job.work())
        except Cancelled:
            return
        except Exception as error:
            outcome = partial(job.failed, error)
            if isinstance(error, NotDownloaded):
                self._post(partial(self.download_needed.emit, error))
        self._post(partial(self._deliver, job, outcome, caught))

    def _watch(self, job: Task, stage: str, fraction: float) -> None:
        if not self._is_wanted(job) or not (self._background or threading.main_thread().is_alive()):
            raise Cancelled
        if not self._background and monotonic() >= self._next_report:
            self._next_report = monotonic() + _PROGRESS_SECONDS
            self._post(partial(self._report, job, stage, fraction))

    def _report(self, job: Task, stage: str, fraction: float) -> None:
        if self._is_wanted(job):
            self._status.progressed.emit(stage, fraction)

    def _deliver(self, job: Task, outcome: Callable[[], None], caught: list[str]) -> None:
        if self._is_wanted(job):
            del self._wanted[job.kind]
            with self._status.guard():
                outcome()
            if caught:
                self._status.add_warnings(caught)
            self._show_busy()
            self.settled.emit()


@contextmanager
def _collecting(caught: list[str]) -> Iterator[None]:
    """Collect this thread's warnings. `warnings.catch_warnings` would take those of every thread."""
    thread: int | None = threading.get_ident()
    previous = warnings.showwarning

    def show(message: Warning | str, *details: Any, **named: Any) -> None:
        if threading.get_ident() == thread:
            caught.append(str(message))
        else:
            previous(message, *details, **named)

    warnings.showwarning = show
    try:
        yield
    finally:
        thread = None
        if warnings.showwarning is show:
            warnings.showwarning = previous
