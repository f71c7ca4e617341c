"""Changes to a label image of objects. Each function plans patches, which `apply` writes and `undo` takes back.

`axes` has a letter for each axis. An object is a label within one frame.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.ndimage import distance_transform_edt

from napari_l1plus._arrays.boxes import shape_of, whole
from napari_l1plus._arrays.connected import connected_parts
from napari_l1plus._arrays.labels import FrameLabel, frame_at, highest_label, label_boxes, pieces
from napari_l1plus._arrays.sparse import distinct, filled_blocks
from napari_l1plus._arrays.types import Array, Block, Box, WritableArray
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._data.axes import Frame, frame_index, without
from napari_l1plus._data.hints import Hints
from napari_l1plus._data.options import Options
from napari_l1plus._ops.frames import frame_box
from napari_l1plus._ops.segment import segment

_SPLIT_MARGIN = 8  # pixels of the surroundings, from which the image's contrast is judged


@dataclass(frozen=True, eq=False)
class Patch:
    """The pixels of a box that change, and their values before and after."""

    box: Box
    where: np.ndarray
    before: np.ndarray
    after: np.ndarray


def apply(labels: WritableArray, patches: Sequence[Patch]) -> None:
    for patch in patches:
        _swap(labels, patch, patch.before, patch.after)


def undo(labels: WritableArray, patches: Sequence[Patch]) -> None:
    for patch in reversed(patches):
        _swap(labels, patch, patch.after, patch.before)


def fill(labels: Array, region: Block, value: int) -> Patch:
    """Give the pixels of a mask one value."""
    box, where = region
    return Patch(box, where, np.asarray(labels[box])[where], np.array(value))


def commit(
    objects: Array, preview: Iterable[Block], axes: str, seeds: Array, hints: Hints, *, overwrite: bool = False
) -> tuple[list[Patch], dict[FrameLabel, list[int]]]:
    """Add the preview's `pieces` as objects. Returns the patches, and the ids that each label got.

    Where a label lies in several places that each hold a seed, those are separate objects, unless the hints join them.
    """
    frames: dict[Frame, list[Block]] = defaultdict(list)
    for box, values in preview:
        frames[frame_at(axes, box)].append((box, values if overwrite else values * (np.asarray(objects[box]) == 0)))
    parts: dict[FrameLabel, list[Block]] = defaultdict(list)
    for frame, blocks in frames.items():
        for label, box, mask in connected_parts(blocks):
            parts[frame, label].append((box, mask))
    fresh, reopened = count(next_id(objects, hints)), dict(hints.reopened)
    patches, ids = [], {}
    for frame, label in sorted(parts):
        largest, *others = sorted(parts[frame, label], key=lambda part: -part[1].sum())
        given = ids[frame, label] = [reopened.pop(label, 0) or next(fresh)]
        patches.append(fill(objects, largest, given[0]))
        for box, mask in others:
            if is_apart := label not in hints.joined and (np.asarray(seeds[box])[mask] == label).any():
                given.append(next(fresh))
            patches.append(fill(objects, (box, mask), given[-1 if is_apart else 0]))
    return patches, ids


def redraw(labels: Array, blocks: Iterable[Block], axes: str, boxes: Iterable[Box]) -> list[Patch]:
    """Make the labels in some boxes, which do not overlap, those of the blocks."""
    new = Patchwork(labels.shape, np.int64, blocks)
    gone = [(box, values, values != new[box]) for within in boxes for box, values in pieces(labels, axes, within)]
    patches = [Patch(box, where, values[where], np.array(0)) for box, values, where in gone]
    for box, values in new.patches:
        where = (values != 0) & (values != np.asarray(labels[box]))
        patches.append(Patch(box, where, np.array(0), values[where]))
    return [patch for patch in patches if patch.where.any()]


def next_id(objects: Array, hints: Hints) -> int:
    """The ids of reopened objects are kept free."""
    return max([highest_label(objects), *hints.reopened.values()]) + 1


def erase_used(strokes: Array, axes: str, used: Collection[FrameLabel], solved: Array) -> list[Patch]:
    """Delete the strokes of some labels, as far as they were among the seeds that were `solved`."""
    patches = []
    for box, values in pieces(strokes, axes):
        here = frame_at(axes, box)
        where = np.isin(values, [label for frame, label in used if frame == here]) & (values == solved[box])
        if where.any():
            patches.append(Patch(box, where, values[where], np.array(0)))
    return patches


def merge(objects: Array, axes: str, kept: FrameLabel, other: FrameLabel) -> list[Patch]:
    """The other object becomes a part of the one that is kept."""
    return [fill(objects, region_of(objects, axes, other), kept[1])]


def split(
    objects: Array,
    axes: str,
    target: FrameLabel,
    markers: Sequence[Block],
    channels: Sequence[Array],
    spacing: Sequence[float],
    options: Options,
    new_id: int,
) -> list[Patch]:
    """Share an object among the markers, which are masks inside it, along the image's edges.

    The largest piece keeps the id, and the others get those from `new_id` on.
    """
    reach = (0 if letter == "T" else _SPLIT_MARGIN for letter in axes)
    sides = zip(region_of(objects, axes, target)[0], reach, objects.shape, strict=True)
    box = tuple(slice(max(side.start - by, 0), min(side.stop + by, end)) for side, by, end in sides)
    mask, seeds = np.asarray(objects[box]) == target[1], np.zeros(shape_of(box), np.int32)
    for value, (at, marked) in enumerate(markers, 1):
        seeds[tuple(where + a.start - b.start for where, a, b in zip(marked.nonzero(), at, box, strict=True))] = value
    one = frame_index(axes, (0,) * axes.count("T"))
    image = np.stack([np.asarray(channel[box])[one] for channel in channels])
    shared = options.changed(background=None, border_background=False, infer_background=False)
    parts = np.array(segment(image, seeds[one], 0, spacing, mask=mask[one], **shared.keywords()).labels)
    for value, at, part in list(connected_parts([(whole(parts.shape), parts)])):
        if not (seeds[one][at][part] == value).any():  # a stray piece, far from its marker
            parts[at][part] = 0
    nearest = distance_transform_edt(parts == 0, spacing, return_distances=False, return_indices=True)
    parts = parts[tuple(nearest)].reshape(mask.shape) * mask  # no pixel of the object is lost
    smaller = np.argsort(-np.bincount(parts[mask]), kind="stable")[1 : len(np.unique(parts[mask]))]
    return [fill(objects, (box, parts == value), new) for new, value in enumerate(smaller, new_id)]


def reopen(
    objects: Array, strokes: Array, axes: str, target: FrameLabel, spacing: Sequence[float], label: int
) -> tuple[Patch, Patch]:
    """Take an object out, and paint its core with this label. Returns the patches of the objects and the strokes."""
    box, mask = region_of(objects, axes, target)
    core = np.zeros_like(mask)
    for _, at, part in connected_parts([(whole(mask.shape), mask.astype(np.uint8))]):
        depth = depth_in(part, axes, spacing)
        core[at] |= depth >= depth.max() / 2
    return fill(objects, (box, mask), 0), fill(strokes, (box, core), label)


def buried_strokes(objects: Array, seeds: Array, axes: str, background: int | None) -> dict[FrameLabel, list[Block]]:
    """For each object, the masks of the object strokes that lie wholly inside it."""
    strokes = ((box, (values != 0) & (values != background)) for box, values in pieces(seeds, axes))
    frames = {frame_at(axes, box) for box, where in strokes if np.asarray(objects[box])[where].any()}
    found = defaultdict(list)
    for frame in frames:
        for label, box, mask in connected_parts(pieces(seeds, axes, whole_frame(seeds, axes, frame))):
            under = np.asarray(objects[box])[mask]
            if label != background and under.min() == under.max() != 0:
                found[frame, int(under[0])].append((box, mask))
    return dict(found)


def lost_objects(earlier: Array, objects: Array | None) -> set[int]:
    """The ids of the earlier objects of which no pixel is in an object now."""
    found, covered = set(), set()
    for box, values in filled_blocks(earlier):
        found.update(distinct(values).tolist())
        if objects is not None and objects.shape == earlier.shape:
            covered.update(distinct(values[np.asarray(objects[box]) != 0]).tolist())
    return found - covered


def region_of(objects: Array, axes: str, target: FrameLabel) -> Block:
    """The box and the mask of one object."""
    box = label_boxes(objects, axes, whole_frame(objects, axes, target[0])).get(target)
    if box is None:
        raise ValueError(f"There is no object {target[1]} any more; click on another.")
    return box, np.asarray(objects[box]) == target[1]


def depth_in(mask: np.ndarray, axes: str, spacing: Sequence[float]) -> np.ndarray:
    """How far each pixel of a mask is from its outline. An axis along which it is flat does not count."""
    steps = iter(spacing)
    every = np.array([1.0 if letter == "T" else next(steps) for letter in axes])
    if mask.size == 1:
        return mask.astype(float)
    depth = distance_transform_edt(np.pad(mask.squeeze(), 1), every[np.array(mask.shape) > 1])
    return depth[(slice(1, -1),) * depth.ndim].reshape(mask.shape)


def whole_frame(labels: Array, axes: str, frame: Frame) -> Box:
    return frame_box(axes, frame, whole(without("T", axes, labels.shape)))


def _swap(labels: WritableArray, patch: Patch, old: np.ndarray, new: np.ndarray) -> None:
    """A pixel that something else has changed in the meantime is left as it is."""
    region = np.asarray(labels[patch.box])
    now = region[patch.where]
    np.copyto(now, new, "unsafe", now == old)
    region[patch.where] = now
    labels[patch.box] = region
