"""One frame while it is being solved: objects are carried into it, mended by its strokes, and found in it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._arrays.boxes import bounds
from napari_l1plus._arrays.sparse import distinct
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Report, Result
from napari_l1plus._model.labelling import Stopwatch, report_of
from napari_l1plus._model.track.chances import FrameChances
from napari_l1plus._model.track.divisions import CONDENSED, cheapest, division_cost, move_cost
from napari_l1plus._model.track.instances import Instances, depths_of
from napari_l1plus._model.track.motion import MOST_MISSING
from napari_l1plus._model.track.step import Missing, follow
from napari_l1plus._ops.tracking.records import Doubt, Record, Runs, numbered, unnamed_id

# Two objects that are painted on one frame are likelier to be sisters than two blobs, so a division may cost more.
PAINTED_WORTH, MOST_PAINTED_COST = 3.0, 8.0


@dataclass(eq=False)
class Draft:
    time: int
    leaders: np.ndarray
    relaxed: np.ndarray
    reports: list[Report] = field(default_factory=list)
    parents: dict[int, int] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)
    shifts: dict[int, tuple[float, ...]] = field(default_factory=dict)
    missing: list[Missing] = field(default_factory=list)

    @classmethod
    def of_labels(cls, time: int, labels: np.ndarray) -> Draft:
        return cls(time, labels.astype(np.int64), (labels != 0).astype(np.float32))

    @classmethod
    def of_record(cls, time: int, record: Record) -> Draft:
        arrays = record.leaders.array(), record.relaxed.array()
        return cls(time, *arrays, [*record.reports], {**record.parents}, [*record.doubts])

    @property
    def labels(self) -> np.ndarray:
        return self.leaders * (self.relaxed > 0.5)

    def record(self) -> Record:
        runs = Runs(self.leaders), Runs(self.relaxed), Runs(self.labels)
        missing = tuple(each for each in self.missing if each.label not in runs[2].values)
        return Record(*runs, tuple(self.reports), self.parents, tuple(self.doubts), self.shifts, missing)

    def lose(self, last: Instances, ids: Sequence[int], but: Collection[int] = ()) -> None:
        """Note as lost the objects of the last frame, which have these `ids`, unless they were leaving the view."""
        places = map(tuple, (last.centres / last.spacing).astype(int).tolist())
        found = zip(ids, places, last.at_border, strict=True)
        self.doubts += [Doubt(label, "lost", place) for label, place, leaves in found if not (leaves or label in but)]

    def carry(
        self,
        source: Record,
        wanted: Collection[int],
        frames: tuple[FrameChances, FrameChances],
        backwards: bool,
        options: Options,
    ) -> None:
        """Bring these objects from the first of two neighbouring frames, around those that are here already."""
        here, watch, ids = self.labels, Stopwatch(), source.ids[np.isin(source.ids, [*wanted])]
        present, missing = distinct(here), [each for each in source.missing if each.label in wanted]
        fixed = numbered(here, present) if present.size else np.zeros(here.shape, np.int32)
        objects = source.instances(ids, frames[1].model.spacing)
        unknown = [np.nan] * here.ndim
        last_shifts = np.reshape([source.shifts.get(label, unknown) for label in ids.tolist()], (-1, here.ndim))
        step = follow(*frames, objects, last_shifts, missing, fixed, backwards, options, watch)
        names = [0, *ids.tolist(), *step.returned.values()]
        for number in range(len(names), step.count + 1):
            kin = [child for child, mother in step.parents.items() if mother == number] or [step.parents.get(number, 0)]
            names.append(
                unnamed_id(self.time, names[kin[0]], sum(step.parents.get(n) == kin[0] for n in range(number)))
            )
        self._lay(np.array(names)[step.leaders], step.relaxed, fixed == 0)
        self.reports += [report_of(step.solves, options, watch, "learnt", len(ids))] * bool(step.solves)
        self.parents |= {names[child]: names[mother] for child, mother in step.parents.items()}
        self.shifts = dict(zip(ids.tolist(), map(_whole, step.shifts), strict=True))
        for number, host in step.met.items():
            older, younger = (int(present[host - 1]), names[number])[:: 1 if backwards else -1]
            self.parents.setdefault(younger, older)
        places = np.clip(np.rint(step.places), 0, np.array(here.shape) - 1).astype(int).tolist()
        self.doubts += [Doubt(names[number], "lost", tuple(places[number - 1])) for number in step.lost]
        self.doubts += [Doubt(names[number], "unsure", tuple(places[number - 1])) for number in step.unsure]
        self.missing = [
            each._replace(place=_whole(each.place + step.drift), frames=each.frames + 1)
            for each in missing
            if each.frames < MOST_MISSING and each.label not in step.returned.values()
        ]
        for row in (number - 1 for number in step.ended):
            place, course = objects.centres[row] + step.drift, np.nan_to_num(last_shifts[row] - step.drift)
            self.missing.append(Missing(names[row + 1], _whole(place), _whole(course), int(objects.sizes[row])))

    def pair_daughters(self, painted: Collection[int], source: Record, spacing: np.ndarray) -> None:
        """Record a division where two objects that were newly painted here stand for one of the frame before."""
        labels, ids = self.labels, source.ids.tolist()
        new = np.setdiff1d(np.intersect1d([*painted], distinct(labels)), source.ids)
        if len(new) < 2 or not ids:
            return
        young, old = Instances(numbered(labels, new), len(new), spacing), source.instances(source.ids, spacing)
        known = [shift for shift in self.shifts.values() if np.isfinite(shift).all()]
        places = old.centres + (np.median(known, 0) if len(known) > 2 else 0)
        radii = np.maximum(old.radii, np.median(old.radii))
        sizes = np.maximum(old.sizes, CONDENSED * np.median(old.sizes))
        # An object that goes on here can be the mother only if it was carried onto something else.
        carried = Instances(numbered(labels, source.ids), len(ids), spacing)
        has_strayed = np.isin(ids, [*self.shifts]) & (np.linalg.norm(carried.centres - places, axis=1) > radii)
        offers = []
        for row in np.flatnonzero(has_strayed | (carried.sizes == 0)).tolist():
            misses, shares = young.centres - places[row], young.sizes / sizes[row]
            near = np.flatnonzero(np.linalg.norm(misses, axis=1) < 4 * radii[row]).tolist()
            for pair in map(list, combinations(near, 2)):
                cost = float(division_cost(misses[pair], shares[pair], radii[row], radii[row]))
                limit = PAINTED_WORTH + move_cost(misses[pair], shares[pair], radii[row]).min()
                forerunners = {self.parents.get(label, ids[row]) for label in new[pair].tolist()}
                if cost < min(limit - PAINTED_WORTH * (len(forerunners) - 1), MOST_PAINTED_COST):
                    offers.append((cost, (row, pair[0], pair[1])))
        for row, *pair in cheapest(offers):
            self._clear(self.leaders == ids[row])
            self.parents |= dict.fromkeys(new[pair].tolist(), ids[row])
            self.missing = [each for each in self.missing if each.label != ids[row]]

    def mend(
        self,
        strokes: np.ndarray,
        behind: np.ndarray,
        finished: np.ndarray,
        spacing: np.ndarray,
        segment: Callable[[np.ndarray, np.ndarray | None], Result],
    ) -> None:
        """Draw the objects that `strokes` name, and draw again those that a background stroke, `behind`, lies on.

        `segment` takes seeds in which 1 is background, and the objects to keep out of.
        """
        carried, strokes = np.where(finished, 0, self.labels), np.where(finished, 0, strokes)
        painted, hit = distinct(strokes), distinct(carried[behind | (strokes != 0)])
        own = np.intersect1d(painted, carried[carried == strokes])
        for label in np.union1d(own, np.setdiff1d(carried[behind], [0, *painted])).tolist():
            against = behind | ((strokes != 0) & (strokes != label))
            strokes[_core(carried == label, against, spacing)] = label
        drawn = distinct(strokes)
        is_free = np.isin(self.leaders, [0, *np.union1d(hit, painted)]) | (self.relaxed <= 0.5)
        is_free &= ~finished
        covered = np.union1d(np.setdiff1d(carried[behind], 0), painted)
        self._clear(np.isin(self.leaders, covered) & ~finished)
        self.doubts = [doubt for doubt in self.doubts if doubt.label not in {*covered.tolist(), *hit.tolist()}]
        self.shifts = {label: shift for label, shift in self.shifts.items() if label not in painted}
        if not drawn.size:
            return
        kept = self.labels * ~is_free
        seeds = np.where(strokes != 0, drawn.searchsorted(strokes) + 2, behind).astype(np.int32)
        result = segment(seeds, numbered(kept, distinct(kept)) if kept.any() else None)
        leaders = np.append([0, 0], drawn)[np.asarray(result.labels_at(0))]
        relaxed = np.where(np.asarray(result.labels_at(1)) != 0, np.float32(1), np.asarray(result.continuous))
        self._lay(leaders, relaxed, is_free & ((relaxed > 0.5) | (self.relaxed <= 0.5)))
        self.reports.append(result.report)
        for label in np.setdiff1d(hit, covered).tolist():
            was = carried == label
            if 2 * np.count_nonzero(self.labels[was] == label) < np.count_nonzero(was):
                heirs = np.setdiff1d(strokes[was], [0, *distinct(carried)])
                self.parents |= dict.fromkeys(heirs.tolist(), self.parents.get(label, label))  # she may be newborn
                self._clear(self.leaders == label)

    def add(self, found: Result) -> None:
        """The finds that lie clear of the objects here."""
        labels, is_free = np.asarray(found.labels), self.labels == 0
        finds = np.setdiff1d(distinct(labels), distinct(labels[~is_free]))
        bodies = Instances(numbered(labels, finds), len(finds), np.ones(labels.ndim))
        names = [0, *(unnamed_id(self.time, *centre) for centre in bodies.centres.astype(int).tolist())]
        self._lay(np.array(names)[bodies.labels], (bodies.labels > 0).astype(np.float32), is_free)
        self.reports.append(found.report)

    def _clear(self, where: np.ndarray) -> None:
        self.leaders[where] = self.relaxed[where] = 0

    def _lay(self, leaders: np.ndarray, relaxed: np.ndarray, where: np.ndarray) -> None:
        where = where & (leaders != 0) & (relaxed > 0)
        np.copyto(self.leaders, leaders, where=where)
        np.copyto(self.relaxed, relaxed, where=where)


def _whole(lengths: np.ndarray) -> tuple[float, ...]:
    """Whole pixels are enough, and let the frames after a correction come out the same again sooner."""
    return tuple((np.rint(lengths) + 0.0).tolist())


def _core(mask: np.ndarray, against: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The deep pixels of an object, but for those that are nearer to a contrary stroke than to the outline."""
    box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in bounds(mask) or ())
    core, depths = np.zeros_like(mask), depths_of(mask[box], spacing) * mask[box]
    core[box] = depths >= depths.max() / 2
    if against[box].any():
        core[box] &= ndi.distance_transform_edt(~against[box], spacing) > depths
    return core
