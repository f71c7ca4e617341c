"""Points and shapes from a file, laid on the grid of the image that they were drawn on."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_l1plus._arrays.sparse import zeros
from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import EXACT, ONE_FRAME, WITH_CHANNELS, points_fit, without
from napari_l1plus._data.seeds import BACKGROUND, Label, Points, merge_seeds, name_label
from napari_l1plus._data.shapes import Shape, as_points
from napari_l1plus._io.faults import FileFault, size_text
from napari_l1plus._io.raster import Raster

STACK = "stack"  # ImageJ's one count through all of a stack's channels, slices and frames


@dataclass(frozen=True, eq=False)
class Mark:
    """A shape in a file. With a `plane`, its paths are (y, x), and that gives its index on Z, T or `STACK`, if any.

    Without one, its paths have a coordinate for each of the image's axes, as in napari.
    """

    shape: Shape
    place: str  # in the file, for messages
    plane: dict[str, int] | None = None
    name: str = ""  # this and the class are as the file spells them
    class_name: str = ""
    instance: Hashable = None  # shared by the parts of what the file itself holds to be one whole object
    is_region: bool = False  # drawn around objects, and so no example of one


class Placed(NamedTuple):
    """Marks in the indices of an array of seeds, and the pixels of each."""

    marks: list[Mark]
    points: Points
    shape: tuple[int, ...]
    axes: str
    notes: list[str]


def drawn_label(name: object) -> Label:
    """What the name of a shape means. A number is only a name, and a copy of the background, "background-1", is too."""
    label = name_label(name)
    return BACKGROUND if name_label(re.sub(r"[-_ ]?[0-9]+$", "", str(name))) == BACKGROUND else label


@dataclass(frozen=True, eq=False)
class Drawing:
    path: Path
    marks: list[Mark]
    background: int | None
    notes: list[str] = field(default_factory=list)
    in_pixels: Callable[[Drawing, Raster], Drawing] | None = None  # for coordinates that may be in other units
    size: tuple[int, int] | None = None  # of the plane that it was drawn on, if the file says

    def __post_init__(self) -> None:
        if not self.marks:
            raise FileFault(f"{self.path} holds no points or shapes; add one on each object.")
        for mark in self.marks:
            if not all(len(path) and np.isfinite(path).all() for path in mark.shape.paths) or not mark.shape.paths:
                raise FileFault(f"{self.path}, {mark.place}: a coordinate is missing or not finite; remove it.")

    def fits(self, axes: str, shape: tuple[int, ...]) -> int:
        if self.marks[0].plane is None:
            return points_fit(self.marks[0].shape.paths[0].shape[1], axes, shape)
        counts = max(sum(map(bool, (mark.plane or {}).values())) for mark in self.marks)
        return EXACT if len(without("CYX", axes, shape)) == counts else ONE_FRAME * ("C" not in axes)

    def on(self, image: Raster) -> tuple[Array, list[str], tuple[str, ...]]:
        """Seeds of the image's shape without channels, or of one frame's shape, with notes and warnings."""
        placed = self.placed(image)
        return self.painted(placed, [mark.instance for mark in placed.marks])[:3]

    def placed(self, image: Raster) -> Placed:
        if self.size and self.size != (plane := tuple(image.shape[image.axes.index(letter)] for letter in "YX")):
            raise FileFault(
                f"{self.path} was drawn on {size_text(self.size)} pixels, but the image has {size_text(plane)}; give "
                "the image that it belongs to, saved upright if it is a photograph."
            )
        drawing = self.in_pixels(self, image) if self.in_pixels else self
        marks, lacking = (drawing._by_axis if self.marks[0].plane is None else drawing._by_plane)(image)
        shape, axes = without(lacking, image.axes, image.shape), "".join(without(lacking, image.axes, image.axes))
        return Placed(marks, as_points([mark.shape for mark in marks], shape), shape, axes, drawing.notes)

    def painted(
        self, placed: Placed, owners: Sequence[Hashable]
    ) -> tuple[Array, list[str], tuple[str, ...], list[int]]:
        """As `on`, and the value of each mark. Marks with an owner make one object with it, whatever their labels."""
        marks, points, shape, axes, notes = placed
        taken = {self.background, *points.labels}
        value_of: dict[Hashable, int] = defaultdict((value for value in count(1) if value not in taken).__next__)
        pairs = zip(points.labels, owners, strict=True)
        labels = [label if owner is None or label == BACKGROUND else value_of[owner] for label, owner in pairs]
        merged = merge_seeds(shape, axes, self.background, points=replace(points, labels=labels))
        if not merged.point_values.any():
            first = marks[0].shape
            raise FileFault(
                f"{self.path}, {marks[0].place}: the {first.kind} ({', '.join(f'{at:g}' for at in first.paths[0][0])}) "
                f"lies outside the image of {size_text(shape)}, as do all others; give coordinates in pixels."
            )
        dots: dict[tuple[int, ...], int] = {}
        for at, (pixel, value) in enumerate(zip(points.pixels.tolist(), merged.point_values.tolist(), strict=True)):
            if value and at not in points.areas and dots.setdefault(tuple(pixel), value) != value:
                raise FileFault(f"{self.path}, {marks[at].place}: another label is on the same pixel; remove one.")
        seeds = zeros(shape, merged.array.dtype)
        for box, values in merged.areas:
            seeds[box] = np.where(values, values, seeds[box])
        if dots:  # all at once, since a chunked array would pack a chunk again for each
            getattr(seeds, "vindex", seeds)[tuple(np.transpose(list(dots)))] = np.array([*dots.values()], seeds.dtype)
        notes = notes + ["The seeds have no labels, so each is an object."] * (not any(labels))
        if merged.names:
            notes.append(f"Labels: {', '.join(f'{name!r} is object {n}' for name, n in merged.names.items())}.")
        return seeds, notes, merged.warnings, merged.point_values.tolist()

    def _by_axis(self, image: Raster) -> tuple[list[Mark], str]:
        """The marks without a channel or axes of length 1, and the axes of the image that they lack."""
        axes, kept = image.axes, list(range(self.marks[0].shape.paths[0].shape[1]))
        if image.dropped and len(kept) == len(axes) - image.rgb + len(image.dropped):
            kept = [axis for axis in kept if axis not in image.dropped]
        if not (fit := points_fit(len(kept), axes, image.shape)):
            raise FileFault(
                f"{self.path} has {len(kept)} coordinates a point, but the image has the axes {axes}; "
                "give one coordinate an axis, or correct the axes with --axes."
            )
        kept = list(without("C", axes, kept)) if fit == WITH_CHANNELS else kept
        return [moved(mark, lambda path: path[:, kept]) for mark in self.marks], "CT" if fit == ONE_FRAME else "C"

    def _by_plane(self, image: Raster) -> tuple[list[Mark], str]:
        """As `_by_axis`. A mark with no frame is on every frame."""
        sizes = dict(zip(image.axes, image.shape, strict=True))
        planes = [_plane_in(mark.plane or {}, sizes, image.rgb) for mark in self.marks]
        lacking = "C" if any("T" in plane for plane in planes) else "CT"
        axes, marks = without(lacking, image.axes, image.axes), []
        for mark, plane in zip(self.marks, planes, strict=True):
            if ("Z" in axes and "Z" not in plane) or axes.count("T") > 1:
                raise FileFault(
                    f"{self.path}, {mark.place}: it does not say which plane of the image ({image.axes}) it is on; "
                    "save it with its slice, or correct the axes with --axes."
                )
            for frame in range(sizes["T"]) if "T" in axes and "T" not in plane else [plane.get("T", 0)]:
                fixed = [{"T": frame, "Z": plane.get("Z", 0)}.get(letter, 0) for letter in axes]
                spread = np.array([[letter == own for letter in axes] for own in "YX"])
                marks.append(moved(mark, lambda path, a=spread, b=fixed: path @ a + b))  # type: ignore[misc]
        return marks, lacking


def moved(mark: Mark, move: Callable[[np.ndarray], np.ndarray]) -> Mark:
    return replace(mark, shape=replace(mark.shape, paths=list(map(move, mark.shape.paths))))


def _plane_in(plane: dict[str, int], sizes: dict[str, int], rgb: bool) -> dict[str, int]:
    """The index on the image's own Z and T. Programs often take the frames of a plain stack for slices."""
    if STACK in plane:
        frame, depth = divmod(plane[STACK] // (1 if rgb else sizes.get("C", 1)), sizes.get("Z", 1))
        plane = {"T": frame, "Z": depth} if "T" in sizes else {"Z": depth + frame * sizes.get("Z", 1)}
    own = [letter for letter in "TZ" if letter in sizes]
    if len(own) == 1 and plane:
        return {own[0]: plane.get(own[0]) or max(plane.values())}
    return {letter: plane[letter] for letter in own if letter in plane}
