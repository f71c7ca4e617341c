"""One cell in a 50,000 x 50,000 OME-Zarr and in a 2,000 x 2,000 x 2,000 one, against the same crop in memory.

    python benchmarks/large.py

The images are generated, and only the chunks around the cell are written, since the others are never read.
Each case runs in a new process, whose peak memory is reported. It needs Linux or macOS.
"""

import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
import zarr

from napari_l1plus import Segmenter, segment
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.stored import stored_boxes

# shape, chunk width, the cell's radius, and the width of the part that is written
CASES = [((50_000, 50_000), 512, 100, 3072), ((2000, 2000, 2000), 64, 30, 320)]
REPEATS = 5


class Counting(zarr.storage.WrapperStore):
    def __init__(self, store):
        super().__init__(store)
        self.chunks = set()

    async def get(self, key, prototype, byte_range=None):
        if "/c/" in key:
            self.chunks.add(key)
        return await super().get(key, prototype, byte_range)


def ome_zarr(path, shape, chunk, dtype):
    axes = [{"name": name, "type": "space"} for name in "zyx"[-len(shape) :]]
    datasets = [{"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1.0] * len(shape)}]}]
    metadata = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}
    group = zarr.create_group(path, attributes={"ome": metadata})
    names = [axis["name"] for axis in axes]
    return group.create_array("0", shape=shape, chunks=(chunk,) * len(shape), dtype=dtype, dimension_names=names)


def write(folder, shape, chunk, radius, width):
    """Write a noisy ball, a short stroke in it and a ring around it on one plane. Returns the ball's size."""
    box = tuple(slice(length // 2 - width // 2, length // 2 + width // 2) for length in shape)
    axes = [(at - width // 2).astype(np.float32) for at in np.ogrid[(slice(width),) * len(shape)]]
    distance = np.sqrt(sum(at**2 for at in axes))
    noise = np.random.default_rng(0).standard_normal(distance.shape, np.float32)
    ome_zarr(folder / "image.ome.zarr", shape, chunk, "uint16")[box] = 1000 + 600 * (distance < radius) + 100 * noise
    seeds = np.uint8(2) * (distance < radius / 4) + (abs(distance - 1.4 * radius) < 2)
    ome_zarr(folder / "seeds.ome.zarr", shape, chunk, "uint8")[box] = seeds * (
        abs(axes[0]) < 1 if len(shape) > 2 else 1
    )
    return int((distance < radius).sum())


def seconds(job):
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def measure(folder, size, as_dask):
    store = Counting(zarr.storage.LocalStore(folder / "image.ome.zarr", read_only=True))
    stored, seeds = zarr.open_array(store, path="0", mode="r"), zarr.open_array(folder / "seeds.ome.zarr/0", mode="r")
    image, seeds = (da.from_zarr(stored), da.from_zarr(seeds)) if as_dask else (stored, seeds)
    segmenter = Segmenter(image)
    result = segmenter.segment(seeds)
    chunks = len(store.chunks)
    (window,) = stored_boxes(result.labels)
    crop = np.asarray(image[window]), np.asarray(seeds[window])
    found = sum(np.count_nonzero(block) for _, block in filled_blocks(result.labels))
    assert abs(found / size - 1) < 0.1, f"found {found} pixels of {size}"
    np.testing.assert_array_equal(result.labels[window], segment(*crop).labels)
    jobs = [
        lambda: segment(*crop),
        lambda: np.asarray(segment(image, seeds).labels[window]),
        lambda: segmenter.segment(seeds),
    ]
    rounds = [[seconds(job) for job in jobs] for _ in range(REPEATS)]
    in_memory, lazy, again = map(statistics.median, zip(*rounds, strict=True))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return [
        " x ".join(f"{length:,}" for length in stored.shape),
        "Dask" if as_dask else "zarr",
        " x ".join(map(str, crop[0].shape)),
        f"{chunks} of {stored.nchunks:,}",
        f"{in_memory:.3f}",
        f"{lazy:.3f}",
        f"{lazy / in_memory:.2f}",
        f"{again:.3f}",
        f"{peak / 1e9:.2f}",
    ]


def main():
    print("| image | as | window | chunks read | crop in memory, s | from disk, s | ratio | next call, s | peak, GB |")
    print("|---" * 9 + "|", flush=True)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for case in CASES:
            with tempfile.TemporaryDirectory() as name:
                size = pool.apply(write, (Path(name), *case))
                for as_dask in (False, True):
                    print("|", " | ".join(pool.apply(measure, (Path(name), size, as_dask))), "|", flush=True)
    print("\nTargets: a ratio of at most 3, and a peak under 2 GB.")


if __name__ == "__main__":
    main()
