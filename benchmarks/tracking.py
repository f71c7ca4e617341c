"""Tracking against a watershed that is carried by optical flow: accuracy, divisions, time and memory.

    python -m benchmarks.tracking FOLDER [accuracy] [divisions] [links] [time] [memory]

benchmarks/suite.py gives the layout of FOLDER. A set of movies also has parents/NAME.json, with each true daughter's
mother. The memory is that of a new process on a drawn OME-Zarr movie, and needs Linux or macOS.
"""

import argparse
import json
import multiprocessing
import resource
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import zarr
from scipy import ndimage, optimize
from skimage import registration, segmentation

from benchmarks.accuracy import print_table
from benchmarks.drawn_movies import KINDS, drawn_movie
from benchmarks.finding import seconds
from benchmarks.peers import RELIEFS, relief_of
from benchmarks.scoring import overlap
from benchmarks.suite import Task, sets_for, tasks_of
from napari_l1plus import Result, track

DISTANCES = 0, 1, 2, 4, 8, 16
DRAWN_MOVIES = 3  # of each kind
MATCH = 0.3  # the overlap above which a found object stands for a true one
FREE_MARGIN = 6  # pixels around the peer's objects that are not taken for background


def carried(task: Task, reliefs: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The peer: optical flow moves each frame's labels, and their cores seed a watershed of the next."""
    grey = task.image.reshape(*task.truth.shape, -1).mean(-1) / np.ptp(task.image.astype(float))
    movies = {relief: np.zeros(task.truth.shape, np.int32) for relief in reliefs}
    for now in range(len(grey)):
        frame = replace(task, image=task.image[now], truth=task.truth[now])
        if now:
            flow = registration.optical_flow_ilk(grey[now], grey[now - 1], radius=15, num_warp=4)
        for relief, labels in movies.items():
            markers = task.seeds.astype(np.int32)
            if now:
                moved = ndimage.map_coordinates(
                    labels[now - 1], np.indices(markers.shape) + flow, order=0, mode="nearest"
                )
                depths = ndimage.distance_transform_edt(~segmentation.find_boundaries(moved)) + 1
                deepest = ndimage.maximum(depths, moved, np.arange(moved.max() + 1))
                markers = moved * np.where(moved > 1, 2 * depths >= deepest[moved], depths > FREE_MARGIN)
            labels[now] = segmentation.watershed(relief_of(frame, relief, 1.5), markers)
    return movies


def families(labels: np.ndarray, parents: dict[int, int]) -> np.ndarray:
    """Each object under the id of its first ancestor."""
    names = np.arange(max([int(labels.max()), *parents]) + 1)
    for child in parents:
        while names[child] in parents:
            names[child] = parents[names[child]]
    return names[labels]


def switches(labels: np.ndarray, truth: np.ndarray) -> int:
    """How often a true object is matched by another id than when it was last matched."""
    count, last = 0, {}
    for found, true in zip(labels, truth, strict=True):
        size = int(max(found.max(), true.max())) + 1
        pairs = np.bincount((true.astype(np.int64) * size + found).ravel(), minlength=size**2).reshape(size, size)
        pairs[0] = 0
        overlaps = pairs / np.maximum(pairs.sum(0) + pairs.sum(1)[:, None] - pairs, 1)
        overlaps[:2] = overlaps[:, :2] = 0
        for label in np.flatnonzero(overlaps.max(1) > MATCH):
            count += last.get(label, label) != overlaps[label].argmax()
            last[label] = overlaps[label].argmax()
    return int(count)


def true_parents(folder: Path, task: Task) -> dict[int, int]:
    parents = json.loads((folder / "parents" / f"{task.name}.json").read_text())
    return {int(child): mother for child, mother in parents.items()}


def accuracy(folders: list[Path]) -> None:
    scores, by_distance = {}, {}
    for folder in folders:
        overlaps: dict[str, list[list[float]]] = {name: [] for name in ("l1plus", *RELIEFS)}
        swapped, lost, objects = dict.fromkeys(overlaps, 0), 0, 0
        for task in tasks_of(folder):
            truth = families(task.truth, true_parents(folder, task))
            truth[~np.isin(truth, [0, *np.unique(task.seeds)])] = 1  # objects that enter are not scored
            result = track(task.image, task.seeds, task.geometry["channel_axis"])
            lost, objects = lost + len(result.lost), objects + len(np.unique(task.seeds[task.seeds > 1]))
            for name, labels in {"l1plus": families(result.labels, result.parents), **carried(task, RELIEFS)}.items():
                overlaps[name].append([overlap(*pair) for pair in zip(labels, truth, strict=True) if pair[1].max() > 1])
                swapped[name] += switches(labels, truth)
        means = {name: np.mean([np.mean(each[1:]) for each in movies]) for name, movies in overlaps.items()}
        best = max(RELIEFS, key=means.get)
        scores[folder.name] = {"l1plus": means["l1plus"], "peer": means[best]}
        frames = np.mean([each[: min(map(len, overlaps["l1plus"]))] for each in overlaps["l1plus"]], 0)
        by_distance[folder.name] = {f"frame {at}": frames[at] for at in DISTANCES if at < len(frames)}
        print(
            f"{folder.name}: {objects} objects, {swapped['l1plus']} switches, {lost} reported lost; "
            f"the peer ({best}) has {swapped[best]} switches",
            flush=True,
        )
    print_table(scores)
    print_table(by_distance)


def movie_sets(folders: list[Path]) -> Iterator[tuple[str, list[tuple[Task, dict[int, int]]]]]:
    """The folders' movies and then the drawn ones, each with its true parents."""
    for folder in folders:
        yield folder.name, [(task, true_parents(folder, task)) for task in tasks_of(folder)]
    for kind in KINDS:
        yield f"drawn, {kind}", [drawn_movie(kind, seed) for seed in range(DRAWN_MOVIES)]


def sisters(labels: np.ndarray, parents: dict[int, int], truth: np.ndarray) -> list[tuple[int, ...]]:
    """For each division, the true objects under the mother at her end, and under her daughters at their birth."""

    def under(label: int, end: int) -> int:
        frame = np.flatnonzero((labels == label).any((1, 2)))[end]
        return int(np.bincount(truth[frame][labels[frame] == label]).argmax())

    broods = {mother: [child for child in parents if parents[child] == mother] for mother in parents.values()}
    return [
        (under(mother, -1), *sorted(under(child, 0) for child in brood))
        for mother, brood in broods.items()
        if len(brood) == 2
    ]


def division_scores(counts: np.ndarray) -> dict[str, float]:
    true, found, right = counts
    scores = {"true divisions": true, "found": found}
    return scores | ({"precision": right / found} if found else {}) | ({"recall": right / true} if true else {})


def division_counts(result: Result, truth: np.ndarray, true: list[tuple[int, ...]]) -> tuple[int, int, int]:
    found = sisters(result.labels, result.parents, truth)
    return len(true), len(found), len({*found} & {*true})


def divisions(folders: list[Path]) -> None:
    """Among the descendants of the first frame's objects. The mother, both daughters and the frame must be right."""
    rows = {}
    for name, movies in movie_sets(folders):
        counts = np.zeros(3)
        for task, parents in movies:
            painted = np.where(np.isin(families(task.truth, parents), task.seeds), task.truth, 1)
            true = sisters(painted, {child: mother for child, mother in parents.items() if child in painted}, painted)
            counts += division_counts(track(task.image, task.seeds, task.geometry["channel_axis"]), task.truth, true)
        rows[name] = division_scores(counts)
    print_table(rows)


def stitched(masks: np.ndarray) -> np.ndarray:
    """The peer of linking: masks of successive frames are paired for the greatest total overlap."""
    labels = masks.copy()
    for now in range(1, len(labels)):
        size = int(max(labels[now - 1].max(), masks[now].max())) + 1
        pairs = np.bincount((masks[now] * size + labels[now - 1]).ravel(), minlength=size**2).reshape(size, size)
        overlaps = (pairs / np.maximum(pairs.sum(0) + pairs.sum(1)[:, None] - pairs, 1))[1:, 1:]
        new, old = optimize.linear_sum_assignment(overlaps, maximize=True)
        names = np.where(overlaps[new, old] > 0, old + 1, labels[:now].max() + 1 + new)
        labels[now] = np.append(0, names)[masks[now]]
    return labels


def links_of(labels: np.ndarray, truth: np.ndarray) -> set[tuple[int, int, int, int]]:
    """Each step of each track, as the frame and the true object at both ends."""
    last, found = {}, set()
    for now, (own, true) in enumerate(zip(labels, truth, strict=True)):
        for label, place in zip(*np.unique(own, return_index=True), strict=True):
            found |= {(*last[label], now, true.flat[place])} if label in last else set()
            last |= {label: (now, true.flat[place])} if label else {}
    return found


def links(folders: list[Path]) -> None:
    """The true masks are numbered afresh on each frame, and one in twenty is left out, as by a tool that missed it."""
    rows, random = {}, np.random.default_rng(0)
    for name, movies in movie_sets(folders):
        counts, total, wrong = np.zeros(3), 0, {"l1plus": 0, "peer": 0}
        for task, parents in movies:
            size = int(task.truth.max()) + 1
            truth = np.array([frame * (frame > 1) * (random.random(size) > 0.05)[frame] for frame in task.truth], int)
            masks = np.array([np.append(0, 1 + random.permutation(size))[frame] for frame in truth])
            result = track(task.image, None, task.geometry["channel_axis"], objects=masks, link=True)
            present = {child: mother for child, mother in parents.items() if child in truth and mother in truth}
            counts += division_counts(result, truth, sisters(truth, present, truth))
            true = links_of(truth, truth)
            total += len(true)
            for method, labels in ("l1plus", result.labels), ("peer", stitched(masks)):
                wrong[method] += len(true ^ links_of(labels, truth))
        rows[name] = {
            "links": total,
            "missed or false": wrong["l1plus"],
            "the peer's": wrong["peer"],
            **division_scores(counts),
        }
    print_table(rows)


def times(folders: list[Path]) -> None:
    """Of each set's first movie. The painted frame is paid for once, so it is also timed alone and taken off."""
    rows = {}
    for folder in folders:
        task = next(tasks_of(folder))
        pair = task, replace(task, image=task.image[:1], truth=task.truth[:1])
        ours, ours_once = (seconds(partial(track, t.image, t.seeds, t.geometry["channel_axis"]), 3)[0] for t in pair)
        peer, peer_once = (seconds(partial(carried, t, ("gradient",)), 3)[0] for t in pair)
        rows[folder.name] = {
            "frames": len(task.image),
            "seconds for the painted frame": ours_once,
            "for each further one": (ours - ours_once) / (len(task.image) - 1),
            "that over the peer's": (ours - ours_once) / (peer - peer_once),
            "the whole run over the peer's": ours / peer,
        }
    print_table(rows)


def draw_movie(path: Path, frames: int) -> np.ndarray:
    """Sixty-four discs, each on a small circle of its own. Returns the seeds of the first frame."""
    random, (y, x) = np.random.default_rng(0), np.indices((512, 512))
    movie = zarr.create_array(path, shape=(frames, 512, 512), chunks=(1, 512, 512), dtype="uint16")
    phases = random.uniform(0, 2 * np.pi, (8, 8))[y // 64, x // 64]
    for now in reversed(range(frames)):
        distances = np.hypot(y % 64 - 32 - 10 * np.sin(phases + now / 3), x % 64 - 32 - 10 * np.cos(phases + now / 3))
        movie[now] = random.poisson(100 + 200 * (distances < 13))
    return np.where(distances < 3, 2 + y // 64 * 8 + x // 64, (y % 64 == 0) & (x % 64 < 8))


def peak_of_tracking(path: Path, seeds: np.ndarray) -> tuple[float, int]:
    """Megabytes, and the objects on the last frame. Every frame of the result is read once."""
    labels = track(zarr.open_array(path), seeds).labels
    counts = [len(np.unique(np.asarray(frame))) - 1 for frame in labels]
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), counts[
        -1
    ]


def memory() -> None:
    for frames in 2, 20, 200:  # the first only compiles
        with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(1) as pool:
            path = Path(folder) / "movie.zarr"
            peak, objects = pool.apply(peak_of_tracking, (path, draw_movie(path, frames)))
        if frames > 2:
            print(
                f"{frames} frames of 512 x 512: {peak:.0f} MB at most; {objects} of 64 objects to the end", flush=True
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help="accuracy, divisions, links, time or memory; by default all")
    arguments = parser.parse_args()
    if not (folders := sets_for("track", arguments.folder)):
        parser.error("no folder in it has a set.json with the job 'track'")
    parts = {"accuracy": accuracy, "divisions": divisions, "links": links, "time": times, "memory": lambda _: memory()}
    for part in arguments.parts or parts:
        parts[part](folders)


if __name__ == "__main__":
    main()
