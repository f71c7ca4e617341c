"""Segment the frames of a movie one at a time. A still image is a movie with no time axis."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import TYPE_CHECKING, TypedDict, cast

import numpy as np
from numpy.typing import DTypeLike

from napari_l1plus._arrays import sparse
from napari_l1plus._arrays.boxes import shape_of
from napari_l1plus._arrays.sparse import distinct, filled_blocks
from napari_l1plus._arrays.types import Array, Block, Box, WritableArray, is_lazy
from napari_l1plus._arrays.views import Intersection, lazy_slice, split_channels
from napari_l1plus._data.axes import SPACE, Frame, frame_index, without
from napari_l1plus._data.checks import MissingSeeds, missing_seeds
from napari_l1plus._data.examples import Bounds, Example, Examples
from napari_l1plus._data.kinds import Kind
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Report, Result, summed
from napari_l1plus._ops.segment import ImageKeywords, Segmenter, segment

if TYPE_CHECKING:
    from napari_l1plus._ops.region_frames import RegionFrames

MAX_FRAMES = 10**7
KEPT_PIXELS = 2**25  # a cache keeps frames prepared until they hold this many in all


@dataclass(frozen=True, eq=False)
class Hyperstack:
    """An image with a letter for each axis, or a list of such images as channels, and what `segment` takes with it.

    The mask and the boundary map have no channel axis. Without the T axes, they serve every frame.
    """

    image: Array | list[Array]
    axes: str
    spacing: Sequence[float] | None = None
    mask: Array | None = None
    boundary_map: Array | None = None
    windowed: bool | None = None

    @property
    def label_axes(self) -> str:
        return self.axes.replace("C", "")

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its labels."""
        return without("C", self.axes, (self.image[0] if isinstance(self.image, list) else self.image).shape)

    def channels(self) -> list[Array]:
        return self.image if isinstance(self.image, list) else split_channels(self.image, self.axes)

    def narrowed(self, kind: Kind, parent: Array | None) -> Hyperstack:
        """With only the kind's channels, and masked by the objects of its `parent` if it is sought within them."""
        stack = replace(self, image=kind.picked(self.channels()), axes=self.label_axes) if kind.channels else self
        if not kind.within or parent is None:
            return stack
        return replace(stack, mask=parent if self.mask is None else Intersection(parent, self.mask))

    def as_movie(self) -> Hyperstack:
        """Without a time axis, the slices of a stack are its frames."""
        if "T" in self.axes or "Z" not in self.axes:
            return self
        spacing = self.spacing and without("Z", self.label_axes, self.spacing)
        return replace(self, axes=self.axes.replace("Z", "T"), spacing=spacing, windowed=None)

    def frame(self, frame: Frame) -> tuple[Array, ImageKeywords]:
        """One frame's image, still lazy if it was, and the keywords of `segment` that describe it."""
        if isinstance(self.image, list):
            image, axes = sparse.stacked([frame_of(each, self.axes, frame) for each in self.image]), "C"
        else:
            image, axes = frame_of(self.image, self.axes, frame), self.axes.replace("T", "")
        return image, ImageKeywords(
            channel_axis=axes.index("C") if "C" in axes else None,
            spacing=self.spacing,
            mask=self.layer_frame(self.mask, frame),
            boundary_map=self.layer_frame(self.boundary_map, frame),
            windowed=self.windowed,
        )

    def layer_frame(self, array: Array | None, frame: Frame) -> Array | None:
        return None if array is None else frame_of(array, self.label_axes, frame)


@dataclass(frozen=True, eq=False)
class FrameResults:
    """For each frame that was solved: its seed values, its report and, unless it went to a `store`, its result."""

    stack: Hyperstack
    values: dict[Frame, set[int]]
    reports: dict[Frame, Report]
    results: dict[Frame, Result]
    warnings: tuple[str, ...]

    @property
    def report(self) -> Report:
        return replace(summed(list(self.reports.values())), warnings=self.warnings)

    def labels(self, threshold: float, dtype: DTypeLike, axes: str) -> WritableArray:
        """A new array with these axes, of which a C has length 1."""
        joined = sparse.zeros(self._shape(axes), dtype)
        for frame, result in self.results.items():
            labels = result.labels if threshold == result.report.threshold else result.labels_at(threshold)
            paste_frame(joined, axes, frame, labels)
        return joined

    def continuous(self, axes: str) -> Array:
        """As `labels`, but it may share the results' memory."""
        shape, first = self._shape(axes), next(iter(self.results.values())).continuous
        if not is_lazy(first) and first.size == math.prod(shape):
            return first.reshape(shape)
        blocks = [block for frame, each in self.results.items() for block in _blocks(axes, frame, each.continuous)]
        joined = sparse.pasted(shape, np.float32, blocks)
        return np.asarray(joined) if math.prod(shape) <= sparse.LARGEST_IN_MEMORY else joined

    def least_sure(self, first: Frame | None = None) -> tuple[int, ...] | None:
        """The pixel where a stroke is most needed: in the frame `first`, if that was solved and is in doubt."""
        for frame in sorted(self.results, key=lambda frame: frame != first):
            if (index := self.results[frame].least_sure()) is not None:
                times, places = iter(frame), iter(index)
                return tuple(next(times if letter == "T" else places) for letter in self.stack.label_axes)
        return None

    def _shape(self, axes: str) -> tuple[int, ...]:
        lengths = iter(self.stack.shape)
        return tuple(1 if letter == "C" else next(lengths) for letter in axes)


