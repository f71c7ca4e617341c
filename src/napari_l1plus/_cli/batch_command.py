"""`l1plus batch`"""

from __future__ import annotations

import argparse
import sys
from collections import Counter

from napari_l1plus._batch.cluster import connected, run_jobs
from napari_l1plus._batch.run_batch import Verdict, plan_batch
from napari_l1plus._cli.parser import job_from
from napari_l1plus._io.atomic import check_target


def run(arguments: argparse.Namespace) -> int:
    folder = arguments.output
    extras = {role: folder for role in ("continuous", "overlay") if getattr(arguments, role)}
    extras |= {"tracks": folder} if arguments.track else {}
    folders = job_from(arguments, image=None, seeds=arguments.seeds, report=folder, **extras)
    plan = plan_batch(arguments.images, folders, arguments.format)
    for path in plan.unused_seeds:
        print(f"l1plus: warning: {path} belongs to no image.", file=sys.stderr)
    total, verdicts = len(plan.jobs) + len(plan.settled), []

    def tell(verdict: Verdict) -> None:
        verdicts.append(verdict)
        print(f"[{len(verdicts)}/{total}] {verdict.name}: {verdict.state}.", *verdict.messages, flush=True)

    for verdict in plan.settled:
        tell(verdict)
    if plan.jobs:
        check_target(next(iter(plan.jobs.values())).labels, overwrite=True)
        with connected(arguments.scheduler, arguments.workers, len(plan.jobs)) as client:
            if not client.nthreads():
                print("The cluster has no workers yet; waiting for one.", flush=True)
            for verdict in run_jobs(client, plan.jobs):
                tell(verdict)
    counts = Counter(verdict.state for verdict in verdicts)
    print(f"{counts['done']} done, {counts['skipped']} skipped as finished earlier, {counts['failed']} failed.")
    for verdict in verdicts:
        if verdict.state == "failed":
            print(f"l1plus: error: {verdict.name}:", *verdict.messages, file=sys.stderr)
    return 1 if counts["failed"] else 0
