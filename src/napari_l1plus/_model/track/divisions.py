"""Which objects have divided: two like blobs that nothing else explains lie on either side of the mother's place."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from napari_l1plus._model import constants
from napari_l1plus._model.grids import Indices, Ints
from napari_l1plus._model.track.frame_maps import Maps
from napari_l1plus._model.track.instances import Instances, covers
from napari_l1plus._model.track.motion import Moves


def divisions(before: Maps, after: Maps, objects: Instances, moves: Moves, claims: Ints) -> dict[int, tuple[int, int]]:
    """For each mother's row, two rows of `after.blobs`. `claims` has the moved objects, and others above them."""
    old, blobs, looks = before.blobs, after.blobs, after.looks
    if blobs.count < 2:
        return {}
    homes, largest = covers(old, objects.labels)[0], np.zeros(objects.count + 1)
    np.maximum.at(largest, homes, old.sizes)
    totals = np.bincount(homes, old.sizes, objects.count + 1)[1:]
    sizes = np.maximum(totals, 0.8 * np.median(old.sizes) if old.count else 0)  # a nucleus condenses before it divides
    claimants, shares = covers(blobs, claims)
    claimants[shares < 0.25] = 0
    # One that was leaving the view and matched badly has no right to a daughter.
    is_changed = (moves.mismatches[: objects.count] > constants.CLOSE_MATCH) & looks.stays_whole
    claimants[np.isin(claimants, np.flatnonzero(objects.at_border & is_changed) + 1) & ~blobs.at_border] = 0
    shades = np.column_stack([blobs.mean_of(channel) for channel in after.image])
    places = objects.centres + moves.expected[: objects.count]
    reaches = constants.SISTER_GAP * np.maximum(objects.radii, looks.radius)

    def pairs_of(mother: int, near: Indices) -> Iterator[tuple[float, int, int, int]]:
        low, high = np.multiply(constants.DAUGHTER_SIZES, sizes[mother])
        is_own = claimants[near] == mother + 1
        if not is_changed[mother] and (is_own & (blobs.sizes[near] >= high)).any():
            return
        fit = (is_own | ((claimants[near] == 0) & ~blobs.at_border[near])) & (blobs.sizes[near] < high)
        for first, second in combinations(near[fit & (blobs.sizes[near] > low)].tolist(), 2):
            pair = [first, second]
            ratio, ends = blobs.sizes[pair].min() / blobs.sizes[pair].max(), blobs.centres[pair] - places[mother]
            off_middle = np.linalg.norm(ends.mean(0)) / max(objects.radii[mother], looks.radius)
            unlike = np.linalg.norm(shades[first] - shades[second]) / (np.linalg.norm(shades[pair], axis=1).max() + 0.2)
            on_either_side = np.linalg.norm(ends.mean(0)) < 0.45 * np.linalg.norm(ends[0] - ends[1])
            is_placed = on_either_side or (is_changed[mother] and not np.isin(pair, near[is_own]).any())
            if ratio > constants.SISTER_RATIO and off_middle < constants.OFF_MIDDLE and is_placed and unlike < 0.3:
                yield float(off_middle + unlike - ratio), mother, first, second

    nears = KDTree(blobs.centres).query_ball_point(places, 0.7 * reaches, return_sorted=True)
    # Most objects have just one blob of their own, and of their old size.
    own = np.zeros(max(objects.count, claimants.max()) + 1)
    np.maximum.at(own, claimants, blobs.sizes)
    has_gone = is_changed & (np.linalg.norm(moves.shifts - moves.expected, axis=1)[: objects.count] > looks.radius)
    changed = (has_gone | (own[1 : objects.count + 1] < constants.DAUGHTER_SIZES[1] * sizes)) & (
        looks.stays_whole | (largest[1:] >= 0.8 * totals)
    )
    changed &= objects.sizes > np.where(objects.at_border, 0.6, 0.15) * looks.usual_size
    found: dict[int, tuple[int, int]] = {}
    offers = (offer for row in np.flatnonzero(changed).tolist() for offer in pairs_of(row, np.array(nears[row], int)))
    for _, mother, first, second in sorted(offers):
        if mother not in found and not {first, second} & {blob for pair in found.values() for blob in pair}:
            found[mother] = first, second
    return found


