"""What a save would replace that its maker has not seen, or has not meant to lose."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path

from napari_l1plus._arrays.labels import labels_in
from napari_l1plus._io.saved_work import SavedWork, Summary, saved_labels
from napari_l1plus._ops.edit import lost_objects

_PAINTED = {"background": "background layer", "mask": "mask", "boundary_map": "boundary map"}


def objection(work: SavedWork, folder: Path, saved: Summary, sources: Mapping[str, Collection[str]]) -> str:
    """Why the work should not replace this save unasked, or nothing.

    `sources` has the stamp of each save that the work goes on from, and the roles whose layers were exchanged since.
    """
    if saved.stamp not in sources:
        if saved.stamp.partition("-")[0] in (stamp.partition("-")[0] for stamp in sources):
            return f"The table in {folder.name} was edited by another program, and this would replace those edits."
        held = f"{saved.object_count} object{'s' * (saved.object_count != 1)}"
        return f"{folder.name} holds work that was saved from elsewhere ({held}), and this would replace it."
    if saved.image and work.images and saved.image.image.fingerprint.contradicts(work.images[0].fingerprint):
        return f"{folder.name} was drawn on another image, and would now belong to this one."
    exchanged = sources[saved.stamp]
    if (earlier := saved_labels(folder, "objects")) is not None:
        objects = None if "objects" in exchanged else work.objects  # others that cover them do not stand for them
        if lost := len(lost_objects(earlier, objects) - set(work.hints.reopened.values())):
            return f"This would drop {lost} object{'s' * (lost != 1)} from {folder.name}."
    if saved.uncommitted and {"seeds", "points"} & {*exchanged}:
        return f"This would drop the seeds of objects that are not yet committed from {folder.name}."
    for role, name in _PAINTED.items():
        if role in exchanged and (earlier := saved_labels(folder, role)) is not None and labels_in(earlier):
            return f"This would drop the painted {name} from {folder.name}."
    return ""
