"""Changes to a label image of objects. Each function plans patches, which `apply` writes and `undo` takes back."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from napari_l1plus._arrays.labels import highest_label, pieces
from napari_l1plus._arrays.sparse import distinct
from napari_l1plus._arrays.types import Array, Block, Box, WritableArray
from napari_l1plus._data.axes import SPACE, Frame, without

FrameLabel = tuple[Frame, int]  # a label in one frame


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


def commit(
    objects: Array, preview: Iterable[Block], axes: str, *, overwrite: bool = False
) -> tuple[list[Patch], dict[FrameLabel, int]]:
    """Add each label of the preview's `pieces`, in each frame, as an object. Returns the patches and the new ids."""
    blocks = [(box, values if overwrite else values * (np.asarray(objects[box]) == 0)) for box, values in preview]
    found = sorted({(frame_at(axes, box), label) for box, values in blocks for label in distinct(values).tolist()})
    ids = {label: new for new, label in enumerate(found, highest_label(objects) + 1)}
    patches = []
    for box, values in blocks:
        labels, where = distinct(values), values != 0
        new = np.array([ids[frame_at(axes, box), label] for label in labels.tolist()], np.uint64)
        new = new.astype(np.min_scalar_type(new.max(initial=0)))
        patches.append(Patch(box, where, np.asarray(objects[box])[where], new[np.searchsorted(labels, values[where])]))
    return patches, ids


def erase(labels: Array, axes: str, erased: Collection[FrameLabel], within: Box | None = None) -> list[Patch]:
    """Clear these labels, such as the strokes of objects that are now committed."""
    patches = []
    for box, values in pieces(labels, axes, within):
        here = frame_at(axes, box)
        if (where := np.isin(values, [label for frame, label in erased if frame == here])).any():
            patches.append(Patch(box, where, values[where], np.zeros((), values.dtype)))
    return patches


def frame_at(axes: str, box: Box) -> Frame:
    return tuple(side.start for side in without(SPACE, axes, box))


def _swap(labels: WritableArray, patch: Patch, old: np.ndarray, new: np.ndarray) -> None:
    """A pixel that something else has changed in the meantime is left as it is."""
    region = np.asarray(labels[patch.box])
    now = region[patch.where]
    np.copyto(now, new, "unsafe", now == old)
    region[patch.where] = now
    labels[patch.box] = region