class Guides(TypedDict):
    """The keywords of `Segmenter.segment` that guide one frame."""

    occupied: Array | None
    examples: Examples
    bounds: Bounds
    readings: Mapping[int, int]


class FrameCache:
    """Prepared frames and their last results, for one hyperstack and one thread at a time."""

    def __init__(self) -> None:
        self.preparing = 0.0  # seconds, so far
        self.regions: RegionFrames | None = None  # the same, for a kind of regions
        self._stack: Hyperstack | None = None
        self._prepared: dict[Frame, tuple[object, Segmenter]] = {}  # the most recently used last
        self._solved: dict[Frame, tuple[object, Result]] = {}

    def segmenter(self, stack: Hyperstack, frame: Frame, options: Options) -> Segmenter:
        if stack is not self._stack:
            self._stack, self._prepared, self._solved = stack, {}, {}
        wanted = options.model, options.sam_model, options.superpixel_size
        made_for, segmenter = self._prepared.pop(frame, (None, None))
        pixels = math.prod(without("T", stack.label_axes, stack.shape))
        while self._prepared and (len(self._prepared) + 1) * pixels > KEPT_PIXELS:
            del self._prepared[next(iter(self._prepared))]
        if segmenter is None or made_for != wanted:
            started, segmenter, (image, keywords) = perf_counter(), None, stack.frame(frame)
            segmenter = Segmenter(image, **keywords, **options.keywords())
            self.preparing += perf_counter() - started
        self._prepared[frame] = wanted, segmenter
        return segmenter

    def segment(self, stack: Hyperstack, frame: Frame, seeds: Array, guides: Guides, options: Options) -> Result:
        """The same result as last time, if no more than the threshold has changed."""
        layers = seeds, guides["occupied"], cast(Array | None, guides["examples"].labels)
        bounds = {value: (box, mask.tobytes()) for value, (box, mask) in guides["bounds"].items()}
        inputs = (
            stack,
            options.changed(threshold=None),
            guides["examples"].elsewhere,
            bounds,
            guides["readings"],
            *map(_fingerprint, layers),
        )
        known, result = self._solved.get(frame, (None, None))
        if result is None or inputs != known:
            result = self.segmenter(stack, frame, options).segment(seeds, **guides, **options.keywords())
            self._solved[frame] = inputs, result
        return result

    def keep_results(self, frames: Iterable[Frame]) -> None:
        self._solved = {frame: self._solved[frame] for frame in frames if frame in self._solved}


