"""Shapes as examples. Each area is an object, or one slice of it, and what several have in common is their class."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_l1plus._arrays.boxes import corners, inside, overlap, overlapping
from napari_l1plus._arrays.labels import label_boxes
from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import without
from napari_l1plus._data.seeds import BACKGROUND, Label, name_label
from napari_l1plus._io.annotation import Annotation
from napari_l1plus._io.drawings import Drawing, Mark, Placed
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.raster import Raster, plain_grid
from napari_l1plus._io.seed_files import read_drawing
from napari_l1plus._ops.measure import holders_of


def examples_on(drawing: Drawing, image: Raster) -> tuple[Array, list[str], tuple[str, ...], dict[int, str]]:
    """As `Drawing.on`, and the class of each object that has one."""
    marks = [mark for mark in drawing.marks if mark.shape.label != BACKGROUND and not mark.is_region]
    if not (marks := [mark for mark in marks if mark.shape.kind == "area"] or marks):
        raise FileFault(f"{drawing.path} marks only background; outline at least one object, and better three.")
    placed = replace(drawing, marks=marks).placed(image)
    owners, class_names = _owners(placed)
    labels, notes, warnings, values = drawing.painted(placed, owners)
    classes = {value: name for value, name in zip(values, class_names, strict=True) if value and name}
    if counts := Counter(classes.values()):
        notes.append(f"Classes of the examples: {', '.join(f'{name!r} ({n})' for name, n in counts.items())}.")
    if others := len(drawing.marks) - len(marks):
        notes.append(f"{others} shape(s) of {drawing.path.name} outline no object, and were not taken for examples.")
    return labels, notes, warnings, classes


def _owners(placed: Placed) -> tuple[list[Hashable], list[str]]:
    """Each mark's object and class. A name tells the object, unless two areas of one plane have it."""
    names = {at: _name(placed.marks[at]) for at, blocks in placed.points.areas.items() if blocks}
    pixels = placed.points.pixels.tolist()
    counts = Counter((name, without("YX", placed.axes, pixels[at])) for at, name in names.items())
    shared = {name for (name, _), count in counts.items() if count > 1}
    owners, classes, loose = [mark.instance for mark in placed.marks], [mark.class_name for mark in placed.marks], []
    for at, name in names.items():
        mark = placed.marks[at]
        if mark.instance is not None or isinstance(name, int) or mark.shape.kind != "area":
            continue
        if name is None or name in shared:
            owners[at], classes[at] = ("area", at), mark.class_name or mark.name or name or ""
            loose.append(at)
        else:
            owners[at] = "name", name
    if "Z" in placed.axes:
        _join_slices(placed, loose, owners, classes)
    return owners, classes


def _name(mark: Mark) -> Label:
    return name_label(mark.name) if mark.class_name else mark.shape.label


def _join_slices(placed: Placed, areas: list[int], owners: list[Hashable], classes: list[str]) -> None:
    """An area continues the one of its class on the slice before that it overlaps most, by half of the smaller."""
    z, blocks = placed.axes.index("Z"), placed.points.areas
    areas, continued = sorted(areas, key=lambda at: blocks[at][0][0][z].start), set()
    ends = corners([blocks[at][0][0] for at in areas], len(placed.axes))
    for at in areas:
        box, mask = blocks[at][0]
        before = *box[:z], slice(box[z].start - 1, box[z].stop - 1), *box[z + 1 :]
        shares: dict[int, int] = {}
        for other in (areas[near] for near in overlapping(before, ends)):
            other_box, other_mask = blocks[other][0]
            if (common := overlap(before, other_box)) and other not in continued and classes[other] == classes[at]:
                both = int(np.sum(mask[inside(common, before)] & other_mask[inside(common, other_box)]))
                shares |= {other: both} if 2 * both >= min(mask.sum(), other_mask.sum()) else {}
        if shares:
            continued.add(best := max(shares, key=shares.__getitem__))
            owners[at] = owners[best]


def classes_from(path: Path, annotation: Annotation) -> dict[int, str]:
    """By id, the class of the area in a file of shapes that covers most of each object."""
    objects, axes = annotation.objects, annotation.axes
    if (annotation.zoom, *annotation.corner) != ((1, 1), 0, 0):
        raise FileFault("Classes can be taken only for objects that lie on the whole image, at its finest level.")
    if (drawing := read_drawing(path, None, image=annotation.source and annotation.source[0])) is None:
        raise FileFault(f"{path} holds no shapes; export the objects from QuPath as GeoJSON.")
    areas, _, _, classes = examples_on(drawing, Raster([np.broadcast_to(np.uint8(0), objects.shape)], plain_grid(axes)))
    if len(areas.shape) < len(axes):
        areas = np.broadcast_to(
            np.expand_dims(np.asarray(areas), tuple(at for at, x in enumerate(axes) if x == "T")), objects.shape
        )
    boxes = label_boxes(objects, axes)
    pairs = zip(boxes, holders_of(objects, areas, axes, boxes).tolist(), strict=True)
    if not (names := {label: classes[area] for (_, label), area in pairs if area in classes}):
        raise FileFault(f"No area of {path.name} that has a class lies on an object; check that it is of this image.")
    return names
