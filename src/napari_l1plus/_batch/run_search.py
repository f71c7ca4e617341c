"""Run one job that has examples in place of seeds: from an image file to its labels and its table."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_l1plus._arrays.sparse import zeros
from napari_l1plus._arrays.stored import is_dask
from napari_l1plus._arrays.types import Array, Box
from napari_l1plus._arrays.views import Patchwork, Sliceable
from napari_l1plus._batch.job import Job
from napari_l1plus._batch.job_inputs import JobInputs, channel_count, completed, is_work, open_inputs, with_channels
from napari_l1plus._batch.lesson import LearntExamples, marked_frame, plain_frame
from napari_l1plus._batch.run_job import Outcome, check_against, write_outcome
from napari_l1plus._data.axes import SPACE, Frame, without
from napari_l1plus._data.result import Found, Report
from napari_l1plus._io import limits
from napari_l1plus._io.faults import FileFault, size_text
from napari_l1plus._io.image_axes import as_image
from napari_l1plus._io.images import open_raster
from napari_l1plus._io.raster import Raster
from napari_l1plus._ops.finder import Annotated
from napari_l1plus._ops.frames import FrameResults, Hyperstack, paste_frame
from napari_l1plus._ops.object_table import object_rows

if TYPE_CHECKING:
    from distributed import Client


class NeedsCluster(Exception):
    """The image is so large that its tiles should be shared out."""


def run_search(
    job: Job, lesson: LearntExamples, earlier: Collection[str] = (), client: Client | None = None
) -> dict[str, Any]:
    """As `run_job`. A large image needs a `client`."""
    return write_outcome(job, earlier, partial(_searched, job, lesson, client))


def open_target(job: Job, lesson: LearntExamples) -> JobInputs:
    """The image to search, with the channels that the examples had, and with no seeds."""
    assert job.image
    if is_work(job.image):
        inputs = open_inputs(replace(job, image=None, seeds=job.image, like=()))
    else:
        image = as_image(job.image, open_raster(job.image, job.series), job.axes, lesson.fits)
        inputs = JobInputs(image, np.zeros(()), lesson.options, [job.image, *image.files], list(image.notes))
        inputs = completed(job, inputs)
        if channel_count(image) == lesson.split:
            inputs.image = with_channels(inputs.image, lesson.channels)
            inputs.notes.append(f"Channels searched, as in the examples: {', '.join(map(str, lesson.channels))}.")
    inputs.options, inputs.seeds = lesson.options, Patchwork(inputs.hyperstack().shape, np.uint8, [])
    return inputs


def _searched(job: Job, lesson: LearntExamples, client: Client | None) -> Outcome:
    assert job.image
    inputs = open_target(job, lesson)
    image, stack, options = inputs.image, inputs.hyperstack(), lesson.options
    inputs.sources += [path for each in lesson.teachers for path in each.sources]
    check_against(job, inputs)
    lesson.finder.check(plain_frame(image, stack, (0,) * image.axes.count("T")).source)
    if client is None and math.prod(without("CT", image.axes, image.shape)) > limits.WHOLE_PIXELS:
        raise NeedsCluster
    if client is not None:
        anywhere = replace(job, image=job.image.absolute(), mask=job.mask and job.mask.absolute())
        stack = portable(stack, partial(_stack_of, anywhere, lesson))
    teacher = lesson.teacher_of(job.image, image.series)
    taught = teacher and open_inputs(teacher.job)
    if taught and taught.hyperstack().shape != stack.shape:
        raise FileFault(f"{job.image} is read as {size_text(stack.shape)}, unlike its examples; correct --axes.")
    taught = taught and replace(taught, image=image)
    classes = taught.classes if taught else {}
    if taught and not taught.is_saved_work:
        inputs.notes += [note for note in taught.notes if note not in inputs.notes]

    roles = ["labels", *["continuous"] * bool(job.continuous)]
    arrays: dict[str, Any] = {}
    reports: dict[Frame, Report] = {}
    rows: list[dict[str, object]] = []
    highest = 0
    for frame in np.ndindex(without(SPACE, stack.label_axes, stack.shape)):
        target, finder, own = plain_frame(image, stack, frame), lesson.finder, False
        if teacher and taught:  # its finished objects keep their ids and their pixels
            target = marked_frame(teacher.job, taught, stack, frame, options)
            if own := frame in teacher.studies:
                finder = replace(finder, studies=(*finder.studies, teacher.studies[frame]))
        found = finder.find(target, options, own=own, client=client)
        reports[frame], highest = found.report, max(highest, found._highest)
        for role in roles:
            if not frame:
                arrays[role] = getattr(found, role)
                continue
            if role not in arrays:
                arrays[role] = zeros(stack.shape, np.uint32 if role == "labels" else np.float32)
            paste_frame(arrays[role], stack.label_axes, frame, getattr(found, role))
        if job.objects:
            rows += _rows(image, target, frame, found, client)
    warnings = tuple(
        dict.fromkeys(text for each in filter(None, [taught, *reports.values()]) for text in each.warnings)
    )
    count = sum(report.objects for report in reports.values())
    examples = len(lesson.finder.likeness.examples["size"])
    summary = (
        f"Found {count} object{'s' * (count != 1)} like the {f'{examples} examples' if examples > 1 else 'example'}."
    )
    results = FrameResults(replace(stack, windowed=False), {}, reports, {}, warnings)
    names = dict.fromkeys(name for row in rows for name in row) or ["index", "score"]
    table = {name: [row.get(name) for row in rows] for name in names}
    table |= {"class": [classes.get(index) for index in table["index"]]} if classes else {}  # type: ignore[call-overload]
    return Outcome(inputs, results, arrays, highest, summary, table)


def _rows(
    image: Raster, target: Annotated, frame: Frame, found: Found, client: Client | None
) -> list[dict[str, object]]:
    times = {f"frame{axis or ''}": at for axis, at in enumerate(frame)}
    letters, unit = "".join(axis.letter for axis in image.space), image.unit_name
    return [times | row for row in object_rows(found, target, letters, image.to_world("CT"), unit, client)]


def _stack_of(job: Job, lesson: LearntExamples) -> Hyperstack:
    return open_target(job, lesson).hyperstack()


def portable(stack: Hyperstack, reopen: Callable[[], Hyperstack]) -> Hyperstack:
    """One that can be sent to a worker, which calls `reopen` for its pixels."""
    mask = None if stack.mask is None else _Reopened(stack, reopen, "mask")
    return replace(stack, image=_Reopened(stack, reopen, "image"), mask=mask)


class _Reopened(Sliceable):
    """An array of a hyperstack that travels to a worker without its pixels, and opens its file there."""

    def __init__(self, stack: Hyperstack, reopen: Callable[[], Hyperstack], role: str) -> None:
        array = getattr(stack, role)
        self.shape, self.dtype = tuple(array.shape), np.dtype(array.dtype)
        self._array: Array | None = array
        self._reopen, self._role = reopen, role

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_array": None}

    def _read(self, box: Box) -> np.ndarray:
        if self._array is None:
            self._array = getattr(self._reopen(), self._role)
        part: Any = self._array[box]
        # On a worker, a Dask array would otherwise hand its chunks to the cluster, and wait for them.
        return part.compute(scheduler="synchronous") if is_dask(part) else np.asarray(part)
