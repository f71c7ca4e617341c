"""The results of an image, as the panel shows them and exports write them. docs/results.md has the columns."""

from __future__ import annotations

import math
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from napari_l1plus._arrays.labels import copy_labels, label_boxes, pieces
from napari_l1plus._data.axes import SPACE, Frame, without
from napari_l1plus._data.kinds import UNNAMED, ClassExample, holders_of_kind
from napari_l1plus._io.annotation import Annotation
from napari_l1plus._ops import measure
from napari_l1plus._ops.classify import classify, examples_of
from napari_l1plus._ops.frames import frame_of
from napari_l1plus._ops.object_features import object_features
from napari_l1plus._ops.region_table import measure_regions
from napari_l1plus._ops.summaries import medians, numbers, passing, track_rows
from napari_l1plus._ops.surfaces import Mesh, surfaces

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class KindTable:
    """One row for each object in each frame, in the order of the `boxes`; or each class of region, with no boxes."""

    annotation: Annotation
    boxes: measure.Boxes
    rows: pd.DataFrame
    kept: np.ndarray  # which rows pass the filters
    examples: tuple[ClassExample, ...] = ()  # the objects that were named here

    @property
    def tracks(self) -> pd.DataFrame | None:
        is_tracked = measure.has_tracks(self.rows) and "size_unit" in self.rows and self.kept.any()
        return track_rows(self.rows[self.kept], self.annotation.time_unit) if is_tracked else None

    @property
    def notices(self) -> list[str]:
        missing = [name for name in self.annotation.kind.filters if name not in self.rows and len(self.rows)]
        return [f"{self.annotation.name} has no measure {name}, so that filter was not applied." for name in missing]

    def meshes(self, frame: Frame) -> dict[int, Mesh]:
        """The surface of each object of a frame that passes."""
        own = self.filtered()
        return dict(surfaces(frame_of(own.objects, own.axes, frame)))

    def filtered(self) -> Annotation:
        """With only the objects that pass."""
        if self.kept.all():
            return self.annotation
        objects = copy_labels(self.annotation.objects)
        for ((_, label), box), is_kept in zip(self.boxes.items(), self.kept, strict=True):
            if not is_kept:
                objects[box] = np.where((values := np.asarray(objects[box])) == label, 0, values)
        return replace(self.annotation, objects=objects)


