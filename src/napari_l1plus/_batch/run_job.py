"""Run one job: from its input files to its output files."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import version
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_l1plus._arrays.sparse import zeros
from napari_l1plus._arrays.types import Array
from napari_l1plus._batch.job import Job
from napari_l1plus._batch.job_inputs import JobInputs, open_inputs
from napari_l1plus._batch.region_job import label_regions
from napari_l1plus._batch.track_job import track_job
from napari_l1plus._data.axes import Frame, without
from napari_l1plus._data.result import Result
from napari_l1plus._io.atomic import Writer, check_target, publish, remove_leftovers
from napari_l1plus._io.csv_text import Columns, write_features
from napari_l1plus._io.faults import FileFault, size_text
from napari_l1plus._io.label_files import check_format, narrowest_type, write_array
from napari_l1plus._io.overlay import check_picture_name, write_overlay
from napari_l1plus._io.text import write_json
from napari_l1plus._io.track_files import ctc_files, geff_files, geff_library, write_folder
from napari_l1plus._ops.frames import FrameResults, Hyperstack, frame_of, paste_frame, segment_frames
from napari_l1plus._progress import watching_as


class Outcome(NamedTuple):
    """What a job has to write. `arrays` are by the role of their output, and `summary` is a line of the report."""

    inputs: JobInputs
    found: FrameResults
    arrays: dict[str, Array]
    highest_label: int
    summary: str
    table: Columns | None = None
    tracks: dict[str, Any] | None = None  # for the report
    writers: Mapping[str, Writer] = {}  # by role, of any further outputs


def run_job(job: Job, earlier: Collection[str] = ()) -> dict[str, Any]:
    """Returns the report. If anything fails, no output appears and none is changed.

    `earlier` names the outputs of a former run of this same job. Those that exist are kept, with any edits.
    """
    return write_outcome(job, earlier, partial(_segmented, job))


def write_outcome(job: Job, earlier: Collection[str], work: Callable[[], Outcome]) -> dict[str, Any]:
    """Check the outputs, do the work, and write them."""
    try:
        return _write_outcome(job, earlier, work)
    finally:
        remove_leftovers([job.labels])


def _write_outcome(job: Job, earlier: Collection[str], work: Callable[[], Outcome]) -> dict[str, Any]:
    kept = [path for path in job.outputs.values() if path.name in earlier and path.exists()]
    _check_outputs(job, kept)
    request = job.request()
    inputs, found, arrays, highest, summary, table, tracks, more = work()
    report = _report(job, inputs, found, summary) | {"request": request} | ({"tracks": tracks} if tracks else {})
    report["outputs"] = sorted({*earlier, *(path.name for path in job.outputs.values())})

    types = {role: np.dtype(np.float32) if role == "continuous" else np.min_scalar_type(highest) for role in arrays}
    write = partial(write_array, grid=without("C", inputs.image.axes, inputs.image.grid), affine=inputs.image.affine)
    writers: dict[Path, Writer] = {
        job.outputs[role]: partial(write, data=arrays[role], dtype=types[role]) for role in arrays
    }
    writers |= {job.outputs[role]: each for role, each in more.items()}
    if table is not None and (path := job.tracks or job.objects or job.more.get("regions")):
        writers[path] = partial(write_features, columns=table)
    if job.ctc:
        writers[job.ctc] = partial(
            write_folder, files=partial(ctc_files, arrays["labels"], found.stack.label_axes, table)
        )
    if job.geff:
        writers[job.geff] = partial(write_folder, files=partial(geff_files, found.stack.label_axes, table))
    if job.overlay:
        frame = next(iter(found.reports), (0,) * found.stack.axes.count("T"))
        writers[job.overlay] = partial(_draw, inputs=inputs, stack=found.stack, frame=frame, labels=arrays["labels"])
    writers = {path: write for path, write in writers.items() if path not in kept}
    if job.report:
        # If this process is killed between two renames, a batch must tell its own outputs from others'. So the
        # report comes first, unless it would then vouch for earlier files.
        own: dict[Path, Writer] = {job.report: partial(write_json, content=report)}
        writers = writers | own if any(path.exists() for path in writers) else own | writers
    with watching_as("writing"):
        publish(writers, job.overwrite or bool(kept))
    return report


def check_against(job: Job, inputs: JobInputs) -> None:
    """Refuse outputs that would destroy these inputs, or whose format cannot hold them."""
    _protect(job, inputs.sources)
    for path in filter(None, (job.labels, job.continuous)):
        check_format(path, without("C", inputs.image.axes, inputs.image.shape), inputs.image.axes)


def _segmented(job: Job) -> Outcome:
    inputs = open_inputs(job)
    check_against(job, inputs)
    if job.regions or inputs.kind.is_regions:
        return _regions(job, inputs)
    if job.objects:
        raise ValueError("--table goes with --like or --regions; add one, or leave it out.")
    types = {"labels": narrowest_type(inputs.seeds), "continuous": np.dtype(np.float32)}
    types = {role: dtype for role, dtype in types.items() if role in job.outputs}
    tracked = track_job(inputs, job) if job.tracks else None
    found, arrays = (
        (tracked.found, {role: tracked.arrays[role] for role in types}) if tracked else _segment(inputs, types)
    )
    if tracked and job.link:
        summary = f"Masks: {len(tracked.table['index'])} on {len({*tracked.table['frame']})} frames."
        return Outcome(inputs, found, arrays, tracked.highest, summary, tracked.table, tracked.summary)
    values, background = sorted(set().union(*found.values.values())), inputs.options.background
    objects = [value for value in values if value != background]
    listed = ", ".join(map(str, objects)) if len(objects) <= 10 else f"{objects[0]} to {objects[-1]}"
    marked = f"background {background}" if background in values else "no background"
    summary = f"Seeds: {marked}; {len(objects)} object{'s' * (len(objects) > 1)} ({listed})."
    if tracked:
        return Outcome(inputs, found, arrays, tracked.highest, summary, tracked.table, tracked.summary)
    return Outcome(inputs, found, arrays, objects[-1], summary)


def _regions(job: Job, inputs: JobInputs) -> Outcome:
    from napari_l1plus._io.annotation import table_columns
    from napari_l1plus._ops.region_table import measure_regions  # pandas is slow to import

    if job.tracks:
        raise ValueError("Regions cannot be tracked; leave out --track, and every frame will be labelled.")
    stack, table = replace(inputs.hyperstack(), windowed=False), None
    found, arrays = label_regions(stack, inputs.seeds, inputs.options, None, job, inputs.warnings)
    values = sorted(next(iter(found.values.values())) - {inputs.options.background})
    if job.objects or job.more:
        names, unit = (
            {value: inputs.kind.classes.get(value, str(value)) for value in values},
            inputs.image.space[-1].unit,
        )
        measured = measure_regions(
            arrays["labels"], stack.label_axes, stack.spacing or (), unit or "pixel", names, stack.mask
        )
        table = table_columns(measured)
    return Outcome(inputs, found, arrays, values[-1], f"Classes of region: {', '.join(map(str, values))}.", table)


def _segment(inputs: JobInputs, types: dict[str, np.dtype]) -> tuple[FrameResults, dict[str, Array]]:
    """Of each frame's result, only the arrays that `types` names are kept."""
    stack = inputs.hyperstack()
    movies = {role: zeros(stack.shape, dtype) for role, dtype in types.items() if "T" in stack.axes}
    arrays: dict[str, Array] = dict(movies)

    def store(frame: Frame, result: Result) -> None:
        for role in types:
            if frame:
                paste_frame(movies[role], stack.label_axes, frame, getattr(result, role))
            else:
                arrays[role] = getattr(result, role)

    finished = inputs.layers.get("occupied")
    results = segment_frames(
        stack,
        inputs.seeds,
        inputs.options,
        occupied=finished,
        examples=finished,
        elsewhere=inputs.elsewhere,
        bounds=inputs.bounds,
        readings=inputs.readings,
        warnings=inputs.warnings,
        store=store,
    )
    return results, arrays


