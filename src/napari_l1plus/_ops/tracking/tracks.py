"""The solved frames of a movie as one result: the objects' ids, their lineage, and what is in doubt."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from typing import TYPE_CHECKING
from uuid import uuid4

import numpy as np

from napari_l1plus._arrays.boxes import shape_of, whole
from napari_l1plus._arrays.labels import label_type
from napari_l1plus._arrays.types import Array, Box
from napari_l1plus._arrays.views import Sliceable
from napari_l1plus._data.checks import painted_pixels
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Report, Tracked, summed
from napari_l1plus._model.labelling import Stopwatch, report_of
from napari_l1plus._ops.frames import Hyperstack, named_frames, seed_values
from napari_l1plus._ops.tracking.records import Doubt, Record

if TYPE_CHECKING:
    from napari_l1plus._data.result import ResultArray


def frame_count(stack: Hyperstack) -> int:
    if stack.axes.count("T") != 1:
        raise ValueError(
            f"Tracking needs one axis of frames, but the image's axes are {stack.axes}; "
            "name its time axis T, and take one position at a time."
        )
    return stack.shape[stack.label_axes.index("T")]


def values_by_frame(labels: Array | None, axes: str, name: str) -> dict[int, set[int]]:
    """The values on each frame that has any. Labels without the time axis lie on the first frame."""
    if labels is None:
        return {}
    found = seed_values(labels, axes if len(labels.shape) == len(axes) else axes.replace("T", ""))
    return {
        frame[0] if frame else 0: {*painted_pixels(np.array([*values]), name)[1].tolist()}
        for frame, values in found.items()
    }


@dataclass(frozen=True, eq=False)
class Tracks:
    """The frames that are solved so far. `painted` has the id for each seed value, and `finished` the ids of objects.

    Any other object gets the lowest free id from `first_free` on. With `joins`, an object that a person has given
    another id on a later frame keeps its first.
    """

    records: dict[int, Record]
    shape: tuple[int, ...]  # with time first
    options: Options
    painted: Mapping[int, int]
    finished: frozenset[int]
    first_free: int
    joins: bool
    known_parents: Mapping[int, int]
    blank: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()  # about the input

    @cached_property
    def _lives(self) -> dict[int, list[int]]:
        """The first and the last frame of each object, in the order of their births."""
        lives: dict[int, list[int]] = {}
        for time, record in sorted(self.records.items()):
            for label in sorted(record.ids.tolist(), key=lambda label: (label < 0, label)):
                lives.setdefault(label, [time, time])[1] = time
        return lives

    @cached_property
    def _links(self) -> dict[int, int]:
        """Each object's forerunner, who must have ended before it began."""
        every = {
            child: mother for _, record in sorted(self.records.items()) for child, mother in record.parents.items()
        }
        every, links, lives = every | {**self.known_parents}, {}, self._lives
        for child in filter(lives.__contains__, every):
            mother = every[child]
            if mother in lives and lives[mother][1] < lives[child][0]:
                links[child] = mother
        return links

    @cached_property
    def names(self) -> dict[int, int]:
        """The id that each object has in the result."""
        firsts: dict[int, int] = {}  # of each run of only children
        chosen: dict[int, int] = {}
        children, given = Counter(self._links.values()), {*self.finished, *self.painted.values()}
        for label in self._lives:
            mother = self._links.get(label)
            first = firsts[mother] if mother is not None and children[mother] == 1 else label
            if label in self.known_parents or (first in chosen and label in given and not self.joins):
                first = label
            firsts[label] = first
            if label in given and (
                first not in chosen or (label in self.finished and chosen[first] not in self.finished)
            ):
                chosen[first] = label
        free = (label for label in count(self.first_free) if label not in given and label != self.options.background)
        for first in firsts.values():
            if first not in chosen:
                chosen[first] = next(free)
        return {label: chosen[first] for label, first in firsts.items()}

    @cached_property
    def parents(self) -> dict[int, int]:
        pairs = ((self.names[child], self.names[mother]) for child, mother in self._links.items())
        return {child: mother for child, mother in sorted(pairs) if child != mother}

    @cached_property
    def doubts(self) -> list[tuple[int, Doubt]]:
        """By frame, with the result's ids. An object that is taken up again on that frame was not lost."""
        found, lives, names = [], self._lives, self.names
        firsts = {names[label]: first for label, (first, _) in reversed(lives.items())}
        lasts = {names[label]: last for label, (_, last) in lives.items()}
        for time, record in sorted(self.records.items()):
            here = {names[label] for label in record.ids.tolist()} if record.doubts else set()
            here |= {self.parents.get(label) for label in here}  # type: ignore[misc]
            for label, kind, place in (doubt for doubt in record.doubts if doubt.label in lives):
                name = names[label]
                if (kind == "lost") != (name in here):
                    comes_back = kind == "lost" and firsts[name] < time < lasts[name]
                    found.append((time, Doubt(name, "missing" if comes_back else kind, place)))
        return found

    @property
    def renamed(self) -> dict[int, int]:
        """The finished objects that turn out to go on from others, with the ids that they now share."""
        return {label: name for label, name in self.names.items() if label in self.finished and name != label}

    def seed_value(self, time: int, name: int) -> int | None:
        """The value of the strokes that the object with this id comes from, on this frame."""
        here = {*self.records[time].ids.tolist()} if time in self.records else ()
        return next((value for value, own in self.painted.items() if own in here and self.names[own] == name), None)

    @property
    def lost(self) -> dict[int, int]:
        return {doubt.label: time for time, doubt in reversed(self.doubts) if doubt.kind == "lost"}

    @property
    def dtype(self) -> np.dtype:
        return label_type(max(self.names.values(), default=0))

    def labels(self, time: int, threshold: float | None = None) -> np.ndarray:
        record, dtype = self.records.get(time), self.dtype
        if record is None:
            return np.zeros(self.shape[1:], dtype)

        def named(values: np.ndarray) -> np.ndarray:
            ids, places = np.unique(values, return_inverse=True)
            return np.array([self.names.get(label, 0) for label in ids.tolist()], dtype)[places]

        if (threshold := self.options.cutoff if threshold is None else threshold) == 0.5:
            return record.labels.array(named)
        return record.leaders.array(named) * record.relaxed.array(lambda values: (values > threshold) | (values == 1))

    def continuous(self, time: int) -> np.ndarray:
        return self.records[time].relaxed.array() if time in self.records else np.zeros(self.shape[1:], np.float32)

    def report(self, times: Collection[int] | None = None) -> Report:
        chosen = sorted(self.records if times is None else times)
        reports = [report for time in chosen for report in self.records[time].reports]
        total = summed(reports) if reports else report_of([], self.options, Stopwatch(), "learnt", 0)
        if times is not None:
            return replace(total, objects=max(len(self.records[time].ids) for time in chosen))
        return replace(total, objects=len({*self.names.values()}), warnings=(*total.warnings, *self._notices()))

    def result(self, lazy: bool) -> Tracked:
        def labels_at(threshold: float) -> ResultArray:
            return self._movie(partial(self.labels, threshold=threshold), self.dtype, lazy)

        def least_sure() -> tuple[int, ...] | None:
            return next(((time, *doubt.place) for time, doubt in self.doubts), None)

        arrays = labels_at(self.options.cutoff), self._movie(self.continuous, np.dtype(np.float32), lazy)
        return Tracked(*arrays, self.report(), labels_at, least_sure, parents=self.parents, lost=self.lost)

    def _notices(self) -> Iterator[str]:
        yield from self.warnings
        if self.shape[0] == 1:
            yield "The movie has only one frame, so there was nothing to follow."
        if self.blank:
            frames = named_frames([(time,) for time in self.blank])
            yield f"{frames} {'are blank, and were' if self.blank[1:] else 'is blank, and was'} passed over."
        if lost := [f"{label} on frame {time}" for label, time in sorted(self.lost.items(), key=lambda p: p[::-1])]:
            more = f" and {len(lost) - 5} more" * (len(lost) > 5)
            yield f"Lost: object {', '.join(lost[:5])}{more}. Mark an object there to go on with it."

    def _movie(self, frame: Callable[[int], np.ndarray], dtype: np.dtype, lazy: bool) -> ResultArray:
        movie = _Frames(frame, self.shape, dtype)
        if not lazy:
            return movie[whole(self.shape)]
        import dask.array as da

        frames = max(1, 2**18 // math.prod(self.shape[1:]))
        meta = np.empty((0,) * movie.ndim, dtype)
        return da.from_array(movie, (frames, *self.shape[1:]), name=f"l1plus-{uuid4().hex}", fancy=False, meta=meta)


class _Frames(Sliceable):
    def __init__(self, frame: Callable[[int], np.ndarray], shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._frame, self.shape, self.dtype = frame, shape, dtype

    def _read(self, box: Box) -> np.ndarray:
        values = np.empty(shape_of(box), self.dtype)
        for at, time in enumerate(range(box[0].start, box[0].stop)):
            values[at] = self._frame(time)[box[1:]]
        return values
