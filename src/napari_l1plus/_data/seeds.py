"""Strokes, background strokes and points, merged into the one array of seeds that a solve takes."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from napari_l1plus._arrays.boxes import contains, whole
from napari_l1plus._arrays.sparse import distinct, filled_blocks
from napari_l1plus._arrays.types import Block
from napari_l1plus._arrays.views import Patchwork, lazy_slice
from napari_l1plus._data.axes import SPACE, Frame, frame_index, without

BACKGROUND = "background"
Label = int | str | None  # a seed value; `BACKGROUND` or the name of an object; or None for an object of its own

_LABEL_COLUMNS = ("label", "labels", "labelid", "class")
_WORDS: dict[str, Label] = dict.fromkeys(("", "nan", "na", "n/a", "#n/a", "<na>", "null", "none"))
_WORDS |= dict.fromkeys((BACKGROUND, "bg", "negative", "ignore*"), BACKGROUND)


@dataclass(frozen=True, eq=False)
class Points:
    """`coordinates` is (points, axes), in pixels. They may lie outside the image.

    A point may stand for a line or an area that it lies in. `areas` has the masks of those, by the point's index.
    """

    coordinates: np.ndarray
    labels: Sequence[Label]
    areas: Mapping[int, Sequence[Block]] = field(default_factory=dict)

    @property
    def pixels(self) -> np.ndarray:
        return nearest_pixels(self.coordinates)


@dataclass(frozen=True, eq=False)
class Seeds:
    array: Patchwork
    background: int | None  # the value that marks it in `array`
    point_values: np.ndarray  # 0 for a point that was left out
    areas: list[Block]  # the values of the points' lines and areas, the smaller on top of the larger
    names: dict[str, int]  # the value that each named object got
    warnings: tuple[str, ...]


def nearest_pixels(coordinates: np.ndarray) -> np.ndarray:
    return np.clip(np.floor(coordinates + 0.5), -1, 2**62).astype(np.int64)


def column_key(name: object) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", str(name).lower())


def label_column(names: Iterable[str]) -> str | None:
    """The column of a table that labels its points."""
    keys = {column_key(name): name for name in reversed(list(names))}
    return next((keys[key] for key in _LABEL_COLUMNS if key in keys), None)


def name_label(name: object) -> Label:
    """Names that differ only in case, in spacing, or in how their accents are composed, are the same."""
    text = unicodedata.normalize("NFC", " ".join(unicodedata.normalize("NFD", str(name)).split()).casefold())
    return _WORDS.get(text, text)


def point_label(cell: object) -> Label:
    """What a cell of the label column means: a number is a seed value."""
    text = str(cell).strip().lower()
    if not re.fullmatch(r"[-+]?[0-9]+(\.[0-9]*)?(e[-+]?[0-9]+)?", text):
        return name_label(cell)
    with suppress(OverflowError):
        value = int(text) if text.isdecimal() else int(float(text))  # a float would round the largest
        if 0 <= value < 2**63 and float(value) == float(text):
            return value or None
    raise ValueError(f"The label {text} is negative, fractional or too large; use positive whole numbers.")


def merge_seeds(
    shape: tuple[int, ...],
    axes: str,
    background: int | None,
    *,
    strokes: Iterable[Block] = (),
    background_strokes: Iterable[Block] | None = None,
    points: Points | None = None,
    number_each_frame: bool = False,
    names_are_objects: bool = True,
) -> Seeds:
    """Lay all on one sparse array, without copying the strokes. A stroke over a point takes its place.

    With `background_strokes`, every value in `strokes` is an object. A point with no seed value takes the next free
    one: in the whole movie, or with `number_each_frame` in its frame, and then never 1. Points of one name are one
    object; unless `names_are_objects` is false, when a name only says what kind of object a point is.
    """
    painted = Patchwork(shape, np.int64, strokes)
    values = {int(value) for _, block in painted.patches for value in distinct(block)}
    if values and not 0 < min(values) <= max(values) <= 2**62:
        raise ValueError(f"The seeds run from {min(values)} to {max(values)}; paint with labels from 1 to 2**62.")
    points = points or Points(np.zeros((0, len(shape))), [])
    pixels, given = points.pixels, {label for label in points.labels if isinstance(label, int)}
    within = contains(whole(shape), pixels)
    marked = background is not None and background_strokes is None
    taken = given | {background if marked else 0, int(number_each_frame)}

    def free_values(frame: Frame) -> Iterator[int]:
        on_frame = lazy_slice(painted, frame_index(axes, frame)) if frame else painted
        highest = max((int(block.max()) for _, block in filled_blocks(on_frame)), default=0)
        return (value for value in count(highest + 1) if value not in taken)

    fresh: dict[Frame, Iterator[int]] = {}
    named: dict[Frame, dict[object, int]] = defaultdict(dict)
    point_values, boxes = np.zeros(len(pixels), np.int64), {}
    for at in np.flatnonzero(within).tolist():
        pixel, label = tuple(pixels[at].tolist()), points.labels[at]
        if at not in points.areas:
            if painted.patches and painted[pixel]:
                continue
            boxes[at] = tuple(slice(start, start + 1) for start in pixel)
        if isinstance(label, int):
            point_values[at] = label
        elif label == BACKGROUND and (marked or background_strokes is not None):
            point_values[at] = -1
        else:
            frame = without(SPACE, axes, pixel) if number_each_frame else ()
            key = label if label and (names_are_objects or label == BACKGROUND) else pixel
            if key not in named[frame]:
                fresh[frame] = fresh.get(frame) or free_values(frame)
                named[frame][key] = next(fresh[frame])
            point_values[at] = named[frame][key]
    values |= set(point_values.tolist())
    behind: list[Block] = []
    if background_strokes is not None:
        background = next(value for value in count(1) if value not in values)
        mark = np.min_scalar_type(background).type(background)
        behind = [(box, (block != 0) * mark) for box, block in background_strokes]
    point_values[point_values < 0] = background or 0
    dots = [(box, np.full((1,) * len(shape), point_values[at])) for at, box in boxes.items()]
    dtype = np.min_scalar_type(max([*values, background or 0]))
    by_size = sorted(points.areas, key=lambda at: -sum(np.count_nonzero(mask) for _, mask in points.areas[at]))
    areas = [(box, mask * dtype.type(point_values[at])) for at in by_size for box, mask in points.areas[at]]
    array = Patchwork(shape, dtype, [*behind, *areas, *painted.patches, *dots])
    names = {key: value for key, value in named[()].items() if isinstance(key, str)}
    stray = np.count_nonzero(~within)
    warnings = (f"{stray} {'shape' if points.areas else 'point'}(s) outside the image were left out.",) if stray else ()
    return Seeds(array, background, point_values, areas, names, warnings)
