"""The four methods on the same seeds, as pictures of one plane."""

from __future__ import annotations

from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from skimage.segmentation import find_boundaries

from napari_l1plus._arrays.boxes import Box, hull, shape_of
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._data.result import Report
from napari_l1plus._viewer.model.pixels import read_channels
from napari_l1plus._viewer.model.request import Request
from napari_l1plus._viewer.model.seeds import MissingSeeds, snapshot, what_is_missing
from napari_l1plus._viewer.model.solver import Solver, solve_part

METHOD_NAMES = {"compact": "Compact LP", "lp": "Conventional LP", "qp": "QP (random walker)", "graphcut": "Graph cut"}
PICTURE_WIDTH = 260


@dataclass(frozen=True, eq=False)
class Trial:
    """One method's result, or why it has none. The pictures are RGB."""

    method: str
    seconds: float = 0.0
    report: Report | None = None
    outlines: np.ndarray | None = None
    continuous: np.ndarray | None = None
    error: str = ""


def compare(
    solver: Solver, request: Request, devices: dict[str, str], index: tuple[int, ...], plane: tuple[int, ...]
) -> list[Trial]:
    """Solve the part in view with each method, on the device given for it, and draw the plane through `index`."""
    part = request.part
    seeds = snapshot(request, part.box)
    if missing := what_is_missing(request, seeds.values, seeds.background, bool(seeds.occupied)):
        raise MissingSeeds(missing)
    segmenter = solver.prepare(request, part)
    box: Box | None = None
    trials = []
    for method, device in devices.items():
        started = perf_counter()
        try:
            result = solve_part(segmenter, part, seeds, request.options.changed(method=method, device=device))
        except (ValueError, RuntimeError) as error:
            trials.append(Trial(method, error=str(error)))
            continue
        seconds = perf_counter() - started
        box = box or _crop(request, result.labels, index, plane)
        own = tuple(box[axis] if axis in plane else box[axis].start for axis in part.axes)
        picks = _picks(shape_of(box), request.grid.spacing(plane), plane)
        picture = _picture([channel[picks] for channel in read_channels(request.source.images, box, plane)])
        picture[find_boundaries(np.asarray(result.labels[own])[picks], mode="thick")] = (255, 230, 0)
        shade = (np.asarray(result.continuous[own])[picks] * 255).astype(np.uint8)
        trials.append(Trial(method, seconds, result.report, picture, np.stack([shade] * 3, axis=-1)))
    return trials


def _crop(request: Request, labels: Any, index: tuple[int, ...], plane: tuple[int, ...]) -> Box:
    """The objects with a margin, in the plane nearest to `index` that passes through them."""
    boxes = [request.part.lifted(box) for box, _ in filled_blocks(labels)]
    around = hull(boxes) if boxes else tuple(slice(at, at + 1) for at in index)
    sides = []
    for axis, (side, at, end) in enumerate(zip(around, index, request.grid.shape, strict=True)):
        margin = max(16, (side.stop - side.start) // 4)
        at = at if side.start <= at < side.stop else (side.start + side.stop) // 2
        wide = slice(max(0, side.start - margin), min(end, side.stop + margin))
        sides.append(wide if axis in plane else slice(at, at + 1))
    return tuple(sides)


def _picks(shape: tuple[int, ...], spacing: tuple[float, ...], plane: tuple[int, ...]) -> Any:
    """The index that resamples the plane to square pixels, `PICTURE_WIDTH` of them along its longer side."""
    lengths = np.array([shape[axis] for axis in plane])
    extent = lengths * spacing
    counts = np.maximum(1, np.round(PICTURE_WIDTH * extent / extent.max())).astype(int)
    return np.ix_(*(np.arange(count) * length // count for count, length in zip(counts, lengths, strict=True)))


def _picture(channels: list[np.ndarray]) -> np.ndarray:
    planes = np.nan_to_num(np.stack(channels, axis=-1).astype(float), posinf=0, neginf=0)
    if len(channels) != 3:
        planes = planes.mean(axis=-1, keepdims=True).repeat(3, axis=-1)
    low, high = np.percentile(planes, (0.2, 99.8))
    return (np.clip((planes - low) / ((high - low) or 1), 0, 1) * 255).astype(np.uint8)
