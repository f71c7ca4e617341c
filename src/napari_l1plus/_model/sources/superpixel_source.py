"""Distances on superpixels as a source. They know what a stroke can reach, in any shape and at any size."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_l1plus._data.options import Options
from napari_l1plus._model.grids import Vector
from napari_l1plus._model.labelling import Solve, Stopwatch
from napari_l1plus._model.memo import Memo
from napari_l1plus._model.regions.energy import Relaxed
from napari_l1plus._model.regions.region_model import RegionModel
from napari_l1plus._model.sources.source import Estimate, Prompts

CONFIDENCE = 0.7  # a region cannot judge itself, and this is its usual overlap with the truth
FLOOD = 0.06  # a region that takes this share of all that is beyond its reach has flooded; a branching one takes less
LEAST_LABEL = 0.1  # a region's box holds the nodes with a higher relaxed label
REACH_PER_STROKE, REACH_PER_EARLIER = 0.2, 1.3  # of their lengths; with no background stroke, it begins beyond the sum


class SuperpixelSource:
    def __init__(self, model: RegionModel, spacing: Vector, memo: Memo) -> None:
        self._model, self._spacing, self._memo = model, spacing, memo
        self.solves: list[Solve] = []

    def estimates(
        self, prompts: Prompts, owners: Sequence[int], options: Options, watch: Stopwatch
    ) -> dict[int, Estimate]:
        main = prompts.uncorrected or prompts
        is_limited = main.strokes.inferred
        regions = self._model.grown(main.strokes, options, self._reaches(main) if is_limited else None, watch)
        # Background on one side only lets a region flood. It then keeps the limit that it had with no background.
        may_flood = not (is_limited or main.strokes.shared) and options.infers(main.strokes.objects)
        if may_flood and self._model.share_beyond(reaches := self._reaches(main)) > FLOOD:
            regions, is_limited = self._model.grown(main.strokes, options, reaches, watch), True
        if prompts.dabs:
            regions = self._model.corrected(
                prompts.dabs, self._reaches(prompts) if is_limited else None, options, watch
            )
        self.solves = [regions.solve]
        with watch("pixels"):
            return {
                owner: self._memo.get_or_make(("region", regions.digest(owner)), partial(_estimate, regions, owner))
                for owner in owners
            }

    def _reaches(self, prompts: Prompts) -> Vector:
        """How far from its strokes each object may go, where no background is painted."""
        reaches = []
        for owner, pixels in enumerate(prompts.strokes.of_objects, 1):
            low, high, further = pixels.min(0), pixels.max(0), np.zeros(3)
            if earlier := prompts.earlier.get(owner):
                starts, stops = np.array([(side.start, side.stop) for side in earlier.chances.box]).T
                further = np.maximum(low - starts, stops - high)
            length = np.linalg.norm((high - low) * self._spacing)
            reaches.append(REACH_PER_STROKE * length + REACH_PER_EARLIER * max((further * self._spacing).max(), 8))
        return np.array(reaches)


def _estimate(regions: Relaxed, owner: int) -> Estimate:
    return Estimate(regions.field(owner, LEAST_LABEL), CONFIDENCE, regions.edge_kind)
