"""What a commit, and its undoing, change. They are worked out on the worker, and written on the GUI thread."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_l1plus._arrays.boxes import Box
from napari_l1plus._viewer.model.grid import Grid
from napari_l1plus._viewer.model.label_array import Block, LabelArray, distinct
from napari_l1plus._viewer.model.request import Request
from napari_l1plus._viewer.model.seeds import pixel_box, points_in


@dataclass(frozen=True, eq=False)
class Commit:
    ids: range
    preview: list[Block]  # as it was, hand edits included
    overwritten: list[Block]  # of earlier objects
    strokes: list[Block]  # those that are cleared
    points: np.ndarray  # the indices of those that are removed


@dataclass(frozen=True, eq=False)
class Edit:
    """Pixels to write in a layer, or else new data for it."""

    patches: list[tuple[Box, Any, np.ndarray]]  # box, values, where
    replacement: LabelArray | None = None

    def apply(self, array: LabelArray) -> None:
        for box, values, where in self.patches:
            array.write(box, values, where)


def plan_commit(
    request: Request, preview: LabelArray, objects: LabelArray | None, solved: Sequence[Box], keep: bool
) -> tuple[Commit, Edit]:
    """Each value of the preview, in each frame, becomes an object with a new id."""
    grid = request.grid
    shown = [(box, values.copy()) for box, values in preview.pieces(grid)]
    fresh, overwritten = [], []
    for box, values in shown:
        earlier = objects.read(box) if objects else None
        if earlier is not None and (shared := (earlier != 0) & (values != 0)).any():
            if keep:
                values = values * ~shared
            else:
                overwritten.append((box, earlier * shared))
        fresh.append((box, values, [(_frame(grid, box), int(value)) for value in distinct(values)]))
    first = (objects.highest() if objects else 0) + 1
    ids = {key: new for new, key in enumerate(sorted({key for *_, keys in fresh for key in keys}), first)}
    if not ids:
        reason = "lies wholly on earlier objects" if shown else "is empty"
        raise ValueError(f"There is nothing to commit: the preview {reason}; paint and segment first.")
    highest = first + len(ids) - 1
    patches = []
    for box, values, keys in fresh:
        old = np.array([0, *(value for _, value in keys)], values.dtype)
        new = np.array([0, *(ids[key] for key in keys)], np.min_scalar_type(highest))
        patches.append((box, new[np.searchsorted(old, values)], values != 0))
    edit = Edit(patches)
    if objects is None or highest > np.iinfo(objects.data.dtype).max:
        wider = LabelArray.empty(grid, highest)
        wider.paste(objects.blocks() if objects else ())
        edit.apply(wider)
        edit = Edit([], wider)
    used = [i for box in solved for i in points_in(request, box) if preview.read(pixel_box(request.points[i])).item()]
    strokes = _used_strokes(request, solved, shown)
    return Commit(range(first, highest + 1), shown, overwritten, strokes, np.unique(np.array(used, int))), edit


def plan_undo(commit: Commit, grid: Grid, objects: LabelArray, preview: LabelArray | None) -> tuple[Edit, LabelArray]:
    """Take the commit's objects out, however they were edited since; and put them back in the preview."""
    patches: list[tuple[Box, Any, np.ndarray]] = [
        (box, 0, where)
        for box, values in objects.pieces(grid)
        if (where := (values >= commit.ids.start) & (values <= commit.ids[-1])).any()
    ]
    patches += [(box, values, values != 0) for box, values in commit.overwritten]
    blocks = [*(preview.blocks() if preview else ()), *commit.preview]
    restored = LabelArray.empty(grid, max(int(values.max()) for _, values in blocks))
    restored.paste(blocks)
    return Edit(patches), restored


def _frame(grid: Grid, box: Box) -> tuple[int, ...]:
    return tuple(side.start for side, letter in zip(box, grid.axes, strict=True) if letter == "T")


def _used_strokes(request: Request, solved: Sequence[Box], shown: list[Block]) -> list[Block]:
    """The strokes of the objects in the preview. Background strokes stay, since the next objects need them too."""
    if request.strokes is None:
        return []
    grid, cleared = request.grid, []
    present: dict[tuple[int, ...], set[int]] = {}
    for box, values in shown:
        present.setdefault(_frame(grid, box), set()).update(distinct(values).tolist())
    for within in solved:
        for box, values in request.strokes.pieces(grid, within):
            used = np.isin(values, list(present.get(_frame(grid, box), set()) - {request.background_value}))
            if used.any():
                cleared.append((box, values * used))
    return cleared
