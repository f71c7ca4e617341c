"""Goes through a movie forwards from its first marked frame, then backwards with the objects that begin on a mark."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import without
from napari_l1plus._data.checks import MissingSeeds, missing_seeds
from napari_l1plus._data.examples import Bounds, Example, Examples
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Result
from napari_l1plus._model.track.chances import FrameChances, ObjectModel, is_blank
from napari_l1plus._ops.frames import Hyperstack, bounds_in, frame_of
from napari_l1plus._ops.image_source import ImageSource
from napari_l1plus._ops.segment import segment
from napari_l1plus._ops.tracking.draft import Draft
from napari_l1plus._ops.tracking.records import Record, Runs, digest, numbered
from napari_l1plus._ops.tracking.tracks import Tracks, frame_count, values_by_frame
from napari_l1plus._progress import checkpoint, watching_part
from napari_l1plus.mrf._devices import check_device
from napari_l1plus.mrf._limits import check_memory

if TYPE_CHECKING:
    from napari_l1plus._ops.finder import Finder

_BYTES_A_PIXEL, _BYTES_A_VALUE = 120, 100


@dataclass(frozen=True, eq=False)
class Marks:
    """What a person has given. Seeds or objects that lack the time axis lie on the first frame.

    With `joins`, as in the widget, a stroke of any value on an object that is being followed corrects that object.
    Seed values then have nothing to do with the ids of finished `objects`, except as `reopened` says.
    """

    seeds: Array | None
    objects: Array | None = None
    parents: Mapping[int, int] = field(default_factory=dict)  # of the finished objects
    elsewhere: Sequence[Example] = ()
    bounds: Bounds = field(default_factory=dict)
    joins: bool = False
    reopened: Mapping[int, int] = field(default_factory=dict)  # the id for a seed value
    readings: Mapping[int, int] = field(default_factory=dict)  # by seed value, on the frames where it is painted


class Tracker:
    """For one movie. It remembers each frame's inputs and result, so only what a change reaches is solved again."""

    def __init__(self, stack: Hyperstack) -> None:
        self.stack, self.length = stack, frame_count(stack)
        self.solved: list[int] = []  # the frames that the last run had to solve
        self._known: dict[tuple[str, int], tuple[bytes, Record | None]] = {}
        self._lesson: tuple[bytes, ObjectModel, Finder | None] | None = None

    def track(
        self, marks: Marks, options: Options, entering: bool = False, tell: Callable[[int, Tracks], None] | None = None
    ) -> Tracks:
        """`tell` gets each frame as it is done, with all that is known by then."""
        check_device(options.solver_device)
        if options.model == "paper":
            raise ValueError("The paper's model cannot follow objects; use model='auto' to track.")
        self.solved = []
        return _Run(self, marks, options, entering, tell).tracks()

    def remembered(self, stage: str, time: int, inputs: bytes, solve: Callable[[], Record | None]) -> Record | None:
        if self._known.get((stage, time), (None,))[0] != inputs:
            self._known[stage, time] = inputs, solve()
            self.solved.append(time)
        return self._known[stage, time][1]

    def lesson(
        self, inputs: bytes, learn: Callable[[], tuple[ObjectModel, Finder | None]]
    ) -> tuple[ObjectModel, Finder | None]:
        if self._lesson is None or self._lesson[0] != inputs:
            self._lesson = inputs, *learn()
        return self._lesson[1:]


