"""Changes to committed tracks. As in `edit`, each function plans patches; it also gives the lineage after them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from napari_l1plus._arrays.labels import labels_in, pieces
from napari_l1plus._arrays.sparse import distinct
from napari_l1plus._arrays.types import Array, Block
from napari_l1plus._data.axes import without
from napari_l1plus._ops.edit import Patch

Lineage = dict[int, int]  # each daughter's mother
Sighting = tuple[int, int]  # a frame, and the id of an object on it
Plan = tuple[list[Patch], Lineage]


def living_lineage(lineage: Mapping[int, int], objects: Array | None, reopened: Iterable[int]) -> Lineage:
    """Without the objects that are gone, whose ids may be given again. It reads every frame, if there is a lineage."""
    if not lineage or objects is None:
        return {}
    present = labels_in(objects) | {*reopened}
    return {child: mother for child, mother in lineage.items() if {child, mother} <= present}


@dataclass(frozen=True, eq=False)
class Links:
    """`axes` has one T, along which the tracks run. Ids from `fresh` on are unused."""

    objects: Array
    axes: str
    lineage: Mapping[int, int]
    fresh: int

    def commit(self, preview: Iterable[Block], renamed: Mapping[int, int], parents: Mapping[int, int]) -> Plan:
        """Add the preview's `pieces` under their own ids. `renamed` are the objects that it joined to others."""
        patches, lineage = self._renamed_from(0, renamed) if renamed else ([], {**self.lineage})
        for box, values in preview:
            if (where := (values != 0) & (np.asarray(self.objects[box]) == 0)).any():
                patches.append(Patch(box, where, np.array(0), values[where]))
        lineage = {renamed.get(child, child): mother for child, mother in lineage.items()}
        return patches, {child: mother for child, mother in (lineage | {**parents}).items() if child != mother}

    def renumber(self, labels: Callable[[int], np.ndarray], parents: Mapping[int, int]) -> Plan:
        """Give the objects the ids that they have in `labels` of each frame, which cover the same pixels."""
        patches, along, labels = [], self.axes.index("T"), lru_cache(1)(labels)
        for box, values in pieces(self.objects, self.axes):
            new = np.expand_dims(labels(box[along].start)[without("T", self.axes, box)], along)
            if (where := values != new).any():
                patches.append(Patch(box, where, values[where], new[where]))
        return patches, {**parents}

    def join(self, one: Sighting, other: Sighting) -> Plan:
        """The later goes on under the id of the earlier. Two tracks that both run on trade their tails."""
        (_, kept), (frame, label) = _in_order(one, other)
        has_past = self._span(label)[0] < frame
        heirs = {child for child, mother in self.lineage.items() if mother == label}  # any others' mother goes on
        patches, lineage = self._renamed_from(frame, {label: kept, kept: label if has_past else self.fresh})
        if not has_past:
            lineage.pop(label, None)
        return patches, {child: mother for child, mother in lineage.items() if mother != kept or child in heirs}

    def divide(self, one: Sighting, other: Sighting) -> Plan:
        """The later becomes a daughter of the earlier. Where the mother's id goes on, that is the other daughter."""
        (_, mother), (frame, label) = _in_order(one, other)
        (first, _), (_, last) = self._span(label), self._span(mother)
        daughter = self.fresh if first < frame else label
        sister = self.fresh + (first < frame)
        patches, lineage = self._renamed_from(frame, {label: daughter} | ({mother: sister} if last >= frame else {}))
        return patches, lineage | {daughter: mother} | ({sister: mother} if last >= frame else {})

    def cut(self, at: Sighting) -> Plan:
        """A new track starts on this frame. At a daughter's first frame, she only loses her mother."""
        frame, label = at
        if self._span(label)[0] < frame:
            return self._renamed_from(frame, {label: self.fresh})
        if label not in self.lineage:
            raise ValueError(f"Track {label} starts on this frame already.")
        return [], {child: mother for child, mother in self.lineage.items() if child != label}

    def delete(self, at: Sighting) -> Plan:
        """From this frame on."""
        patches, lineage = self._renamed_from(at[0], {at[1]: 0})
        return patches, {child: mother for child, mother in lineage.items() if mother}

    def _renamed_from(self, frame: int, names: Mapping[int, int]) -> Plan:
        """Daughters go with the end of their mother's track, unless they were born by this frame."""
        patches, along, births = [], self.axes.index("T"), dict.fromkeys(self.lineage, np.inf)
        for box, values in pieces(self.objects, self.axes):
            for label in births.keys() & distinct(values).tolist():
                births[label] = min(births[label], box[along].start)
            for old, new in names.items() if box[along].start >= frame else ():
                if old != new and (where := values == old).any():
                    patches.append(Patch(box, where, np.array(old), np.array(new)))
        lineage = {
            child: names.get(mother, mother) if births[child] > frame else mother
            for child, mother in self.lineage.items()
        }
        return patches, lineage

    def _span(self, label: int) -> tuple[int, int]:
        along = self.axes.index("T")
        frames = [box[along].start for box, values in pieces(self.objects, self.axes) if (values == label).any()]
        if not frames:
            raise ValueError(f"There is no object {label} any more; click on another.")
        return min(frames), max(frames)


def _in_order(one: Sighting, other: Sighting) -> list[Sighting]:
    if one[0] == other[0] or one[1] == other[1]:
        raise ValueError("Click on an object, go to another frame, and click on an object of another track.")
    return sorted([one, other])
