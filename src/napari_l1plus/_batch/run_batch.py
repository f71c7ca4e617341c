"""Plan the jobs of a batch, and tell which of them are done already."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from napari_l1plus._batch.job import Job
from napari_l1plus._batch.lesson import LearntExamples, label_images, learn_lesson
from napari_l1plus._batch.pairing import Listing, companions_in, file_of, images_in, only
from napari_l1plus._batch.recipe import Recipe, learn_recipe, recipe_kinds
from napari_l1plus._batch.run_job import run_job
from napari_l1plus._batch.run_recipe import TABLES, run_recipe
from napari_l1plus._batch.run_search import NeedsCluster, run_search
from napari_l1plus._io.faults import FileFault, one_line, require_content
from napari_l1plus._io.images import FORMATS, is_zarr, list_series
from napari_l1plus._io.seed_files import is_coco
from napari_l1plus._io.series import Series
from napari_l1plus._io.text import read_json

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Verdict:
    name: str
    state: Literal["done", "skipped", "failed", "large"]  # a large image is yet to be shared out in tiles
    messages: tuple[str, ...] = ()


@dataclass
class BatchPlan:
    jobs: dict[str, Job] = field(default_factory=dict)
    settled: list[Verdict] = field(default_factory=list)  # finished earlier, or impossible to pair
    unused_seeds: list[Path] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)  # notes of the files that were not taken for images
    tables: dict[str, dict[str, Path]] = field(default_factory=dict)  # by role, of the jobs and of the finished ones


def plan_batch(images: Path, folders: Job, suffix: str, first_kind: str = "") -> BatchPlan:
    """`folders` is a job whose paths are folders. Its mask, boundary map and COCO seeds may be one file for all.

    Of several kinds, `first_kind` goes into the name of the first one's labels.
    """
    words = {"seeds": "seeds", "mask": "mask", "boundary_map": "boundary"}
    given = {role: path for role, path in folders.inputs.items() if role in words}
    for path in given.values():
        require_content(path)
    paired = {role: path for role, path in given.items() if path.is_dir() and not is_zarr(path)}
    paired |= {"seeds": folders.seeds} if folders.seeds and not is_coco(folders.seeds) else {}
    skipped = [folders.labels, images, *paired.values()]
    listings: dict[str, Listing] = {r: companions_in(path, words[r], images, skipped) for r, path in paired.items()}
    seeded = listings.get("seeds", {})
    companions = {path for listing in listings.values() for paths in listing.values() for path in paths}
    pictures, left_out = images_in(images, [*skipped, *label_images(folders.like)], seeded, companions)
    if not pictures:
        raise FileFault(" ".join([f"{images} holds no {FORMATS} image; check the folder.", *left_out]))
    plan, used = BatchPlan(left_out=left_out), set()
    endings = {"labels": suffix, "continuous": suffix, "overlay": "png", "report": "json"}
    endings |= dict.fromkeys(("tracks", "objects"), "csv")
    endings = {role: f"{role}.{ending}" for role, ending in endings.items()} | {"ctc": "RES", "geff": "tracks.geff"}
    endings |= {role: f"{role}.{'csv' if role in TABLES else suffix}" for role in folders.more}
    endings["labels"] = f"{first_kind}_labels.{suffix}".lstrip("_")
    for name, file_name, series, own_series in sorted(
        _each_series(pictures, seeded, folders.series), key=itemgetter(0)
    ):
        used |= {name, file_name}
        try:
            paths = given | {"image": only(pictures, file_name, "image", images)}
            for role, listing in listings.items():
                own = name if name in listing or file_name not in listing else file_name
                paths[role] = only(listing, own, words[role], paired[role])
        except FileFault as fault:
            plan.settled.append(Verdict(name, "failed", (str(fault),)))
            continue
        parts = {role: _parts(path, own_series if role == "image" else None) for role, path in paths.items()}
        paths |= {role: folder / f"{name}_{endings[role]}" for role, folder in folders.outputs.items()}
        placed: Any = {role: _absolute(path) for role, path in paths.items()}
        more = {role: placed.pop(role) for role in folders.more}
        job = replace(folders, series=series, parts=parts, more=more, **placed)
        earlier = _earlier_outputs(job)
        for role in TABLES.keys() & job.outputs.keys():
            plan.tables.setdefault(role, {})[name] = job.outputs[role]
        if all(path.name in earlier and path.exists() for path in job.outputs.values()):
            plan.settled.append(Verdict(name, "skipped"))
        else:
            plan.jobs[name] = job
    plan.unused_seeds = [paths[0] for name, paths in seeded.items() if name not in used]
    return plan


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # workers have another working directory


def _series_in(path: Path) -> list[Series]:
    try:
        return list_series(path)
    except FileFault:
        return []  # it is no image, or its job will say why


def _parts(path: Path, series: Series | None) -> tuple[Path, ...]:
    """All the files of a set; but of a folder with several images, such as a plate, only those of this one."""
    found = [series] if series else [] if path.is_dir() else _series_in(path)
    files = [file for each in found for file in each.files]
    return tuple(map(_absolute, files if path.is_dir() else [path, *files]))


def _each_series(
    pictures: Listing, seeds: Listing, chosen: int | str | None
) -> Iterator[tuple[str, str, int | str | None, Series | None]]:
    """The name of each job, that of its file, its `--series`, and its image if the file has several jobs.

    Files that make one image together are done once.
    """
    seeded = {*seeds, *map(file_of, seeds)}
    covered: set[Path] = set()
    for name in sorted(pictures, key=lambda name: name not in seeded):
        if name not in seeded and pictures[name][0].resolve() in covered:
            continue
        found = _series_in(pictures[name][0])
        files = {file.resolve() for series in found for file in series.files}
        if name in seeded or not files or not files <= covered:
            if chosen is None and len(found) > 1:
                yield from ((f"{name}_series{at}", name, at, series) for at, series in enumerate(found))
            else:
                yield name, name, chosen, None
        covered |= files


def learn_like(job: Job) -> LearntExamples | Recipe:
    return learn_recipe(job) if recipe_kinds(job) else learn_lesson(job)


def run_like(
    job: Job, lesson: LearntExamples | Recipe, earlier: Collection[str] = (), client: Client | None = None
) -> dict[str, Any]:
    return (
        run_recipe(job, lesson, earlier, client)
        if isinstance(lesson, Recipe)
        else run_search(job, lesson, earlier, client)
    )


def attempt(
    name: str, job: Job, lesson: LearntExamples | Recipe | None = None, client: Client | None = None
) -> Verdict:
    """Runs on a worker, perhaps a second time after another was killed. Never raises."""
    try:
        earlier = _earlier_outputs(job)
        report = run_like(job, lesson, earlier, client) if lesson else run_job(job, earlier)
    except NeedsCluster:
        return Verdict(name, "large")
    except (ValueError, RuntimeError) as error:
        return Verdict(name, "failed", (one_line(error),))
    except MemoryError:
        return Verdict(name, "failed", ("There is not enough memory; use fewer --workers, or crop the image.",))
    except Exception as error:
        return Verdict(name, "failed", (f"{type(error).__name__}: {one_line(error)}",))
    return Verdict(name, "done", (*report["reading"][1 if lesson else 2 :], *report["warnings"]))


def _earlier_outputs(job: Job) -> list[str]:
    """The names that a run with these very inputs and settings wrote, or was about to."""
    with suppress(OSError, ValueError):
        report = read_json(job.report) if job.report and not job.overwrite else {}
        if report and report.get("request") == job.request():
            return report.get("outputs", [])
    return []
