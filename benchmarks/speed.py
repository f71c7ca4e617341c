"""Time and memory of the default settings, as ratios to a seeded watershed in the same run.

python benchmarks/speed.py     (on an idle machine; needs the `benchmarks` extra)
"""

from __future__ import annotations

import argparse
import compileall
import inspect
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from scipy import ndimage as ndi
from skimage import data, segmentation

from napari_l1plus import Segmenter, segment


@dataclass(frozen=True)
class Case:
    image: np.ndarray
    seeds: np.ndarray

    @property
    def channel_axis(self) -> int | None:
        return -1 if self.image.ndim > self.seeds.ndim else None

    def channels_last(self) -> np.ndarray:
        image = self.image if self.channel_axis else self.image[..., None]
        return ndi.gaussian_filter(image / image.max(), 1, axes=range(self.seeds.ndim))


def tissue() -> Case:
    """A real stained section, mirrored to 1024 x 1024."""
    image = np.pad(data.immunohistochemistry(), ((0, 512), (0, 512), (0, 0)), "symmetric")
    seeds = np.zeros(image.shape[:2], np.uint8)
    seeds[150:155, 60:200] = 2
    seeds[420:425, 330:500] = seeds[300:480, 470:475] = seeds[700:705, 400:620] = 1
    return Case(image, seeds)


