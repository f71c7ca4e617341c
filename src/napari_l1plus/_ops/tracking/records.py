"""What is kept of a frame once it is solved: a few kilobytes, so that a long movie's results fit in memory."""

from __future__ import annotations

import hashlib
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from napari_l1plus._data.result import Report
from napari_l1plus._model.track.instances import Instances
from napari_l1plus._model.track.step import Missing


class Runs:
    """An array as its runs of equal values, compressed."""

    def __init__(self, array: np.ndarray) -> None:
        flat, self.shape, self.dtype = array.reshape(-1), array.shape, array.dtype
        starts = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
        lengths = np.diff(starts, append=flat.size).astype(np.uint32)
        self.packed = zlib.compress(lengths.tobytes(), 1), zlib.compress(flat[starts].tobytes(), 1)

    @property
    def values(self) -> np.ndarray:
        return np.frombuffer(zlib.decompress(self.packed[1]), self.dtype)

    def array(self, change: Callable[[np.ndarray], np.ndarray] = np.asarray) -> np.ndarray:
        lengths = np.frombuffer(zlib.decompress(self.packed[0]), np.uint32)
        return np.repeat(change(self.values), lengths).reshape(self.shape)


class Doubt(NamedTuple):
    label: int
    kind: Literal["lost", "missing", "unsure"]  # one that is only missing comes back on another frame
    place: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Record:
    """One frame. Objects that no person has named, such as daughters, have negative ids."""

    leaders: Runs  # the object whose relaxed label is highest at each pixel
    relaxed: Runs
    labels: Runs  # the leaders where that is above a half
    reports: tuple[Report, ...] = ()
    parents: dict[int, int] = field(default_factory=dict)  # an only child is the same object under another id
    doubts: tuple[Doubt, ...] = ()
    shifts: dict[int, tuple[float, ...]] = field(default_factory=dict)  # that brought the objects here
    missing: tuple[Missing, ...] = ()

    @cached_property
    def ids(self) -> np.ndarray:
        return np.setdiff1d(self.labels.values, 0)

    @property
    def sought(self) -> set[int]:
        """The objects that may go on to the next frame."""
        return {*self.ids.tolist(), *(each.label for each in self.missing)}

    def instances(self, ids: np.ndarray, spacing: np.ndarray) -> Instances:
        """The objects with these sorted ids, as 1, 2 and so on."""
        return Instances(self.labels.array(lambda values: numbered(values, ids)), len(ids), spacing)


def numbered(labels: np.ndarray, ids: np.ndarray) -> np.ndarray:
    return ((ids.searchsorted(labels) + 1) * np.isin(labels, ids)).astype(np.int32)


def digest(*things: object) -> bytes:
    """Of values whose `repr` holds all of them."""
    return hashlib.blake2b(repr(things).encode(), digest_size=16).digest()


def unnamed_id(*origin: int) -> int:
    """It depends on nothing but the origin, so that a correction elsewhere leaves this object as it was."""
    return -1 - (int.from_bytes(digest(*origin)[:8]) >> 2)
