"""Requests -> answers, keeping prepared images between them."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from time import perf_counter
from typing import Any

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Result
from napari_l1plus._ops.segment import Segmenter
from napari_l1plus._progress import checkpoint
from napari_l1plus._viewer.model.answer import Answer, Frame, joined_continuous, joined_labels
from napari_l1plus._viewer.model.parts import Part
from napari_l1plus._viewer.model.pixels import picked, stacked
from napari_l1plus._viewer.model.request import Request, Source
from napari_l1plus._viewer.model.seeds import (
    MissingSeeds,
    Snapshot,
    points_in,
    seeded_frames,
    snapshot,
    what_is_missing,
)

KEPT_PIXELS = 2**25  # frames stay prepared until they hold this many in all


@dataclass(frozen=True)
class Preparation:
    """What a `Segmenter` was made for."""

    source: Source
    part: Part
    model: str
    superpixel_size: float | None

    @classmethod
    def of(cls, request: Request, part: Part) -> Preparation:
        return cls(request.source, part, request.options.model, request.options.superpixel_size)


class Solver:
    """For use by one thread at a time."""

    def __init__(self) -> None:
        self._prepared: list[tuple[Preparation, Segmenter]] = []

    def prepare(self, request: Request, part: Part) -> Segmenter:
        wanted, source = Preparation.of(request, part), request.source
        segmenter = next((segmenter for made, segmenter in self._prepared if made == wanted), None)
        others = [pair for pair in self._prepared if pair[0].source == source and pair[0].part != part]
        self._prepared = others[max(0, len(others) + 1 - KEPT_PIXELS // math.prod(part.shape)) :]
        if segmenter is None:
            image, channel_axis = stacked(source.images, part.box, part.axes)
            mask, walls = (p.cut(part.box, part.axes)[0] if p else None for p in (source.mask, source.boundary_map))
            spacing = source.grid.spacing(part.axes)
            segmenter = Segmenter(
                image, channel_axis, spacing, mask=mask, boundary_map=walls, **asdict(request.options)
            )
        self._prepared.append((wanted, segmenter))
        return segmenter

    def solve(self, request: Request, shown: Answer | None = None) -> Answer:
        """Frames whose inputs are those of `shown` are not solved again. If all are, `shown` itself comes back."""
        started, preparing = perf_counter(), 0.0
        known = shown.frames if shown and _same_settings(request, shown.request) else ()
        parts = (seeded_frames(request) if request.all_frames else []) or [request.part]
        frames, lacking = [], []
        for done, part in enumerate(parts):
            checkpoint("reading seeds", done / len(parts))
            seeds = snapshot(request, part.box)
            if missing := what_is_missing(request, seeds.values, seeds.background, bool(seeds.occupied)):
                lacking.append((part, missing))
            elif frame := next((frame for frame in known if frame.snapshot.same_as(seeds)), None):
                frames.append(frame)
            else:
                before = perf_counter()
                segmenter = self.prepare(request, part)
                preparing += perf_counter() - before
                frames.append(Frame(part, seeds, solve_part(segmenter, part, seeds, request.options)))
        if not frames:
            raise MissingSeeds(lacking[0][1])
        if shown and tuple(frames) == known:
            return shown
        grid, threshold = request.grid, request.options.cutoff
        labels, continuous = joined_labels(grid, frames, threshold), joined_continuous(grid, frames)
        warnings = _warnings(request, frames, [part for part, _ in lacking])
        seconds = perf_counter() - started - preparing
        return Answer(request, tuple(frames), threshold, labels, continuous, seconds, warnings)


def solve_part(segmenter: Segmenter, part: Part, seeds: Snapshot, options: Options) -> Result:
    index = tuple(side if axis in part.axes else 0 for axis, side in enumerate(part.box))
    occupied: Any = seeds.occupied_array()
    return segmenter.segment(
        picked(seeds.seed_array(), index),
        occupied=None if occupied is None else picked(occupied, index),
        **asdict(options.changed(background=seeds.background)),
    )


def _same_settings(request: Request, other: Request) -> bool:
    options = [each.options.changed(threshold=None) for each in (request, other)]
    return request.source == other.source and options[0] == options[1]


def _warnings(request: Request, frames: list[Frame], lacking: list[Part]) -> tuple[str, ...]:
    grid = request.grid
    found = [warning for frame in frames for warning in frame.result.report.warnings]
    if lacking:
        found.append(f"{len(lacking)} frame(s) with too few seeds were left out, first {lacking[0].describe(grid)}.")
    if stray := len(request.points) - len(points_in(request, whole(grid.shape))):
        found.append(f"{stray} point(s) outside the image were left out.")
    if grid.shape != grid.level_shape and any(_is_cut(request, frame) for frame in frames):
        found.append("An object is cut by the edge of the seeds layer; centre the view on it and press New.")
    return tuple(dict.fromkeys(found))


def _is_cut(request: Request, frame: Frame) -> bool:
    """Whether an object touches a side of the window beyond which the image goes on."""
    grid = request.grid
    for box, _ in filled_blocks(frame.result.labels):
        for axis, side in zip(frame.part.axes, box, strict=True):
            window = grid.window[axis]
            if (side.start == 0 < window.start) or side.stop + window.start == window.stop < grid.level_shape[axis]:
                return True
    return False
