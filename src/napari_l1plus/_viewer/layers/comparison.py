"""The four methods on the same seeds, as pictures of one plane."""

from __future__ import annotations

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np
from skimage.segmentation import find_boundaries

from napari_l1plus._arrays.boxes import Box, hull, shape_of
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import without
from napari_l1plus._data.checks import MissingSeeds
from napari_l1plus._data.result import Report
from napari_l1plus._ops.frames import FrameCache, frame_box
from napari_l1plus._viewer.layers.request import Request
from napari_l1plus._viewer.layers.solving import solve_frames
from napari_l1plus.mrf._devices import runs_on_gpu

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


def compare(request: Request, cache: FrameCache, index: tuple[int, ...], plane: tuple[int, ...]) -> list[Trial]:
    """Solve the frame in view with each method, and draw the plane through `index`."""
    box: Box | None = None
    trials = []
    for method in METHOD_NAMES:
        keeps_device = request.options.model == "sam2" or runs_on_gpu(method, request.options.solver)
        device = request.options.device if keeps_device else "cpu"
        options = request.options.changed(method=method, device=device)
        cache.keep_results(())  # so that each is timed
        started = perf_counter() - cache.preparing
        try:
            (result,) = solve_frames(replace(request, options=options, all_frames=False), cache).results.values()
        except MissingSeeds:
            raise
        except (ValueError, RuntimeError) as error:
            trials.append(Trial(method, error=str(error)))
            continue
        seconds = perf_counter() - cache.preparing - started
        box = box or _crop(request, result.labels, index, plane)
        cut = tuple(side if axis in plane else side.start for axis, side in enumerate(box))
        own = without("T", request.stack.label_axes, cut)
        picks = _picks(shape_of(box), request.grid.spacing(plane), plane)
        picture = _picture([np.asarray(channel[cut])[picks] for channel in request.stack.channels()])
        picture[find_boundaries(np.asarray(result.labels[own])[picks], mode="thick")] = (255, 230, 0)
        shade = (np.asarray(result.continuous[own])[picks] * 255).astype(np.uint8)
        trials.append(Trial(method, seconds, result.report, picture, np.stack([shade] * 3, axis=-1)))
    return trials


def _crop(request: Request, labels: Array, index: tuple[int, ...], plane: tuple[int, ...]) -> Box:
    """The objects with a margin, in the plane nearest to `index` that passes through them."""
    boxes = [frame_box(request.stack.label_axes, request.frame, box) for box, _ in filled_blocks(labels)]
    around = hull(boxes) if boxes else tuple(slice(at, at + 1) for at in index)
    sides = []
    for axis, (side, at, end) in enumerate(zip(around, index, request.grid.shape, strict=True)):
        margin = max(16, (side.stop - side.start) // 4)
        at = at if side.start <= at < side.stop else (side.start + side.stop) // 2
        wide = slice(max(0, side.start - margin), min(end, side.stop + margin))
        sides.append(wide if axis in plane else slice(at, at + 1))
    return tuple(sides)


def _picks(shape: tuple[int, ...], spacing: tuple[float, ...], plane: tuple[int, ...]) -> tuple[np.ndarray, ...]:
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