def _check_outputs(job: Job, kept: list[Path]) -> None:
    for path in filter(None, (job.labels, job.continuous)):
        check_format(path)
    if job.overlay:
        check_picture_name(job.overlay)
    if job.geff:
        geff_library()
    places = [Path(os.path.realpath(path)) for path in job.outputs.values()]
    if any(one.is_relative_to(other) for one, other in permutations(places, 2)):
        raise FileFault("Two outputs have the same name, or one lies inside another; give each its own.")
    _protect(job, list(job.inputs.values()))
    for path in job.outputs.values():
        check_target(path, job.overwrite or path in kept)


def _protect(job: Job, inputs: list[Path]) -> None:
    for output in filter(os.path.exists, job.outputs.values()):
        for source in filter(os.path.exists, inputs):
            around_input = any(map(output.samefile, (source, *source.resolve().parents)))
            if around_input or any(map(source.samefile, output.resolve().parents)):
                raise FileFault(f"Writing {output} would destroy the input {source}; choose another name.")


def _draw(path: Path, inputs: JobInputs, stack: Hyperstack, frame: Frame, labels: Array) -> None:
    axes = stack.axes
    seeds, labels = (frame_of(array, axes.replace("C", ""), frame) for array in (inputs.seeds, labels))
    image = frame_of(inputs.image.data, axes, frame)
    write_overlay(path, image, axes.replace("T", ""), inputs.image.rgb, seeds, labels, inputs.options.background)


def _report(job: Job, inputs: JobInputs, found: FrameResults, summary: str) -> dict[str, Any]:
    image, spacing = inputs.image, found.stack.spacing or ()
    unit = image.space[-1].unit if image.space[-1].step == spacing[-1] else None
    steps = " x ".join(f"{step:.4g}" for step in spacing)
    reading = [
        f"Image: {size_text(image.shape)} {image.data.dtype}, axes {image.axes}, spacing {steps} {unit or 'pixel'}.",
        summary,
        *([f"Channels: {', '.join(image.channel_names)}."] if image.channel_names else []),
        *inputs.notes,
    ]
    if len(inputs.seeds.shape) < len(found.stack.shape):
        reading.append(
            "The seeds have no frames, so they were used for " + ("the first." if job.tracks else "every frame.")
        )
    if found.stack.windowed:
        reading.append("The image is large, so only windows around the strokes were segmented.")
    runs = [{"frame": frame, **asdict(report)} for frame, report in found.reports.items()]
    return {
        "version": version("napari-l1plus"),
        "image": str(inputs.sources[0]),
        "series": image.series,
        **({"like": list(map(str, job.like))} if job.like else {"seeds": str(job.seeds)}),
        "axes": image.axes,
        "shape": image.shape,
        "channels": image.channel_names,
        "spacing": spacing,
        "unit": unit,
        "options": asdict(inputs.options),
        "reading": reading,
        "warnings": list(found.warnings),
        "runs": [{key: _finite(value) for key, value in run.items()} for run in runs],
    }


def _finite(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value  # JSON has no NaN