class Measurer:
    """Makes the tables of one image. It keeps what it has measured, for as long as the objects stay the same."""

    def __init__(self) -> None:
        self._known: dict[tuple[Hashable, ...], Any] = {}
        self._shapes: dict[str, measure.ShapeCache] = defaultdict(dict)
        self._digests: dict[str, Hashable] = {}

    def tables(self, kinds: Sequence[Annotation], with_shapes: bool = True) -> list[KindTable]:
        """One for each kind. The measures of shape take most of the time."""
        self._digests = {each.kind.name: _digest(each) for each in kinds}
        by_name, tables = {each.kind.name: each for each in kinds}, dict[str, KindTable]()
        holders = {each.kind.name: holders_of_kind(each.kind, [other.kind for other in kinds]) for each in kinds}

        def table(name: str, above: tuple[str, ...] = ()) -> KindTable:
            """After those of the kinds that it holds, since it counts only what passes their filters."""
            if name not in tables:
                own, holder = by_name[name], by_name.get(next(iter(holders[name]), ""))
                held = [
                    table(inner, (*above, name)) for inner in holders if name in holders[inner] and inner not in above
                ]
                held = [each for each in held if not each.annotation.kind.is_regions]
                tables[name] = (
                    self._regions(own, holder) if own.kind.is_regions else self._objects(own, holder, held, with_shapes)
                )
            return tables[name]

        found = [table(each.kind.name) for each in kinds]
        is_current = {*self._digests.values()}.issuperset
        self._known = {key: known for key, known in self._known.items() if is_current(key[1:])}
        return found

    def _once(self, topic: str, kinds: Sequence[Annotation], work: Callable[[], Value]) -> Value:
        key = topic, *(self._digests[each.kind.name] for each in kinds)
        if key not in self._known:
            self._known[key] = work()
        return self._known[key]

    def _regions(self, own: Annotation, holder: Annotation | None) -> KindTable:
        mask, names = holder.objects if holder else own.mask, own.kind.classes
        rows = self._once(
            f"regions {[*names]}",
            [own, *filter(None, [holder])],
            lambda: measure_regions(own.objects, own.axes, own.spacing, own.unit, names, mask),
        )
        rows = rows.assign(**{"class": [own.kind.class_name(label) for label in rows["index"]]})
        return KindTable(own, {}, rows, np.ones(len(rows), bool))

    def _objects(
        self, own: Annotation, holder: Annotation | None, held: list[KindTable], with_shapes: bool
    ) -> KindTable:
        objects, channels, axes, names = own.objects, own.channels, own.axes, own.channel_names
        boxes = self._once("boxes", [own], lambda: dict(sorted(label_boxes(objects, axes).items())))
        columns: dict[str, Any] = {}
        if with_shapes:
            cache = self._shapes[own.kind.name]
            columns |= self._once(
                "shapes", [own], lambda: dict(pd.DataFrame(measure.shapes_of(objects, axes, boxes, own.spacing, cache)))
            )
        columns |= self._once(
            "shades", [own], lambda: measure.intensity_measures(objects, channels, axes, boxes, names)
        )
        columns["touches_border"] = self._once(
            "border", [own], lambda: measure.touches_border(boxes, axes, objects.shape)
        )
        if holder is not None:
            columns["within_id"] = self._holders(own, boxes, holder)
        for inner in held:
            columns |= self._holding(own, boxes, inner)
        rows, examples = _with_table(own, boxes, columns), tuple[ClassExample, ...]()
        given = [None if pd.isna(name) or name == "" else str(name) for name in rows.get("class", [None] * len(rows))]
        named_here = {name for name in given if name is not None}
        examples_by_image = own.kind.class_examples.items()
        elsewhere = [one for image, some in examples_by_image if image != own.key or not named_here for one in some]
        classes = named_here | {each.name for each in elsewhere}
        if boxes and classes and not (own.kind.class_colours or own.kind.class_examples):
            # Nothing was named in the panel, so the column was filled by hand, and its blanks are meant.
            rows["class"], rows["class_given"] = given, [name is not None for name in given]
        elif boxes and classes:
            features = self._once(
                "features", [own], lambda: object_features(objects, channels, axes, boxes, own.spacing)
            )
            elsewhere = [
                each for each in elsewhere if len(each.features) == features.shape[1]
            ]  # else of other channels
            is_choice = len(named_here | {each.name for each in elsewhere}) > 1
            rows["class"] = classify(features, given, elsewhere) if is_choice and None in given else given
            rows["class_given"], examples = [name is not None for name in given], examples_of(features, given)
        return KindTable(own, boxes, rows, passing(rows, own.kind.filters), examples)

    def _holders(self, own: Annotation, boxes: measure.Boxes, holder: Annotation) -> np.ndarray:
        return self._once(
            "holders", [own, holder], lambda: measure.holders_of(own.objects, holder.objects, own.axes, boxes)
        )

    def _holding(self, own: Annotation, boxes: measure.Boxes, inner: KindTable) -> dict[str, Any]:
        name, other = inner.annotation.kind.name, inner.annotation
        holders = zip(inner.boxes, self._holders(other, inner.boxes, own), inner.kept, strict=True)
        counts = Counter((frame, holder) for (frame, _), holder, is_kept in holders if is_kept)
        return {f"{name}_count": [counts[key] for key in boxes]} | self._once(
            f"rest {name} {zlib.crc32(inner.kept.data)}",
            [own, other],
            lambda: measure.inner_and_rest(
                own.objects,
                other.objects,
                inner.filtered().objects,
                name,
                own.channels,
                own.axes,
                boxes,
                own.channel_names,
            ),
        )


