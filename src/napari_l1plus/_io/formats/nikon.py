"""Nikon ND2, by nd2. Each stage position is an image."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from napari_l1plus._arrays.types import Box
from napari_l1plus._io.faults import damaged, size_text
from napari_l1plus._io.lazy import kept_open
from napari_l1plus._io.limits import check_piece, check_planes
from napari_l1plus._io.raster import StepSizes, frame_interval, grid_from
from napari_l1plus._io.series import POSITION, Planes, Series, from_planes, one_channel_axis


def read(path: Path) -> list[Series]:
    using = kept_open(file := nd2.ND2File(path))
    loops = {axis: length for axis, length in file.sizes.items() if axis not in "CYXS"}
    in_frame = {axis: length for axis, length in file.sizes.items() if axis not in loops}
    counts, shape = tuple(loops.values()), tuple(in_frame.values())
    check_planes(path, counts)
    check_piece(path, shape, file.dtype.itemsize)
    stored = np.arange(np.prod(counts, dtype=int)).reshape(counts) < file.attributes.sequenceCount
    needed = np.count_nonzero(stored) * np.prod(shape) * file.dtype.itemsize
    if not file.is_legacy and file.attributes.compressionType != "lossless" and needed > path.stat().st_size:
        raise damaged(path, f"it claims {size_text(file.shape)} values")  # nd2 would give zeros for those it lacks
    steps: StepSizes = {}
    names: list[str] = []
    notes: tuple[str, ...] = ()
    channels = [] if file.is_legacy else file.metadata.channels or []
    if file.is_legacy or (channels and channels[0].volume.axesCalibrated[0]):
        size = file.voxel_size()
        steps = {"Y": (size.y, "µm"), "X": (size.x, "µm")}
    for loop in file.experiment:
        if isinstance(loop, nd2.structures.ZStackLoop):
            steps["Z"] = loop.parameters.stepUm, "µm"
        elif isinstance(loop, nd2.structures.TimeLoop | nd2.structures.NETimeLoop) and "T" in loops:
            interval, notes = frame_interval(_times(file, loop, loops))
            steps["T"] = interval, "s"
        elif isinstance(loop, nd2.structures.XYPosLoop):
            names = [point.name or f"position {at}" for at, point in enumerate(loop.parameters.points)]
    # The channels of a frame are taken as planes, so that those of a colour camera can part images.
    split = [in_frame.pop("C")] if "C" in in_frame else []
    stored = np.broadcast_to(stored.reshape(counts + (1,) * len(split)), (*counts, *split))

    def read_plane(index: tuple[int, ...], box: Box) -> np.ndarray:
        with using() as file:
            frame = file.read_frame(int(np.ravel_multi_index(index[: len(counts)], counts)) if counts else 0)
            return np.array(frame.reshape(shape)[index[len(counts) :]][box])

    letters = "".join(axis if axis in "TZCYX" else "C" if axis == "S" else POSITION for axis in file.sizes)
    grid, planes = grid_from(one_channel_axis(letters), steps), Planes(tuple(in_frame.values()), file.dtype, read_plane)
    channel_names = [channel.channel.name for channel in channels]
    return from_planes(path, grid, stored, [planes], "", names, channel_names, rgb="S" in in_frame, notes=notes)


def _times(file: nd2.ND2File, loop: Any, loops: dict[str, int]) -> dict[int, float]:
    """The seconds of some frames: as planned if all phases have one period, and otherwise as recorded."""
    phases = getattr(loop.parameters, "periods", [loop.parameters])
    periods = {phase.periodMs or phase.periodDiff.avg for phase in phases}
    if len(periods) == 1 and min(periods) > 0:
        return {0: 0, 1: min(periods) / 1000}
    stride = math.prod(list(loops.values())[list(loops).index("T") + 1 :])
    last = min(loops["T"] - 1, (file.attributes.sequenceCount - 1) // stride)
    with suppress(IndexError, AttributeError), warnings.catch_warnings(action="ignore"):  # it may record no times
        frames: dict[int, Any] = {at: file.frame_metadata(at * stride) for at in {last * n // 16 for n in range(17)}}
        return {at: frame.channels[0].time.relativeTimeMs / 1000 for at, frame in frames.items()}
    return {}
