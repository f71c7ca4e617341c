"""What a save would replace that its maker has not seen, or has not meant to lose."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path

from napari_l1plus._arrays.labels import labels_in
from napari_l1plus._data.kinds import place_of
from napari_l1plus._io.saved_work import SavedWork, Summary, saved_labels
from napari_l1plus._ops.edit import lost_objects

_PAINTED = {"background": "background layer", "mask": "mask", "boundary_map": "boundary map"}

Exchanged = Mapping[str, Collection[str]]  # by a kind's name in a save, the roles that have another layer now


def objection(work: SavedWork, folder: Path, saved: Summary, sources: Mapping[str, Exchanged]) -> str:
    """Why the work should not replace this save unasked, or nothing.

    `sources` has the stamp of each save that the work goes on from, and what was exchanged since.
    """
    if saved.stamp not in sources:
        if saved.stamp.partition("-")[0] in (stamp.partition("-")[0] for stamp in sources):
            return f"The table in {folder.name} was edited by another program, and this would replace those edits."
        held = f"{saved.object_count} object{'s' * (saved.object_count != 1)}"
        return f"{folder.name} holds work that was saved from elsewhere ({held}), and this would replace it."
    if saved.image and work.images and saved.image.image.fingerprint.contradicts(work.images[0].fingerprint):
        return f"{folder.name} was drawn on another image, and would now belong to this one."
    for place, kind in enumerate(saved.kinds):
        now = place_of(kind.name, [each.kind for each in work.kinds])
        exchanged = sources[saved.stamp].get(kind.name, ())
        if lost := _lost(folder, place, saved, None if now is None else work.kinds[now], exchanged):
            return f"This would drop {lost}{f' of {kind.name}' * (len(saved.kinds) > 1)} from {folder.name}."
    return ""


def _lost(folder: Path, place: int, saved: Summary, work: SavedWork | None, exchanged: Collection[str]) -> str:
    """What of one saved kind the work lacks. Regions, and what a run on the folder made, are there to be redrawn."""
    is_kept = work is not None and "objects" not in exchanged  # others that cover them do not stand for them
    kind = saved.kinds[place]
    is_redrawn = is_kept and (kind.is_regions or kind.name in saved.automatic)
    if not is_redrawn and (earlier := saved_labels(folder, "objects", place)) is not None:
        lost = lost_objects(earlier, work.objects if work and is_kept else None)
        if count := len(lost - set(work.hints.reopened.values() if work else ())):
            return f"{count} object{'s' * (count != 1)}"
    if (saved.uncommitted or kind.is_regions) and {"seeds", "points"} & {*exchanged}:
        return "the strokes" if kind.is_regions else "the seeds of objects that are not yet committed"
    for role, name in _PAINTED.items():
        if role in exchanged and (earlier := saved_labels(folder, role, place)) is not None and labels_in(earlier):
            return f"the painted {name}"
    return ""
