"""Step through the things that an object's marks can mean, such as a nucleolus, its nucleus and its cell."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from napari_l1plus._arrays.labels import labels_in
from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.history import History
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.layers.preview_state import Edited


class Readings:
    """Only painted labels have a choice, since the seed value of a point changes as other marks come and go."""

    def __init__(
        self, selection: Selection, preview: Preview, runner: Runner, brushes: Brushes, history: History
    ) -> None:
        self._selection, self._preview, self._runner = selection, preview, runner
        self._brushes, self._history = brushes, history

    def step(self) -> None:
        """With Live off, one solve counts the readings and another shows the next."""
        self._runner.after_solve(self._runner.solve_if_not_live)
        self._runner.after_solve(partial(self._step, self._brushes.object_value))
        self._runner.after_solve(self._runner.solve_if_not_live)

    def drop_erased(self) -> None:
        """After a stroke. A label that it wiped out loses its reading, in the same step of the history."""
        hints, document = self._selection.inputs.hints, self._selection.document
        if hints.readings and (erased := hints.readings.keys() - self._painted()):
            earlier = document.done[:-1]
            self._choose(dict.fromkeys(erased, 0))
            document.join_steps_after(earlier)

    def _step(self, current: int) -> None:
        inputs, status = self._selection.inputs, self._selection.status
        if isinstance(inputs.preview, Edited):
            raise ValueError("The preview has hand edits; press Segment to replace them, and then choose a reading.")
        if inputs.options.model == "paper":
            status.tell("The paper's model has only one reading.")
            return
        counts = self._counts()
        if not (labels := counts.keys() & self._painted()):
            raise ValueError("No painted object is in view; click on one first.")
        label = current if current in labels else max(labels)  # the brush may have moved on, and labels only rise
        if counts[label] < 2:
            status.tell("This object has only one reading.")
            return
        reading = (inputs.hints.readings.get(label, 0) + 1) % counts[label]
        self._choose({label: reading})
        status.tell(f"Reading {reading + 1} of {counts[label]}.")

    def _choose(self, readings: Mapping[int, int]) -> None:
        inputs = self._selection.inputs
        change = self._history.choosing(hints=inputs.hints.with_readings(readings))
        self._history.perform("a change of reading", inputs.seeds, change)

    def _counts(self) -> Mapping[int, int]:
        if (tracks := self._preview.basis.tracks) is not None:
            return tracks.report().readings
        shown = self._preview.shown
        report = shown.frames.reports.get(self._runner.request().frame) if shown else None
        return report.readings if report else {}

    def _painted(self) -> set[int]:
        strokes = self._runner.request().strokes
        return set() if strokes is None else labels_in(strokes)
