"""Strokes, background strokes and points, merged into the one array of seeds that a solve takes."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from napari_l1plus._arrays.boxes import Box, inside, shape_of, whole
from napari_l1plus._arrays.sparse import is_lazy
from napari_l1plus._data.checks import missing_seeds
from napari_l1plus._viewer.model.label_array import Block, LabelArray, distinct, type_for, zeros
from napari_l1plus._viewer.model.parts import Part, part_at
from napari_l1plus._viewer.model.request import Request


class MissingSeeds(ValueError):
    """More must be painted. It is the usual state at the start, not a fault."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A copy of the seeds and the finished objects in one box, which later painting cannot change."""

    box: Box
    seeds: list[Block]  # where they overlap, the later one counts
    occupied: list[Block]
    values: frozenset[int]
    background: int | None

    def same_as(self, other: Snapshot) -> bool:
        mine, theirs = self.seeds + self.occupied, other.seeds + other.occupied
        alike = (self.box, self.background, len(self.seeds)) == (other.box, other.background, len(other.seeds))
        pairs = zip(mine, theirs, strict=False)
        return alike and len(mine) == len(theirs) and all(a[0] == b[0] and np.array_equal(a[1], b[1]) for a, b in pairs)

    def seed_array(self) -> Any:
        return self._array(self.seeds, type_for(max(self.values, default=0)))

    def occupied_array(self) -> Any:
        return self._array(self.occupied, bool) if self.occupied else None

    def _array(self, blocks: list[Block], dtype: Any) -> Any:
        array = LabelArray(zeros(shape_of(self.box), dtype))
        array.paste(blocks, self.box)
        return array.data


def snapshot(request: Request, box: Box) -> Snapshot:
    grid = request.grid
    strokes = [(at, values.copy()) for at, values in request.strokes.pieces(grid, box)] if request.strokes else []
    values = {int(value) for _, block in strokes for value in distinct(block)}
    if values and not 0 < min(values) <= max(values) < 2**63 - len(request.points) - 2:
        raise ValueError(f"The seeds run from {min(values)} to {max(values)}; paint with labels from 1 to 2**62.")
    background = request.background_value
    points = _point_blocks(request, box, strokes, values)
    values |= {int(block.item()) for _, block in points}
    behind: list[Block] = []
    if request.background:
        background = next(value for value in count(1) if value not in values)
        mark = type_for(background).type(background)
        behind = [(at, (block != 0) * mark) for at, block in request.background.pieces(grid, box)]
        values |= {background} if behind else set()
    occupied = [(at, block != 0) for at, block in request.occupied.blocks(box)] if request.occupied else []
    return Snapshot(box, behind + strokes + points, occupied, frozenset(values), background)


def points_in(request: Request, box: Box) -> np.ndarray:
    """The indices of the points that lie in the box."""
    low, high = np.array([(side.start, side.stop) for side in box]).T
    return np.flatnonzero(((request.points >= low) & (request.points < high)).all(axis=1))


def pixel_box(index: Any) -> Box:
    return tuple(slice(int(at), int(at) + 1) for at in index)


def _point_blocks(request: Request, box: Box, strokes: list[Block], painted: set[int]) -> list[Block]:
    """Each point is a new object, unless it has a label. A stroke painted over a point takes its place."""
    free = points_in(request, box)
    for at, block in strokes if len(free) else ():
        under = np.intersect1d(free, points_in(request, at))
        free = np.setdiff1d(free, [i for i in under if block[inside(pixel_box(request.points[i]), at)].item()])
    taken = painted | set(request.point_labels.tolist()) | {1, request.background_value}
    fresh = (value for value in count(max(painted, default=0) + 1) if value not in taken)
    one = (1,) * len(box)
    return [(pixel_box(request.points[i]), np.full(one, request.point_labels[i] or next(fresh))) for i in free]


def seeded_frames(request: Request) -> list[Part]:
    grid = request.grid
    corners = [point.tolist() for point in request.points[points_in(request, whole(grid.shape))]]
    if request.strokes:
        corners += [[side.start for side in box] for box, _ in request.strokes.pieces(grid)]
    frames = {tuple(0 if axis in grid.spatial else at for axis, at in enumerate(corner)) for corner in corners}
    return [part_at(grid, frame, grid.spatial) for frame in sorted(frames)]


def what_is_missing(request: Request, values: frozenset[int] | set[int], background: int | None, occupied: bool) -> str:
    has_background = occupied or request.options.border_background
    if request.background and values and missing_seeds(values, background, has_background):
        return "Paint an object in the seeds layer, and the background in the background layer."
    return missing_seeds(values, background, has_background) or ""


def check_quickly(request: Request) -> None:
    """Raise `MissingSeeds` if a glance shows it, so that no work starts. The solve makes the full check."""
    strokes, values = request.strokes, set()
    if request.background or len(request.points) or (strokes and is_lazy(strokes.data)):
        return
    for _, piece in strokes.pieces(request.grid, None if request.all_frames else request.part.box) if strokes else ():
        values.update(distinct(piece).tolist())
        if len(values) > 1:
            return
    if missing := what_is_missing(request, values, request.background_value, request.occupied is not None):
        raise MissingSeeds(missing)
