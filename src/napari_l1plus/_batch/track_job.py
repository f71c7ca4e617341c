"""A job with `--track` or `--link`: follow the objects through the frames, or through the slices of a stack."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_l1plus._arrays.labels import labels_in
from napari_l1plus._arrays.types import Array
from napari_l1plus._arrays.views import split_channels
from napari_l1plus._batch.job import Job
from napari_l1plus._batch.job_inputs import JobInputs
from napari_l1plus._data.axes import Frame
from napari_l1plus._data.result import Report
from napari_l1plus._io.raster import Raster
from napari_l1plus._ops.frames import FrameResults
from napari_l1plus._ops.measure import Columns, basic_measures


@dataclass(frozen=True, eq=False)
class TrackedJob:
    found: FrameResults
    arrays: dict[str, Array]  # read one frame at a time
    table: Columns
    highest: int  # id
    summary: dict[str, Any]  # for the report


def track_job(inputs: JobInputs, job: Job) -> TrackedJob:
    # These load numba, which only a job that tracks needs.
    from napari_l1plus._ops.tracking.linked_masks import NOT_LINKED, link_masks, look_numbered_afresh
    from napari_l1plus._ops.tracking.tracker import Marks, Tracker

    stack, objects = inputs.hyperstack().as_movie(), inputs.objects
    marks = Marks(
        inputs.seeds,
        objects,
        inputs.lineage,
        inputs.elsewhere,
        inputs.bounds,
        inputs.is_saved_work,
        inputs.reopened,
        inputs.readings,
    )
    masks = objects if inputs.is_saved_work else inputs.seeds
    if job.link:
        if masks is None or (inputs.is_saved_work and not inputs.highest_object):
            raise ValueError("The saved work has no committed objects to link; commit them first, or give --track.")
        tracks = link_masks(stack, masks, inputs.options)
    else:
        tracks = Tracker(stack).track(marks, inputs.options, job.entering)
        if masks is not None and not inputs.lineage and look_numbered_afresh(stack, masks, inputs.options):
            tracks = replace(tracks, warnings=(NOT_LINKED.format("--link"),))
    result, along = tracks.result(lazy=True), stack.label_axes.index("T")
    arrays: dict[str, Array] = {role: np.moveaxis(getattr(result, role), 0, along) for role in ("labels", "continuous")}
    reports: dict[Frame, Report] = {(time,): tracks.report([time]) for time in sorted(tracks.records)}
    warnings = *inputs.warnings, *result.report.warnings
    found = FrameResults(stack, {(): labels_in(inputs.seeds)}, reports, {}, warnings)
    summary = {"count": result.report.objects, "parents": result.parents, "lost": result.lost}
    table = _table(inputs.image, arrays["labels"], result.parents, along)
    return TrackedJob(found, arrays, table, max(tracks.names.values()), summary)


def _table(image: Raster, labels: Array, parents: dict[int, int], along: int) -> Columns:
    to_world = image.to_world("C")
    size, unit = abs(np.delete(np.diag(to_world), along).prod()), image.unit_name
    channels, axes = split_channels(image.data, image.axes), image.axes.replace("C", "")
    return basic_measures(labels, channels, axes, to_world, size, unit, parents, along)
