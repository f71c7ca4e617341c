"""Segment each frame of a scene that has seeds."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._data.checks import missing_seeds
from napari_l1plus._data.result import Report, Result
from napari_l1plus._io import limits
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.raster import SPACE, unread
from napari_l1plus._io.scene import Scene
from napari_l1plus._ops.routes import route_for
from napari_l1plus.mrf._devices import check_device

Frame = tuple[int, ...]  # an index on each T axis


@dataclass(frozen=True, eq=False)
class Outcome:
    labels: Any
    continuous: Any
    values: list[int]  # of the seeds
    reports: dict[Frame, Report]
    warnings: list[str]


def segment_scene(scene: Scene, keep_continuous: bool) -> Outcome:
    check_device(scene.options.device)
    axes = scene.image.axes.replace("C", "")
    painted = _painted_values(scene, axes)
    values = sorted(set().union(*painted.values()))
    if "T" not in axes:
        result = _segment_frame(scene, ())
        return Outcome(result.labels, result.continuous, values, {(): result.report}, list(result.report.warnings))
    has_background = scene.options.border_background or "occupied" in scene.extras
    lacking = {
        frame: missing_seeds(found, scene.options.background, has_background) for frame, found in painted.items()
    }
    warnings = [f"{_name(frame)} was skipped. {message}" for frame, message in lacking.items() if message]
    if len(warnings) == len(painted):
        raise FileFault(warnings[0] if warnings else str(missing_seeds((), scene.options.background)))
    labels = limits.blank(scene.shape, np.min_scalar_type(values[-1]))
    continuous: Any = limits.blank(scene.shape, np.float32) if keep_continuous else None
    reports = {}
    for frame in sorted(frame for frame, message in lacking.items() if not message):
        try:
            result = _segment_frame(scene, frame)
        except ValueError as error:
            raise FileFault(f"{_name(frame)}: {error}") from error
        for whole, part in ((labels, result.labels), (continuous, result.continuous))[: 1 + keep_continuous]:
            for box, block in filled_blocks(part):
                whole[_index(axes, frame, box)] = block
        reports[frame] = result.report
        warnings += [f"{_name(frame)}: {warning}" for warning in result.report.warnings]
    return Outcome(labels, continuous, values, reports, warnings)


def is_windowed(scene: Scene) -> bool:
    sizes = dict(zip(scene.image.axes, scene.image.shape, strict=True))
    pixels = math.prod(sizes.get(letter, 1) for letter in SPACE)
    return pixels > limits.WHOLE_PIXELS or pixels * sizes.get("C", 1) > limits.WHOLE_VALUES


def frame_of(array: Any, axes: str, frame: Frame) -> Any:
    """One frame, unread. An array without the T axes serves every frame."""
    return unread(array, _index(axes, frame)) if frame and len(array.shape) == len(axes) else array


def _segment_frame(scene: Scene, frame: Frame) -> Result:
    axes = scene.image.axes
    arrays = {"seeds": scene.seeds, **scene.extras}
    arrays = {role: frame_of(array, axes.replace("C", ""), frame) for role, array in arrays.items()}
    channel_axis = axes.replace("T", "").index("C") if "C" in axes else None
    image = frame_of(scene.image.data, axes, frame)
    # The size alone decides, so that the same pixels give the same labels in every format.
    engine = route_for(
        image, channel_axis, scene.spacing, arrays.get("mask"), arrays.get("boundary_map"), is_windowed(scene)
    )
    return engine.segment(arrays["seeds"], arrays.get("occupied"), scene.options)


def _painted_values(scene: Scene, axes: str) -> dict[Frame, set[int]]:
    times = [at for at, letter in enumerate(axes) if letter == "T"]
    shared = len(scene.seeds.shape) < len(axes)
    painted: dict[Frame, set[int]] = defaultdict(set)
    for box, block in filled_blocks(scene.seeds):
        own = [] if shared else times
        for offset in np.ndindex(*(block.shape[at] for at in own)):
            part = block if shared else block[_index(axes, offset)]
            if found := np.unique(part[part != 0]).tolist():
                painted[tuple(box[at].start + step for at, step in zip(own, offset, strict=True))].update(found)
    if not shared:
        return dict(painted)
    counts = [scene.shape[at] for at in times]
    if math.prod(counts) > limits.MAX_PLANES:
        raise FileFault(f"The image has more than {limits.MAX_PLANES:.0e} frames; give seeds only on those you need.")
    return dict.fromkeys(np.ndindex(*counts), painted[()])


def _index(axes: str, frame: Frame, box: tuple[slice, ...] = ()) -> tuple[int | slice, ...]:
    times, sides = iter(frame), iter(box)
    return tuple(next(times) if letter == "T" else next(sides, slice(None)) for letter in axes)


def _name(frame: Frame) -> str:
    return "Frame " + ", ".join(map(str, frame))
