"""Label the regions of a job's image: a movie frame by frame, and a large image tile by tile."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from napari_l1plus._arrays.boxes import tiles, whole
from napari_l1plus._arrays.sparse import zeros
from napari_l1plus._arrays.stored import source_of
from napari_l1plus._arrays.types import Array, Box, is_lazy
from napari_l1plus._arrays.views import chunk_shape
from napari_l1plus._batch.job import Job
from napari_l1plus._data.axes import Frame
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Result
from napari_l1plus._io.atomic import scratch_beside
from napari_l1plus._ops.frames import FrameResults, Hyperstack, paste_frame
from napari_l1plus._ops.region_frames import RegionFrames
from napari_l1plus._ops.side_by_side import each_done

if TYPE_CHECKING:
    from distributed import Client

    from napari_l1plus._model.pixel_classes import LearntRegions


def label_regions(
    stack: Hyperstack,
    seeds: Array | None,
    options: Options,
    earlier: LearntRegions | None,
    job: Job,
    warnings: Sequence[str] = (),
    client: Client | None = None,
) -> tuple[FrameResults, dict[str, Array]]:
    """The reports; and the labels, with the continuous labels if the job writes those."""
    arrays: dict[str, Array] = {}
    movies = {}

    def store(frame: Frame, result: Result) -> None:
        for role in ("labels", "continuous") if job.continuous else ("labels",):
            values = getattr(result, role)
            values = _on_disk(values, job.labels, client) if is_lazy(values) else values
            if frame and role not in movies:
                movies[role] = zeros(stack.shape, values.dtype)
            if frame:
                paste_frame(movies[role], stack.label_axes, frame, values)
            arrays[role] = movies.get(role, values)

    return RegionFrames(stack, keep=False).segment(seeds, options, earlier, None, warnings, store), arrays


def _on_disk(lazy: Array, output: Path, client: Client | None) -> Array:
    """Each tile is labelled once, however often it is then read. `write_outcome` deletes the files."""
    import zarr

    source, folder, steps = source_of(lazy), scratch_beside(output), chunk_shape(lazy) or lazy.shape
    stored = zarr.create_array(str(folder), shape=tuple(lazy.shape), chunks=steps, dtype=lazy.dtype.name, fill_value=0)
    boxes = list(tiles(whole(lazy.shape), steps))
    for box, values in zip(
        boxes, each_done("labelling", partial(_read, source), boxes, len(boxes), client), strict=True
    ):
        stored[box] = values
    return stored


def _read(array: Array, box: Box) -> np.ndarray:
    return np.asarray(array[box])
