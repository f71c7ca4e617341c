"""Candidates for objects: the basins of the zones' chances, and their unions from the weakest border up."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np
from scipy import ndimage as ndi
from skimage.segmentation import watershed

from napari_l1plus._model import constants
from napari_l1plus._model.finding.filters import Filtered, blurred
from napari_l1plus._model.finding.zones import BODY, CORE, INNER_RIM, OUTER_RIM, ZONES, depths
from napari_l1plus._model.grids import Floats, Indices, Ints, Mask, Vector

Measures = dict[str, Vector]


@dataclass(frozen=True, eq=False)
class Tree:
    """Candidate 0 is nothing. The basins follow, and then a union for each pair of `children`."""

    basins: Ints
    children: list[tuple[int, int]]
    measures: Measures

    def best(self, worth: Vector) -> Indices:
        """For each candidate, the one that holds it among the disjoint candidates of most worth, or else 0."""
        first, most = len(worth) - len(self.children), np.maximum(worth, 0).tolist()
        owners = np.where(worth > 0, np.arange(len(worth)), 0).tolist()
        for union, (left, right) in enumerate(self.children, first):
            if most[left] + most[right] > most[union]:
                most[union], owners[union] = most[left] + most[right], 0
        for union, (left, right) in reversed(list(enumerate(self.children, first))):
            if owners[union]:
                owners[left] = owners[right] = owners[union]
        return np.array(owners)


def foreground(chances: Floats) -> Floats:
    return chances[: INNER_RIM + 1].sum(0) + constants.OUTER * chances[OUTER_RIM]


def tree_of(image: Filtered, chances: Floats, free: Mask, refused: Mask) -> Tree:
    inside = (blurred(foreground(chances), 0.7, image.spacing) > constants.FOREGROUND) & free
    depth = np.minimum(depths(inside, image.spacing), 3 * constants.THICKNESS).astype(np.float32)
    relief = 1.5 * chances[CORE] + chances[BODY] + constants.NECKS * depth
    relief = blurred(relief, constants.RELIEF_BLUR, image.spacing) * inside
    flat = len(inside) == 1
    tops = inside & (relief == ndi.maximum_filter(relief, (1 if flat else 3, 3, 3)))
    plane = 0 if flat else slice(None)
    basins = watershed(-relief[plane], ndi.label(tops[plane])[0], mask=inside[plane]).reshape(inside.shape)
    return measured(basins, image, chances, refused, relief)


def measured(basins: Ints, image: Filtered, chances: Floats, refused: Mask, relief: Floats | None = None) -> Tree:
    """Without a relief, no unions are made."""
    count, where = int(basins.max()) + 1, np.flatnonzero(basins)
    owners, chances = basins.reshape(-1)[where], chances.reshape(ZONES, -1)
    axes = [axis for axis in range(3) if basins.shape[axis] > 1]
    index = np.unravel_index(where, basins.shape)
    places = [index[axis] * image.spacing[axis] for axis in axes]
    at_border = np.any([(index[axis] == 0) | (index[axis] == basins.shape[axis] - 1) for axis in axes], 0)
    looks: np.ndarray = image.flat[:, where]
    marks = refused.reshape(-1)[where] & (chances[INNER_RIM, where] < 0.5)  # a stroke may graze an outline
    rows = [
        np.ones(len(where)),
        marks,
        at_border,
        *chances[:, where],
        *places,
        *(a * b for a in places for b in places),
        *looks,
    ]
    sums = np.column_stack([np.bincount(owners, row, count) for row in rows])

    here, there = _faces(basins, axes)
    first, second = basins.reshape(-1)[here].astype(np.int64), basins.reshape(-1)[there].astype(np.int64)
    pairs, pair_of = np.unique(np.minimum(first, second) * count + np.maximum(first, second), return_inverse=True)
    heights = np.zeros(basins.size, np.float32) if relief is None else relief.reshape(-1)
    rims = chances[INNER_RIM] + chances[OUTER_RIM]
    ends = [heights[here] + heights[there], rims[here] + rims[there], *(image.flat[:, here] + image.flat[:, there])]
    borders = np.column_stack([np.bincount(pair_of, row, len(pairs)) for row in [np.full(len(here), 2.0), *ends]]) / 2
    low, high = np.divmod(pairs, count)
    outlines, open_sides = np.zeros((count, borders.shape[1])), np.bincount(high, borders[:, 0] * (low == 0), count)
    np.add.at(outlines, low, borders)
    np.add.at(outlines, high, borders)
    peaks = np.zeros(count, np.float32)
    np.maximum.at(peaks, owners, heights[where])

    touching = (low > 0) & (relief is not None)
    children, seams = _unions(count, low[touching], high[touching], borders[touching])
    grown = np.vstack(
        [np.column_stack([sums, outlines, open_sides]), np.zeros((len(seams), sums.shape[1] + outlines.shape[1] + 1))]
    )
    tops, inner, outer, lesser = peaks.tolist(), np.zeros((len(grown), 3)), np.zeros(len(grown)), np.zeros(len(grown))
    for union, ((left, right), seam) in enumerate(zip(children, seams, strict=True), count):
        grown[union] = grown[left] + grown[right]
        grown[union, sums.shape[1] : -1] -= 2 * seam
        tops.append(max(tops[left], tops[right]))
        outer[left] = outer[right] = level = seam[1] / seam[0]
        inner[union] = min(tops[left], tops[right]) - level, seam[2] / seam[0], seam[0]
        lesser[union] = min(grown[left, 0], grown[right, 0]) / grown[union, 0]
    sums, outlines, open_sides = np.split(grown, [sums.shape[1], -1], 1)
    size, length, n = np.maximum(sums[:, 0], 1), np.maximum(outlines[:, 0], 1), len(axes)
    _, marks, border, zones, centres, products, looks = np.split(
        sums / size[:, None], np.cumsum([1, 1, 1, ZONES, n, n * n]), 1
    )
    spreads = (
        products.reshape(-1, n, n) - centres[:, :, None] * centres[:, None] + np.diag(image.spacing[axes] ** 2) / 12
    )
    radii, extent = np.log(np.maximum(np.linalg.eigvalsh(spreads), 0.05)) / 2, np.log(size * image.spacing[axes].prod())
    measures = {
        "samples": size,
        "refused": marks[:, 0],
        "size": extent / n,
        "thickness": radii[:, 0],
        "elongation": radii[:, -1] - radii[:, 0],
        "hollowness": radii.sum(1) - extent + np.log(4 * np.pi if n == 2 else 4 / 3 * np.pi * 5**1.5),
        "raggedness": np.log(length / (size ** (1 - 1 / n) * (4.5 if n == 2 else 7.2))),
        "at_border": border[:, 0] * size / (length + border[:, 0] * size),
        "zones": zones,
        "peak": np.array(tops),
        "outline_height": outlines[:, 1] / length,
        "outline_rim": outlines[:, 2] / length,
        "open": open_sides[:, 0] / length,
        "pass_out": outer,
        "seam_dip": inner[:, 0],
        "seam_rim": inner[:, 1],
        "seam_length": inner[:, 2] / length,
        "lesser_part": lesser,
        "looks": looks,
        "outline_looks": outlines[:, 3:] / length[:, None],
    }
    return Tree(basins, children, measures)


def _faces(basins: Ints, axes: list[int]) -> tuple[Indices, Indices]:
    """The flat indices of neighbours that lie in different basins."""
    here, there = [], []
    for axis in axes:
        here.append(np.ravel_multi_index(np.nonzero(np.diff(basins, axis=axis)), basins.shape))
        there.append(here[-1] + int(np.prod(basins.shape[axis + 1 :])))
    return np.concatenate(here), np.concatenate(there)


def _unions(count: int, low: Indices, high: Indices, borders: Vector) -> tuple[list[tuple[int, int]], list[Vector]]:
    """Join the two whose border is highest on average, again and again. A border is its length, then its sums."""
    neighbours: dict[int, dict[int, Vector]] = {basin: {} for basin in range(count)}
    queue, seams = [], []
    children: list[tuple[int, int]] = []
    for left, right, border in zip(low.tolist(), high.tolist(), borders, strict=True):
        neighbours[left][right] = neighbours[right][left] = border
        queue.append((-float(border[1] / border[0]), left, right))
    heapq.heapify(queue)
    while queue:
        _, left, right = heapq.heappop(queue)
        if left not in neighbours or right not in neighbours:
            continue
        union, around, more = count + len(children), neighbours.pop(left), neighbours.pop(right)
        children.append((left, right))
        seams.append(around.pop(right))
        del more[left]
        for other, border in more.items():
            around[other] = around[other] + border if other in around else border
        for other, border in around.items():
            neighbours[other].pop(left, None)
            neighbours[other].pop(right, None)
            neighbours[other][union] = border
            heapq.heappush(queue, (-float(border[1] / border[0]), other, union))
        neighbours[union] = around
    return children, seams
