"""Points, lines and areas, as napari, ImageJ and QuPath draw them, turned into pixels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from napari_l1plus._arrays.boxes import contains, shape_of, whole
from napari_l1plus._arrays.types import Block
from napari_l1plus._data.checks import check_size
from napari_l1plus._data.seeds import Label, Points, nearest_pixels

_PIECE = 64  # pixels of a line in one block, so that a long diagonal takes little room
_FARTHEST = 10  # image sizes; a line that reaches further out was drawn on another image


@dataclass(frozen=True, eq=False)
class Shape:
    """Each path is (vertices, axes), with pixel centres at whole numbers. An area's paths may be holes in others."""

    kind: Literal["point", "line", "area"]
    paths: Sequence[np.ndarray]
    label: Label = None


def ellipse(corners: np.ndarray) -> np.ndarray:
    """The outline of the ellipse within four corners."""
    turn = np.linspace(0, 2 * np.pi, 256, endpoint=False)[:, None]
    return (
        corners.mean(axis=0) + (np.cos(turn) * (corners[1] - corners[0]) + np.sin(turn) * (corners[3] - corners[0])) / 2
    )


def napari_shape(kind: str, vertices: np.ndarray, label: Label = None) -> Shape:
    if kind not in ("line", "path", "polygon", "rectangle", "ellipse") or (kind == "ellipse" and len(vertices) != 4):
        raise ValueError(f"A {kind!r} of {len(vertices)} vertices is no shape of napari's; save the layer again.")
    path = ellipse(vertices) if kind == "ellipse" else vertices
    return Shape("line" if kind in ("line", "path") else "area", [path], label)


def as_points(shapes: Sequence[Shape], bounds: tuple[int, ...]) -> Points:
    """One point a shape, which for a line or an area stands for all its pixels in an image of the shape `bounds`."""
    places, areas = np.array([shape.paths[0][0] for shape in shapes], float).reshape(-1, len(bounds)), {}
    for at, shape in enumerate(shapes):
        if shape.kind != "point":
            filled = list(_filled(shape.paths, bounds)) if shape.kind == "area" else []
            areas[at] = filled or [block for path in shape.paths for block in _traced(path, bounds)]
            places[at] = -1
            for box, mask in areas[at][:1]:
                places[at] = np.add(np.unravel_index(mask.argmax(), mask.shape), [side.start for side in box])
    return Points(places, [shape.label for shape in shapes], areas)


def _traced(path: np.ndarray, bounds: tuple[int, ...]) -> Iterator[Block]:
    if (np.abs(path) > _FARTHEST * max(bounds)).any():
        return
    segments = (np.linspace(a, b, int(np.abs(b - a).max()) + 2) for a, b in pairwise(path))
    pixels = nearest_pixels(np.concatenate([path[:1], *segments]))
    pixels = pixels[contains(whole(bounds), pixels)]
    for start in range(0, len(pixels), _PIECE):
        piece = pixels[start : start + _PIECE]
        box = tuple(map(slice, piece.min(axis=0).tolist(), (piece.max(axis=0) + 1).tolist()))
        check_size(shape_of(box))
        mask = np.zeros(shape_of(box), bool)
        mask[tuple((piece - piece.min(axis=0)).T)] = True
        yield box, mask


def _filled(paths: Sequence[np.ndarray], bounds: tuple[int, ...]) -> Iterator[Block]:
    """The pixels whose centres lie within an odd number of the outlines, in the plane where those are widest."""
    vertices = np.concatenate(paths)
    plane = sorted(np.argsort(np.ptp(vertices, axis=0), kind="stable")[-2:].tolist())
    starts = nearest_pixels(vertices.mean(axis=0))
    stops = starts + 1
    for ends, extremes in ((starts, vertices.min(axis=0)), (stops, vertices.max(axis=0))):
        ends[plane] = np.clip(np.ceil(extremes), 0, bounds)[plane]
    if not ((starts >= 0) & (starts < stops) & (stops <= bounds)).all():
        return
    check_size((stops - starts).tolist())
    height, width = (stops - starts)[plane]
    crossings = np.zeros((height, width + 1), bool)
    for path in (each[:, plane] - starts[plane] for each in paths):
        for (y0, x0), (y1, x1) in zip(path, np.roll(path, -1, axis=0), strict=True):
            rows = np.arange(*np.clip(np.ceil(sorted((y0, y1))), 0, height).astype(int))
            columns = np.ceil(x0 + (rows - y0) * (x1 - x0) / ((y1 - y0) or 1))
            crossings[rows, np.clip(columns, 0, width).astype(int)] ^= True
    if (mask := np.logical_xor.accumulate(crossings, axis=1)[:, :-1]).any():
        yield tuple(map(slice, starts.tolist(), stops.tolist())), mask.reshape(stops - starts)
