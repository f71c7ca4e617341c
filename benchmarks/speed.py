"""Time and memory of the default settings, as ratios to a seeded watershed in the same run.

python benchmarks/speed.py     (on an idle machine; needs the `benchmarks` extra)
"""

from __future__ import annotations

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


def one_more_stroke(case: Case, beside_another_label: bool = False) -> float:
    """The median over 15 new background dabs: along the far edge, or each touching an object's stroke."""
    segmenter = Segmenter(case.image, case.channel_axis)
    seeds, times = case.seeds.copy(), []
    segmenter.segment(seeds)
    for dab in range(15):
        if beside_another_label:
            seeds[tuple(np.argwhere(case.seeds == 2)[dab])] = 1
        else:
            seeds[(0,) * (seeds.ndim - 2)][-3:, 15 * dab : 15 * dab + 8] = 1
        times.append(seconds(partial(segmenter.segment, seeds), 1))
    return float(np.median(times))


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


def first_call() -> None:
    case = first_objects(nuclei((96, 96), 32), 3)
    print(seconds(lambda: segment(case.image, case.seeds), 1))


def in_new_process(*arguments: str, **environment: str) -> float:
    return float(subprocess.check_output([sys.executable, __file__, *arguments], env=os.environ | environment))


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
    for label, beside in ("one more stroke", False), ("a stroke that splits a superpixel", True):
        taken = one_more_stroke(case, beside)
        row(f"{name}: {label}", taken, f"{base / taken:.1f} x faster than watershed")


def main() -> None:
    print("| case | seconds | ratio |\n|---|---|---|")
    against_peers("1024 x 1024 RGB", tissue(), {"random walker": random_walker, "PyMaxflow": pixel_graph_cut})
    against_peers("64 x 256 x 256", first_objects(nuclei((64, 256, 256), 32), 1), {"PyMaxflow": pixel_graph_cut})

    field = nuclei((1024, 1024), 64)
    for label, measure in ("first result", first_result), ("one more stroke", one_more_stroke):
        one, many = (measure(first_objects(field, count)) for count in (1, 250))
        row(f"250 objects, 1024 x 1024: {label}", many, f"{many / one:.1f} x the time of 1 object")

    small, large = (first_objects(nuclei(shape, 32), 1) for shape in ((64, 160, 160), (128, 352, 364)))
    taken = first_result(large)
    row("16.4 million voxels: first result", taken, f"{taken / first_result(small):.1f} x the time of 1.64 million")
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "image.npy", large.image)
        np.save(Path(folder) / "seeds.npy", large.seeds)
        peak = in_new_process("peak", folder)
        row("16.4 million voxels: peak memory", None, f"{peak / large.seeds.size:.1f} bytes a voxel")
        for label in "first call after installing (compiles)", "first call of a later process":
            row(label, in_new_process("first", NUMBA_CACHE_DIR=folder), "")


if __name__ == "__main__":
    {"peak": peak_bytes, "first": first_call}[sys.argv[1]](*sys.argv[2:]) if sys.argv[1:] else main()