def image_rows(tables: Sequence[KindTable]) -> pd.DataFrame:
    """One row for the image, or for each frame of a movie: counts, shares of the area, and medians."""
    first = tables[0].annotation
    rows = {
        frame: measure.frame_columns(frame) for frame in np.ndindex(without(SPACE, first.axes, first.objects.shape))
    }
    times = list(next(iter(rows.values())))
    for table in tables:
        kept, kind = table.rows[table.kept], table.annotation.kind
        groups = dict(iter(kept.groupby(times))) if times and len(kept) else {(): kept}
        start = "" if kind.name == UNNAMED[0] and not tables[1:] else f"{kind.name}_"
        for frame, row in rows.items():
            own = groups.get(frame, kept[:0])
            found = _of_regions(own) if kind.is_regions else _of_objects(own, table)
            row |= {start + name: value for name, value in found.items()}
    return pd.DataFrame(list(rows.values())).assign(size_unit=f"{first.unit}^{len(first.spacing)}")


def _of_objects(rows: pd.DataFrame, table: KindTable) -> dict[str, Any]:
    own = table.annotation
    room = math.prod(without("T", own.axes, own.objects.shape)) * math.prod(own.spacing)
    elsewhere = {one.name for some in own.kind.class_examples.values() for one in some}  # an absent class counts 0
    classes = sorted({*table.rows["class"].dropna(), *elsewhere}) if "class" in rows else []
    counts = {f"count_{name}": int((rows["class"] == name).sum()) for name in classes}
    sizes = rows.get("area", rows.get("size", pd.Series(dtype=float)))
    return {"count": len(rows), **counts, "share": float(numbers(sizes).sum() / room), **medians(rows)}


def _of_regions(rows: pd.DataFrame) -> dict[str, Any]:
    names = [name for name in ("size", "share", "pieces", "skeleton_length") if name in rows]
    return {f"{name}_{row['class']}": row[name] for row in rows.to_dict("records") for name in names}


def _with_table(own: Annotation, boxes: measure.Boxes, measured: dict[str, Any]) -> pd.DataFrame:
    """The objects' ids, the columns of their layer's table, and the measures. A clash of names renames the user's."""
    frames: list[Frame] = [frame for frame, _ in boxes]
    times = {
        name: [frame[at] for frame in frames] for name, at in measure.frame_columns(range(own.axes.count("T"))).items()
    }
    columns: dict[str, Any] = {**times, "index": np.array([label for _, label in boxes], np.int64)}
    row_of = {key: row for row, key in enumerate(measure.row_keys(own.table))}
    places = [row_of.get((label, None), row_of.get((label, frame[0])) if frame else None) for frame, label in boxes]
    for name, column in own.table.items():
        is_measured = name in measured and re.fullmatch("mean_intensity(_[0-9]+)?", name)
        if name != "index" and not is_measured and not (name == "frame" and measure.has_tracks(own.table)):
            values = pd.Series([None if at is None else column[at] for at in places], dtype=object)
            if values.notna().all():
                typed = values.infer_objects()
            elif any(isinstance(value, int) and abs(value) > 2**53 for value in values):
                typed = values  # pandas would round these on their way to a type with gaps
            else:
                typed = values.convert_dtypes()
            columns[f"own_{name}" if name in (*columns, *measured, "image", "kind", "label") else name] = typed
    return pd.DataFrame(columns | measured)


def _digest(own: Annotation) -> Hashable:
    digest = 0
    for array in [own.objects] if own.mask is None else [own.objects, own.mask]:
        for box, values in pieces(array, own.axes if len(array.shape) == len(own.axes) else own.axes.replace("T", "")):
            digest = zlib.crc32(np.ascontiguousarray(values).data, zlib.crc32(str(box).encode(), digest))
    return digest, own.objects.shape, own.axes, own.unit, *own.spacing, *own.channel_names
