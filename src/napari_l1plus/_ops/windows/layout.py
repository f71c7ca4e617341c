"""Where the windows go, and how they grow. They snap to a grid, so that most new strokes leave them as they are."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from napari_l1plus._arrays.boxes import corners, hull, overlapping, shape_of, size_of, whole
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.types import Array, Box
from napari_l1plus._data import checks

Side = tuple[int, int]  # an axis, and 0 for its start or -1 for its end

CELL = {2: 64, 3: 16}  # pixels of the finest axis, by the number of axes
MARGIN = 2  # cells between an object's stroke and the edge of its first window
NEAR = 2  # background strokes this many cells beyond that window are always taken in
REACH_PIXELS = 2**22  # a window with no background stroke may stretch to this size to take in the nearest
GROWTH_PIXELS = 2**24  # growth stops here, so that a leak cannot take all the memory


@dataclass(frozen=True)
class StrokeCells:
    """The distinct seed values, and the sorted (count, ndim) indices of the cells painted as object or background."""

    values: set[int]
    objects: np.ndarray
    background: np.ndarray


class Layout:
    def __init__(self, shape: tuple[int, ...], spacing: Sequence[float]) -> None:
        self.shape = shape
        # A stack of a few slices gets cells as wide as a plane's.
        width = CELL[2 if min(shape) <= 4 else len(shape)]
        self.cell = tuple(max(2, round(width / step)) for step in spacing)

    def stroke_cells(self, seeds: Array, background: int | None) -> StrokeCells:
        """Where the strokes lie, whatever the chunks of the seeds."""
        grid = [-(-length // step) for length, step in zip(self.shape, self.cell, strict=True)]
        values: set[int] = set()
        objects, others = [np.empty(0, np.intp)], [np.empty(0, np.intp)]
        for box, block in filled_blocks(seeds):
            where, painted = checks.painted_pixels(block)
            sides = zip(np.unravel_index(where, block.shape), box, self.cell, strict=True)
            cells = np.ravel_multi_index([(at + side.start) // step for at, side, step in sides], grid)
            is_background = painted == (background or 0)
            values.update(np.unique(painted).tolist())
            objects.append(np.unique(cells[~is_background]))
            others.append(np.unique(cells[is_background]))
        found = (np.unique(np.concatenate(each)) for each in (objects, others))
        return StrokeCells(values, *(np.column_stack(np.unravel_index(cells, grid)) for cells in found))

    def around(self, cells: np.ndarray, margin: int) -> Box:
        """The box that holds these cells and a margin of cells, as far as the image goes."""
        starts = np.maximum((cells.min(axis=0) - margin) * self.cell, 0)
        stops = np.minimum((cells.max(axis=0) + 1 + margin) * self.cell, self.shape)
        return tuple(map(slice, starts.tolist(), stops.tolist()))

    def distances(self, cells: np.ndarray, window: Box) -> np.ndarray:
        """How many cells each lies outside the window: 0 for those within."""
        first = np.array([side.start for side in window]) // self.cell
        last = np.array([side.stop - 1 for side in window]) // self.cell
        return np.maximum(np.maximum(first - cells, cells - last), 0).max(axis=1)

    def first_windows(self, strokes: StrokeCells, border_background: bool, inferred: bool) -> list[Box]:
        """One window for each group of object strokes, widened to the background strokes near it."""
        apart = (self.around(cell[None], MARGIN) for cell in strokes.objects)
        if len(strokes.background):
            windows = merged(apart)
            if _within_limit(windows):
                windows = merged(self._with_background(window, strokes.background) for window in windows)
        elif inferred:
            windows = merged(apart)
        elif size_of(whole(self.shape)) <= GROWTH_PIXELS:
            windows = [whole(self.shape)]
        elif border_background:
            windows = merged(apart)
        else:
            windows = [self.around(strokes.objects, MARGIN)]  # with no background, objects share all there is
        if not _within_limit(windows):
            shared = not len(strokes.background) and not border_background and not inferred
            remedy = "paint background near each object" if shared else "segment fewer objects at a time"
            raise ValueError(
                f"The windows around the strokes are over the limit of {checks.MAX_PIXELS:,} pixels for one call; "
                f"{remedy}, or use a coarser level."
            )
        return windows

    def _with_background(self, window: Box, background: np.ndarray) -> Box:
        distances = self.distances(background, window)
        nearest = distances.min()
        wider = hull([window, self.around(background[distances <= max(NEAR, nearest)], 0)])
        return wider if nearest <= NEAR or size_of(wider) <= REACH_PIXELS else window

    def inner_sides(self, window: Box) -> list[Side]:
        """The sides beyond which the image goes on."""
        ends = [((axis, 0), side.start > 0) for axis, side in enumerate(window)]
        ends += [((axis, -1), side.stop < self.shape[axis]) for axis, side in enumerate(window)]
        return [side for side, is_inner in ends if is_inner]

    def grown(self, windows: list[Box], window: Box, sides: list[Side]) -> list[Box] | None:
        """The windows after one has grown on these sides and taken in those it meets, or None if it may not."""
        for share in (1, 2):  # doubling keeps the work of all earlier tries below that of the last
            wider = list(window)
            for axis, end in sides:
                ends = sum(other == axis for other, _ in sides)
                step = max(1, shape_of(window)[axis] // (share * ends * self.cell[axis])) * self.cell[axis]
                start, stop = wider[axis].start, wider[axis].stop
                wider[axis] = (
                    slice(start, min(stop + step, self.shape[axis])) if end else slice(max(start - step, 0), stop)
                )
            candidates = merged([tuple(wider)], windows)
            if size_of(candidates[-1]) <= GROWTH_PIXELS and _within_limit(candidates):
                return candidates
        return None


def merged(boxes: Iterable[Box], apart: Sequence[Box] = ()) -> list[Box]:
    """Add boxes to some that lie `apart`, replacing those that overlap by their hull. The newest comes last.

    Merging never shrinks the total, so it stops as soon as that is over the limit.
    """
    found, total, ends = list(apart), sum(map(size_of, apart)), None
    for box in boxes:
        ends = corners(found, len(box)) if ends is None else ends
        while (met := overlapping(box, ends)).size:
            taken = [found.pop(at) for at in met[::-1]]
            box, ends, total = hull([box, *taken]), np.delete(ends, met, axis=1), total - sum(map(size_of, taken))
        found.append(box)
        ends, total = np.concatenate([ends, corners([box], len(box))], axis=1), total + size_of(box)
        if total > checks.MAX_PIXELS:
            break
    return found


def _within_limit(windows: list[Box]) -> bool:
    """The results of all windows are held at once, so together they get the limit of one solve."""
    return sum(map(size_of, windows)) <= checks.MAX_PIXELS
