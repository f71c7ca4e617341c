"""Label the regions of a movie's frames. Strokes on any frame teach them all. A still image is one frame."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from napari_l1plus._arrays.labels import labels_in
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import SPACE, Frame, without
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Result
from napari_l1plus._ops.frames import FrameCache, FrameResults, Hyperstack, frame_of, seed_values
from napari_l1plus._ops.image_source import ImageSource
from napari_l1plus._ops.side_by_side import each_done
from napari_l1plus.mrf._devices import check_device

if TYPE_CHECKING:
    from napari_l1plus._model.pixel_classes import LearntRegions
    from napari_l1plus._ops.region_segmenter import RegionSegmenter

_KEPT_PIXELS = 2**22  # frames keep their features until they hold this many in all


class RegionFrames:
    """It keeps the features of the last frames, what each painted frame has taught, and the last results."""

    def __init__(self, stack: Hyperstack, keep: bool = True) -> None:
        self.stack, self._keep = stack, keep
        self._segmenters: dict[Frame, RegionSegmenter] = {}  # the most recently used last
        self._taught: dict[Frame, tuple[object, LearntRegions]] = {}
        self._results: dict[Frame, tuple[object, Result]] = {}

    @staticmethod
    def in_cache(cache: FrameCache, stack: Hyperstack) -> RegionFrames:
        if cache.regions is None or cache.regions.stack is not stack:
            cache.regions = RegionFrames(stack)
        return cache.regions

    def segmenter(self, frame: Frame) -> RegionSegmenter:
        from napari_l1plus._ops.region_segmenter import RegionSegmenter  # loads numba

        if (segmenter := self._segmenters.pop(frame, None)) is None:
            image, known = self.stack.frame(frame)
            source = ImageSource(image, known["channel_axis"], known["spacing"], known["mask"], None)
            segmenter = RegionSegmenter(source, self._keep)
        others = _KEPT_PIXELS // math.prod(segmenter.source.shape) * self._keep
        self._segmenters = dict([*list(self._segmenters.items())[::-1][:others][::-1], (frame, segmenter)])
        return segmenter

    def learn(self, seeds: Array | None, earlier: LearntRegions | None = None) -> LearntRegions:
        """From the strokes of all frames, and what other images have taught. It raises `MissingSeeds`."""
        learnt, painted = earlier, self._painted(seeds)
        for frame, strokes in painted.items():
            given = learnt, [(box, values.tobytes()) for box, values in filled_blocks(strokes)]
            if not learnt and len(own := labels_in(strokes)) == 1:  # another class may be painted on another frame
                segmenter = self.segmenter(frame)
                other = next((each for each in painted if labels_in(painted[each]) != own), frame)
                lent = self.segmenter(other).training_sets(painted[other], segmenter) if other != frame else {}
                self._taught[frame] = None, segmenter.learn(strokes, lent=lent)
            elif frame not in self._taught or self._taught[frame][0] != given:
                self._taught[frame] = given, self.segmenter(frame).learn(strokes, learnt)
            learnt = self._taught[frame][1]
        return learnt or self.segmenter(self._first).learn(None)

    def segment(
        self,
        seeds: Array | None,
        options: Options,
        earlier: LearntRegions | None = None,
        frames: Iterable[Frame] | None = None,
        warnings: Sequence[str] = (),
        store: Callable[[Frame, Result], None] | None = None,
    ) -> FrameResults:
        """Label these `frames`, or all. With a `store`, each result is handed over and not kept."""
        check_device(options.solver_device)
        learnt, painted, axes = self.learn(seeds, earlier), self._painted(seeds), self.stack.label_axes
        wanted = list(np.ndindex(without(SPACE, axes, self.stack.shape)) if frames is None else frames)
        given, reports, results = (learnt, options.changed(threshold=None)), {}, dict[Frame, Result]()

        def label(frame: Frame) -> Result:
            known, result = self._results.get(frame, (None, None))
            return (
                result
                if result and known == given
                else self.segmenter(frame).label(learnt, painted.get(frame), options)
            )

        done = each_done("labelling frames", label, wanted, len(wanted)) if wanted[1:] else map(label, wanted)
        for frame, result in zip(wanted, done, strict=True):
            reports[frame] = result.report
            (store or results.__setitem__)(frame, result)
        self._results = {frame: (given, result) for frame, result in results.items()}
        notices = dict.fromkeys([*warnings, *(text for report in reports.values() for text in report.warnings)])
        return FrameResults(
            self.stack, {frame: set(learnt.values) for frame in wanted}, reports, results, tuple(notices)
        )

    @property
    def _first(self) -> Frame:
        return (0,) * self.stack.axes.count("T")

    def _painted(self, seeds: Array | None) -> dict[Frame, Array]:
        """Those with the most classes first, since learning starts from two. Seeds with no frames lie on the first."""
        if seeds is None or len(seeds.shape) < len(self.stack.shape):
            return {} if seeds is None else {self._first: seeds}
        values = seed_values(seeds, axes := self.stack.label_axes)
        return {frame: frame_of(seeds, axes, frame) for frame in sorted(values, key=lambda frame: -len(values[frame]))}
