"""The default model, model="sam2" and plain SAM 2, on the same prompts. It needs the extra `sam`.

    python -m benchmarks.sam2 FOLDER all --sets photos --images 26
    python -m benchmarks.sam2 FOLDER click
    python -m benchmarks.sam2 FOLDER speed

benchmarks/suite.py gives the layout of FOLDER. Sets of volumes are left out, since plain SAM sees only planes.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from skimage import transform

from benchmarks.accuracy import print_table, prompts
from benchmarks.scoring import overlap
from benchmarks.suite import Task, sets_for, tasks_of
from napari_l1plus import Segmenter
from napari_l1plus._data.options import Options
from napari_l1plus._model.intensities import Intensities
from napari_l1plus._model.picture import checked_picture
from napari_l1plus._model.sources.sam2 import spread_points
from napari_l1plus._model.sources.sam2_masks import stretched
from napari_l1plus._model.sources.sam2_runtime import load_sam2

MODELS = {"default": "auto", "sam2": "sam2"}
RULES = "surest", "first", "second", "third"  # ways to choose among plain SAM's three masks


def picture_of(task: Task) -> np.ndarray:
    """The very picture that model="sam2" encodes, so that one embedding serves both."""
    intensities = Intensities(checked_picture(task.image, **task.geometry, mask=None, boundary_map=None).channels, None)
    return stretched(intensities.to_rgb(intensities.channels[:, 0]))


def plain_sam(rgb: np.ndarray, seeds: np.ndarray) -> dict[str, np.ndarray]:
    """The labels by each rule. SAM gets up to three points an object; with more, or with background, it does worse."""
    values, logits = np.unique(seeds[seeds > 1]), []
    for value in values:
        points = np.array(spread_points(np.argwhere(seeds == value)))
        sam = load_sam2(Options.sam_model, "auto")
        masks, overlaps = sam.masks(rgb, (points + 0.5) / seeds.shape, np.ones(len(points), np.int64))
        logits.append([transform.resize(mask, seeds.shape, 1) for mask in (masks[overlaps.argmax()], *masks)])
    return dict(zip(RULES, values[np.argmax(logits, 0)] * (np.max(logits, 0) > 0), strict=True))


def accuracy(job: str, tasks: list[Task]) -> dict[str, float]:
    scores = defaultdict(list)
    for task in tasks:
        segmenter, rgb = Segmenter(task.image, **task.geometry), picture_of(task)
        for seeds, _, truth in prompts(job, task):
            found = {name: segmenter.segment(seeds, model=model).labels for name, model in MODELS.items()}
            for name, labels in (found | plain_sam(rgb, seeds)).items():
                scores[name].append(overlap(labels, truth))
    means = {name: float(np.mean(values)) for name, values in scores.items()}
    return {name: means[name] for name in MODELS} | {
        "plain SAM, surest mask": means["surest"],
        "plain SAM, best rule": max(means[rule] for rule in RULES),
    }


def speed(tasks: list[Task]) -> dict[str, float]:
    """CPU seconds, as medians."""
    seconds, sam = defaultdict(list), load_sam2(Options.sam_model, "auto")

    def timed(name: str, work: Callable[[], object]) -> None:
        start = time.process_time()
        work()
        seconds[name].append(time.process_time() - start)

    for task in tasks:
        rgb = picture_of(task)
        timed("encoding", partial(sam.embedding, rgb))
        segmenters = {name: Segmenter(task.image, **task.geometry, model=model) for name, model in MODELS.items()}
        for seeds, _, _ in prompts("click", task):
            for name, segmenter in segmenters.items():
                timed(f"click, {name}", partial(segmenter.segment, seeds))
            point = (np.argwhere(seeds) + 0.5) / seeds.shape
            timed("click, plain SAM", partial(sam.masks, rgb, point, np.ones(1, np.int64)))
    return {name: float(np.median(values)) for name, values in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("part", choices=("all", "one", "click", "speed"))
    parser.add_argument("--sets", help="names, with commas between; by default all that suit the job")
    parser.add_argument("--images", type=int, help="only the first so many of each set")
    arguments, rows = parser.parse_args(), {}
    for folder in sets_for("click" if arguments.part == "speed" else arguments.part, arguments.folder):
        if folder.name in (arguments.sets or folder.name).split(","):
            tasks = list(islice(tasks_of(folder), arguments.images))
            if tasks[0].truth.ndim == 2:
                rows[folder.name] = speed(tasks) if arguments.part == "speed" else accuracy(arguments.part, tasks)
    print_table(rows)


if __name__ == "__main__":
    main()
