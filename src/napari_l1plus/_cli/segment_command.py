"""`l1plus segment`"""

from __future__ import annotations

import argparse
import re
import sys
from collections import Counter
from contextlib import suppress
from typing import Any

from napari_l1plus._batch.job import Job
from napari_l1plus._batch.run_job import run_job
from napari_l1plus._cli.parser import job_from
from napari_l1plus._cli.stages import stages_shown


def run(arguments: argparse.Namespace) -> int:
    image, seeds = (arguments.image, arguments.seeds) if arguments.seeds or arguments.like else (None, arguments.image)
    outputs = {role: getattr(arguments, role) for role in ("continuous", "overlay", "report", "ctc", "geff")}
    outputs["objects"] = arguments.table
    if arguments.track:
        name = re.sub(r"(_labels)?(\.ome|\.nii)?$", "", arguments.output.stem, flags=re.IGNORECASE)
        outputs["tracks"] = arguments.output.parent / f"{name}_tracks.csv"
    job = job_from(arguments, image=image, seeds=seeds, **outputs)
    if not job.like and (arguments.workers or arguments.scheduler):
        raise ValueError("--workers and --scheduler go with --like; add it, or leave them out.")
    with stages_shown():
        report = _search(job, arguments) if job.like else run_job(job)
    print(*report["reading"], *([] if job.link or not report["runs"] else [_solved(report["runs"])]), sep="\n")
    if tracks := report.get("tracks"):
        divisions = sum(count > 1 for count in Counter(tracks["parents"].values()).values())
        print(f"Tracks: {tracks['count']}; divisions: {divisions}; lost: {len(tracks['lost'])}.")
    print("Wrote", ", ".join(map(str, job.outputs.values())))
    for warning in report["warnings"]:
        print(f"l1plus: warning: {warning}", file=sys.stderr)
    return 0


def _search(job: Job, arguments: argparse.Namespace) -> dict[str, Any]:
    from napari_l1plus._batch.run_batch import learn_like, run_like
    from napari_l1plus._batch.run_search import NeedsCluster

    lesson = learn_like(job)
    if not (arguments.workers or arguments.scheduler):
        with suppress(NeedsCluster):
            return run_like(job, lesson)
    from napari_l1plus._batch.cluster import connected  # Dask is slow to import

    with connected(arguments.scheduler, arguments.workers) as client:
        return run_like(job, lesson, client=client)


def _solved(runs: list[dict[str, Any]]) -> str:
    seconds = sum(sum(run["seconds"].values()) for run in runs)
    frames = f" {len(runs)} frame{'s' * (len(runs) > 1)}" if runs[0]["frame"] else ""
    if not any(run["solver"] for run in runs):
        return f"Searched{frames} in {seconds:.2f} s."
    run = next((run for run in runs if run["solver"]), runs[0])  # a frame of finished objects needs no solver
    return f"Solved{frames} by {run['method']} ({run['solver']}, {run['device']}) in {seconds:.2f} s."
