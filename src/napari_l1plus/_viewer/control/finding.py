"""Find the rest: search, and lead the user through the proposals. docs/all-objects.md shows it at work."""

from __future__ import annotations

from functools import partial

import numpy as np

from napari_l1plus._ops.proposed import Proposals
from napari_l1plus._viewer.control.folder import Folder
from napari_l1plus._viewer.control.history import History
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.saver import Saver
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.layers.grid import Grid
from napari_l1plus._viewer.layers.pixels import labels_of
from napari_l1plus._viewer.layers.preview_state import Edited, Proposed, Solved, Tracked, unedited


class Finding:
    def __init__(
        self, selection: Selection, preview: Preview, runner: Runner, history: History, saver: Saver, folder: Folder
    ) -> None:
        self._selection, self._preview, self._runner = selection, preview, runner
        self._history, self._saver, self._folder = history, saver, folder
        self._visited: set[int] = set()

    @property
    def has_examples(self) -> bool:
        inputs = self._selection.inputs
        is_marked = any(layer is not None for layer in (inputs.objects, inputs.seeds, inputs.points))
        may_search = inputs.image is not None and unedited(inputs.preview) != Tracked() and not inputs.kind.is_regions
        return may_search and (is_marked or any(self._folder.counts.values()))

    def find(self) -> None:
        self._runner.after_solve(self._start)

    def set_threshold(self, threshold: float) -> None:
        self._selection.choose(find_threshold=threshold)
        self._saver.mark_unsaved()

    def next_doubt(self) -> tuple[tuple[int, ...], str] | None:
        """A place in the next proposal, from the threshold outwards, and what to say of it."""
        if not isinstance(state := self._preview.state, Proposed) or not self._preview.standing.any():
            return None
        proposals, numbers = state.proposals, np.flatnonzero(self._preview.standing).tolist()
        if self._visited.issuperset(numbers):
            self._visited.clear()
        margins = {n: proposals.scores[n - 1] - self._preview.find_threshold for n in numbers if n not in self._visited}
        self._visited.add(number := min(margins, key=lambda number: abs(margins[number])))
        if margins[number] > 0:
            return proposals.middle(number), "If the proposal in the ring is false, right-click it."
        return proposals.middle(number), "If the ring holds an object that was missed, click on it."

    def _start(self) -> None:
        from napari_l1plus._viewer.layers.searching import search  # loads numba, which the widget opens without

        if self._preview.state == Tracked():
            raise ValueError("Tracking is on; commit the tracks first, or choose to track objects that enter.")
        if isinstance(self._preview.state, Edited):
            raise ValueError("The preview has hand edits; commit them first, and they will serve as examples.")
        inputs, request, shown = self._selection.inputs, self._runner.request(), self._preview.shown
        request.check_parent()
        objects = inputs.objects and inputs.labels(inputs.objects, request.grid)
        if inputs.objects is not None and not request.has_frames(inputs.objects):
            raise ValueError(f"{inputs.objects.name!r} has no time axis; choose objects that have one.")
        clicked = labels_of(shown.labels, request.grid) if shown else None
        self._selection.status.tell("Searching...")
        work = partial(search, request, objects, clicked, self._folder.teachers())
        self._runner.run_edit(work, partial(self._found, request.grid))

    def _found(self, grid: Grid, proposals: Proposals) -> None:
        if grid == self._selection.grid() and isinstance(self._preview.state, Solved | Proposed):
            self._visited.clear()
            change = self._history.choosing(preview=Proposed(proposals))
            self._history.perform("a search", self._selection.inputs.image, change)
