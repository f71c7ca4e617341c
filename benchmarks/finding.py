"""Accuracy, clicks, time and memory of `find_similar`, against its peers.

    python -m benchmarks.finding accuracy|peers|examples|clicks FOLDER [--sets NAMES]
    python -m benchmarks.finding speed|spots
    python -m benchmarks.finding large [--side 20000] [--workers 2]

benchmarks/suite.py gives the layout of FOLDER.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import tifffile
from scipy import ndimage, optimize, spatial
from skimage import feature

from benchmarks.accuracy import Figures, print_table
from benchmarks.drawn_scenes import nuclei, puncta
from benchmarks.finding_peers import PEERS, Peer, forest_on_examples
from benchmarks.suite import Task, sets_for, tasks_of
from napari_l1plus import find_similar
from napari_l1plus._arrays.boxes import whole
from napari_l1plus._io.label_files import write_array
from napari_l1plus._io.raster import plain_grid
from napari_l1plus._ops.proposed import Proposals

EXAMPLES, COUNTS, GOAL = 3, (1, 3, 10, 30), 0.95
SEARCHES_AFTER = 0, 6, 18, 54  # corrections


def matched(labels: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The false labels, the missed objects, and the number of pairs whose overlap is above a half.

    A label that lies mostly on pixels that are not scored is left out.
    """
    table = np.zeros((int(labels.max()) + 1, int(truth.max()) + 2))
    np.add.at(table, (labels.ravel(), truth.ravel()), 1)
    sizes = table[:, 1:].sum(1)
    counted = np.flatnonzero((sizes > table[:, 0]) & (np.arange(len(sizes)) > 0))
    pairs = (3 * table > sizes[:, None] + table.sum(0))[counted, 2:]
    return counted[~pairs.any(1)], np.flatnonzero(~pairs.any(0) & table[:, 2:].any(0)) + 2, int(pairs.sum())


def f1(labels: np.ndarray, truth: np.ndarray) -> float:
    false, missed, pairs = matched(labels, truth)
    return 2 * pairs / max(2 * pairs + len(false) + len(missed), 1)


def ours(task: Task, examples: np.ndarray, target: Task, strokes: bool = True) -> np.ndarray:
    seeds, other = task.seeds == 1 if strokes else None, None if target is task else target.image
    return np.asarray(find_similar(task.image, examples, **task.geometry, seeds=seeds, target=other).labels)


def job_figures(methods: dict[str, Peer], folder: Path) -> Figures:
    """Each image is searched with its own examples, which are not scored, and with those of the image before it."""
    tasks = list(tasks_of(folder))
    for task, following in zip(tasks, tasks[1:] + tasks[:1], strict=True):
        examples = task.masks(task.some_objects(EXAMPLES))
        for name, method in methods.items():
            if (truth := task.truth * (examples == 0)).max() > 1:
                yield f"find{name}", f1(labels := method(task, examples, task), truth)
                yield from counts(f"find{name}", labels * (examples == 0), truth) if not name else ()
            if folder in sets_for("transfer", folder.parent):
                yield f"transfer{name}", f1(labels := method(task, examples, following), following.truth)
                yield from counts("transfer", labels, following.truth) if not name else ()


def counts(job: str, labels: np.ndarray, truth: np.ndarray) -> Figures:
    false, missed, pairs = matched(labels, truth)
    yield f"{job}, found over true", (pairs + len(false)) / (pairs + len(missed))


def example_figures(folder: Path) -> Figures:
    """The same objects are scored for every count: those beyond the most examples. So only crowded images serve."""
    for task in tasks_of(folder):
        order = task.some_objects(max(COUNTS) + 5)
        if len(order) == max(COUNTS) + 5:
            truth = task.truth - task.masks(order[: max(COUNTS)])
            for count in COUNTS:
                yield str(count), f1(ours(task, task.masks(order[:count]), task), truth)


def click_figures(folder: Path) -> Figures:
    for task in tasks_of(folder):
        yield "with the search", clicks_with_search(task)
        yield "one click an object", np.ceil(GOAL / (2 - GOAL) * len(np.unique(task.truth[task.truth > 1])))