def are_apart(drawn: Instances, first: int, second: int, maps: Maps) -> bool:
    """Whether two rows of `drawn` are two objects of like size, and not two parts of one."""
    sizes, looks = drawn.sizes[[first, second]], maps.looks
    if sizes.min() <= constants.SISTER_RATIO * sizes.max():
        return False
    pair, spacing = [drawn.indices[drawn.owners == row] for row in (first, second)], drawn.spacing
    steps, radii = np.eye(drawn.labels.ndim, dtype=int), drawn.radii[[first, second]]
    around = np.clip(pair[0][:, None] + np.vstack([steps, -steps]), 0, np.array(drawn.labels.shape) - 1)
    cut = pair[0][(drawn.labels[tuple(np.moveaxis(around, -1, 0))] == second + 1).any(1)]
    # Half the width of an ellipse is twice its pixels' deviation across it, and that of an ellipsoid much the same.
    widths = np.array(
        [2 * np.linalg.eigvalsh(np.cov(each.T * spacing[:, None], bias=True))[0].clip(0) ** 0.5 for each in pair]
    )
    if not looks.stays_whole and (len(cut) or (widths < constants.ROUND_ENOUGH * radii).any()):
        return False
    section = (2 * widths.min()) ** (len(spacing) - 1) * spacing.min() / spacing.prod()
    is_neck = len(cut) <= constants.NECK * section
    return bool(is_neck or maps.outline[tuple(cut.T)].mean() > constants.CLEAR_CUT * looks.usual_outline)


def mothers(later: Maps, earlier: Maps, objects: Instances, moves: Moves, claims: Ints) -> dict[tuple[int, int], int]:
    """The same backwards in time: for two rows of `objects` that were one, its row of `earlier.blobs`."""
    found: dict[tuple[int, int], int] = {}
    blobs = earlier.blobs
    if objects.count < 2 or not blobs.count:
        return {}
    sizes = np.bincount(covers(later.blobs, objects.labels)[0], later.blobs.sizes, objects.count + 1)[1:]
    claimants, shares = covers(blobs, claims)
    claimants[shares < 0.25] = 0
    places, radius = objects.centres + moves.expected[: objects.count], later.looks.radius
    shades = np.column_stack([objects.mean_of(channel) for channel in later.image])
    has_blob, offers = np.isin(np.arange(objects.count) + 1, claimants), []
    for first in np.flatnonzero(~has_blob & ~objects.at_border).tolist():
        gaps = np.linalg.norm(places - places[first], axis=1)
        for second in np.flatnonzero((gaps > 0) & (gaps < constants.SISTER_GAP * radius)).tolist():
            pair = [first, second]
            off_middle = np.linalg.norm(blobs.centres - places[pair].mean(0), axis=1)
            blob, ratio = int(off_middle.argmin()), objects.sizes[pair].min() / objects.sizes[pair].max()
            unlike = np.linalg.norm(shades[first] - shades[second]) / (np.linalg.norm(shades[pair], axis=1).max() + 0.2)
            is_theirs = claimants[blob] == second + 1 or (claimants[blob] == 0 and not has_blob[second])
            is_between = off_middle[blob] < min(constants.OFF_MIDDLE * radius, 0.35 * gaps[second])
            is_larger = sizes[pair].max() < constants.DAUGHTER_SIZES[1] * blobs.sizes[blob] or claimants[blob] == 0
            if is_theirs and is_between and is_larger and ratio > constants.SISTER_RATIO and unlike < 0.3:
                offers.append((off_middle[blob] / radius + unlike - ratio, min(pair), max(pair), blob))
    for _, first, second, blob in sorted(offers):
        if blob not in found.values() and not {first, second} & {row for pair in found for row in pair}:
            found[first, second] = blob
    return found