def segment_frames(
    stack: Hyperstack,
    seeds: Array,
    options: Options,
    *,
    occupied: Array | None = None,
    examples: Array | None = None,
    elsewhere: Sequence[Example] = (),
    bounds: Bounds | None = None,
    readings: Mapping[int, int] | None = None,
    frames: Iterable[Frame] | None = None,
    warnings: Sequence[str] = (),
    cache: FrameCache | None = None,
    store: Callable[[Frame, Result], None] | None = None,
) -> FrameResults:
    """Segment these `frames`, or all that have seeds. One with too few is skipped, with a warning.

    Seeds, `occupied` and `examples` without the T axes serve every frame. Examples from `elsewhere` serve them all,
    and so do the `readings` of seed values.
    `warnings` are those that reading the seeds gave.
    With a `store`, each result is handed over and not kept, so that a long movie need not fit in memory.
    """
    axes, values = stack.label_axes, {}
    skipped: dict[str, list[Frame]] = defaultdict(list)
    for frame, found in _values_by_frame(stack, seeds, frames).items():
        finished = stack.layer_frame(occupied, frame)
        if missing := missing_seeds(found, options, finished is not None and any(filled_blocks(finished))):
            skipped[missing].append(frame)
        else:
            values[frame] = found
    if not values:
        raise MissingSeeds(" ".join([next(iter(skipped), None) or str(missing_seeds((), options)), *warnings]))
    if cache:
        cache.keep_results(values)
    are_named = frames is None and "T" in axes
    reports: dict[Frame, Report] = {}
    results: dict[Frame, Result] = {}
    for frame in values:
        strokes, taught = frame_of(seeds, axes, frame), Examples(stack.layer_frame(examples, frame), tuple(elsewhere))
        guides = Guides(
            occupied=stack.layer_frame(occupied, frame),
            examples=taught,
            bounds=bounds_in(axes, frame, bounds or {}),
            readings={value: reading for value, reading in (readings or {}).items() if value in values[frame]},
        )
        try:
            if cache:
                result = cache.segment(stack, frame, strokes, guides, options)
            else:
                image, keywords = stack.frame(frame)
                result = segment(image, strokes, **guides, **keywords, **options.keywords())
        except ValueError as error:
            if not are_named:
                raise
            raise ValueError(f"{named_frames([frame])}: {error}") from error
        reports[frame] = result.report
        (store or results.__setitem__)(frame, result)
    notices = [f"{named_frames(each)} {'were' if each[1:] else 'was'} skipped. {why}" for why, each in skipped.items()]
    for text in dict.fromkeys(text for report in reports.values() for text in report.warnings):
        where = named_frames([frame for frame, report in reports.items() if text in report.warnings])
        notices.append(f"{where}: {text}" if are_named else text)
    return FrameResults(stack, values, reports, results, (*warnings, *notices))


def frame_of(array: Array, axes: str, frame: Frame) -> Array:
    """One frame of an array, without reading it. An array that lacks the T axes is the same in every frame."""
    return lazy_slice(array, frame_index(axes, frame)) if frame and len(array.shape) == len(axes) else array


def frame_box(axes: str, frame: Frame, box: Box) -> Box:
    """A box of one frame, as a box of an array with these axes, of which a C has length 1."""
    times, sides = (slice(at, at + 1) for at in frame), iter(box)
    return tuple(slice(0, 1) if letter == "C" else next(times if letter == "T" else sides) for letter in axes)


def paste_frame(target: WritableArray, axes: str, frame: Frame, array: Array) -> None:
    """Write one frame into zeros with these axes."""
    for box, values in _blocks(axes, frame, array):
        target[box] = values


def _blocks(axes: str, frame: Frame, array: Array) -> Iterable[Block]:
    for box, values in filled_blocks(array):
        box = frame_box(axes, frame, box)
        yield box, values.reshape(shape_of(box))


def bounds_in(axes: str, frame: Frame, bounds: Bounds) -> Bounds:
    """Those that lie in the frame, without the T axes."""
    found = {}
    for value, (box, mask) in bounds.items():
        if tuple(side.start for side in without(SPACE, axes, box)) == frame:
            found[value] = without("T", axes, box), mask.reshape(without("T", axes, mask.shape))
    return found


def seed_values(seeds: Array, axes: str) -> dict[Frame, set[int]]:
    """The values in each frame that has any."""
    found: dict[Frame, set[int]] = defaultdict(set)
    for box, block in filled_blocks(seeds):
        times = without(SPACE, axes, box)
        for offset in np.ndindex(shape_of(times)):
            frame = tuple(side.start + step for side, step in zip(times, offset, strict=True))
            found[frame].update(distinct(block[frame_index(axes, offset)]).tolist())
    return {frame: found[frame] for frame in sorted(found) if found[frame]}


def _values_by_frame(stack: Hyperstack, seeds: Array, frames: Iterable[Frame] | None) -> dict[Frame, set[int]]:
    axes, space = stack.label_axes, stack.label_axes.replace("T", "")
    if frames is not None:
        return {frame: seed_values(frame_of(seeds, axes, frame), space).get((), set()) for frame in frames}
    if len(seeds.shape) == len(axes):
        return seed_values(seeds, axes)
    if math.prod(counts := without(SPACE, axes, stack.shape)) > MAX_FRAMES:
        raise ValueError(f"The image has more than {MAX_FRAMES:.0e} frames; give seeds only on those you need.")
    return dict.fromkeys(np.ndindex(counts), seed_values(seeds, space).get((), set()))


def _fingerprint(labels: Array | None) -> list[tuple[Box, bytes]]:
    return [] if labels is None else [(box, values.tobytes()) for box, values in filled_blocks(labels)]


def named_frames(frames: list[Frame]) -> str:
    names = [str(frame[0] if len(frame) == 1 else frame) for frame in frames[:5]]
    more = f" and {len(frames) - 5} more" if frames[5:] else ""
    return f"Frame{'s' * (len(frames) > 1)} {', '.join(names)}{more}"