def clicks_with_search(task: Task) -> int:
    """A click is taken to give its object exactly. No background is painted, and each search counts as a click."""
    random, truth, chosen = np.random.default_rng(0), task.truth, list(task.some_objects(EXAMPLES))
    refused, corrections, searches = np.zeros(truth.shape, np.uint8), 0, 0
    while True:
        labels = task.masks(chosen).astype(np.int32)
        if corrections in SEARCHES_AFTER and f1(labels, truth) < GOAL:
            found, searches = find_similar(task.image, labels, **task.geometry, seeds=refused), searches + 1
            numbers = np.maximum(found.labels_at(0) - labels.max(), 0)
            proposals = Proposals([(whole(truth.shape), numbers)], list(found.scores.values()))
        if searches:
            proposals.paint(labels, proposals.standing([labels], [(refused, 1)]) & proposals.above(0.5), truth.max())
        false, missed, pairs = matched(labels, truth)
        if 2 * pairs >= GOAL * (2 * pairs + len(false) + len(missed)):
            return len(chosen[:EXAMPLES]) + corrections + searches
        # A poor outline of a true object is mended by a click on that object.
        on_objects = ndimage.mean(truth > 1, labels, false) if len(false) and len(missed) else np.zeros(len(false))
        false, corrections = false[on_objects < 0.5], corrections + 1
        if (pick := random.integers(len(missed) + len(false))) < len(missed):
            chosen.append(missed[pick])
        else:
            *plane, y, x = proposals.middle(label := false[pick - len(missed)] - truth.max())
            dab = (*plane, slice(max(y - 1, 0), y + 2), slice(max(x - 1, 0), x + 2))
            refused[dab] |= numbers[dab] == label


def means_of(figures: Figures) -> dict[str, float]:
    lists = defaultdict(list)
    for name, value in figures:
        lists[name].append(value)
    return {name: float(np.mean(values)) for name, values in lists.items()}


def best_peers(folder: Path) -> Figures:
    means = means_of(job_figures({f": {name}": peer for name, peer in PEERS.items()}, folder))
    for job in dict.fromkeys(name.split(":")[0] for name in means):
        best = max((name for name in means if name.startswith(job)), key=means.get)
        print(f"{folder.name}, {best}", flush=True)
        yield job, means[best]


