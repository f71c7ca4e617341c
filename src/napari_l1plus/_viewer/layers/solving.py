"""Solve a request, and put the frames' results together as data for layers."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from time import perf_counter
from typing import TYPE_CHECKING

from napari_l1plus._arrays.labels import copy_labels, label_type, pieces
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.types import Array, WritableArray
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._batch.region_lesson import regions_of_works
from napari_l1plus._data.seeds import Seeds
from napari_l1plus._ops import edit
from napari_l1plus._ops.frames import FrameCache, FrameResults, segment_frames
from napari_l1plus._ops.region_frames import RegionFrames
from napari_l1plus._viewer.layers.request import Request

if TYPE_CHECKING:
    from napari_l1plus._model.pixel_classes import LearntRegions


@dataclass(frozen=True, eq=False)
class Segmentation:
    request: Request
    seeds: Array  # as they were when it was solved
    frames: FrameResults
    threshold: float
    labels: WritableArray  # these two have the shape of a layer on the grid
    continuous: Array
    seconds: float  # without preparing the image

    def at(self, threshold: float) -> Segmentation:
        return replace(self, threshold=threshold, labels=_labels(self.request, self.frames, threshold))


def solve_frames(request: Request, cache: FrameCache, seeds: Seeds | None = None) -> FrameResults:
    grid, seeds = request.grid, seeds or request.read_seeds(request.seeds_box)
    if request.kind.is_regions:
        return _solve_regions(request, cache, seeds)

    def copied(labels: Array | None) -> Array | None:
        """The user may be painting."""
        return None if labels is None else Patchwork(grid.shape, labels.dtype, pieces(labels, grid.axes, request.box))

    occupied = copied(request.occupied)
    examples = occupied if request.examples is request.occupied else copied(request.examples)
    strokes: Array = seeds.array
    warnings = list(seeds.warnings)
    if occupied is not None and (buried := edit.buried_strokes(occupied, strokes, grid.axes, seeds.background)):
        kept = copy_labels(strokes)
        edit.apply(kept, [edit.fill(kept, mark, 0) for marks in buried.values() for mark in marks])
        strokes = kept
        warnings.append(f"A stroke inside object {min(buried)[1]} is left out; another inside it splits it.")
    frames = segment_frames(
        request.stack,
        strokes,
        request.options.changed(background=seeds.background),
        occupied=occupied,
        examples=examples,
        elsewhere=request.elsewhere,
        bounds=request.hints.bound_masks(grid.shape),
        readings=request.hints.readings,
        frames=None if request.all_frames else [request.frame],
        warnings=warnings,
        cache=cache,
    )
    if grid.shape != grid.level_shape and _is_cut(request, frames):
        cut = "An object is cut by the edge of the seeds layer; centre the view on it and press New."
        return replace(frames, warnings=(*frames.warnings, cut))
    return frames


def solve(request: Request, cache: FrameCache, shown: Segmentation | None = None) -> Segmentation:
    """If no frame's result differs from that of `shown`, that comes back itself."""
    started, threshold = perf_counter() - cache.preparing, request.options.cutoff
    frames = solve_frames(request, cache, seeds := request.read_seeds(request.seeds_box))
    if shown and (frames.results, frames.warnings) == (shown.frames.results, shown.frames.warnings):
        return shown
    labels, continuous = _labels(request, frames, threshold), frames.continuous(_layer_axes(request))
    seconds = perf_counter() - cache.preparing - started
    return Segmentation(request, seeds.array, frames, threshold, labels, continuous, seconds)


def learnt_elsewhere(request: Request, regions: RegionFrames) -> LearntRegions | None:
    """What the folder's other images teach of a kind of regions, if they are like this one."""
    if learnt := regions_of_works(request.teachers):
        with suppress(ValueError):
            regions.segmenter(request.frame).check(learnt)
            return learnt
    return None


def _solve_regions(request: Request, cache: FrameCache, seeds: Seeds) -> FrameResults:
    regions, options = RegionFrames.in_cache(cache, request.stack), request.options.changed(background=seeds.background)
    frames = None if request.all_frames else [request.frame]
    return regions.segment(seeds.array, options, learnt_elsewhere(request, regions), frames, seeds.warnings)


def _labels(request: Request, frames: FrameResults, threshold: float) -> WritableArray:
    return frames.labels(threshold, label_type(max(map(max, frames.values.values()))), _layer_axes(request))


def _layer_axes(request: Request) -> str:
    return "".join(request.grid.for_layer(request.stack.label_axes, "C"))


def _is_cut(request: Request, frames: FrameResults) -> bool:
    """Whether an object touches a side of the window beyond which the image goes on."""
    grid, solved = request.grid, [axis for axis, letter in enumerate(request.stack.label_axes) if letter != "T"]
    for box, _ in (block for result in frames.results.values() for block in filled_blocks(result.labels)):
        for axis, side in zip(solved, box, strict=True):
            window = grid.window[axis]
            if (side.start == 0 < window.start) or side.stop + window.start == window.stop < grid.level_shape[axis]:
                return True
    return False
