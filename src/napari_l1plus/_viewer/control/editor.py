"""Commit the preview, and mend committed objects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from napari.layers import Labels

from napari_l1plus._arrays.boxes import contains
from napari_l1plus._arrays.labels import FrameLabel, frame_at, labels_in, pieces
from napari_l1plus._arrays.sparse import distinct
from napari_l1plus._arrays.types import Array, Block, Box
from napari_l1plus._ops import edit
from napari_l1plus._ops.frames import seed_values
from napari_l1plus._ops.tracking.links import Lineage, Links, living_lineage
from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.document import Change
from napari_l1plus._viewer.control.history import History
from napari_l1plus._viewer.control.object_rows import ObjectRows
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import counted
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.pixels import labels_of
from napari_l1plus._viewer.layers.preview_state import Edited, Solved, Tracked, unedited
from napari_l1plus._viewer.layers.request import Request


class _CommitPlan(NamedTuple):
    added: list[edit.Patch]
    seeded: set[FrameLabel]  # the seeds that the commit accounts for
    axes: str  # in which `seeded` counts its frames
    news: str
    lineage: Mapping[int, int]


class Editor:
    def __init__(
        self,
        selection: Selection,
        preview: Preview,
        runner: Runner,
        brushes: Brushes,
        history: History,
        rows: ObjectRows,
    ) -> None:
        self._selection, self._preview, self._runner = selection, preview, runner
        self._brushes, self._history, self._rows, self._status = brushes, history, rows, selection.status

    def commit(self) -> None:
        """Commit what is painted now, once it is solved. The brush moves on at once, and later strokes stay."""
        request = self._runner.request()
        self._brushes.move_on()
        self._runner.after_solve(self._runner.solve_if_not_live)
        self._runner.after_solve(partial(self._commit, _painted(request)))

    def commit_shown(self) -> None:
        """At once, for a caller that has waited for the solve."""
        self._commit(_painted(self._runner.request()))

    def delete(self, target: FrameLabel) -> None:
        request, objects = self._objects()
        patches = [edit.fill(objects, edit.region_of(objects, request.grid.axes, target), 0)]
        self._mend(f"deleting object {target[1]}", f"Deleted object {target[1]}.", patches)

    def merge(self, kept: FrameLabel, other: FrameLabel) -> None:
        request, objects = self._objects()
        patches = edit.merge(objects, request.grid.axes, kept, other)
        self._mend("a merge", f"Merged object {other[1]} into {kept[1]}.", patches)

    def reopen(self, target: FrameLabel) -> None:
        """The object goes back to the preview as the brush's current one."""
        seeds, label = self._brushes.seeds_layer(), self._brushes.next_label()
        (request, objects), hints = self._objects(), self._selection.inputs.hints
        strokes = labels_of(seeds.data, request.grid)
        taken, painted = edit.reopen(objects, strokes, request.grid.axes, target, request.spacing, label)
        hints = replace(hints, reopened={**hints.reopened, label: target[1]}, joined=hints.joined | {label})
        more = self._history.patching(seeds, [painted]), self._history.choosing(hints=hints)
        self._mend(f"reopening object {target[1]}", f"Reopened object {target[1]}; Shift adds to it.", [taken], *more)

    def erase_stroke(self, *changes: Change) -> None:
        """With the last stroke of a reopened object, its row of the table goes too."""
        inputs = self._selection.inputs
        if inputs.objects is not None and inputs.hints.reopened:
            changes = (self._rows.following(inputs.objects, *changes),)
        self._history.perform("erasing a stroke", inputs.seeds, *changes)

    def split(self, target: FrameLabel, markers: Sequence[Block]) -> None:
        """Any strokes and points that are the markers go."""

        def start() -> None:
            (request, objects), hints = self._objects(), self._selection.inputs.hints
            image = request.stack.channels(), request.spacing, request.options
            work = partial(
                edit.split, objects, request.grid.axes, target, markers, *image, edit.next_id(objects, hints)
            )
            self._runner.run_edit(work, finish)

        def finish(patches: list[edit.Patch]) -> None:
            request, seeds = self._runner.request(), self._selection.inputs.seeds
            more = self._removing_points(request, markers)
            if request.strokes is not None and seeds is not None and request.has_frames(seeds):
                more.append(self._history.patching(seeds, [edit.fill(request.strokes, each, 0) for each in markers]))
            self._mend("a split", f"Split object {target[1]} into {len(patches) + 1}.", patches, *more)

        self._runner.after_solve(start)

    def split_where_marked(self) -> None:
        """After a stroke or a point: two inside one object split it."""
        if self._selection.inputs.objects is not None and (request := self._runner.request()).occupied is not None:
            seeds = request.read_seeds(request.box_of(request.frame))
            for target, marks in edit.buried_strokes(
                request.occupied, seeds.array, request.grid.axes, seeds.background
            ).items():
                if len(marks) > 1:
                    self.split(target, marks)

    def links(self, objects: Array | None = None) -> Links:
        """The committed objects as tracks."""
        inputs, objects = self._selection.inputs, self._objects()[1] if objects is None else objects
        axes = axes if "T" in (axes := inputs.grid().axes) else axes.replace("Z", "T")
        return Links(objects, axes, self._living_lineage(), edit.next_id(objects, inputs.hints))

    def redraw(self, name: str, news: str, blocks: list[Block], boxes: list[Box], *more: Change) -> None:
        """One step that replaces all that is committed in some boxes."""
        self._objects_layer()
        request, objects = self._objects()
        self._mend(name, news, edit.redraw(objects, blocks, request.grid.axes, boxes), *more)

    def relink(self, name: str, news: str, patches: list[edit.Patch], lineage: Lineage) -> None:
        self._mend(name, news, patches, self._history.choosing(lineage=lineage))

    def _commit(self, painted: set[int]) -> None:
        inputs, request = self._selection.inputs, self._runner.request()
        if inputs.kind.is_regions:
            self._commit_regions(request)
            return
        grid, labels, basis, now = request.grid, self._preview.labels(), self._preview.basis, _painted(request)
        shown = [] if labels is None else list(pieces(labels, grid.axes))
        if basis.parents is None and (later := list(now - painted)):
            shown = [(box, kept) for box, values in shown if (kept := values * ~np.isin(values, later)).any()]
        data = grid.zeros() if inputs.objects is None else inputs.objects.data
        seeds = request.read_seeds(request.box).array if basis.seeds is None else basis.seeds
        if basis.parents is None:
            plan = self._plan_objects(labels_of(data, grid), shown, seeds, grid.axes)
        else:
            plan = self._plan_tracks(labels_of(data, grid), shown, seeds, basis.renamed, basis.parents)
        ending = [self._preview.emptying(), self._history.choosing(lineage=plan.lineage)]
        if not plan.added and (state := unedited(inputs.preview)) != Solved():
            self._history.perform("a commit", inputs.image, *ending)
            ended = "tracking" if state == Tracked() else "the search"
            self._status.tell(f"There was nothing new, so {ended} has ended.")
            return
        if not plan.added:
            reason = "lies wholly on earlier objects" if shown else "is empty"
            raise ValueError(f"There is nothing to commit: the preview {reason}; click on an object first.")
        used = {each for each in plan.seeded if each[1] != inputs.background_value}
        changes = self._removing_points(request, [(box, (values != 0) & (seeds[box] != 0)) for box, values in shown])
        if request.strokes is not None and request.has_frames(inputs.seeds):  # if not, other frames need the strokes
            erased = edit.erase_used(request.strokes, plan.axes, used, seeds)
            changes.append(self._history.patching(inputs.seeds, erased))
        hints = inputs.hints.without({label for _, label in used} | (inputs.hints.labels - now))
        changes += [self._history.choosing(hints=hints), *ending, lambda _: self._runner.drop_pending()]
        self._objects_layer()
        self._mend("a commit", plan.news, plan.added, *changes)

    def _commit_regions(self, request: Request) -> None:
        """They replace the earlier ones of their frames. The strokes stay, since later strokes only add to them."""
        labels, axes, is_edited = (
            self._preview.labels(),
            request.stack.label_axes,
            isinstance(self._preview.state, Edited),
        )
        if labels is None or not (is_edited or self._preview.shown):
            why = "the regions are committed already" if self._selection.inputs.is_committed else "paint some strokes"
            raise ValueError(f"There is nothing to commit; {why}.")
        shown = list(pieces(labels, axes))
        frames = {frame_at(axes, box) for box, _ in shown}
        boxes = [request.box_of(frame) for frame in frames] if is_edited and request.frame else [request.box]
        ending = (
            self._preview.emptying(),
            self._history.choosing(is_committed=True),
            lambda _: self._runner.drop_pending(),
        )
        self.redraw("a commit", "Committed the regions.", shown, boxes, *ending)

    def _objects_layer(self) -> Labels:
        inputs = self._selection.inputs
        if inputs.objects is None:
            with self._selection.watcher.muted():
                viewer, grid, below = self._selection.viewer, inputs.grid(), self._preview.layer
                objects = own_layers.add(viewer, "objects", grid.zeros(), inputs.image, grid, below, inputs.kind)
            self._selection.choose(objects=objects)
        return self._selection.inputs.objects

    def _plan_objects(self, objects: Array, shown: list[Block], seeds: Array, axes: str) -> _CommitPlan:
        inputs = self._selection.inputs
        added, ids = edit.commit(objects, shown, axes, seeds, inputs.hints, overwrite=not inputs.keep_objects)
        count = sum(map(len, ids.values()))
        news = f"Committed {counted(count)}." + " Separate pieces of one label were parted." * (count > len(ids))
        return _CommitPlan(added, set(ids), axes, news, self._living_lineage())

    def _plan_tracks(
        self, objects: Array, shown: list[Block], seeds: Array, joined: Mapping[int, int], parents: Mapping[int, int]
    ) -> _CommitPlan:
        links = self.links(objects)
        added, lineage = links.commit(shown, joined, parents)
        seeded = {(frame, value) for frame, values in seed_values(seeds, links.axes).items() for value in values}
        news = f"Committed {counted(len({label for _, values in shown for label in distinct(values)}), 'track')}."
        news += f" Joined {counted(len(joined))} to earlier ones." * bool(joined)
        return _CommitPlan(added, seeded, links.axes, news, lineage)

    def _living_lineage(self) -> Lineage:
        inputs = self._selection.inputs
        objects = self._objects()[1] if inputs.lineage and inputs.objects is not None else None
        return living_lineage(inputs.lineage, objects, inputs.hints.reopened.values())

    def _removing_points(self, request: Request, regions: Sequence[Block]) -> list[Change]:
        layer, pixels, rows = self._selection.inputs.points, request.points.pixels, []
        for box, mask in regions if request.has_frames(layer) else ():
            within = np.flatnonzero(contains(box, pixels))
            rows += within[mask[*(pixels[within] - [side.start for side in box]).T]].tolist()
        return [self._history.removing_points(layer, rows)] if rows else []

    def _objects(self) -> tuple[Request, Array]:
        inputs, request = self._selection.inputs, self._runner.request()
        if inputs.objects is None:
            raise ValueError("There are no objects; commit some, or choose a Labels layer as Objects.")
        return request, inputs.labels(inputs.objects, request.grid)

    def _mend(self, name: str, news: str, patches: list[edit.Patch], *more: Change) -> None:
        """One step that changes the objects. Undoing it brings back their rows, with the user's own entries."""
        layer: Labels = self._selection.inputs.objects
        changes = self._history.choosing(lineage=self._living_lineage()), self._history.patching(layer, patches), *more
        self._history.perform(name, layer, self._rows.following(layer, *changes))
        self._status.tell(news)


def _painted(request: Request) -> set[int]:
    return set() if request.strokes is None else labels_in(request.strokes)
