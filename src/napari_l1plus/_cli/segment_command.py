"""`l1plus segment`"""

from __future__ import annotations

import argparse
import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari_l1plus._batch.run_job import run_job
from napari_l1plus._cli.parser import job_from
from napari_l1plus._progress import watching


def run(arguments: argparse.Namespace) -> int:
    image, seeds = (arguments.image, arguments.seeds) if arguments.seeds else (None, arguments.image)
    outputs = {role: getattr(arguments, role) for role in ("continuous", "overlay", "report")}
    if arguments.track:
        name = re.sub(r"(_labels)?(\.ome)?$", "", arguments.output.stem, flags=re.IGNORECASE)
        outputs["tracks"] = arguments.output.parent / f"{name}_tracks.csv"
    job = job_from(arguments, image=image, seeds=seeds, **outputs)
    with _stages_shown():
        report = run_job(job)
    print(*report["reading"], _solved(report["runs"]), sep="\n")
    if tracks := report.get("tracks"):
        divisions = sum(count > 1 for count in Counter(tracks["parents"].values()).values())
        print(f"Tracks: {tracks['count']}; divisions: {divisions}; lost: {len(tracks['lost'])}.")
    print("Wrote", ", ".join(map(str, job.outputs.values())))
    for warning in report["warnings"]:
        print(f"l1plus: warning: {warning}", file=sys.stderr)
    return 0


def _solved(runs: list[dict[str, Any]]) -> str:
    seconds = sum(sum(run["seconds"].values()) for run in runs)
    frames = f" {len(runs)} frame{'s' * (len(runs) > 1)}" if runs[0]["frame"] else ""
    run = next((run for run in runs if run["solver"]), runs[0])  # a frame of finished objects needs no solver
    return f"Solved{frames} by {run['method']} ({run['solver']}, {run['device']}) in {seconds:.2f} s."


@contextmanager
def _stages_shown() -> Iterator[None]:
    """On a terminal, keep one line up to date with the stage of the work."""

    def show(text: str) -> None:
        if sys.stderr.isatty():
            print(f"\r{text:40.40}\r", end="", file=sys.stderr, flush=True)

    try:
        with watching(lambda stage, fraction: show(f"{stage} {fraction:.0%}")):
            yield
    finally:
        show("")
