"""Accuracy of the default model on each job, against its peers, by method, and under corrections.

    python -m benchmarks.accuracy FOLDER [PART ...]

benchmarks/suite.py gives the layout of FOLDER. Finding and tracking have commands of their own.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import segmentation

from benchmarks.peers import peers_for
from benchmarks.scoring import corrected, mistakes, overlap
from benchmarks.suite import Task, sets_for, tasks_of
from napari_l1plus import Segmenter

JOBS = "all", "one", "click", "taught", "corrected"
OBJECTS_AN_IMAGE, EXAMPLES, CORRECTIONS = 5, 3, 5
FAR = 0.25  # of the image's longest side
VARIANTS = {
    "region term alone": {"smoothness": 1e-6},
    "compact LP": {},
    "conventional LP": {"method": "lp"},
    "QP": {"method": "qp"},
    "graph cut": {"method": "graphcut"},
}

Figures = Iterator[tuple[str, float]]


def prompts(job: str, task: Task) -> Iterator[tuple[np.ndarray, np.ndarray | None, np.ndarray]]:
    """Seeds, examples, and the truth with only the prompted objects in it."""
    if job == "all":
        yield task.seeds, None, task.truth
        return
    known = EXAMPLES if job == "taught" else 0
    labels = task.some_objects(known + OBJECTS_AN_IMAGE)
    for label in labels[known:]:
        truth = np.where(task.truth == label, label, np.minimum(task.truth, 1))
        yield task.stroke(label) if job == "one" else task.click(label), task.masks(labels[:known]), truth


def job_figures(job: str, task: Task) -> Figures:
    segmenter = Segmenter(task.image, **task.geometry)
    for seeds, examples, truth in prompts(job, task):
        labels = segmenter.segment(seeds, examples=examples).labels
        for _ in range(2 * (job == "corrected")):
            seeds = with_click_on_error(seeds, labels, truth)
            labels = segmenter.segment(seeds).labels
        yield job, overlap(labels, truth)


def with_click_on_error(seeds: np.ndarray, labels: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """One more pixel, at the point that lies deepest in an error within its slice."""
    wrong, steps = mistakes(labels, truth), [1e3] * (truth.ndim - 2) + [1, 1]
    if not wrong.any():
        return seeds
    (box,) = ndimage.find_objects(wrong.astype(np.uint8))
    errors = (np.pad(wrong[box] & side, 1) for side in (truth[box] > 1, truth[box] == 1))
    depths = sum(ndimage.distance_transform_edt(error, steps) for error in errors)
    spot = tuple(
        at - 1 + side.start for at, side in zip(np.unravel_index(depths.argmax(), depths.shape), box, strict=True)
    )
    seeds = seeds.copy()
    seeds[spot] = truth[spot]
    return seeds


def peer_figures(job: str, task: Task) -> Figures:
    for seeds, _, truth in prompts(job, task):
        for name, peer in peers_for(job, task).items():
            yield name, overlap(peer(task, seeds), truth)


def method_figures(task: Task) -> Figures:
    segmenter = Segmenter(task.image, **task.geometry)
    for name, options in VARIANTS.items():
        yield name, overlap(segmenter.segment(task.seeds, **options).labels, task.truth)


def correction_figures(task: Task) -> Figures:
    segmenter, seeds, truth = Segmenter(task.image, **task.geometry), task.seeds, task.truth
    result, steps = segmenter.segment(seeds), np.array(task.spacing or [1] * truth.ndim)
    yield "first strokes", overlap(result.labels, truth)
    for _ in range(CORRECTIONS):
        wrong, spot = mistakes(result.labels, truth), result.least_sure()
        if spot is not None and truth[spot]:
            yield "Where next is wrong", wrong[spot]
            yield (
                "a spot on the outline is wrong",
                wrong[segmentation.find_boundaries(result.labels) & (truth > 0)].mean(),
            )
        more = corrected(seeds, result.labels, truth)
        dab, seeds, result = more != seeds, more, segmenter.segment(more)
        if dab.any():
            far = ndimage.distance_transform_edt(~dab, steps) > FAR * (steps * dab.shape).max()
            broken = mistakes(result.labels, truth) & ~wrong & far
            yield "dabs that break over 5% far away", broken.sum() > 0.05 * (truth > 1).sum()
    yield f"after {CORRECTIONS} corrections", overlap(result.labels, truth)


def means_of(figures: Callable[[Task], Figures], folder: Path) -> dict[str, float]:
    lists = defaultdict(list)
    for task in tasks_of(folder):
        for name, value in figures(task):
            lists[name].append(value)
    return {name: float(np.mean(values)) for name, values in lists.items()}


def print_table(rows: dict[str, dict[str, float]]) -> None:
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    rows["mean of sets"] = {name: np.mean([row[name] for row in rows.values() if name in row]) for name in columns}
    print("\n| set | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 1) + "|")
    for name, row in rows.items():
        print(
            f"| {name} | " + " | ".join(f"{row[key]:.3f}" if key in row else "" for key in columns) + " |", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help="jobs, peers, methods or corrections; by default all four")
    parser.add_argument("--sets", help="names, with commas between; by default all")
    arguments = parser.parse_args()
    folders = [f for f in sets_for("all", arguments.folder) if f.name in (arguments.sets or f.name).split(",")]
    if not folders:
        parser.error("no folder in it has a set.json with the job 'all'")
    for part in arguments.parts or ("jobs", "peers", "methods", "corrections"):
        rows: dict[str, dict[str, float]] = defaultdict(dict)
        for folder in folders:
            if part not in ("jobs", "peers"):
                rows[folder.name] = means_of(
                    {"methods": method_figures, "corrections": correction_figures}[part], folder
                )
                continue
            for job in JOBS if part == "jobs" else JOBS[:-1]:
                if folder not in sets_for("click" if job == "corrected" else job, arguments.folder):
                    continue
                means = means_of(partial(job_figures if part == "jobs" else peer_figures, job), folder)
                rows[folder.name][job] = max(means.values())
                print(f"{folder.name}, {job}: {max(means.values()):.3f} by {max(means, key=means.get)}", flush=True)
        print_table(rows)


if __name__ == "__main__":
    main()
