"""Run one job: from its input files to its output files."""

from __future__ import annotations

import math
import os
from collections.abc import Collection
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus._io.atomic import Writer, check_target, publish
from napari_l1plus._io.faults import FileFault, size_text
from napari_l1plus._io.frames import Outcome, frame_of, is_windowed, segment_scene
from napari_l1plus._io.job import Job
from napari_l1plus._io.label_files import check_format, write_array
from napari_l1plus._io.overlay import check_picture_name, write_overlay
from napari_l1plus._io.scene import Scene, open_scene
from napari_l1plus._io.text import write_json


def run_job(job: Job, earlier: Collection[str] = ()) -> dict[str, Any]:
    """Returns the report. If anything fails, no output appears and none is changed.

    `earlier` names the outputs of a former run of this same job. Those that exist are kept, with any edits.
    """
    kept = [path for path in job.outputs.values() if path.name in earlier and path.exists()]
    _check_outputs(job, kept)
    request = job.request()
    scene = open_scene(job)
    _protect(job, scene.sources)
    for path in filter(None, (job.labels, job.continuous)):
        check_format(path, scene.shape)
    outcome = segment_scene(scene, keep_continuous=job.continuous is not None)
    report = _report(job, scene, outcome) | {"request": request}
    report["outputs"] = sorted({*earlier, *(path.name for path in job.outputs.values())})

    objects = [value for value in outcome.values if value != scene.options.background]
    array = partial(write_array, grid=scene.grid)
    writers: dict[Path, Writer] = {
        job.labels: partial(array, data=outcome.labels, dtype=np.min_scalar_type(max(objects)))
    }
    if job.continuous:
        writers[job.continuous] = partial(array, data=outcome.continuous, dtype=np.dtype(np.float32))
    if job.overlay:
        writers[job.overlay] = partial(_draw, scene=scene, outcome=outcome)
    writers = {path: write for path, write in writers.items() if path not in kept}
    if job.report:
        # If this process is killed between two renames, a batch must tell its own outputs from others'. So the
        # report comes first, unless it would then vouch for earlier files.
        own: dict[Path, Writer] = {job.report: partial(write_json, content=report)}
        writers = writers | own if any(path.exists() for path in writers) else own | writers
    publish(writers, job.overwrite or bool(kept))
    return report


def _check_outputs(job: Job, kept: list[Path]) -> None:
    for path in filter(None, (job.labels, job.continuous)):
        check_format(path)
    if job.overlay:
        check_picture_name(job.overlay)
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


def _draw(path: Path, scene: Scene, outcome: Outcome) -> None:
    frame, axes = next(iter(outcome.reports)), scene.image.axes
    seeds, labels = (frame_of(array, axes.replace("C", ""), frame) for array in (scene.seeds, outcome.labels))
    image = frame_of(scene.image.data, axes, frame)
    write_overlay(path, image, axes.replace("T", ""), scene.image.rgb, seeds, labels, scene.options.background)


def _report(job: Job, scene: Scene, outcome: Outcome) -> dict[str, Any]:
    last = scene.image.space[-1]
    unit = last.unit if last.step == scene.spacing[-1] else None
    runs = [{"frame": frame, **asdict(report)} for frame, report in outcome.reports.items()]
    return {
        "version": version("napari-l1plus"),
        "image": str(scene.sources[0]),
        "seeds": str(job.seeds),
        "axes": scene.image.axes,
        "shape": scene.image.shape,
        "spacing": scene.spacing,
        "unit": unit,
        "options": asdict(scene.options),
        "reading": _reading(scene, outcome, unit),
        "warnings": outcome.warnings,
        "runs": [{key: _finite(value) for key, value in run.items()} for run in runs],
    }


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value  # JSON has no NaN


def _reading(scene: Scene, outcome: Outcome, unit: str | None) -> list[str]:
    """How the inputs were understood, for the user to check."""
    image, background = scene.image, scene.options.background
    steps = " x ".join(f"{step:.4g}" for step in scene.spacing)
    objects = [str(value) for value in outcome.values if value != background]
    listed = ", ".join(objects) if len(objects) <= 10 else f"{objects[0]} to {objects[-1]}"
    marked = f"background {background}" if background in outcome.values else "no background"
    lines = [
        f"Image: {size_text(image.shape)} {image.data.dtype}, axes {image.axes}, spacing {steps} {unit or 'pixel'}.",
        f"Seeds: {marked}; {len(objects)} object{'s' * (len(objects) > 1)} ({listed}).",
        *scene.notes,
    ]
    if len(scene.seeds.shape) < len(scene.shape):
        lines.append("The seeds have no frames, so they were used for every frame.")
    if is_windowed(scene):
        lines.append("The image is large, so only windows around the strokes were segmented.")
    return lines