def seconds(work: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The least on the clock, and of the processor."""
    times = []
    for _ in range(repeats):
        clock, processor = time.perf_counter(), time.process_time()
        work()
        times.append((time.perf_counter() - clock, time.process_time() - processor))
    return tuple(np.min(times, 0))


def speed() -> None:
    print("| image | objects | method | F1 | seconds | of the processor | peak MB |\n" + "|---" * 7 + "|")
    for side, count in (1024, 250), (3238, 2500):
        task = nuclei(side, count, radius=14)
        examples = task.masks(task.some_objects(EXAMPLES))
        for name, method in {"find_similar": ours, "forest": forest_on_examples}.items():
            work = partial(method, task, examples, task)
            if method is ours or side == 1024:
                tracemalloc.start()
                score = f1(work(), task.truth * (examples == 0))
                peak = tracemalloc.get_traced_memory()[1] / 1e6
                tracemalloc.stop()
                times = " | ".join(f"{each:.2f}" for each in seconds(work, 3 if side == 1024 else 1))
                print(f"| {side} x {side} | {count} | {name} | {score:.3f} | {times} | {peak:.0f} |", flush=True)


def spots() -> None:
    """F1 of the centres, within two pixels or the spot's width. `blob_log` gets its best threshold for each image."""
    rows = {}
    for width, signal, count in (1.0, 10, 150), (1.5, 5, 150), (1.5, 10, 500), (2.5, 5, 150):
        image, places, truth = puncta(width, signal, count)
        gaps = spatial.KDTree(places).query(places, 2)[0][:, 1]
        labels = find_similar(image, truth * np.isin(truth, 2 + np.flatnonzero(gaps > 6 * width)[:EXAMPLES])).labels
        ours = np.array(ndimage.center_of_mass(labels > 0, labels, np.unique(labels)[1:]))
        blobs = (feature.blob_log(image, width, width, 1, least, 1)[:, :2] for least in np.arange(0.5, 4.1, 0.25))
        score = partial(centres_f1, places, reach=max(width, 2))
        rows[f"{count} spots, sigma {width}, {signal} x the noise"] = {
            "ours": score(ours),
            "blob_log": max(map(score, blobs)),
        }
    print_table(rows)


def centres_f1(true: np.ndarray, found: np.ndarray, reach: float) -> float:
    is_far = spatial.distance.cdist(true, found) > reach
    return 2 * np.sum(~is_far[optimize.linear_sum_assignment(is_far)]) / (len(true) + len(found))


def large(side: int, workers: int) -> None:
    """One field over and over, whose period the tiles do not share. So a cut or doubled object shows in the table."""
    task, period = nuclei(960, 220, radius=14), 1000
    field = np.pad(task.truth, 20, constant_values=1)
    field[np.isin(field, np.r_[task.truth[[0, -1]].ravel(), task.truth[:, [0, -1]].ravel()])] = 1
    noise = np.random.default_rng(0).normal(1000, 120, field.shape)
    image = np.where(ndimage.maximum_filter(field, 5) > 1, np.pad(task.image, 20), noise).astype(np.uint16)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tifffile.imwrite(folder / "field.tif", image)
        tifffile.imwrite(folder / "examples.tif", np.pad(task.masks(task.some_objects(EXAMPLES)), 20))
        slide = da.tile(da.from_array(image), (side // period,) * 2)
        write_array(folder / "slide.ome.zarr", slide, plain_grid("YX"), image.dtype)
        command = "segment slide.ome.zarr --like field.tif examples.tif -o labels.ome.zarr --table objects.csv"
        started = time.perf_counter()
        peaks = list(peak_memory([*command.split(), "--workers", str(workers)], folder))
        print(f"{time.perf_counter() - started:.0f} s. Peak memory in MB, the command's first: {peaks}")
        with (folder / "objects.csv").open(encoding="utf-8") as file:
            rows = np.array(
                [[float(row[n]) for n in ("centroid_y", "centroid_x", "size")] for row in csv.DictReader(file)]
            )
    copies, place = np.divmod(np.rint(rows[:, :2]).astype(int), period)
    owners, objects = field[tuple(place.T)], len(np.unique(field)[1:]) * (side // period) ** 2
    distinct = len(np.unique(np.column_stack([copies, owners])[owners > 1], axis=0))
    changed = np.abs(rows[:, 2] / ndimage.median(rows[:, 2], owners, owners) - 1) > 0.2
    print(f"{objects} objects: {objects - distinct} missed, {np.sum(owners > 1) - distinct} doubled,", end=" ")
    print(f"{np.sum(owners == 1)} false, {changed.sum()} that differ in size by over 20% from their other copies.")


def peak_memory(arguments: list[str], folder: Path) -> Iterator[int]:
    """Of the command and of each of its workers."""
    peaks: dict[int, int] = defaultdict(int)
    with subprocess.Popen([sys.executable, "-m", "napari_l1plus._cli", *arguments], cwd=folder) as command:
        while command.poll() is None:
            with suppress(psutil.Error):
                for process in (parent := psutil.Process(command.pid)), *parent.children(recursive=True):
                    peaks[process.pid] = max(peaks[process.pid], process.memory_info().rss // 10**6)
            time.sleep(0.1)
    if command.returncode:
        sys.exit(command.returncode)
    return (peak for peak in peaks.values() if peak > 50)


PARTS = {
    "accuracy": partial(job_figures, {"": ours, ", no background stroke": partial(ours, strokes=False)}),
    "peers": best_peers,
    "examples": example_figures,
    "clicks": click_figures,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=[*PARTS, "speed", "spots", "large"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--sets", help="names, with commas between; by default all")
    parser.add_argument("--side", type=int, default=20_000, help="of the large image, in whole thousands")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    if arguments.part not in PARTS:
        {"speed": speed, "spots": spots, "large": partial(large, arguments.side, arguments.workers)}[arguments.part]()
        return
    folders = sets_for("find", arguments.folder) if arguments.folder else []
    if not (folders := [each for each in folders if each.name in (arguments.sets or each.name).split(",")]):
        parser.error("give a folder in which some set.json has the job 'find'")
    rows = {}
    for folder in folders:
        rows[folder.name] = means_of(PARTS[arguments.part](folder))
    print_table({name: row for name, row in rows.items() if row})


if __name__ == "__main__":
    main()
