"""Tracks from masks that another tool numbered afresh on each frame. Only their ids change."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._arrays.types import Array
from napari_l1plus._data.checks import relative_spacing
from napari_l1plus._data.options import Options
from napari_l1plus._model.track.instances import Instances
from napari_l1plus._model.track.linking import Linker
from napari_l1plus._ops.frames import Hyperstack, frame_of
from napari_l1plus._ops.tracking.draft import Draft
from napari_l1plus._ops.tracking.records import numbered
from napari_l1plus._ops.tracking.tracks import Tracks, frame_count, values_by_frame
from napari_l1plus._progress import checkpoint

MOST_RENAMED = 0.2  # if more of the links join different ids, those ids were not meant as tracks
NOT_LINKED = (
    "The ids look numbered afresh on each frame, and were not linked. For masks that are no tracks yet, give {}."
)
_UNNAMED = -(2**40)  # added to the linker's numbers, as `Tracks` gives ids to the objects that have negative ones


def link_masks(stack: Hyperstack, masks: Array, options: Options) -> Tracks:
    """The masks of the first frame that has any keep their ids."""
    values = values_by_frame(masks, stack.label_axes, "objects")
    if frame_count(stack) < 2 or len(values) < 2:
        raise ValueError("Linking needs objects on at least two frames; to follow those of one frame, track them.")
    return _linked(stack, masks, options, values)[0]


def look_numbered_afresh(stack: Hyperstack, masks: Array, options: Options) -> bool:
    """Whether most frames have masks whose ids do not follow them. Right tracks may too, so only ask or warn."""
    values = values_by_frame(masks, stack.label_axes, "objects")
    if 2 * len(values) <= max(frame_count(stack), 2):
        return False
    _, renamed = _linked(stack, masks, options, values)
    # Where cells hardly move, numbering them in the order of the rows keeps most ids by chance.
    is_counted = all(len(ids) == max(ids) for ids in values.values())
    return renamed > (0 if is_counted else MOST_RENAMED)


def _linked(stack: Hyperstack, masks: Array, options: Options, values: Mapping[int, set[int]]) -> tuple[Tracks, float]:
    """The tracks, and the share of their links from frame to frame that join masks with different ids."""
    first, length = min(values), frame_count(stack)
    spacing = np.array(relative_spacing(stack.spacing, len(stack.shape) - 1))
    linker, names = Linker(), dict(enumerate(sorted(values[first]), 1))
    old_ids: list[dict[int, int]] = []  # on each frame, by the new
    records, before = {}, None
    for time in range(first, length):
        checkpoint("linking", time / length)
        frame, ids = frame_of(masks, stack.label_axes, (time,)), np.array(sorted(values.get(time, ())), np.int64)
        instances = Instances(numbered(np.asarray(frame[whole(frame.shape)]), ids), len(ids), spacing)
        numbers = linker.link(instances)
        labels = [names.setdefault(number, number + _UNNAMED) for number in numbers]
        draft = Draft.of_labels(time, np.array([0, *labels])[instances.labels])
        mothers = {names[each]: names[linker.parents[each]] for each in numbers if each in linker.parents}
        draft.parents = {child: mother for child, mother in mothers.items() if child not in old_ids[-1]}
        if before:
            draft.lose(*before, but={*labels, *draft.parents.values()})
        records[time], before = draft.record(), (instances, labels)
        old_ids.append(dict(zip(labels, ids.tolist(), strict=True)))

    # A mask that falls in two for a single frame has not divided.
    lives = Counter(label for frame in old_ids for label in frame)
    for time in range(first, length - 1):
        for doubt in records[time + 1].doubts:
            if lives[doubt.label] == 1:
                records[time].parents.pop(doubt.label, None)
    renamed = [old[label] != new[label] for old, new in pairwise(old_ids) for label in old.keys() & new.keys()]
    shape, kept = (length, *instances.labels.shape), frozenset(values[first])
    tracks = Tracks(records, shape, options.changed(threshold=None), {}, kept, max(kept) + 1, False, {})
    return tracks, sum(renamed) / max(len(renamed), 1)
