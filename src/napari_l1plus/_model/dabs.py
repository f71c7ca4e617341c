"""Tells corrections from main strokes. A dab changes the result only near itself, and only where it disagrees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_l1plus._arrays.boxes import inside, overlap, shape_of
from napari_l1plus._arrays.types import Box
from napari_l1plus._model.grids import Floats, Indices, Mask, Vector
from napari_l1plus._model.strokes import Strokes

DAB_LENGTH, LONGEST_DAB = 0.2, 0.2  # at most, of its label's longest stroke and of the image's longest side
DAB_REACH, DAB_FADE = 0.29, 0.4  # of the image's longest side; and the share of that area over which it fades


@dataclass(frozen=True, eq=False)
class Dab:
    """A patch of paint that is short beside the longest stroke of its own label. Lengths are in finest pixels."""

    owner: int
    entries: Indices  # in the pixels of the strokes
    pixels: Indices  # (P, 3)
    centre: Vector
    reach: float


def find_dabs(strokes: Strokes, spacing: Vector, infers: bool, valid: Mask | None = None) -> tuple[list[Dab], Vector]:
    """The dabs, and for each owner how far its longest stroke spans, which is 0 if it has only round clicks.

    Where the objects' extents can be inferred, short background strokes are all dabs: they only take away.
    """
    patches, low, high, owners = patches_of(strokes)
    extents, side = (high - low + 1) * spacing, (np.array(strokes.grid) * spacing).max()
    spans = np.where(high > low, extents, 0).max(1) + 1e-9
    widths = np.bincount(patches) / (high - low + 1).prod(1) * np.median(extents, 1)
    lengths = np.maximum(spans - 2 * widths, 0)  # 0 for a patch that is about round
    if valid is not None:  # a stroke that lies wholly on pixels that are left out cannot be a main one
        lengths *= np.bincount(patches, valid.reshape(-1)[strokes.pixels]) > 0
    longest, limit = np.zeros(len(strokes.values)), LONGEST_DAB * side
    np.maximum.at(longest, owners, lengths)
    if infers and (spans[owners == 0] < limit).all():
        longest[0] = np.inf
    dabs = []
    for patch in np.flatnonzero((lengths < DAB_LENGTH * longest[owners]) & (spans < limit)):
        entries = np.flatnonzero(patches == patch)
        pixels = np.column_stack(np.unravel_index(strokes.pixels[entries], strokes.grid))
        centre, reach = (low[patch] + high[patch]) / 2 * spacing, DAB_REACH * side + spans[patch] / 2
        dabs.append(Dab(int(owners[patch]), entries, pixels, centre, reach))
    widest = np.zeros(len(strokes.values))
    np.maximum.at(widest, owners, spans * (lengths > 0))
    return dabs, widest


def without(strokes: Strokes, dabs: Sequence[Dab]) -> Strokes:
    if not dabs:
        return strokes
    kept = np.ones(len(strokes.pixels), bool)
    kept[np.concatenate([dab.entries for dab in dabs])] = False
    background = int(np.count_nonzero(strokes.owners[kept] == 0))
    inferred = strokes.inferred or background == 0 < strokes.background_pixels
    return replace(
        strokes,
        pixels=strokes.pixels[kept],
        owners=strokes.owners[kept],
        background_pixels=background,
        inferred=inferred,
    )


def nearness(dabs: Sequence[Dab], box: Box, spacing: Vector) -> Floats:
    """1 near a dab, falling to 0 at its reach."""
    near = np.zeros(shape_of(box), np.float32)
    for dab in dabs:
        low, high = (np.ceil((dab.centre + way) / spacing).astype(int).tolist() for way in (-dab.reach, dab.reach))
        if part := overlap(tuple(map(slice, low, high)), box):
            z, y, x = (
                np.float32(1 / 3) - ((at * step - centre) / dab.reach).astype(np.float32) ** 2
                for at, step, centre in zip(np.ogrid[part], spacing, dab.centre, strict=True)
            )
            np.maximum(near[inside(part, box)], (z + y) + x, out=near[inside(part, box)])
    return np.minimum(near / np.float32(DAB_FADE), 1)


def patches_of(strokes: Strokes) -> tuple[Indices, Indices, Indices, Indices]:
    """Each painted pixel's connected patch; and each patch's least corner, greatest corner and owner.

    Runs along rows are joined, so the work follows the paint and not the image.
    """
    order, (depth, rows, columns) = np.argsort(strokes.pixels, kind="stable"), strokes.grid
    row, x = np.divmod(strokes.pixels[order], columns)
    padded = (row + row // rows) * (columns + 1) + x  # so that no neighbour wraps round to another row or slice
    is_first = np.append(True, (np.diff(padded) != 1) | (np.diff(strokes.owners[order]) != 0))
    first = np.flatnonzero(is_first)
    last = np.append(first[1:], len(order)) - 1
    starts, ends, owners = padded[first], padded[last], strokes.owners[order[first]]
    moves = np.array([1, rows, rows + 1, rows + 2][: 4 if depth > 1 else 1])[:, None] * (columns + 1)
    lowest = np.searchsorted(ends, (starts + moves - 1).ravel())
    counts = np.searchsorted(starts, (ends + moves + 1).ravel(), "right") - lowest
    tails = np.tile(np.arange(len(first)), len(moves)).repeat(counts)
    heads = np.arange(counts.sum()) + (lowest - counts.cumsum() + counts).repeat(counts)
    joined = owners[tails] == owners[heads]
    first_runs, of_runs = np.unique(_lowest_linked(len(first), tails[joined], heads[joined]), return_inverse=True)
    count = len(first_runs)
    low, high, owner = np.full((count, 3), max(strokes.grid)), np.zeros((count, 3), int), np.zeros(count, int)
    np.minimum.at(low, of_runs, np.column_stack([*np.divmod(row[first], rows), x[first]]))
    np.maximum.at(high, of_runs, np.column_stack([*np.divmod(row[first], rows), x[last]]))
    owner[of_runs], patches = owners, np.empty(len(order), np.int64)
    patches[order] = of_runs[is_first.cumsum() - 1]
    return patches, low, high, owner


def _lowest_linked(count: int, tails: Indices, heads: Indices) -> Indices:
    """For each run, the lowest one of its patch. SciPy's search takes longer to import than a first result takes."""
    lowest = np.arange(count)
    while not np.array_equal(one := lowest[tails], other := lowest[heads]):
        np.minimum.at(lowest, np.maximum(one, other), np.minimum(one, other))
        while not np.array_equal(lowest, further := lowest[lowest]):
            lowest = further
    return lowest
