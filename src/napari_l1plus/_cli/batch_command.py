"""`l1plus batch`"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_l1plus._batch.cluster import connected, run_jobs
from napari_l1plus._batch.recipe import recipe_kinds
from napari_l1plus._batch.run_batch import Verdict, learn_like, plan_batch
from napari_l1plus._batch.run_recipe import labels_role
from napari_l1plus._cli.parser import job_from
from napari_l1plus._cli.stages import stages_shown
from napari_l1plus._data.options import Options
from napari_l1plus._io.atomic import check_target, publish
from napari_l1plus._io.csv_text import join_features
from napari_l1plus._model.sources.sam2_files import model_folder


def run(arguments: argparse.Namespace) -> int:
    folder = arguments.output
    extras = {role: folder for role in ("continuous", "overlay", "ctc", "geff") if getattr(arguments, role)}
    extras |= {"tracks": folder} if arguments.track else {}
    if not (arguments.seeds or arguments.like):
        arguments.refuse("give a folder of seeds, or --like with examples")
    folders = job_from(arguments, image=None, seeds=arguments.seeds, report=folder, **extras)
    kinds = recipe_kinds(folders) if folders.like else []
    has_objects = any(not kind.is_regions for kind in kinds) if kinds else bool(folders.like)
    more = [labels_role(kind, kinds) for kind in kinds[1:]] + ["images"] * bool(kinds)
    more += ["regions"] * (folders.regions or any(kind.is_regions for kind in kinds))
    folders = replace(folders, objects=folder if has_objects else None, more=dict.fromkeys(more, folder))
    plan = plan_batch(arguments.images, folders, arguments.format, kinds[0].file_name if kinds[1:] else "")
    for note in plan.left_out:
        print(note)
    for path in plan.unused_seeds:
        print(f"l1plus: warning: {path} belongs to no image.", file=sys.stderr)
    total, verdicts = len(plan.jobs) + len(plan.settled), []

    def tell(verdict: Verdict) -> None:
        verdicts.append(verdict)
        print(f"[{len(verdicts)}/{total}] {verdict.name}: {verdict.state}.", *verdict.messages, flush=True)

    for verdict in plan.settled:
        tell(verdict)
    for role, parts in plan.tables.items():  # a table that no earlier run of this batch wrote is the user's own
        check_target(folder / f"{role}.csv", arguments.overwrite or any(path.exists() for path in parts.values()))
    if plan.jobs:
        check_target(next(iter(plan.jobs.values())).labels, overwrite=True)
        if (options := Options().changed(**folders.options)).model == "sam2" and not (
            folders.like or arguments.scheduler
        ):
            with stages_shown():
                model_folder(options.sam_model)  # once, and not in each worker
        lesson = learn_like(folders) if folders.like else None
        with (
            connected(arguments.scheduler, arguments.workers, None if lesson else len(plan.jobs)) as client,
            stages_shown(),
        ):
            if not client.nthreads():
                print("The cluster has no workers yet; waiting for one.", flush=True)
            for verdict in run_jobs(client, plan.jobs, lesson):
                tell(verdict)
    counts = Counter(verdict.state for verdict in verdicts)
    finished = {verdict.name for verdict in verdicts if verdict.state != "failed"}
    for role, parts in sorted(plan.tables.items()):
        table, tables = folder / f"{role}.csv", {name: path for name, path in parts.items() if name in finished}
        if tables and (counts["done"] or _is_behind(table, tables.values())):
            publish({table: partial(join_features, tables=tables, column="image")}, overwrite=True)
            print("Wrote", table)
    print(f"{counts['done']} done, {counts['skipped']} skipped as finished earlier, {counts['failed']} failed.")
    for verdict in verdicts:
        if verdict.state == "failed":
            print(f"l1plus: error: {verdict.name}:", *verdict.messages, file=sys.stderr)
    return 1 if counts["failed"] else 0


def _is_behind(joined: Path, tables: Iterable[Path]) -> bool:
    """As after a run that was stopped once it had done its last image."""
    return not joined.exists() or any(table.stat().st_mtime_ns > joined.stat().st_mtime_ns for table in tables)