def nuclei(shape: tuple[int, ...], pitch: int) -> Case:
    """Noisy blobs on a jittered grid, each with a dab of its own label, and one background stroke."""
    rng = np.random.default_rng(0)
    image, seeds = np.full(shape, 20, np.float32), np.zeros(shape, np.uint16)
    offsets = np.indices((pitch,) * len(shape)) - pitch / 2
    for label, cell in enumerate(np.ndindex(*(size // pitch for size in shape)), 2):
        box = tuple(slice(index * pitch, (index + 1) * pitch) for index in cell)
        distance = np.linalg.norm(offsets.T - rng.uniform(-0.1, 0.1, len(shape)) * pitch, axis=-1).T
        image[box] += rng.uniform(80, 180) * (distance < rng.uniform(0.25, 0.38) * pitch)
        seeds[box][distance < 3] = label
    seeds[(pitch // 2,) * (len(shape) - 2)][pitch - 1 : pitch + 1, : shape[-1] // 2] = 1
    return Case(rng.poisson(ndi.gaussian_filter(image, 1)).astype(np.uint16), seeds)


def first_objects(case: Case, count: int) -> Case:
    return replace(case, seeds=np.where(case.seeds <= count + 1, case.seeds, 0))


def watershed(case: Case) -> None:
    slopes = np.gradient(case.channels_last(), axis=range(case.seeds.ndim))
    segmentation.watershed(sum((slope**2).sum(-1) for slope in slopes), case.seeds.astype(np.int32))


def random_walker(case: Case) -> None:
    segmentation.random_walker(case.channels_last(), case.seeds, mode="bf", channel_axis=-1)


def pixel_graph_cut(case: Case) -> None:
    import maxflow

    image, graph = case.channels_last(), maxflow.Graph[float]()
    nodes = graph.add_grid_nodes(case.seeds.shape)
    for axis in range(nodes.ndim):
        squares = (np.diff(image, axis=axis, append=image.take([-1], axis)) ** 2).sum(-1)
        forward = np.zeros((3,) * nodes.ndim)
        forward[tuple(2 if other == axis else 1 for other in range(nodes.ndim))] = 1
        graph.add_grid_edges(nodes, np.exp(-squares / (2 * squares.mean())), forward, symmetric=True)
    graph.add_grid_tedges(nodes, 1e9 * (case.seeds > 1), 1e9 * (case.seeds == 1))
    graph.maxflow()


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def first_result(case: Case) -> float:
    return seconds(lambda: segment(case.image, case.seeds, case.channel_axis))


Edit = tuple[tuple, int]  # where to paint, and with which value


def per_stroke(case: Case, edits: list[Edit], examples: np.ndarray | None = None, **options) -> float:
    """The median time of a prepared image's answer to each edit. Beside `examples`, each starts from no seeds."""
    segmenter, seeds, times = Segmenter(case.image, case.channel_axis, **options), case.seeds.copy(), []
    segmenter.segment(seeds, examples=examples)
    for where, value in edits:
        seeds = seeds if examples is None else np.zeros_like(seeds)
        seeds[where] = value
        times.append(seconds(partial(segmenter.segment, seeds, examples=examples), 1))
    return float(np.median(times))


def far_dabs(case: Case) -> list[Edit]:
    """Of background, where the result has background already."""
    return [((0,) * (case.seeds.ndim - 2) + np.s_[-3:, 15 * dab : 15 * dab + 8], 1) for dab in range(15)]


def overpainting(case: Case) -> list[Edit]:
    """Background on the first object's own stroke, pixel by pixel."""
    return [(tuple(pixel), 1) for pixel in np.argwhere(case.seeds == 2)[:15]]


def correcting_dabs(case: Case) -> list[Edit]:
    """Of background, just inside the first object's outline."""
    found = segment(case.image, case.seeds, case.channel_axis).labels == 2
    rim = np.argwhere(ndi.binary_erosion(found, iterations=2) & ~ndi.binary_erosion(found, iterations=3))
    return [((*z, slice(y, y + 2), slice(x, x + 2)), 1) for *z, y, x in rim[:: len(rim) // 7][:7]]


def long_strokes(case: Case) -> list[Edit]:
    """Of background, long enough to be learnt from."""
    side = case.seeds.shape[-1]
    return [((0,) * (case.seeds.ndim - 2) + np.s_[-9 - 6 * row, side // 2 :], 1) for row in range(7)]


def many_cells() -> None:
    field = first_objects(nuclei((1024, 1024), 64), 250)
    base, values = seconds(lambda: watershed(field)), np.random.default_rng(0).permutation(np.arange(2, 252))
    middles = np.rint(ndi.center_of_mass(field.seeds, field.seeds, values)).astype(int)
    clicks, clicked = list(zip(map(tuple, middles), values, strict=True)), np.zeros_like(field.seeds)
    clicked[tuple(middles[:235].T)] = values[:235]
    row("250 cells, 1024 x 1024: watershed", base, "")
    taken = first_result(field)
    row("250 cells: first result", taken, f"{taken / base:.2f} x watershed's time")
    taken = per_stroke(Case(field.image, clicked), clicks[235:], infer_background=True)
    row("250 cells: a click on one more", taken, f"{base / taken:.1f} x faster than watershed")
    finished = segment(field.image, clicked, infer_background=True).labels
    taken = per_stroke(Case(field.image, field.seeds * (field.seeds == values[-1])), clicks[235:], finished)
    row("250 cells: the same, with the others committed", taken, f"{base / taken:.1f} x faster than watershed")


def sixteen_times_the_pixels() -> None:
    small = tissue()
    more = (0, 3072), (0, 3072)
    large = Case(np.pad(small.image, (*more, (0, 0)), "symmetric"), np.pad(small.seeds, more))
    for label, edits in ("one more stroke", far_dabs), ("a correcting dab", correcting_dabs):
        base, taken = (per_stroke(case, edits(case)) for case in (small, large))
        row(f"4096 x 4096 RGB: {label}", taken, f"{taken / base:.1f} x the time at 1024 x 1024")


def peak_bytes(folder: str) -> None:
    """Print the most that one call adds to this process, results included."""
    image, seeds = (np.load(Path(folder) / f"{name}.npy") for name in ("image", "seeds"))
    segment(image[:40, :64, :64], seeds[:40, :64, :64])
    process = psutil.Process()
    before = peak = process.memory_info().rss
    work = threading.Thread(target=segment, args=(image, seeds))
    work.start()
    while work.is_alive():
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.001)
    print(peak - before)


def start(source: str | None, cache: str) -> float:
    """A new process's time to its first result, with the import, from this package or the one in `source`."""
    case = first_objects(nuclei((96, 96), 32), 3)
    np.savez(Path(cache) / "case.npz", image=case.image, seeds=case.seeds)
    script = "import numpy, napari_l1plus; napari_l1plus.segment(**numpy.load('case.npz'))"
    environment = os.environ | {"NUMBA_CACHE_DIR": cache} | ({"PYTHONPATH": source} if source else {})
    return seconds(lambda: subprocess.run([sys.executable, "-c", script], cwd=cache, env=environment, check=True), 1)


def starts(release: str | None) -> None:
    for source in filter(None, (Path(inspect.getfile(Segmenter)).parents[1], release)):
        compileall.compile_dir(source, quiet=1)  # as pip does when it installs
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        for label, repeats in ("first result after installing", 1), ("first result of a later process", 5):
            pairs = [(start(None, ours), start(release, theirs) if release else np.nan) for _ in range(repeats)]
            taken, base = np.median(pairs, 0)
            row(label, taken, f"{taken / base:.2f} x the first release's time" if release else "")


def row(name: str, time_taken: float | None, measured: str) -> None:
    print(f"| {name} | {'' if time_taken is None else f'{time_taken:.3g}'} | {measured} |", flush=True)


def against_peers(name: str, case: Case, peers: dict[str, Callable[[Case], None]]) -> None:
    base = seconds(lambda: watershed(case))
    row(f"{name}: watershed", base, "")
    for peer, run in peers.items():
        taken = seconds(partial(run, case), 1)
        row(f"{name}: {peer}", taken, f"{taken / base:.1f} x watershed's time")
    taken = first_result(case)
    row(f"{name}: first result", taken, f"{taken / base:.2f} x watershed's time")
    for label, edits in EDITS.items():
        taken = per_stroke(case, edits(case))
        row(f"{name}: {label}", taken, f"{base / taken:.1f} x faster than watershed")


EDITS = {
    "one more stroke": far_dabs,
    "a correcting dab": correcting_dabs,
    "a long stroke": long_strokes,
    "a stroke that splits a superpixel": overpainting,
}


def large_volume() -> None:
    small, large = (first_objects(nuclei(shape, 32), 1) for shape in ((64, 160, 160), (128, 352, 364)))
    taken = first_result(large)
    row("16.4 million voxels: first result", taken, f"{taken / first_result(small):.1f} x the time of 1.64 million")
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "image.npy", large.image)
        np.save(Path(folder) / "seeds.npy", large.seeds)
        peak = float(subprocess.check_output([sys.executable, __file__, "--peak", folder]))
    row("16.4 million voxels: peak memory", None, f"{peak / large.seeds.size:.1f} bytes a voxel")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="picture, stack, cells, wide, volume or start; by default all")
    parser.add_argument("--release", type=Path, help="the src folder of a checkout of ff501d4, to compare starts with")
    parser.add_argument("--peak", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.peak:
        return peak_bytes(arguments.peak)
    cut = {"PyMaxflow": pixel_graph_cut}
    parts = {
        "picture": lambda: against_peers("1024 x 1024 RGB", tissue(), {"random walker": random_walker, **cut}),
        "stack": lambda: against_peers("64 x 256 x 256", first_objects(nuclei((64, 256, 256), 32), 1), cut),
        "cells": many_cells,
        "wide": sixteen_times_the_pixels,
        "volume": large_volume,
        "start": lambda: starts(arguments.release and str(arguments.release.resolve())),
    }
    print("| case | seconds | ratio |\n|---|---|---|")
    for name in arguments.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
