"""Accuracy, time and memory of `segment_regions`, against a forest on filters as in ilastik.

    python -m benchmarks.regions accuracy|peer FOLDER
    python -m benchmarks.regions speed

benchmarks/suite.py gives the layout of FOLDER. Each value of a set's seeds and truth is a class.
"""

import argparse
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import data, feature, morphology

from benchmarks.accuracy import VARIANTS, Figures, print_table
from benchmarks.finding import means_of, seconds
from benchmarks.scoring import overlap
from benchmarks.suite import Task, sets_for, tasks_of
from napari_l1plus import segment_regions
from napari_l1plus._data.options import Options
from napari_l1plus._ops.image_source import ImageSource
from napari_l1plus._ops.region_segmenter import RegionSegmenter

THIN = 12  # pixels; a class is thin if its area is less than this times the length of its skeleton


def forest(task: Task, target: Task | None = None) -> np.ndarray:
    from sklearn.ensemble import RandomForestClassifier

    def described(each: Task) -> np.ndarray:
        image, axis = (each.image - each.image.mean()) / each.image.std(), each.geometry["channel_axis"]
        maps = feature.multiscale_basic_features(image, sigma_min=1, sigma_max=8, channel_axis=axis)
        return maps.reshape(each.truth.size, -1)

    features, painted = described(task), np.flatnonzero(task.seeds)
    trees = RandomForestClassifier(30, class_weight="balanced", random_state=0)
    trees.fit(features[painted], task.seeds.flat[painted])
    chances = trees.predict_proba(described(target) if target else features).T
    shape = (target or task).truth.shape
    return trees.classes_[np.argmax([ndimage.gaussian_filter(each.reshape(shape), 1) for each in chances], 0)]


def scores(name: str, labels: np.ndarray, truth: np.ndarray) -> Figures:
    """The overlap, and for one thin class that of the centre lines (clDice; Shit et al., CVPR 2021)."""
    yield name, overlap(labels, truth)
    found, true = labels == 2, truth == 2
    if truth.max() == 2 and true.mean() < 0.2 and true.sum() < THIN * morphology.skeletonize(true).sum():
        right, seen = (other[morphology.skeletonize(one)].mean() for one, other in [(found, true), (true, found)])
        yield f"{name}, centre lines", np.nan_to_num(2 * right * seen / (right + seen))


def segmenter_of(task: Task) -> RegionSegmenter:
    return RegionSegmenter(ImageSource(task.image, **task.geometry, mask=None, boundary_map=None))


def our_figures(task: Task, following: Task) -> Figures:
    segmenter = segmenter_of(task)
    learnt = segmenter.learn(task.seeds)
    for name, options in VARIANTS.items():
        yield from scores(name, segmenter.label(learnt, task.seeds, Options(**options)).labels, task.truth)
    yield "elsewhere", overlap(segmenter_of(following).label(learnt, None, Options()).labels, following.truth)


def peer_figures(task: Task, following: Task) -> Figures:
    yield from scores("forest", forest(task), task.truth)
    yield "elsewhere", overlap(forest(task, following), following.truth)


def retina(side: int) -> Task:
    """A real photograph, mirrored out to this size, with strokes on its darkest lines and between them."""
    image = np.pad(data.retina()[200:1224, 200:1224], [(0, side - 1024)] * 2 + [(0, 0)], "symmetric")
    green, seeds = ndimage.gaussian_filter(image[:1024, :1024, 1] * 1.0, 2), np.zeros((side, side), np.uint8)
    depth = ndimage.gaussian_filter(green, 15) - green
    for row in 200, 500, 800:
        seeds[row : row + 3, :1024] = np.select([depth > 9, depth < 0], [2, 1])[row : row + 3]
    return Task("retina", image, seeds, seeds, None)


def peak_megabytes(work: partial) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return peak


def speed() -> None:
    task, large = retina(1024), retina(3238)
    first, tenfold = (partial(segment_regions, each.image, each.seeds, -1) for each in (task, large))
    peaks, segmenter, more = [peak_megabytes(first), peak_megabytes(tenfold)], segmenter_of(task), task.seeds.copy()
    segmenter.segment(task.seeds, Options())
    more[100:103, 500:540] = 1
    peer, own = seconds(partial(forest, task), 2)[0], seconds(first, 3)[0]
    further = seconds(partial(segmenter.segment, more, Options()), 5)[0]
    print(f"1024 x 1024 RGB: the forest takes {peer:.2f} s.")
    print(f"Of that, the first result takes {own / peer:.2f}, and a further stroke {further / peer:.3f}.")
    print(
        f"Ten times the pixels: {seconds(tenfold, 1)[0] / own:.1f} times the time, and {peaks[1] / peaks[0]:.1f}",
        end=" ",
    )
    print(f"times the {peaks[0]:.0f} MB of arrays.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["accuracy", "peer", "speed"])
    parser.add_argument("folder", type=Path, nargs="?")
    arguments = parser.parse_args()
    if arguments.part == "speed":
        return speed()
    if not (folders := sets_for("regions", arguments.folder) if arguments.folder else []):
        parser.error("give a folder in which some set.json has the job 'regions'")
    figures, rows = our_figures if arguments.part == "accuracy" else peer_figures, {}
    for folder in folders:
        tasks = list(tasks_of(folder))
        pairs = zip(tasks, tasks[1:] + tasks[:1], strict=True)
        rows[folder.name] = means_of(figure for pair in pairs for figure in figures(*pair))
    print_table(rows)


if __name__ == "__main__":
    main()
