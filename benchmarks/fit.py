"""Fit the two tables of weights in _model/constants.py, on all sets and with each set left out.

    python -m benchmarks.fit FOLDER weights.json

benchmarks/suite.py gives the layout of FOLDER. The tables are printed, to be pasted in. The file holds those fitted
without each set, for `benchmarks.accuracy --left-out`.
"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, special
from skimage import draw

from benchmarks.scoring import corrected
from benchmarks.suite import Task, sets_for, tasks_of
from napari_l1plus._arrays.boxes import hull
from napari_l1plus._data.examples import cut_examples
from napari_l1plus._data.options import Options
from napari_l1plus._model import constants
from napari_l1plus._model.labelling import Stopwatch
from napari_l1plus._model.objects import KINDS, ObjectModel
from napari_l1plus._model.outlines.outliner import Outline, Outliner
from napari_l1plus._model.outlines.patches import OFFSETS
from napari_l1plus._model.picture import checked_picture
from napari_l1plus._model.strokes import read_strokes
from napari_l1plus._model.trust import outline_cues, region_cues

OBJECTS_A_SET = 50
PER_OVERLAP = 12  # how strongly the fit prefers the better of two outlines, in log odds
SET_BY_HAND = {"odd_for_bound": -1.0}


class Case(NamedTuple):
    group: str
    cues: dict
    overlaps: np.ndarray  # with the truth: of each outline, or of the region and of a blend that is mostly outlines


class Probe:
    """Runs the parts of the model on one image."""

    def __init__(self, task: Task) -> None:
        self.task, self.picture = task, checked_picture(task.image, **task.geometry, mask=None, boundary_map=None)
        self.truth, self.model = task.truth.reshape(self.picture.grid), ObjectModel(self.picture)
        self.outliner = Outliner(self.model.regions.intensities(Options()), self.picture.spacing)

    def outlines(self, seeds: np.ndarray, finished: np.ndarray | None = None):
        strokes = read_strokes(self.picture, seeds, None, finished, Options(infer_background=True))
        examples = [] if finished is None else cut_examples(self.task.image, finished, **self.task.geometry)
        return strokes, self.outliner.outlines(strokes, examples, {}, KINDS)

    def outline_cases(self, group: str, seeds: np.ndarray, finished: np.ndarray | None = None) -> Iterator[Case]:
        strokes, outlines = self.outlines(seeds, finished)
        for label, outline in list(zip(strokes.values[1:], outlines, strict=True))[:: max(1, len(outlines) // 10)]:
            if outline.posterior and outline.search.seed.axis == 0:
                yield Case(group, outline.posterior.cues, self._overlaps(outline, label))

    def _overlaps(self, outline: Outline, label: int) -> np.ndarray:
        z, *origin = outline.search.seed.plane.origin / self.picture.spacing
        truth, overlaps = self.truth[round(z)], []
        for patch in outline.posterior.patches:
            y, x = np.rint((origin + patch.centre)[:, None] + OFFSETS * patch.step).astype(int)
            true = truth[y.clip(0, len(truth) - 1)[:, None], x.clip(0, truth.shape[1] - 1)]
            common, wrong = (
                (patch.masks & where).sum((1, 2)) for where in (true == label, (true > 0) & (true != label))
            )
            overlaps.append(common / (wrong + np.maximum((truth == label).sum() / patch.step**2, common) + 1e-9))
        return np.concatenate(overlaps)

    def trust_cases(self, group: str, seeds: np.ndarray) -> Iterator[Case]:
        strokes, outlines = self.outlines(seeds)
        reaches = np.array([outline.reach for outline in outlines]) if strokes.inferred else None
        relaxed = self.model.regions.grown(strokes, Options(), reaches, Stopwatch())
        for owner, outline in list(enumerate(outlines, 1))[:: max(1, len(outlines) // 4)]:
            if outline.posterior:
                region, true = relaxed.field(owner, 0.1), self.truth == strokes.values[owner]
                box, overlaps = hull([region.box, outline.field.box]), []
                for share in 0, 0.8:
                    found = (share * outline.field.on(box) + (1 - share) * region.on(box) > 0.5) & (self.truth[box] > 0)
                    overlaps.append((found & true[box]).sum() / (true.sum() + (found & ~true[box]).sum() + 1e-9))
                cues = outline_cues(outline, strokes.inferred) | region_cues(outline, region)
                yield Case(group, cues, np.array(overlaps))


def enlarged(task: Task, label: int, factor: int = 4) -> Task:
    """The surroundings of one object through a stronger lens, so that no weight comes to rest on size in pixels."""
    middle = np.argwhere(task.truth == label).mean(0).astype(int)
    box = tuple(slice(max(at - 90, 0), at + 90) for at in middle)
    image = ndimage.zoom(task.image[box].astype(np.float32), (factor, factor, 1)[: task.image.ndim], order=1)
    image += np.random.default_rng(0).normal(0, 0.05 * image.std(), image.shape)
    seeds, truth = (ndimage.zoom(labels[box], factor, order=0) for labels in (task.seeds, task.truth))
    return Task(task.name, image, seeds, truth, None)


def drawn(rng: np.random.Generator, textured: bool = False) -> Task:
    """A filament, a cell with processes or a ragged blob. Real sets hold few, and only regions can find them."""
    lines, kind = np.zeros((256, 256), bool), 2 if textured else rng.integers(4)
    if kind == 0:
        heading = rng.uniform(0, 6) + rng.normal(0, 0.06, rng.integers(100, 200)).cumsum()
        path = np.array([np.sin(heading), np.cos(heading)]).cumsum(1)
        lines[tuple((path - path.mean(1, keepdims=True) + 128).astype(int))] = True
        inside = ndimage.distance_transform_edt(~lines) <= rng.uniform(1, 7)
    elif kind == 1:
        for end in rng.integers(30, 226, (rng.integers(2, 6), 2)):
            lines[draw.line(128, 128, *end)] = True
        inside = ndimage.distance_transform_edt(~lines) <= rng.uniform(1, 5)
        inside[draw.disk((128, 128), rng.uniform(8, 25))] = True
    else:
        bumps = ndimage.gaussian_filter(rng.normal(size=lines.shape), rng.uniform(6, 16))
        parts = ndimage.label(
            12 * bumps / bumps.std() + rng.uniform(25, 70) > np.hypot(*np.indices(lines.shape) - 128)
        )[0]
        inside = parts == np.bincount(parts[parts > 0]).argmax()
    image = ndimage.gaussian_filter(inside * rng.choice([-1.0, 1.0]), rng.uniform(0.5, 1.5))
    image = rng.normal(image, rng.uniform(0.03, 0.2))
    if textured:
        image = ndimage.gaussian_filter(rng.normal(0, 1 + rng.uniform(2, 7) * inside), rng.uniform(0, 1))
    task = Task("drawn", image, np.zeros(lines.shape, np.uint8), inside + 1, None)
    task.seeds[:] = ndimage.maximum_filter(task.click(2), (3, rng.integers(3, 30))) * inside
    task.seeds[3:6, 20:120] = 1
    return task


def stills(folder: Path) -> list[Task]:
    """The images of a set, or the first frames of its movies."""
    if folder not in sets_for("track", folder.parent):
        return list(tasks_of(folder))
    return [replace(task, image=task.image[0], truth=task.truth[0]) for task in tasks_of(folder)]


def outline_cases(folder: Path) -> Iterator[Case]:
    tasks, rng = stills(folder), np.random.default_rng(0)
    for task in tasks:
        probe, labels = Probe(task), task.some_objects(3 + OBJECTS_A_SET // len(tasks))
        yield from probe.outline_cases(folder.name, task.seeds)
        for index, label in enumerate(label for label in labels if (task.truth == label).any()):
            click, stroke, inside = task.click(label), task.stroke(label), task.truth == label
            near = ndimage.maximum_filter(click, int(rng.integers(5, 14)), axes=(-2, -1))
            other = near * inside, stroke * (near > 0)
            for seeds in click, stroke, other[index % 2]:  # a dab and a short stroke, as other hands paint them
                if (seeds > 1).any():
                    yield from probe.outline_cases(folder.name, seeds)
            if index % 5 == 0 and task.truth.ndim == 2:
                large = enlarged(task, label)
                yield from Probe(large).outline_cases(folder.name, large.click(label))
        for label in labels[3:]:
            if (task.truth == label).any():
                yield from probe.outline_cases(folder.name, task.click(label), task.masks(labels[:3]))


def trust_cases(folder: Path) -> Iterator[Case]:
    tasks = stills(folder)
    for task in tasks[:: 1 + len(tasks) // 26]:
        probe, labels = Probe(task), task.some_objects(1 + 12 // len(tasks))
        prompts = [task.seeds] * bool((task.seeds == 1).any())
        if folder in sets_for("one", folder.parent):
            prompts += [seeds for label in labels for seeds in (task.stroke(label), label * (task.seeds == label))]
            if task.truth.ndim == 2:
                large = enlarged(task, labels[0])
                yield from Probe(large).trust_cases(folder.name, large.stroke(labels[0]))
        else:
            too_small = np.where(ndimage.binary_dilation(task.seeds > 1, iterations=12), task.truth, 1)
            prompts += [task.seeds * (task.seeds > 1), corrected(task.seeds, too_small, task.truth)]
        for seeds in prompts:
            yield from probe.trust_cases(folder.name, seeds)


def case_weights(cases: list[Case]) -> np.ndarray:
    """Every set counts about the same, but for the smallest."""
    _, groups, counts = np.unique([case.group for case in cases], return_inverse=True, return_counts=True)
    weights = 1 / (counts + np.median(counts) / 3)[groups]
    return weights / weights.sum()


def fit_outline_cues(cases: list[Case]) -> dict[str, float]:
    """A conditional logit, whose target for each object is a softmax of its outlines' overlaps with the truth."""
    names = list(dict.fromkeys(name for case in cases for name in case.cues))
    tables = [np.column_stack([case.cues.get(name, 0 * case.overlaps) for name in names]) for case in cases]
    cues = np.concatenate([table - table.mean(0) for table in tables]).astype(np.float32)
    spreads, counts = cues.std(0), [len(table) for table in tables]
    starts, weights = np.cumsum([0, *counts[:-1]]), case_weights(cases).repeat(counts)
    cues /= spreads

    def softmax(scores: np.ndarray) -> np.ndarray:
        odds = np.exp(scores - np.maximum.reduceat(scores, starts).repeat(counts))
        return odds / np.add.reduceat(odds, starts).repeat(counts)

    target = softmax(PER_OVERLAP * np.concatenate([case.overlaps for case in cases]))

    def loss(fitted: np.ndarray) -> tuple[float, np.ndarray]:
        chances = softmax(cues @ fitted.astype(np.float32))
        slope = (weights * (chances - target)).astype(np.float32) @ cues
        return 5e-4 * fitted @ fitted - (weights * target) @ np.log(chances + 1e-12), slope + 1e-3 * fitted

    fitted = optimize.minimize(loss, np.zeros(len(names)), jac=True, method="L-BFGS-B", options={"maxiter": 60}).x
    return dict(zip(names, (fitted / spreads).round(2).tolist(), strict=True)) | SET_BY_HAND


