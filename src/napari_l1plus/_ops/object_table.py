"""A row for each object of a search. Neighbours are measured together, so a slide is read once, piece by piece."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from napari_l1plus._arrays.boxes import bounds, hull, inside
from napari_l1plus._arrays.labels import label_boxes
from napari_l1plus._arrays.stored import source_of
from napari_l1plus._arrays.types import Box
from napari_l1plus._data.result import Found
from napari_l1plus._ops.finder import Annotated
from napari_l1plus._ops.image_source import ImageSource
from napari_l1plus._ops.measure import basic_measures, intensity_measures, shape_measures, touches_border
from napari_l1plus._ops.side_by_side import each_done

if TYPE_CHECKING:
    from distributed import Client

Row = dict[str, object]
_GROUP_PIXELS = 2**21


def object_rows(
    found: Found, image: Annotated, axes: str, to_world: np.ndarray, unit: str, client: Client | None = None
) -> list[Row]:
    """By id, with the columns of `measure`. An example has no score."""
    boxes = {label: found._box(label) for label, score in found.scores.items() if score > found.report.threshold}
    if image.objects is not None:
        boxes |= {label: box for (_, label), box in label_boxes(image.objects, axes).items()}
    groups: dict[tuple[int, ...], dict[int, Box]] = defaultdict(dict)
    for label, box in boxes.items():
        groups[tuple(side.start // round(_GROUP_PIXELS ** (1 / len(box))) for side in box)][label] = box
    labels = source_of(found.labels)
    pieces = (_Piece(group, np.asarray(labels[hull(group.values())])) for group in groups.values())
    measured = each_done("measuring", partial(_rows, image.source, axes, to_world, unit), pieces, len(groups), client)
    rows = dict(row for piece in measured for row in piece)
    cut = dict(
        zip(boxes, touches_border({((), at): box for at, box in boxes.items()}, axes, labels.shape), strict=True)
    )
    return [{"index": at, "score": found.scores.get(at), **rows[at], "touches_border": cut[at]} for at in sorted(rows)]


class _Piece(NamedTuple):
    """Some objects, and the labels within their hull."""

    boxes: dict[int, Box]
    labels: np.ndarray


def _rows(source: ImageSource, axes: str, to_world: np.ndarray, unit: str, piece: _Piece) -> list[tuple[int, Row]]:
    around, spacing, shift = hull(piece.boxes.values()), np.abs(np.diag(to_world)[:-1]).tolist(), np.eye(len(axes) + 1)
    shift[:-1, -1] = [side.start for side in around]
    channels, boxes = list(np.asarray(source.channels(around))), dict(sorted(label_boxes(piece.labels, axes).items()))
    columns = basic_measures(piece.labels, channels, axes, to_world @ shift, math.prod(spacing), unit)
    columns |= {name: each.tolist() for name, each in intensity_measures(piece.labels, channels, axes, boxes).items()}
    rows = []
    for at, label in enumerate(columns.get("index", ())):
        if isinstance(label, int) and label in piece.boxes:
            mask = piece.labels[inside(piece.boxes[label], around)] == label
            row = {name: column[at] for name, column in columns.items()}
            rows.append((label, row | shape_measures(mask[bounds(mask) or ()], spacing)))
    return rows
