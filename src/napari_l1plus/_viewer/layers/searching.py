"""Search the frame of a request for the objects that are like its finished ones, and those of other images."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from napari_l1plus._arrays.boxes import shape_of, whole
from napari_l1plus._arrays.labels import frame_at, highest_label, label_type, pieces
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.types import Array, Block
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._batch.lesson import finder_of_work
from napari_l1plus._data.axes import Frame
from napari_l1plus._io.settings import MANIFEST
from napari_l1plus._ops.find import search_options
from napari_l1plus._ops.finder import Annotated, Finder, places_of
from napari_l1plus._ops.frames import frame_box, frame_of
from napari_l1plus._ops.image_source import ImageSource
from napari_l1plus._ops.proposed import Proposals
from napari_l1plus._viewer.layers.request import Request

_TEACHING_FRAMES, _TEACHING_IMAGES = 2, 3  # beside the one that is searched


def search(
    request: Request, objects: Array | None, clicked: Array | None, works: Sequence[tuple[Path, str]]
) -> Proposals:
    """`clicked` are the objects of the strokes, and `works` are other images' saves and kinds, the newest first."""
    axes, options = request.stack.label_axes, search_options(request.options.changed(threshold=None))
    seeds, examples = request.read_seeds(whole(request.grid.shape)), _examples(request, objects, clicked)

    def annotated(frame: Frame) -> Annotated:
        image, known = request.stack.frame(frame)
        source = ImageSource(image, known["channel_axis"], known["spacing"], known["mask"], None)
        strokes = filled_blocks(frame_of(seeds.array, axes, frame))
        background = places_of((box, values == seeds.background) for box, values in strokes)
        return Annotated(source, frame_of(examples, axes, frame), background)

    image, frames = annotated(request.frame), {frame_at(axes, box) for box, _ in examples.patches}
    finder = None
    for work, kind in reversed(works[:_TEACHING_IMAGES]):
        with suppress(ValueError):  # work that is unreadable, or of another kind of image, teaches nothing
            (other := _finder_of(work, kind, (work / MANIFEST).stat().st_mtime_ns)).check(image.source)
            finder = other.after(finder)
    nearest = sorted(frames, key=lambda frame: np.abs(np.subtract(frame, request.frame)).sum())
    for frame in reversed(nearest[: 1 + _TEACHING_FRAMES]):
        finder = Finder.taught_by(annotated(frame), finder)
    if finder is None:
        raise ValueError("There are no examples; click on a few objects first, and better three.")
    found = finder.find(image, options, own=request.frame in frames)
    ids, blocks = np.array(list(found.scores)), []
    for box, values in pieces(found.labels_at(0), axes.replace("T", "")) if found.scores else ():
        numbers = ((ids.searchsorted(values) + 1) * (values >= ids[0])).astype(label_type(len(ids)))
        box = frame_box(axes, request.frame, box)
        blocks.append((box, numbers.reshape(shape_of(box))))
    return Proposals(blocks, list(found.scores.values()))


def _examples(request: Request, objects: Array | None, clicked: Array | None) -> Patchwork:
    """A copy, since the user may be painting. The clicked ones get the higher ids, which count as the newer."""
    axes = request.stack.label_axes
    blocks: list[Block] = [] if objects is None else list(pieces(objects, axes))
    offset = 0 if objects is None else highest_label(objects)
    for box, values in () if clicked is None else pieces(clicked, axes):
        blocks.append((box, np.where(values, values.astype(np.int64) + offset, 0)))
    return Patchwork(request.grid.shape, np.int64, blocks)


@lru_cache(2 * _TEACHING_IMAGES)
def _finder_of(work: Path, kind: str, _saved_at: int) -> Finder:
    return finder_of_work(work, kind)
