"""The centre lines of a thin region, such as vessels, roots or cracks, and what they measure."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree
from skimage.morphology import skeletonize

from napari_l1plus._ops.thinning import centre_voxels

_CHORD = 6  # pixels. Summed step by step, a slanting line would come out up to 8% too long.
_SPUR = 1.5  # A side branch must be longer than this many radii of its trunk, or it is only a bump on the wall.


def skeleton_measures(mask: np.ndarray, spacing: Sequence[float]) -> dict[str, float]:
    """`skeleton_length`, `mean_width`, `branches` and `ends`. A branch runs between forks or ends, or is a ring."""
    pixel, padded = min(spacing), np.pad(mask, 1)
    walls = KDTree((np.argwhere(ndimage.binary_dilation(padded) & ~padded) - 1) * spacing)
    if mask.ndim == 2:
        pixels = np.argwhere(skeletonize(mask))
    else:
        pixels = centre_voxels(mask, walls.query(np.argwhere(mask) * spacing)[0], spacing)
    places = pixels * spacing
    radii = walls.query(places)[0] - pixel / 2
    neighbours = _neighbours(pixels)
    nodes, total, branches = DisjointSet(range(len(pixels))), 0.0, []
    for path in _paths(neighbours):
        first, last, length = path[0], path[-1], _length(places[path], _CHORD * pixel)
        forks = [end for end in (first, last) if len(neighbours[end]) > 2]
        if len(forks) == 2 and length <= radii[first] + radii[last] + pixel:  # thinning splits a crossing in two
            total += length * nodes.merge(first, last)
        elif len(forks) != 1 or length > _SPUR * radii[forks[0]] + pixel:
            total += length
            branches.append((first, last))
    degrees = Counter(nodes[end] for branch in branches for end in branch)
    ends = [node for node, degree in degrees.items() if degree == 1]
    for branch in branches:
        nodes.merge(*branch)
    counts = Counter(nodes[first] for first, _ in branches)
    counts.subtract(nodes[node] for node, degree in degrees.items() if degree == 2)  # forks that lost their spur
    # The region goes on past each end of its centre line, in a cap.
    section = mask.sum() * math.prod(spacing) / (total + 0.75 * radii[ends].sum()) if total else math.nan
    width = float(section if mask.ndim == 2 else 2 * math.sqrt(section / math.pi))
    is_thin = width <= 1.5 * (2 * radii.max(initial=0) + pixel)  # round things have next to no centre line
    return {
        "skeleton_length": total,
        "mean_width": width if is_thin else math.nan,
        "branches": sum(max(count, 1) for count in counts.values()),
        "ends": len(ends),
    }


def _neighbours(pixels: np.ndarray) -> list[set[int]]:
    """The pixels that touch each. A diagonal is left out where two shorter steps make the same way."""
    pairs = KDTree(pixels).query_pairs(1, p=np.inf, output_type="ndarray")
    steps = np.abs(pixels[pairs[:, 0]] - pixels[pairs[:, 1]]).sum(axis=1)
    neighbours: list[set[int]] = [set() for _ in pixels]
    for first, second in pairs[np.argsort(steps, kind="stable")].tolist():
        if not neighbours[first] & neighbours[second]:
            neighbours[first].add(second)
            neighbours[second].add(first)
    return neighbours


def _paths(neighbours: list[set[int]]) -> Iterator[list[int]]:
    """Each run of pixels between forks or ends, and then each ring."""
    walked: set[tuple[int, int]] = set()
    for start in sorted(range(len(neighbours)), key=lambda at: len(neighbours[at]) == 2):
        for second in neighbours[start]:
            if (start, second) not in walked:
                path = [start, second]
                while len(neighbours[path[-1]]) == 2 and path[-1] != start:
                    path.extend(neighbours[path[-1]] - {path[-2]})
                walked.update(pairwise(path), pairwise(reversed(path)))
                yield path


def _length(places: np.ndarray, chord: float) -> float:
    chords = math.ceil(np.linalg.norm(np.diff(places, axis=0), axis=1).sum() / chord)
    corners = np.linspace(0, len(places) - 1, chords + 1).round().astype(int)
    return float(np.linalg.norm(np.diff(places[corners], axis=0), axis=1).sum())
