"""When to prepare and when to solve."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from psygnal import Signal

from napari_l1plus._arrays.labels import pieces
from napari_l1plus._data.checks import MissingSeeds
from napari_l1plus._data.options import Options
from napari_l1plus._ops.frames import FrameCache
from napari_l1plus._ops.region_frames import RegionFrames
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import counted, explained
from napari_l1plus._viewer.control.worker import Value, Worker
from napari_l1plus._viewer.layers.comparison import METHOD_NAMES
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.layers.preview_state import Basis, Edited, Proposed, Solved, Tracked
from napari_l1plus._viewer.layers.request import Request, make_request
from napari_l1plus._viewer.layers.solving import Segmentation, learnt_elsewhere, solve
from napari_l1plus._warm_up import warm_up

SLOW_SECONDS = 3.0  # two solves in a row that take longer switch live mode off, unless the user switched it on
PEN_SECONDS = 0.1  # while solves take no longer, the preview follows the moving pen
_HELD = "The preview is held, since it has hand edits. Commit keeps them; Segment replaces them."
_FIRST_RESULT = "\nCommit, and later clicks learn from it."
_FIRST_REGIONS = "\nPaint where it is wrong, then Commit."
_EDGE_NAMES = {"step": "step edges", "dark": "dark walls", "bright": "bright walls", "map": "boundary map"}


class Runner:
    live_changed = Signal()
    tracking_due = Signal(Request)  # in place of a solve, while the preview is tracked

    def __init__(self, selection: Selection, preview: Preview, worker: Worker) -> None:
        self._selection, self._preview, self._worker, self._status = selection, preview, worker, selection.status
        self.cache = FrameCache()
        self.live, self.is_open = True, False
        self.waiting: deque[tuple[Callable[[], None], bool]] = deque()  # the arguments of `after_solve`
        self._insisted = False
        self._slow_solves = 0
        self._due = self._pen_moved = self._was_cancelled = False
        self._seconds: deque[float] = deque(maxlen=3)  # of the last solves; the first after a commit also learns
        self._last: Request | None = None
        self._prepared: object = None
        worker.settled.connect(lambda: selection.post(self._on_settled))

    @property
    def is_solving(self) -> bool:
        return self._due or self._worker.is_busy("solve", "edit")

    @property
    def is_held(self) -> bool:
        """Whether it takes Segment to bring the preview up to date."""
        stopped = self._was_cancelled or not self._is_following
        return (stopped or self._selection.inputs.is_committed) and self._selection.inputs.image is not None

    @property
    def _is_following(self) -> bool:
        return self.live and not isinstance(self._preview.state, Edited)

    def open(self) -> None:
        self.is_open = True
        self.update()

    def close(self) -> None:
        self.is_open = False
        self.release()

    def request(self) -> Request:
        self._last = make_request(self._selection.viewer, self._selection.inputs, self._last)
        return self._last

    def set_live(self, live: bool) -> None:
        self.live = self._insisted = live
        self.live_changed.emit()
        if live:
            self.update()

    def segment(self) -> None:
        """Solve now, even if nothing has changed. It replaces any hand edits, unless a waiting commit takes them."""
        if isinstance(self._preview.state, Edited):
            self.in_order(self._solve_anew)
        else:
            self._solve_anew()

    def solve_if_not_live(self) -> None:
        """Tracks are left as they are, since following them again takes long."""
        if not self.live and isinstance(self._preview.state, Solved | Proposed):
            self._start(True, self._preview.shown)

    def update(self) -> None:
        """An input changed. napari announces a stroke before it writes it, so look a moment later."""
        if self.is_open and not self._due:
            self._due = True
            self._selection.post(self._catch_up)

    def prepare_again(self) -> None:
        """What stopped the last preparation has been mended."""
        self._prepared = None
        self.update()

    def on_pen_moved(self) -> None:
        """A stroke has grown, and the pen may still be down. A solve that is running is left to finish."""
        self._pen_moved = True
        self._selection.post(self._follow_pen)

    def after_solve(self, action: Callable[[], None], always: bool = False) -> None:
        """Act once the last stroke is answered, however fast keys come; with `always`, even after a cancel."""
        self.waiting.append((action, always))
        self._run_waiting()

    def in_order(self, action: Callable[[], None], always: bool = False) -> None:
        """Act at once, unless an earlier action is still waiting or running."""
        if self.waiting or self._worker.is_busy("edit"):
            self.after_solve(action, always)
        else:
            with self._status.guard():
                action()

    def run_edit(self, work: Callable[[], Value], done: Callable[[Value], None]) -> None:
        """An edit that needs the solver. Later actions wait for it."""
        self._worker.submit("edit", work, done)

    def cancel(self) -> None:
        self._due, self._pen_moved, self._was_cancelled, self._prepared = False, False, True, None
        self.waiting = deque(each for each in self.waiting if each[1])
        self._worker.cancel()
        self._run_waiting()

    def release(self) -> None:
        """Stop, and free the memory of the prepared image."""
        self.cancel()
        self.cache, self._last, self._was_cancelled = FrameCache(), None, False
        self._seconds.clear()
        self._preview.release()

    def on_inputs(self, before: Inputs, now: Inputs) -> None:
        if now.image is not before.image:
            self.release()
        elif not now.has_kind_of(before):
            self._worker.cancel("solve")
            self._seconds.clear()
        elif replace(before, find_threshold=now.find_threshold) == now:
            return
        elif (
            self._preview.shown
            and replace(before, options=before.options.changed(threshold=now.options.threshold)) == now
        ):
            self._follow_threshold()
            return
        elif replace(before, options=now.options, objects=now.objects) != now:
            self._worker.cancel("solve")
        self.update()

    def on_sliced(self) -> None:
        if (last := self._last) and not last.all_frames:
            with self._status.guard():
                if self.request().box != last.box:
                    self.update()

    def hold(self) -> None:
        """The preview is being edited by hand."""
        self.drop_pending()
        self._status.say(_HELD)

    def drop_pending(self) -> None:
        """A result that is still on its way must not wipe out a hand edit, or bring back what was committed."""
        self._due = self._pen_moved = False
        self._worker.cancel("solve")

    def _solve_anew(self) -> None:
        self._preview.drop_edits()
        self._selection.choose(is_committed=False)
        self._due = False
        self._status.tell("")
        self._start(True, shown=None)

    def _on_settled(self) -> None:
        self._run_waiting()
        self._follow_pen()

    def _follow_pen(self) -> None:
        is_quick = any(seconds <= PEN_SECONDS for seconds in self._seconds) and self._preview.state != Tracked()
        if self._pen_moved and is_quick and self.is_open and not (self.is_solving or self.is_held):
            self._start(True, self._preview.shown, quietly=True)

    def _run_waiting(self) -> None:
        while self.waiting and not self.is_solving:
            with self._status.guard():
                self.waiting.popleft()[0]()

    def _catch_up(self) -> None:
        if self._due:
            self._due = False
            self._start(self._is_following, self._preview.shown)
        self._run_waiting()

    def _start(self, wanted: bool, shown: Segmentation | None, quietly: bool = False) -> None:
        self._pen_moved = self._was_cancelled = False
        try:
            (request := self.request()).check_parent()
        except ValueError as error:
            self._last = None
            self._worker.cancel("solve")
            is_usual = self._selection.inputs.image is None or isinstance(error, MissingSeeds)
            self._status.say(str(error), is_error=not is_usual)
            return
        if request.tracking and wanted:
            self.tracking_due.emit(request)
            return
        is_edited = isinstance(self._preview.state, Edited)
        if not is_edited and self._is_settled(request):
            self._worker.cancel("solve")
            if self._preview.shown:
                self._preview.clear()
            self._status.say("The regions are committed. Paint on to correct them.")
            return
        options, is_regions = request.options, request.kind.is_regions
        prepared = (
            request.stack,
            request.frame,
            is_regions,
            options.model,
            options.sam_model,
            options.superpixel_size,
            options.method,
            options.solver,
        )
        if prepared != self._prepared:  # a job of its own, which the strokes that replace a solve do not interrupt
            self._prepared = prepared
            self._worker.submit("prepare", partial(_prepare, request, self.cache))
        if request.strokes is None and not (request.points.labels or is_edited or is_regions):
            self._worker.cancel("solve")
            self._failed(request, MissingSeeds("There are no seeds; paint on an object, and on the background."))
        elif wanted:
            if not quietly:
                self._status.say("Preparing the image..." if self._worker.is_busy("prepare") else "Segmenting...")
            work = partial(solve, request, self.cache, shown)
            self._worker.submit("solve", work, self._solved, partial(self._failed, request))
        elif not self._worker.is_busy("solve"):
            self._status.say(_HELD if is_edited else "Live is off under Advanced, so the preview is held.")

    def _is_settled(self, request: Request) -> bool:
        """Whether the preview would only repeat the committed regions."""
        inputs = self._selection.inputs
        if not inputs.is_committed or inputs.objects is None:
            return False
        return not request.frame or any(
            pieces(inputs.labels(inputs.objects, request.grid), request.grid.axes, request.box)
        )

    def _solved(self, result: Segmentation) -> None:
        if result is not self._preview.shown:
            self._preview.show(result.labels, Basis(result.seeds), result)
            self._slow_solves = self._slow_solves + 1 if result.seconds > SLOW_SECONDS else 0
            self._seconds.append(result.seconds)
        found, how = _summary(result)
        is_first = self._selection.inputs.objects is None and self._preview.state == Solved()
        self._status.say(found + (_FIRST_REGIONS if result.request.kind.is_regions else _FIRST_RESULT) * is_first, how)
        self._status.add_warnings(result.frames.warnings)
        if self.live and self._slow_solves >= 2 and not self._insisted:
            self.set_live(False)
            self._status.add_warnings(["Live is now off, because it does not keep up; press Segment after painting."])
        if result.threshold != self._selection.inputs.options.cutoff:
            self._follow_threshold()

    def _failed(self, request: Request, error: Exception) -> None:
        text, is_usual = explained(error), isinstance(error, MissingSeeds)
        if is_usual and request.kind.is_regions:
            text = "Paint a stroke on each class, and one on the background with the right button."
        elif is_usual and request.options.infer_background and request.options.model != "paper":
            text = f"Click on an object to outline it. {text.partition('. ')[2]}".strip()
        self._status.say(text, is_error=not is_usual)
        solved = self._preview.basis.seeds
        if (
            is_usual
            and solved is not None
            and (request.kind.is_regions or any(pieces(solved, request.grid.axes, request.box)))
        ):
            self._preview.clear()

    def _follow_threshold(self) -> None:
        """While a job runs, wait: it is followed up when it ends, so a dragged slider is never starved."""
        shown, options = self._preview.shown, self._selection.inputs.options
        if self.is_solving:
            return
        if shown and shown.request.options.model == options.model:
            self._worker.submit("solve", partial(shown.at, options.cutoff), self._solved)


def _prepare(request: Request, cache: FrameCache) -> None:
    warm_up(everything=request.options.method != Options.method)
    if request.kind.is_regions:
        regions = RegionFrames.in_cache(cache, request.stack)
        learnt = learnt_elsewhere(request, regions)
        regions.segmenter(request.frame).prepare(learnt)
    else:
        cache.segmenter(request.stack, request.frame, request.options)


def _summary(result: Segmentation) -> tuple[str, str]:
    """What was found and how long it took; and how it was solved."""
    report, (frame, *others), request = result.frames.report, result.frames.results, result.request
    letters = [own for own, letter in zip(request.grid.axes, request.stack.label_axes, strict=True) if letter == "T"]
    where = f"{1 + len(others)} frames" if others else ", ".join(map("{} = {}".format, letters, frame))
    time = f"{1000 * result.seconds:.0f} ms" if result.seconds < 1 else f"{result.seconds:.1f} s"
    how = f"{METHOD_NAMES[report.method]} by {report.solver} on {report.device}"
    edges = _EDGE_NAMES.get(report.edge_kind, f"edges: {report.edge_kind}")
    found = "Regions" if request.kind.is_regions else counted(report.objects)
    return f"{found}{f' ({where})' * bool(where)}, {time}", f"{how}, {report.nodes:,} nodes, {edges}."
