"""The results of a request's frames, put together for layers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_l1plus._arrays.boxes import shape_of
from napari_l1plus._arrays.sparse import filled_blocks, is_lazy, pasted
from napari_l1plus._data.result import Report, Result, summed
from napari_l1plus._viewer.model.grid import Grid
from napari_l1plus._viewer.model.label_array import LARGEST_IN_MEMORY, LabelArray, type_for, zeros
from napari_l1plus._viewer.model.parts import Part
from napari_l1plus._viewer.model.request import Request
from napari_l1plus._viewer.model.seeds import Snapshot


@dataclass(frozen=True, eq=False)
class Frame:
    part: Part
    snapshot: Snapshot
    result: Result


@dataclass(frozen=True, eq=False)
class Answer:
    request: Request
    frames: tuple[Frame, ...]
    threshold: float
    labels: Any  # these two have the shape of a layer on the grid
    continuous: Any
    seconds: float  # without preparation
    warnings: tuple[str, ...]

    @property
    def report(self) -> Report:
        total = summed([frame.result.report for frame in self.frames])
        return replace(total, threshold=self.threshold, warnings=self.warnings)

    def at(self, threshold: float) -> Answer:
        return replace(self, threshold=threshold, labels=joined_labels(self.request.grid, self.frames, threshold))

    def least_sure(self, in_view: Part | None = None) -> tuple[int, ...] | None:
        """An index of the grid: in the part in view, if that was solved and is in doubt."""
        for frame in sorted(self.frames, key=lambda frame: frame.part != in_view):
            if (index := frame.result.least_sure()) is not None:
                return tuple(side.start for side in frame.part.lifted(tuple(slice(at, at + 1) for at in index)))
        return None


def joined_labels(grid: Grid, frames: Sequence[Frame], threshold: float) -> Any:
    """Labels that can be painted on."""
    dtype = type_for(max(max(frame.snapshot.values) for frame in frames))
    arrays = [labels_at(frame.result, threshold) for frame in frames]
    if _fills(grid, arrays):
        return arrays[0].astype(dtype).reshape(grid.layer_shape)
    return _joined(grid, frames, arrays, dtype)


def joined_continuous(grid: Grid, frames: Sequence[Frame]) -> Any:
    arrays = [frame.result.continuous for frame in frames]
    if _fills(grid, arrays):
        return arrays[0].reshape(grid.layer_shape)
    if math.prod(grid.shape) <= LARGEST_IN_MEMORY:
        return _joined(grid, frames, arrays, np.float32)
    blocks = []
    for frame, array in zip(frames, arrays, strict=True):
        for box, values in filled_blocks(array):
            box = grid.for_layer(frame.part.lifted(box), slice(0, 1))
            blocks.append((box, values.reshape(shape_of(box))))
    return pasted(grid.layer_shape, np.float32, blocks)


def labels_at(result: Result, threshold: float) -> Any:
    return result.labels if threshold == result.report.threshold else result.labels_at(threshold)


def _fills(grid: Grid, arrays: list[Any]) -> bool:
    return not is_lazy(arrays[0]) and arrays[0].size == math.prod(grid.shape)


def _joined(grid: Grid, frames: Sequence[Frame], arrays: list[Any], dtype: Any) -> Any:
    joined = LabelArray(zeros(grid.layer_shape, dtype), grid.layer_channel)
    for frame, array in zip(frames, arrays, strict=True):
        for box, values in filled_blocks(array):
            box = frame.part.lifted(box)
            joined.write(box, values.reshape(shape_of(box)))
    return joined.data