def fit_trust_cues(cases: list[Case]) -> dict[str, tuple[float, float]]:
    """A logistic regression on whether the outlines beat the region, with each case weighted by how much."""
    names, weights = list(cases[0].cues), case_weights(cases)
    cues = np.array([list(case.cues.values()) for case in cases], float)
    gains = np.array([case.overlaps[1] - case.overlaps[0] for case in cases])
    usual = np.average(cues, 0, weights) * (np.array(names) != "always")
    spreads = np.sqrt(np.average((cues - usual) ** 2, 0, weights))
    cues, weights, fitted = (cues - usual) / spreads, weights * np.abs(gains), np.zeros(len(names))
    for _ in range(10):  # Newton's method
        chances = special.expit(cues @ fitted)
        curvature = (cues.T * weights * chances * (1 - chances)) @ cues + 5e-4 * np.eye(len(names))
        fitted -= np.linalg.solve(curvature, cues.T @ (weights * (chances - (gains > 0))) + 5e-4 * fitted)
    return dict(zip(names, map(tuple, np.round([fitted / spreads, usual], 2).T.tolist()), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("output", type=Path)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    folders = sets_for("all", arguments.folder)
    compact = sets_for("click", arguments.folder) + sets_for("track", arguments.folder)
    outlines = [case for folder in compact for case in outline_cases(folder)]
    textures = [drawn(rng, textured=True) for _ in range(20)]
    outlines += [case for task in textures for case in Probe(task).outline_cases("textures", task.seeds)]
    constants.OUTLINE_CUES = fit_outline_cues(outlines)
    print(f"OUTLINE_CUES = {constants.OUTLINE_CUES}", flush=True)
    trusts = [case for folder in folders for case in trust_cases(folder)]
    for task in textures + [drawn(rng) for _ in range(60)]:
        trusts += Probe(task).trust_cases("drawn", task.seeds)
    print(f"TRUST_CUES = {fit_trust_cues(trusts)}", flush=True)
    left_out = {
        folder.name: {
            "OUTLINE_CUES": fit_outline_cues([case for case in outlines if case.group != folder.name]),
            "TRUST_CUES": fit_trust_cues([case for case in trusts if case.group != folder.name]),
        }
        for folder in folders
    }
    arguments.output.write_text(json.dumps(left_out))


if __name__ == "__main__":
    main()
