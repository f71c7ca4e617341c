"""Track: keep the preview filled with the objects of all frames, and mend the links of committed tracks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter

import numpy as np
from psygnal import Signal

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._arrays.labels import copy_labels, frame_at, pieces
from napari_l1plus._arrays.types import Array, WritableArray
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._data.axes import without
from napari_l1plus._data.checks import MissingSeeds
from napari_l1plus._ops.frames import Hyperstack, frame_box
from napari_l1plus._ops.tracking.linked_masks import link_masks, look_numbered_afresh
from napari_l1plus._ops.tracking.links import Links, Plan, Sighting, living_lineage
from napari_l1plus._ops.tracking.tracker import Marks, Tracker
from napari_l1plus._ops.tracking.tracks import Tracks
from napari_l1plus._viewer.control.editor import Editor
from napari_l1plus._viewer.control.gestures import Gestures
from napari_l1plus._viewer.control.history import History
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import counted, explained
from napari_l1plus._viewer.control.worker import Worker
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.layers.pixels import labels_of
from napari_l1plus._viewer.layers.preview_state import Basis, Edited, Proposed, Solved, Tracked
from napari_l1plus._viewer.layers.request import Request
from napari_l1plus._warm_up import warm_up

_SHOW_SECONDS = 0.3  # between two updates of the preview
_ADVICE = "Click on an object to correct it from there on, then Commit."
_LINK_QUESTION = (
    "The objects look numbered afresh on each frame. Link them into tracks?\n\n"
    "Yes renumbers them all, which replaces any links that you have mended. No follows them as they are numbered."
)


@dataclass(eq=False)
class _Run:
    request: Request
    seeds: Array | None = None  # as the worker read them
    tracks: Tracks | None = None  # the latest that it has told


class Following:
    """While the preview is `Tracked`, it answers each stroke in place of the runner's own solve."""

    asked = Signal(str, object, object)  # a question, and what to call for yes and for no

    def __init__(
        self,
        selection: Selection,
        preview: Preview,
        runner: Runner,
        history: History,
        editor: Editor,
        gestures: Gestures,
        worker: Worker,
    ) -> None:
        self._selection, self._preview, self._runner, self._status = selection, preview, runner, selection.status
        self._history, self._editor, self._gestures, self._worker = history, editor, gestures, worker
        self.earlier: Sighting | None = None  # the object that was last clicked on another frame than the selected one
        self._last_selected: Sighting | None = None
        self._tracker: tuple[Hyperstack, Tracker] | None = None
        self._running: _Run | None = None
        self._data: WritableArray | None = None
        self._shown: dict[int, object] = {}  # what each frame of the data was made from
        self._visited = -1  # of the doubts
        runner.tracking_due.connect(self._start)
        selection.changed.connect(self._on_inputs)
        gestures.selected_changed.connect(self._on_selected)

    @property
    def along(self) -> str:
        """The letter of the axis that objects can be followed along, or nothing."""
        grid = None if self._selection.inputs.kind.is_regions else self._selection.grid()
        letter = "" if grid is None else "T" if "T" in grid.axes else "Z"
        return letter if grid and grid.axes.count(letter) == 1 and grid.shape[grid.axes.index(letter)] > 1 else ""

    @property
    def selected(self) -> Sighting | None:
        target = self._gestures.selected
        return (target[0][0], target[1]) if target and len(target[0]) == 1 else None

    def track(self) -> None:
        self._runner.in_order(self._switch_on)

    def link(self) -> None:
        """Link the committed objects, whatever their ids are now."""
        self._runner.in_order(self._link)

    def keep_frames(self) -> None:
        """After a cancel, show all that was done."""
        run, self._running = self._running, None
        if run and (tracks := run.tracks):
            self._show(run, tracks, is_final=True)
            self._status.say(f"Cancelled after {len(tracks.records)} of {tracks.shape[0]} frames. Commit, or Track on.")

    def next_doubt(self) -> tuple[tuple[int, ...], str] | None:
        """Each call goes one further: a pixel of the grid, and what is in doubt there."""
        if (tracks := self._preview.basis.tracks) is None or not tracks.doubts:
            return None
        self._visited = (self._visited + 1) % len(tracks.doubts)
        (time, doubt), axis = tracks.doubts[self._visited], self._selection.inputs.grid().axes.index(self.along)
        what = {"lost": "was lost", "missing": "is missing", "unsure": "is in doubt"}[doubt.kind]
        news = f"Object {doubt.label} {what} in the ring ({self._visited + 1} of {len(tracks.doubts)})."
        return (*doubt.place[:axis], time, *doubt.place[axis:]), news

    def join(self) -> None:
        self._relink("joining two tracks", "Joined the two tracks.", Links.join, self.earlier, self.selected)

    def divide(self) -> None:
        self._relink("a division", "Made the later object a daughter.", Links.divide, self.earlier, self.selected)

    def cut(self) -> None:
        self._relink("cutting a track", "A new track starts here.", Links.cut, self.selected)

    def delete(self, whole_track: bool) -> None:
        if at := self.selected:
            news = f"Deleted track {at[1]}{'' if whole_track else ' from here on'}."
            self._relink(f"deleting track {at[1]}", news, Links.delete, (0, at[1]) if whole_track else at)

    def _switch_on(self) -> None:
        inputs = self._selection.inputs
        if not self.along:
            raise ValueError("Tracking needs one axis of frames or slices; set the image's Axes under Advanced.")
        if (inputs.seeds or inputs.points or inputs.objects) is None:
            raise ValueError("There is nothing to track; click on the objects of one frame first.")
        if isinstance(inputs.preview, Edited):
            raise ValueError("The preview has hand edits; commit them, and then track.")
        if isinstance(inputs.preview, Proposed):
            raise ValueError("Commit the proposals first, and Track will follow them all.")
        may_be_masks = (
            inputs.objects is not None and self.along == "T" and not (inputs.lineage or inputs.hints.reopened)
        )
        if inputs.preview == Solved() and may_be_masks:
            self._follow_or_ask()
        else:
            self._follow()

    def _follow(self) -> None:
        inputs = self._selection.inputs
        if inputs.preview == Solved():
            self._history.perform("tracking", inputs.image, self._history.choosing(preview=Tracked()))
        self._runner.segment()

    def _follow_or_ask(self) -> None:
        """Ids alone cannot tell another tool's masks from tracks that were mended, so the user decides."""
        request, masks, layer = self._runner.request(), self._editor.links().objects, self._selection.inputs.objects

        def work() -> bool:
            return request.has_frames(layer) and look_numbered_afresh(request.stack.as_movie(), masks, request.options)

        def done(is_in_doubt: bool) -> None:
            if layer is not self._selection.inputs.objects:
                return
            if is_in_doubt:
                self.asked.emit(_LINK_QUESTION, self._link, self._follow)
            else:
                self._follow()

        self._runner.run_edit(work, done)

    def _link(self) -> None:
        """One edit of the committed objects."""
        request, links, layer = self._runner.request(), self._editor.links(), self._selection.inputs.objects
        if request.hints.reopened:  # its id would be given to another track
            raise ValueError("An object is reopened; commit it, and then link.")
        if not request.has_frames(layer):
            raise ValueError("Objects with no time axis cannot be linked; open masks that have all frames.")

        def work() -> tuple[Tracks, Plan]:
            tracks = link_masks(request.stack.as_movie(), links.objects, request.options)
            return tracks, links.renumber(tracks.labels, tracks.parents)

        def done(linked: tuple[Tracks, Plan]) -> None:
            if layer is not self._selection.inputs.objects:
                return
            news = f"Linked the objects into {_summary(linked[0])}. Track again to follow any that end early."
            self._editor.relink("linking the objects", news, *linked[1])
            self.earlier = self._last_selected = None

        self._runner.run_edit(work, done)

    def _relink(self, name: str, news: str, plan: Callable[..., Plan], *sightings: Sighting | None) -> None:
        self._editor.relink(name, news, *plan(self._editor.links(), *sightings))
        self.earlier = self._last_selected = None

    def _start(self, request: Request) -> None:
        inputs = self._selection.inputs
        if not all(request.has_frames(layer) for layer in filter(None, (inputs.seeds, inputs.points, inputs.objects))):
            self._failed(ValueError("Seeds or objects with no time axis cannot be tracked; make new seeds."))
            return
        try:
            if self._tracker is None or self._tracker[0] is not request.stack:
                self._tracker = request.stack, Tracker(request.stack.as_movie())
        except ValueError as error:
            self._failed(error)
            return
        tracker, objects = self._tracker[1], inputs.objects and inputs.labels(inputs.objects, request.grid)
        run = self._running = _Run(request)
        due = perf_counter()

        def tell(_time: int, tracks: Tracks) -> None:
            nonlocal due
            run.tracks = tracks
            if perf_counter() > due:
                due = perf_counter() + _SHOW_SECONDS
                self._selection.post(partial(self._progressed, run))

        def work() -> Tracks:
            warm_up(everything=True)
            seeds, hints = request.read_seeds(whole(request.grid.shape)), request.hints
            run.seeds, bounds = seeds.array, hints.bound_masks(request.grid.shape)
            lineage = living_lineage(request.lineage, objects, hints.reopened.values())
            marks = Marks(
                seeds.array, objects, lineage, request.elsewhere, bounds, True, hints.reopened, hints.readings
            )
            return tracker.track(marks, request.options.changed(background=seeds.background), inputs.entering, tell)

        self._status.say("Tracking...")
        self._worker.submit("solve", work, partial(self._done, run), self._failed)

    def _progressed(self, run: _Run) -> None:
        if run is self._running and run.tracks and self._worker.is_busy("solve"):
            with self._status.guard():
                self._show(run, run.tracks, is_final=False)

    def _done(self, run: _Run, tracks: Tracks) -> None:
        self._running, self._visited = None, -1
        self._show(run, tracks, is_final=True)
        report = tracks.report()
        advice = f"Where next visits {counted(len(tracks.doubts), 'doubt')}." if tracks.doubts else _ADVICE
        self._status.say(f"{_summary(tracks)}.\n{advice}", "\n".join([_ADVICE, *report.warnings]))
        self._status.add_warnings(text for text in report.warnings if not text.startswith("Lost"))

    def _failed(self, error: Exception) -> None:
        self._running = None
        self._status.say(explained(error), is_error=not isinstance(error, MissingSeeds))
        if self._preview.basis.parents is not None:
            self._preview.clear()

    def _show(self, run: _Run, tracks: Tracks, is_final: bool) -> None:
        """Write the frames that have changed. Until the end, those of the last run stay."""
        request, grid, inputs = run.request, run.request.grid, self._selection.inputs
        axes, layer = request.stack.as_movie().label_axes, self._preview.layer
        if self._data is None or layer is None or layer.data is not self._data:
            self._preview.clear()
            self._data, self._shown = grid.zeros(tracks.dtype), {}
        elif tracks.dtype.itemsize > self._data.dtype.itemsize:
            self._data = copy_labels(self._data, np.iinfo(tracks.dtype).max)
        labels, box = labels_of(self._data, grid), whole(without("T", axes, grid.shape))
        finished = inputs.objects and inputs.labels(inputs.objects, grid)
        for time in {*tracks.records, *(self._shown if is_final else ())}:
            record = tracks.records.get(time)
            source = record and (record, [tracks.names[label] for label in record.ids.tolist()], request.options.cutoff)
            if self._shown.get(time) != source:
                at = frame_box(axes, (time,), box)
                values = np.expand_dims(tracks.labels(time), axes.index("T"))
                labels[at] = values if finished is None else values * (np.asarray(finished[at]) == 0)
                self._shown[time] = source
        assert run.seeds is not None
        reached = [block for block in pieces(run.seeds, axes) if frame_at(axes, block[0])[0] in tracks.records]
        basis = Basis(Patchwork(grid.shape, run.seeds.dtype, reached), tracks.parents, tracks.renamed, tracks)
        self._preview.show(self._data, basis)

    def _on_inputs(self, before: Inputs, now: Inputs) -> None:
        if now.image is not before.image:
            self._tracker = None
        if (now.image, now.place, now.preview) != (before.image, before.place, before.preview):
            self._running = self._data = None
        if (now.image, now.objects) != (before.image, before.objects):
            self.earlier = self._last_selected = None

    def _on_selected(self) -> None:
        if (now := self.selected) is not None:
            if self._last_selected and self._last_selected[0] != now[0]:
                self.earlier = self._last_selected
            self._last_selected = now


def _summary(tracks: Tracks) -> str:
    divisions, lost = len({*tracks.parents.values()}), len(tracks.lost)
    parts = [counted(len({*tracks.names.values()}), "track"), *[counted(divisions, "division")] * bool(divisions)]
    return ", ".join([*parts, *[f"{lost} lost"] * bool(lost)])
