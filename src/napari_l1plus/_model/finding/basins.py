"""Candidates for objects: the basins of the zones' chances, and their unions from the weakest border up."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np
from scipy import ndimage as ndi
from skimage.segmentation import watershed

from napari_l1plus._model.exposure import blurred
from napari_l1plus._model.features import COARSE_ZONE_CHANCES, EMBEDDING, LOOKS, ZONE_CHANCES, Features, box_mean
from napari_l1plus._model.finding.zones import BEYOND, BODY, CORE, INNER_RIM, OUTER_RIM, THICKNESS, ZONES, depths
from napari_l1plus._model.grids import Floats, Indices, Ints, Mask, Vector

Measures = dict[str, Vector]  # with a row for each candidate

FOREGROUND, FOREGROUND_BLUR = 0.45, 0.7  # the chance of being inside above which a sample is in some basin
NECKS, RELIEF_BLUR = 0.08, 1.0  # the weight of the depth in the relief, which parts objects at their necks
HOLE, HOLE_RIM = 2.0, 0.3  # holes are filled below this area, in squared thicknesses, and this share of rim
# The sums along a border. Its rims are the chance of a rim by the classifier, and by the encoder at both sizes.
_LENGTH, _HEIGHT, _RIMS, _LOOKS = 0, 1, slice(2, 5), slice(5, None)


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


def look_features(image: Features) -> Indices:
    """Which features say how an object looks: the embedding, and the first filters of each channel."""
    return np.r_[EMBEDDING, image.filters[:, :LOOKS].ravel()]


def foreground(chances: Floats, spacing: Vector) -> Floats:
    return blurred(chances[:OUTER_RIM].sum(0), FOREGROUND_BLUR, spacing)


def tree_of(image: Features, chances: Floats, free: Mask, refused: Mask) -> Tree:
    inside = foreground(chances, image.spacing) > FOREGROUND
    # A small hole is a nucleolus or a vacuole, unless it was painted as background, which then refuses the whole.
    gaps, _ = ndi.label(~inside[0]) if len(inside) == 1 else ndi.label(~inside)
    sizes, rims = np.bincount(gaps.ravel()), np.bincount(gaps.ravel(), chances[OUTER_RIM].ravel())
    inside |= ((sizes < HOLE * THICKNESS**2) & (rims < HOLE_RIM * sizes))[gaps]
    inside &= free
    depth = np.minimum(depths(inside, image.spacing), 3 * THICKNESS).astype(np.float32)
    relief = 1.5 * chances[CORE] + chances[BODY] + NECKS * depth
    relief = blurred(relief, RELIEF_BLUR, image.spacing) * inside
    plane = 0 if len(inside) == 1 else slice(None)
    tops = inside[plane] & (relief[plane] == ndi.maximum_filter(relief[plane], 3))
    basins = watershed(-relief[plane], ndi.label(tops)[0], mask=inside[plane]).reshape(inside.shape)
    return measured(basins, image, chances, refused & (depth > 2), relief)  # a stroke may graze an outline


def measured(basins: Ints, image: Features, chances: Floats, refused: Mask, relief: Floats | None = None) -> Tree:
    """Without a relief, no unions are made."""
    count, axes = int(basins.max()) + 1, [axis for axis in range(3) if basins.shape[axis] > 1]
    heights = np.zeros(basins.shape, np.float32) if relief is None else relief
    sums = _sums_within(basins, count, axes, image, chances, refused)
    low, high, borders = _borders(basins, count, axes, heights, chances, image)
    touching = (low > 0) & (relief is not None)
    children, seams = _unions(count, low[touching], high[touching], borders[touching])

    outlines, peaks = np.zeros((count + len(children), borders.shape[1])), np.zeros(count + len(children))
    np.add.at(outlines, low, borders)
    np.add.at(outlines, high, borders)
    np.maximum.at(peaks, basins.ravel(), heights.ravel().astype(np.float64))
    sums = np.column_stack([sums, np.bincount(high, borders[:, _LENGTH] * (low == 0), count)])
    sums = np.pad(sums, [(0, len(children)), (0, 0)])
    for union, (left, right) in enumerate(children, count):
        sums[union], peaks[union] = sums[left] + sums[right], max(peaks[left], peaks[right])
        outlines[union] = outlines[left] + outlines[right] - 2 * seams[union - count]

    pairs, length = np.array(children, int).reshape(-1, 2), np.maximum(outlines[:, _LENGTH], 1)
    levels, passes = seams[:, _HEIGHT] / seams[:, _LENGTH], np.zeros(len(sums))
    passes[pairs] = levels[:, None]
    seam_looks, outline_looks = seams[:, _LOOKS] / seams[:, [_LENGTH]], outlines[:, _LOOKS] / length[:, None]
    pass_looks = outline_looks.copy()  # of the weakest border with a neighbour
    pass_looks[pairs] = seam_looks[:, None]
    seam_rims, outline_rims = seams[:, _RIMS] / seams[:, [_LENGTH]], outlines[:, _RIMS] / length[:, None]
    pass_rims = outline_rims.copy()
    pass_rims[pairs] = seam_rims[:, None]
    of_unions = {
        "seam_dip": peaks[pairs].min(1) - levels,
        "seam_length": seams[:, _LENGTH] / length[count:],
        "lesser_part": sums[pairs, 0].min(1) / sums[count:, 0],
    }
    measures = _from_sums(sums[:, :-1], length, image.spacing[axes]) | {
        "peak": peaks,
        "pass_out": passes,
        "open": sums[:, -1] / length,
        "outline_height": outlines[:, _HEIGHT] / length,
        "outline_rims": outline_rims,
        "pass_rims": pass_rims,
        "seam_rims": np.pad(seam_rims, [(count, 0), (0, 0)]),
        "outline_looks": outline_looks,
        "pass_looks": pass_looks,
    }
    measures["seam_looks"] = np.vstack([measures["looks"][:count], seam_looks])
    return Tree(basins, children, measures | {name: np.pad(each, (count, 0)) for name, each in of_unions.items()})


def _sums_within(basins: Ints, count: int, axes: list[int], image: Features, chances: Floats, refused: Mask) -> Vector:
    """(basins, sums), in the order that `_from_sums` reads."""
    where = np.flatnonzero(basins)
    index = np.unravel_index(where, basins.shape)
    places = [index[axis] * image.spacing[axis] for axis in axes]
    at_border = np.any([(index[axis] == 0) | (index[axis] == basins.shape[axis] - 1) for axis in axes], 0)
    crowding = 1 - box_mean(chances[BEYOND], 4 * THICKNESS, image.spacing)
    rows = [np.ones(len(where)), at_border, *(each.reshape(-1)[where] for each in (refused, crowding, *chances))]
    rows += list(image.flat[ZONE_CHANCES.start : COARSE_ZONE_CHANCES.stop].take(where, 1))
    rows += [
        *places,
        *(first * second for first in places for second in places),
    ]
    rows += [image.flat[feature][where] for feature in look_features(image)]
    owners = basins.reshape(-1)[where].astype(np.intp)
    return np.column_stack([np.bincount(owners, row, count) for row in rows])


def _from_sums(sums: Vector, length: Vector, spacing: Vector) -> Measures:
    size, n = np.maximum(sums[:, 0], 1), len(spacing)
    plain, zones, centres, products, looks = np.split(sums / size[:, None], np.cumsum([4, 3 * ZONES, n, n * n]), 1)
    spreads = products.reshape(-1, n, n) - centres[:, :, None] * centres[:, None] + np.diag(spacing**2) / 12
    radii, extent = np.log(np.maximum(np.linalg.eigvalsh(spreads), 0.05)) / 2, np.log(size * spacing.prod())
    return {
        "samples": size,
        "is_volume": np.full(len(size), n - 2.0),
        "at_border": sums[:, 1] / (length + sums[:, 1]),
        "refused": plain[:, 2],
        "crowding": plain[:, 3],
        "size": extent / n,
        "thickness": radii[:, 0],
        "elongation": radii[:, -1] - radii[:, 0],
        # Both are 0 for a disc or a ball.
        "hollowness": radii.sum(1) - extent + np.log(4 * np.pi if n == 2 else 4 / 3 * np.pi * 5**1.5),
        "raggedness": np.log(length / (size ** (1 - 1 / n) * (4.5 if n == 2 else 7.2))),
        "zones": zones[:, :ZONES],
        "encoder_zones": zones[:, ZONES:],
        "looks": looks,
    }


def _borders(
    basins: Ints, count: int, axes: list[int], heights: Floats, chances: Floats, image: Features
) -> tuple[Indices, Indices, Vector]:
    """The lower and the higher basin of each pair that meets, and the sums along their border."""
    faces = [np.ravel_multi_index(np.nonzero(np.diff(basins, axis=axis)), basins.shape) for axis in axes]
    strides = [int(np.prod(basins.shape[axis + 1 :])) for axis in axes]
    here, there = np.concatenate(faces), np.concatenate([at + by for at, by in zip(faces, strides, strict=True)])
    first, second = basins.reshape(-1)[here].astype(np.int64), basins.reshape(-1)[there].astype(np.int64)
    pairs, pair_of = np.unique(np.minimum(first, second) * count + np.maximum(first, second), return_inverse=True)
    rims = (
        (each[INNER_RIM] + each[OUTER_RIM]).reshape(-1)
        for each in (chances, image.values[ZONE_CHANCES], image.values[COARSE_ZONE_CHANCES])
    )
    maps = heights.reshape(-1), *rims, *(image.flat[feature] for feature in look_features(image))
    sums = [np.bincount(pair_of, each[here] + each[there], len(pairs)) / 2 for each in maps]
    return pairs // count, pairs % count, np.column_stack([np.bincount(pair_of, minlength=len(pairs)), *sums])


def _unions(count: int, low: Indices, high: Indices, borders: Vector) -> tuple[list[tuple[int, int]], Vector]:
    """Join the two whose border is highest on average, again and again. Returns the pairs and their borders."""
    neighbours: dict[int, dict[int, Vector]] = {basin: {} for basin in range(count)}
    queue, seams = [], []
    children: list[tuple[int, int]] = []
    for left, right, border in zip(low.tolist(), high.tolist(), borders, strict=True):
        neighbours[left][right] = neighbours[right][left] = border
        queue.append((-border.item(_HEIGHT) / border.item(_LENGTH), left, right))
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
            heapq.heappush(queue, (-border.item(_HEIGHT) / border.item(_LENGTH), other, union))
        neighbours[union] = around
    return children, np.reshape(seams, (-1, borders.shape[1]))
