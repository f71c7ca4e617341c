"""What the strokes of regions on other images teach."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from napari_l1plus._arrays.labels import labels_in
from napari_l1plus._batch.job import Job
from napari_l1plus._batch.job_inputs import open_inputs
from napari_l1plus._io.saved_work import read_summary, saved_labels
from napari_l1plus._io.settings import MANIFEST
from napari_l1plus._ops.region_frames import RegionFrames

if TYPE_CHECKING:
    from napari_l1plus._model.pixel_classes import LearntRegions

SavedKind = tuple[Path, str]  # saved work, and the name of one of its kinds
_Save = tuple[Path, str, int]  # the same, with the time of the save
_NEWEST = 3


def learn_from_strokes(opener: Job, earlier: LearntRegions | None = None) -> LearntRegions:
    inputs = open_inputs(opener)
    return RegionFrames(inputs.hyperstack(), keep=False).learn(inputs.seeds, earlier)


def regions_of_works(works: Sequence[SavedKind]) -> LearntRegions | None:
    """Of works that are given newest first, it takes the newest few with strokes, and the oldest with each class.

    Later images often have only corrections, which mean little without the strokes that they correct.
    """
    classes: dict[_Save, frozenset[int]] = {}
    for folder, kind in works:
        with suppress(OSError, ValueError):  # work that cannot be read says so when its image is opened
            if painted := _painted_classes(save := (folder, kind, (folder / MANIFEST).stat().st_mtime_ns)):
                classes[save] = painted
    oldest = {value: save for save, values in classes.items() for value in values}
    chosen = [save for save in reversed(classes) if save in (*oldest.values(), *list(classes)[:_NEWEST])]
    return _learnt(tuple(sorted(chosen, key=lambda save: len(classes[save]) < 2)))


@lru_cache(4096)
def _painted_classes(save: _Save) -> frozenset[int]:
    folder, kind, _ = save
    seeds = saved_labels(folder, "seeds", [each.name for each in read_summary(folder).kinds].index(kind))
    return frozenset(() if seeds is None else labels_in(seeds))


@lru_cache(16)
def _learnt(saves: tuple[_Save, ...]) -> LearntRegions | None:
    if not saves:
        return None
    earlier, (folder, kind, _) = _learnt(saves[:-1]), saves[-1]
    with suppress(ValueError):  # work on another sort of image, or with a single class, teaches nothing
        return learn_from_strokes(Job(None, folder, folder, kind=kind), earlier)
    return earlier
