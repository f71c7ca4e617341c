"""A folder of sets of images with strokes and true masks, and the prompts that a simulated user gives on them.

Each set is a folder with images/, seeds/ and truth/, paired by name, and a set.json such as
{"spacing": [0.3, 0.1, 0.1], "jobs": ["all", "one", "click"]}. In seeds and truth, 1 is background and 2 and up are
objects; a truth of 0 is not scored. A set whose jobs include "track" holds movies, with seeds on the first frame.
"""

import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage


@dataclass(frozen=True)
class Task:
    name: str
    image: np.ndarray
    seeds: np.ndarray
    truth: np.ndarray
    spacing: tuple[float, ...] | None

    @property
    def geometry(self) -> dict:
        return {"channel_axis": -1 if self.image.ndim > self.truth.ndim else None, "spacing": self.spacing}

    def some_objects(self, count: int) -> np.ndarray:
        """In an order that the name fixes, with those that the image's sides cut last."""
        order = np.random.default_rng(zlib.crc32(self.name.encode())).permutation(np.unique(self.seeds[self.seeds > 1]))
        cut = np.isin(order, self.truth[..., [0, -1]]) | np.isin(order, self.truth[..., [0, -1], :])
        return np.concatenate([order[~cut], order[cut]])[:count]

    def stroke(self, label: int) -> np.ndarray:
        """The stroke on one object, and any on the background."""
        return self.seeds * ((self.seeds == label) | (self.seeds == 1))

    def click(self, label: int) -> np.ndarray:
        """One pixel that is at least half as deep in the object's widest slice as any."""
        inside, seeds = self.truth == label, np.zeros_like(self.seeds)
        widest = tuple(inside.sum((-2, -1)).argmax(keepdims=True)) if inside.ndim == 3 else ()
        depths = ndimage.distance_transform_edt(np.pad(inside[widest], 1))
        deep = np.argwhere(2 * depths >= depths.max()) - 1
        seeds[(*widest, *deep[np.random.default_rng(int(label)).integers(len(deep))])] = label
        return seeds

    def masks(self, labels: np.ndarray) -> np.ndarray:
        return self.truth * np.isin(self.truth, labels)


def sets_for(job: str, folder: Path) -> list[Path]:
    return [path.parent for path in sorted(folder.glob("*/set.json")) if job in json.loads(path.read_text())["jobs"]]


def tasks_of(folder: Path) -> Iterator[Task]:
    spacing = json.loads((folder / "set.json").read_text())["spacing"]
    for image in sorted((folder / "images").iterdir()):
        paths = (next((folder / part).glob(f"{image.stem}.*")) for part in ("images", "seeds", "truth"))
        arrays = (tifffile.imread(path) if path.suffix == ".tif" else np.array(Image.open(path)) for path in paths)
        yield Task(image.stem, *arrays, spacing and tuple(spacing))
