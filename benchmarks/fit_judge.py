"""Fit the weights that judge whether a candidate is one whole object, on all sets and with each set left out.

    python -m benchmarks.fit_judge FOLDER [--left-out WEIGHTS]

benchmarks/suite.py gives the layout of FOLDER. Made-up images and empty ones are added to its sets. The weights replace
_model/finding/judge.json, and the search depends on them, so run it twice after a large change. The folder WEIGHTS gets
those fitted without each set, for `benchmarks.finding --left-out`.
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import special

from benchmarks.drawn_scenes import drawn, empty_like
from benchmarks.suite import Task, sets_for, tasks_of
from napari_l1plus._data.options import Options
from napari_l1plus._model.finding import judge, search
from napari_l1plus._model.finding.basins import Tree
from napari_l1plus._model.finding.network import Network
from napari_l1plus._ops.find import annotated
from napari_l1plus._ops.finder import Annotated, Finder
from napari_l1plus._ops.image_source import ImageSource

SEARCHES_A_SET, DRAWN_KINDS = 12, 70
HIDDEN_UNITS, STEPS, BATCH, DECAY, NOISE = 24, 3000, 1024, 3e-4, 0.15
SHARES = {"drawn": 4, "empty": 1.5}  # against 1 for a real set

Cases = tuple[np.ndarray, np.ndarray, np.ndarray]  # cues, whether each candidate is right, and its weight


def overlaps(tree: Tree, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each candidate with the object that it matches best, and whether it lies mostly on what is scored."""
    shared = np.zeros((len(tree.measures["size"]), truth.max() + 3))
    np.add.at(shared, (tree.basins.ravel(), truth.ravel()), 1)
    areas = shared.sum(0)
    for union, (left, right) in enumerate(tree.children, len(shared) - len(tree.children)):
        shared[union] = shared[left] + shared[right]
    scored = shared[:, 1:].sum(1)
    best = (shared / np.maximum(scored[:, None] + areas - shared, 1))[:, 2:].max(1)
    return best, (scored > shared[:, 0]) & (np.arange(len(best)) > 0)


def cases_of(task: Task, count: int, target: Task | None = None) -> Iterator[Cases]:
    """The candidates before and after the search has learnt from its own finds."""
    examples, searched = task.masks(task.some_objects(count)), target or task
    source = ImageSource(searched.image, **searched.geometry, mask=None, boundary_map=None)
    own = ImageSource(task.image, **task.geometry, mask=None, boundary_map=None)
    taught = annotated(own, examples, task.seeds * (task.seeds == 1), Options())
    finder, image = Finder.taught_by(taught), Annotated(source) if target else taught
    plan = search.plan(
        image.scene(), image.marks(), finder.likeness, finder.studies, None if target else finder.studies[0]
    )
    scene, truth = image.scene(plan.step), Annotated(source, searched.truth).marks().objects
    tile = search.tiles_of(scene)[0]
    part = search.marked(scene, plan.exposure, image.marks(), tile)
    for likeness in finder.likeness, plan.likeness:
        found = likeness.candidates(part)
        best, scored = overlaps(found.tree, scene.nearest(truth, tile).astype(int))
        if scored.any():
            yield (
                found.cues[:, scored],
                special.expit((best[scored] - 0.58) / 0.06),
                np.full(scored.sum(), scored.sum() ** -0.5),
            )


def real_tasks(folder: Path) -> list[Task]:
    tasks = list(tasks_of(folder))
    if folder in sets_for("track", folder.parent):
        tasks = [replace(task, image=task.image[0], truth=task.truth[0]) for task in tasks]
    return tasks


def collected(root: Path) -> dict[str, list[Cases]]:
    groups: dict[str, list[Cases]] = defaultdict(list)
    for folder in sets_for("find", root) + sets_for("track", root):
        tasks = real_tasks(folder)
        for turn in range(min(SEARCHES_A_SET, 3 * len(tasks))):
            task = replace(tasks[turn % len(tasks)], name=f"fit {turn}")  # other examples than those that are scored
            task = replace(task, seeds=task.seeds * (task.seeds > (turn % 3 == 2)))  # some with no background stroke
            groups[folder.name] += cases_of(task, (3, 3, 1, 3, 10)[turn % 5])
            if turn % 2 and folder in sets_for("transfer", root):
                groups[folder.name] += cases_of(task, 3, tasks[(turn + 2) % len(tasks)])
            if turn % 4 == 0 and task.truth.ndim == 2:
                groups["empty"] += cases_of(task, 3, empty_like(task, len(groups["empty"])))
        print(folder.name, sum(len(each[1]) for each in groups[folder.name]), "candidates", flush=True)
    for seed in range(DRAWN_KINDS):
        groups["drawn"] += cases_of(drawn(seed), (3, 3, 1, 3, 10)[seed % 5], drawn(seed, 1) if seed % 6 == 0 else None)
        if seed % 5 == 0:
            groups["empty"] += cases_of(drawn(seed), 3, empty_like(drawn(seed), seed))
    return groups


def fitted(groups: dict[str, list[Cases]]) -> Network:
    cues, right, weights = [], [], []
    for name, cases in groups.items():
        own = [np.concatenate(each, -1) for each in zip(*cases, strict=True)]
        cues, right = [*cues, own[0]], [*right, own[1]]
        weights.append(own[2] / own[2].sum() * SHARES.get(name, min(len(cases) / 16, 1)))
    inputs, wanted, ends = np.hstack(cues).T, np.hstack(right).astype(np.float32), np.hstack(weights).cumsum()
    random = np.random.default_rng(0)
    usual = inputs[ends.searchsorted(random.random(2**16) * ends[-1])]
    centre, spread = usual.mean(0), usual.std(0) + np.float32(1e-3)

    def batches() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        while True:
            picks = ends.searchsorted(np.sort(random.random(BATCH)) * ends[-1])
            noise = NOISE * random.standard_normal((BATCH, len(centre)), np.float32)
            yield ((inputs[picks] - centre) / spread + noise).T, np.array([1 - wanted[picks], wanted[picks]])

    return Network.untrained(len(centre), HIDDEN_UNITS, 2).trained(batches(), STEPS, DECAY).unscaled(centre, spread)


def write(network: Network, path: Path) -> None:
    path.write_text(json.dumps([each.astype(float).round(3).tolist() for each in network]) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--left-out", type=Path, metavar="WEIGHTS")
    arguments = parser.parse_args()
    groups = collected(arguments.folder)
    write(fitted(groups), judge.WEIGHTS)
    for folder in sets_for("find", arguments.folder) if arguments.left_out else ():
        arguments.left_out.mkdir(exist_ok=True)
        others = {name: cases for name, cases in groups.items() if name != folder.name}
        write(fitted(others), arguments.left_out / f"{folder.name}.json")


if __name__ == "__main__":
    main()