class _Run:
    def __init__(
        self,
        tracker: Tracker,
        marks: Marks,
        options: Options,
        entering: bool,
        tell: Callable[[int, Tracks], None] | None,
    ) -> None:
        self._tracker, self._stack, self._marks, self._options, self._tell = (
            tracker,
            tracker.stack,
            marks,
            options,
            tell,
        )
        axes, shape = self._stack.label_axes, self._stack.shape
        self._length, self._shape = tracker.length, without("T", axes, shape)
        self._painted, self._finished = (
            values_by_frame(marks.seeds, axes, "seeds"),
            values_by_frame(marks.objects, axes, "objects"),
        )
        finished = frozenset(marks.reopened.values()).union(*self._finished.values())
        values = set().union(*self._painted.values()) - {options.background}
        collide = marks.joins and min(values - {*marks.reopened}, default=math.inf) <= max(finished, default=0)
        offset = max(finished) if collide else 0
        self._ids = {value: marks.reopened.get(value, value + offset) for value in sorted(values)}
        self._named = {time: {self._ids[value] for value in each & values} for time, each in self._painted.items()}
        counts = {time: len(self._given(time)) for time in sorted({*self._painted, *self._finished})}
        if not any(counts.values()):
            raise MissingSeeds(str(missing_seeds(set().union(*self._painted.values()), options)))
        self._first, teacher = next(time for time in counts if counts[time]), max(counts, key=counts.__getitem__)
        first_free = 1 + max(self._given(self._first) | (finished if marks.joins else set()))
        self._records: dict[int, Record] = {}
        shape = self._length, *self._shape
        self._tracks = Tracks({}, shape, options, self._ids, finished, first_free, marks.joins, marks.parents)
        self._blank: set[int] = set()
        self._chances: dict[int, FrameChances | None] = {}
        self._settings = digest(options.changed(threshold=None), offset, marks.reopened, [*map(id, marks.elsewhere)])
        with watching_part("learning", 0):
            drawn = self._drawn(teacher)
            self._taught = digest(self._settings, teacher, drawn.labels.packed, entering)
            self._model, self._finder = tracker.lesson(self._taught, partial(self._learn, teacher, drawn, entering))

    def tracks(self) -> Tracks:
        self._forwards()
        self._backwards()
        return self._so_far()

    def _forwards(self) -> None:
        last = self._first
        drawn = self._drawn(last)
        if self._finder:
            search = partial(self._searched, Draft.of_record(last, drawn))
            drawn = self._tracker.remembered("search", last, digest(self._taught, drawn.labels.packed), search) or drawn
        self._keep(last, drawn)
        for time in range(last + 1, self._length):
            wanted = self._records[last].sought - self._finished.get(time, set()) - self._ended(last, time)
            with watching_part("tracking", len(self._records) / self._length):
                last = last if self._advance(last, time, wanted) is None else time
        if last + 1 < self._length and last + 1 not in self._records:  # the rest is blank
            source, empty = self._records[last], Draft.of_labels(last + 1, np.zeros(self._shape))
            empty.lose(source.instances(source.ids, self._model.spacing), source.ids.tolist())
            self._keep(last + 1, empty.record())

    def _backwards(self) -> None:
        last = max(self._records.keys() - self._blank)
        going: set[int] = set()
        for time in range(last - 1, -1, -1):
            if time in self._blank:
                continue
            source, known = self._records[last], self._records.get(time)
            here = set() if known is None else {*known.ids.tolist()}
            begun = {*source.ids.tolist()} if last == self._first else self._given(last)
            begun -= {child for child, mother in source.parents.items() if mother in here}
            wanted, going = ((going | begun) - here - self._ended(last, time)) & source.sought, set()
            if wanted or (known is None and self._finder):
                with watching_part("tracking backwards", min(len(self._records), self._length - time) / self._length):
                    record = self._advance(last, time, wanted)
                if record is None:
                    going = wanted
                    continue
                going = record.sought - here
            elif known is None:
                break
            last = time

    def _advance(self, last: int, time: int, wanted: set[int]) -> Record | None:
        """Carry these objects of the frame `last` to the frame `time`, unless that is blank or its result is known."""
        source, known = self._records[last], self._records.get(time)

        def solve() -> Record | None:
            draft = self._finished_draft(time) if known is None else Draft.of_record(time, known)
            searches = self._finder is not None and known is None
            if wanted or searches:
                before, after = self._chances_of(last, time), self._chances_of(time, last)
                if after is None:
                    return None
                if wanted and before:
                    draft.carry(source, wanted, (before, after), time < last, self._options)
            self._mend(draft, objects=known is None)
            if time > last and time in self._named:
                draft.pair_daughters(self._named[time] - source.sought, source, self._model.spacing)
            return self._searched(draft) if searches else draft.record()

        there = source.labels.packed, source.shifts, source.missing, sorted(wanted)
        here = known and (known.leaders.packed, known.relaxed.packed, known.parents, known.doubts)
        inputs = digest(self._taught, last, there, here, self._marks_digest(time))
        record = self._tracker.remembered("backwards" if time < last else "forwards", time, inputs, solve)
        self._keep(time, record)
        return record

    def _searched(self, draft: Draft) -> Record:
        from napari_l1plus._ops.finder import Annotated

        if self._finder:
            taken = Annotated(self._source(draft.time), (draft.labels != 0).astype(np.int32))
            draft.add(self._finder.find(taken, self._options.changed(threshold=None)))
        return draft.record()

    def _drawn(self, time: int) -> Record:
        """A marked frame by itself."""

        def solve() -> Record:
            draft = self._finished_draft(time)
            self._mend(draft)
            return draft.record()

        record = self._tracker.remembered("alone", time, digest(self._settings, self._marks_digest(time)), solve)
        assert record is not None
        return record

    def _finished_draft(self, time: int) -> Draft:
        return Draft.of_labels(time, self._read(self._marks.objects, time, self._finished))

    def _mend(self, draft: Draft, objects: bool = True) -> None:
        time, options = draft.time, self._options
        if time not in self._painted:
            return
        seeds = self._read(self._marks.seeds, time, self._painted)
        behind = seeds == options.background
        strokes = (
            np.append(0, [*self._ids.values()]).astype(np.int64)[numbered(seeds, np.array([*self._ids]))] * objects
        )
        settled = self._read(self._marks.objects, time, self._finished) != 0
        if not objects:  # on the way back, only the newcomers are still to be mended
            settled = self._records[time].labels.array() != 0
        image, keywords = self._stack.frame((time,))
        bounds = bounds_in(self._stack.label_axes, (time,), self._marks.bounds)

        def solve(numbers: np.ndarray, kept: np.ndarray | None) -> Result:
            places = {value: numbers[seeds == value] for value in bounds}
            within = {int(found.max()): bounds[value] for value, found in places.items() if found.any()}
            settings = options.changed(background=1, threshold=None).keywords()
            guides = Examples(kept, tuple(self._marks.elsewhere))
            own = (seeds != 0) & (numbers > 1)
            number_of = dict(zip(seeds[own].tolist(), numbers[own].tolist(), strict=True))
            chosen = {number_of[value]: at for value, at in self._marks.readings.items() if value in number_of}
            try:
                result = segment(
                    image,
                    numbers,
                    occupied=kept,
                    examples=guides,
                    bounds=within,
                    readings=chosen,
                    **keywords,
                    **settings,
                )
            except ValueError as error:
                raise type(error)(f"Frame {time}: {error}") from error
            counts = result.report.readings  # by this solve's own numbers, which mean nothing to the caller
            counts = {value: counts[number] for value, number in number_of.items() if number in counts}
            return replace(result, report=replace(result.report, readings=counts))

        draft.mend(strokes, behind, settled, np.array(self._source(time).spacing), solve)

    def _learn(self, time: int, drawn: Record, entering: bool) -> tuple[ObjectModel, Finder | None]:
        source, pixels = self._source(time), self._pixels(time)
        if is_blank(pixels):
            raise ValueError(f"Frame {time} is blank, so its objects teach nothing; mark them on another frame.")
        if not drawn.ids.size:
            raise ValueError(f"The strokes on frame {time} gave no object; paint them inside the mask.")
        objects = drawn.instances(drawn.ids, np.array(source.spacing))
        model = ObjectModel(pixels, objects)
        if not entering:
            return model, None
        from napari_l1plus._ops.finder import Annotated, Finder, places_of

        behind = self._read(self._marks.seeds, time, self._painted) == self._options.background
        return model, Finder.taught_by(Annotated(source, objects.labels, places_of([(whole(self._shape), behind)])))

    def _chances_of(self, time: int, other: int) -> FrameChances | None:
        """Only two frames are held at a time."""
        if time not in self._chances:
            self._chances = {other: self._chances[other]} if other in self._chances else {}
            self._chances[time] = self._model.chances(self._pixels(time))
        return self._chances[time]

    def _source(self, time: int) -> ImageSource:
        image, given = self._stack.frame((time,))
        return ImageSource(image, given["channel_axis"], given["spacing"], given["mask"], given["boundary_map"])

    def _pixels(self, time: int) -> np.ndarray:
        """The channels and any boundary map as (C, Z, Y, X), with NaN where a pixel is left out."""
        source = self._source(time)
        needed = math.prod(self._shape) * (_BYTES_A_PIXEL + _BYTES_A_VALUE * min(source.channel_count, 4))
        check_memory(needed, "Tracking in frames of this size", "crop the movie, or use a coarser level")
        checkpoint("reading the image")
        values = source.channels(whole(self._shape))
        pixels = np.ma.filled(values.astype(np.float64), np.nan)
        if source.boundary_map is not None:
            pixels = np.concatenate([pixels, np.asarray(source.boundary_map[whole(self._shape)])[None]])
        return np.where(np.isfinite(pixels).all(0), pixels, np.nan).reshape(len(pixels), -1, *self._shape[-2:])

    def _given(self, time: int) -> set[int]:
        return self._named.get(time, set()) | self._finished.get(time, set())

    def _ended(self, last: int, time: int) -> set[int]:
        """The finished objects of the frame `last` whose tracks a person has already let end there."""
        here, there = self._finished.get(last, set()), self._finished.get(time, set())
        parents = self._marks.parents
        divided = here & {*(parents if time < last else parents.values())}
        elsewhere = self._finished.get(2 * last - time, set())
        return (divided if there else set()) | (here & elsewhere if here & there else set())

    def _read(self, labels: Array | None, time: int, filled: Mapping[int, object]) -> np.ndarray:
        if labels is None or time not in filled:
            return np.zeros(self._shape, np.int64)
        return np.asarray(frame_of(labels, self._stack.label_axes, (time,))[whole(self._shape)]).astype(np.int64)

    def _marks_digest(self, time: int) -> bytes:
        layers = (self._marks.seeds, self._painted), (self._marks.objects, self._finished)
        packed = [time in filled and Runs(self._read(labels, time, filled)).packed for labels, filled in layers]
        bounds = bounds_in(self._stack.label_axes, (time,), self._marks.bounds)
        readings = sorted(each for each in self._marks.readings.items() if each[0] in self._painted.get(time, ()))
        return digest(packed, [(value, box, mask.tobytes()) for value, (box, mask) in bounds.items()], readings)

    def _keep(self, time: int, record: Record | None) -> None:
        if record is None:
            self._blank.add(time)
            if time not in self._finished:
                return
            record = self._finished_draft(time).record()
        self._records[time] = record
        checkpoint("tracking", len(self._records) / self._length)
        if self._tell:
            self._tell(time, self._so_far())

    def _so_far(self) -> Tracks:
        return replace(self._tracks, records={**self._records}, blank=tuple(sorted(self._blank)))
