"""When to prepare and when to solve."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from psygnal import Signal

from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import Status
from napari_l1plus._viewer.control.warm_up import warm_up
from napari_l1plus._viewer.control.worker import Post, Worker
from napari_l1plus._viewer.model.answer import Answer
from napari_l1plus._viewer.model.choices import Choices
from napari_l1plus._viewer.model.comparison import METHOD_NAMES
from napari_l1plus._viewer.model.parts import part_in_view
from napari_l1plus._viewer.model.request import Request, make_request
from napari_l1plus._viewer.model.seeds import MissingSeeds, check_quickly
from napari_l1plus._viewer.model.solver import Preparation, Solver

SLOW_SECONDS = 3.0  # two solves in a row that take longer switch live mode off, unless the user switched it on
_HELD = "The preview has hand edits, so it is left as it is. Commit keeps them; Segment replaces them."
_EDGE_NAMES = {"step": "step edges", "dark": "dark walls", "bright": "bright walls", "map": "boundary map"}


class Runner:
    live_changed = Signal()
    caught_up = Signal()  # a change of the inputs has started a solve, or was found to need none

    def __init__(self, selection: Selection, preview: Preview, worker: Worker, status: Status, post: Post) -> None:
        self._selection, self._preview, self._worker = selection, preview, worker
        self._status, self._post = status, post
        self.solver = Solver()
        self.live = True
        self._insisted = False
        self._slow_solves = 0
        self._due = False
        self._last: Request | None = None
        self._prepared: Any = None

    @property
    def is_solving(self) -> bool:
        return self._due or self._worker.is_busy("solve")

    def set_live(self, live: bool) -> None:
        self.live = self._insisted = live
        self.live_changed.emit()
        if live:
            self.update()

    def segment(self) -> None:
        """Solve now, even if nothing has changed."""
        self._due = False
        self._start(solve=True, shown=None)

    def update(self) -> None:
        """An input changed. napari announces a stroke before it writes it, so look a moment later."""
        if not self._due:
            self._due = True
            self._post(self._catch_up)

    def cancel(self) -> None:
        self._due, self._prepared = False, None
        self._worker.cancel()

    def release(self) -> None:
        """Stop, and free the memory of the prepared image."""
        self.cancel()
        self.solver, self._last = Solver(), None
        self._preview.forget()

    def on_choices(self, before: Choices, now: Choices) -> None:
        if now.image is not before.image:
            self.release()
        elif self._preview.shown() and _differ_only_in_threshold(before, now):
            self._follow_threshold()
            return
        elif replace(before, options=now.options, objects=now.objects) != now:
            self._worker.cancel("solve")
        self.update()

    def on_sliced(self) -> None:
        last, viewer = self._last, self._selection.viewer
        if last is None or last.all_frames:
            return
        if part_in_view(viewer, last.grid, self._selection.choices.scope) != last.part:
            self.update()

    def hold(self) -> None:
        """The preview was edited by hand."""
        self.drop_pending()
        self._status.say(_HELD)

    def drop_pending(self) -> None:
        """An answer that is still on its way must not wipe out a hand edit, or bring back what was committed."""
        self._due = False
        self._worker.cancel("solve")

    def _catch_up(self) -> None:
        if self._due:
            self._due = False
            self._start(solve=self.live and not self._preview.edited, shown=self._preview.shown())
        self.caught_up.emit()

    def _start(self, solve: bool, shown: Answer | None) -> None:
        try:
            request = self._last = make_request(self._selection.viewer, self._selection.choices)
        except ValueError as error:
            self._last = None
            self._worker.cancel("solve")
            self._status.say(str(error), "info" if self._selection.choices.image is None else "error")
            return
        self._prepare(request)
        try:
            check_quickly(request)
        except MissingSeeds as error:
            if solve:
                self._worker.cancel("solve")
                self._failed(request, error)
            else:
                self._status.fail(error)
            return
        if solve:
            work = partial(self.solver.solve, request, shown)
            self._worker.submit("solve", work, self._solved, partial(self._failed, request))
        elif not self._worker.is_busy("solve"):
            self._status.say(_HELD if self._preview.edited else "Press Segment to update the result.")

    def _prepare(self, request: Request) -> None:
        """A job of its own, so that the strokes which replace one solve by another do not interrupt it."""
        wanted = (Preparation.of(request, request.part), request.options.method, request.options.solver)
        if wanted != self._prepared:
            self._prepared = wanted
            self._worker.submit("prepare", partial(_prepare, self.solver, request))

    def _solved(self, answer: Answer) -> None:
        if answer is not self._preview.shown():
            self._preview.show(answer)
            self._slow_solves = self._slow_solves + 1 if answer.seconds > SLOW_SECONDS else 0
        self._status.say(_summary(answer))
        self._status.add_warnings(answer.warnings)
        if self.live and self._slow_solves >= 2 and not self._insisted:
            self.set_live(False)
            self._status.add_warnings(["Live is now off, because it does not keep up; press Segment after painting."])
        if answer.threshold != self._selection.choices.options.cutoff:
            self._follow_threshold()

    def _failed(self, request: Request, error: Exception) -> None:
        self._status.fail(error)
        stale = self._preview.solved and (request.all_frames or request.part.box in self._preview.solved)
        if isinstance(error, MissingSeeds) and stale and not self._preview.edited:
            self._preview.clear(request.grid)

    def _follow_threshold(self) -> None:
        """While a job runs, wait: it is followed up when it ends, so a dragged slider is never starved."""
        answer, options = self._preview.shown(), self._selection.choices.options
        if self.is_solving:
            return
        if self._preview.edited:
            self._status.say(_HELD)
        elif answer and answer.request.options.model == options.model:
            self._worker.submit("solve", partial(answer.at, options.cutoff), self._relabelled)

    def _relabelled(self, answer: Answer) -> None:
        self._preview.show(answer)
        if answer.threshold != self._selection.choices.options.cutoff:
            self._follow_threshold()


def _differ_only_in_threshold(before: Choices, now: Choices) -> bool:
    return replace(before, options=before.options.changed(threshold=now.options.threshold)) == now


def _prepare(solver: Solver, request: Request) -> None:
    warm_up(request.options, len(request.part.axes))
    solver.prepare(request, request.part)


def _summary(answer: Answer) -> str:
    """What was solved, where, and how long it took."""
    report, frames = answer.report, answer.frames
    where = f"{len(frames)} frames" if len(frames) > 1 else frames[0].part.describe(answer.request.grid)
    what = f"{report.objects} object{'s' * (report.objects != 1)}{f' ({where})' if where else ''}"
    how = f"{METHOD_NAMES[report.method]} by {report.solver} on {report.device}"
    edges = _EDGE_NAMES.get(report.edge_kind, f"edges: {report.edge_kind}")
    return f"{what} in {answer.seconds:.2f} s. {how}, {report.nodes:,} nodes, {edges}."
