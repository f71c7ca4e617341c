"""Where the windows go, and how they grow. They snap to a grid, so that most new strokes leave them as they are."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from napari_l1plus._large.boxes import Box, hull, overlap, shape_of, size_of
from napari_l1plus._large.strokes import Strokes

Side = tuple[int, int]  # an axis, and 0 for its start or -1 for its end

CELL = {2: 64, 3: 16}  # pixels of the finest axis, by the number of axes
MARGIN = 2  # cells between an object's stroke and the edge of its first window
NEAR = 2  # background strokes this many cells beyond that window are always taken in
REACH_PIXELS = 2**22  # a window with no background stroke may stretch to this size to take in the nearest
GROWTH_PIXELS = 2**24  # growth stops here, so that a leak cannot take all the memory


class Layout:
    def __init__(self, shape: tuple[int, ...], spacing: Sequence[float]) -> None:
        self.shape = shape
        # A stack of a few slices gets cells as wide as a plane's.
        width = CELL[2 if min(shape) <= 4 else len(shape)]
        self.cell = tuple(max(2, round(width / step)) for step in spacing)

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

    def first_windows(self, strokes: Strokes) -> list[Box]:
        """One window for each group of object strokes, widened to the background strokes near it."""
        windows = merged(self.around(cell[None], MARGIN) for cell in strokes.objects)
        return merged(self._with_background(window, strokes.background) for window in windows)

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
            candidates = merged([*windows, tuple(wider)])
            if all(size_of(box) <= GROWTH_PIXELS or box in windows for box in candidates):
                return candidates
        return None


def merged(boxes: Iterable[Box]) -> list[Box]:
    """Replace boxes that overlap by their hull, until none do."""
    apart: list[Box] = []
    for box in boxes:
        while met := [other for other in apart if overlap(box, other)]:
            apart = [other for other in apart if other not in met]
            box = hull([box, *met])
        apart.append(box)
    return sorted(apart)
