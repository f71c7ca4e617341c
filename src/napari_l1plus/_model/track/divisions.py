"""Which objects have divided: two like blobs that nothing else explains lie on either side of the mother's place."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from napari_l1plus._model.grids import Indices, Vector, box_around
from napari_l1plus._model.sources.sightings import PLAIN_RIM, Plane
from napari_l1plus._model.track.chances import FrameChances
from napari_l1plus._model.track.instances import Instances, middle_of
from napari_l1plus._model.track.motion import CLOSE_MATCH, Moves

# Lengths are in radii, and costs are about negative log-likelihoods.
SISTER_GAP = 3.0  # sisters that are further apart are ever less likely
SIZE_SPREAD, SISTER_SPREAD, SHADE_SPREAD = 0.3, 0.4, 0.2  # of the log of a size, from frame to frame and in a division
CONDENSED = 0.8  # a nucleus condenses before it divides, so a mother counts as at least this share of the usual size
MOST_COST, MOST_COST_IN_SHEET = 5.0, 1.5  # of a division; where objects fill the frame, any stray wall parts one
CHANGED_COST = 1.0  # of going on as one object that no longer looks the same
LEAST_CONFIDENCE = 0.65  # of the network in a daughter
MOST_SHARED = 0.15  # of one daughter, that the network may take for a part of the other

Division = tuple[int, int, int]  # the rows of a mother and of her two daughters


def surprise(deviations: Vector | float, spread: Vector | float) -> Vector:
    """The negative log-likelihood under a heavy-tailed distribution, less that of no deviation."""
    return 2 * np.log1p(np.square(deviations / spread))


def move_cost(miss: Vector, growth: Vector, spread: Vector | float) -> Vector:
    """Of going on as one object, which lies `miss` from the expected place and is `growth` times as large."""
    return surprise(np.linalg.norm(miss, axis=-1), spread) + surprise(np.log(growth), SIZE_SPREAD)


def division_cost(misses: Vector, shares: Vector, spread: Vector | float, radius: Vector | float) -> Vector:
    """The two daughters lie `misses` from their mother's expected place, and have these `shares` of her size."""
    middle, gap = (np.linalg.norm(each, axis=-1) for each in (misses.mean(0), misses[0] - misses[1]))
    sizes = surprise(np.log([shares.sum(0), shares[0] / shares[1]]), SISTER_SPREAD).sum(0)
    return surprise(middle, spread) + surprise(gap, SISTER_GAP * radius) + sizes


def cheapest(offers: Iterable[tuple[float, Division]]) -> list[Division]:
    """From the lowest cost up, the divisions that share no mother and no daughter."""
    found: list[Division] = []
    for _, (mother, *pair) in sorted(offers):
        if not any(mother == other or {*pair} & {*sisters} for other, *sisters in found):
            found.append((mother, *pair))  # type: ignore[arg-type]
    return found


def daughters(
    _before: FrameChances, after: FrameChances, objects: Instances, moves: Moves, owners: Indices
) -> list[Division]:
    """The mothers are `objects`, and the daughters `after.blobs`. `owners` has the object on each of those, or 0."""
    blobs, model = after.blobs, after.model
    if blobs.count < 2:
        return []
    sizes = np.maximum(objects.sizes, CONDENSED * model.usual_size)
    # An object that was leaving the view, and matched badly, has no right to a daughter.
    is_changed = moves.mismatches[: objects.count] > CLOSE_MATCH
    owners = owners * (blobs.at_border | ~np.isin(owners, np.flatnonzero(objects.at_border & is_changed) + 1))
    may_divide = objects.sizes > np.where(objects.at_border, 0.6, 0.15) * model.usual_size
    places, radii = objects.centres + moves.expected[: objects.count], np.maximum(objects.radii, model.radius)
    nears = KDTree(blobs.centres).query_ball_point(places, 3.5 * radii, return_sorted=True)
    shades, offers, most = _shades(blobs, after), [], MOST_COST_IN_SHEET if model.shared else MOST_COST
    for mother in np.flatnonzero(may_divide).tolist():
        near = [at for at in nears[mother] if owners[at] == mother + 1 or not (owners[at] or blobs.at_border[at])]
        if len(near) < 2:
            continue
        misses, shares = blobs.centres[near] - places[mother], after.blob_sizes[near] / sizes[mother]
        alone = move_cost(misses, shares, radii[mother])[owners[near] == mother + 1].min(initial=MOST_COST)
        alone += CHANGED_COST * is_changed[mother]
        for pair in map(list, combinations(range(len(near)), 2)):
            rows = near[pair[0]], near[pair[1]]
            cost = division_cost(misses[pair], shares[pair], radii[mother], radii[mother]) + _unlike(shades[[*rows]])
            if cost < min(alone, most) and _are_apart([*map(blobs.indices_of, rows)], after):
                offers.append((float(cost), (mother, *rows)))
    return cheapest(offers)


def mothers(
    later: FrameChances, earlier: FrameChances, objects: Instances, moves: Moves, owners: Indices
) -> list[Division]:
    """The same backwards in time: the mothers are `earlier.blobs`, and the daughters `objects`."""
    blobs, radius, offers = earlier.blobs, later.model.radius, []
    if not blobs.count:
        return []
    places, shades = objects.centres + moves.expected[: objects.count], _shades(objects, later)
    has_blob, least = np.isin(np.arange(objects.count) + 1, owners), CONDENSED * later.model.usual_size
    for first in np.flatnonzero(~has_blob & ~objects.at_border).tolist():
        gaps = np.linalg.norm(places - places[first], axis=1)
        for second in np.flatnonzero((gaps > 0) & (gaps < 2 * SISTER_GAP * radius)).tolist():
            pair = sorted([first, second])
            blob = int(np.linalg.norm(blobs.centres - places[pair].mean(0), axis=1).argmin())
            misses = places[pair] - blobs.centres[blob]
            shares = objects.sizes[pair] / max(earlier.blob_sizes[blob], least)
            cost = division_cost(misses, shares, radius, radius) + _unlike(shades[pair])
            is_theirs = owners[blob] == second + 1 or not (owners[blob] or has_blob[second])
            if is_theirs and cost < move_cost(misses, shares, radius).min(initial=MOST_COST):
                offers.append((float(cost), (blob, pair[0], pair[1])))
    return cheapest(offers)


def _shades(objects: Instances, frame: FrameChances) -> Vector:
    return np.column_stack([objects.mean_of(channel) for channel in frame.image])


def _unlike(shades: Vector) -> Vector:
    return surprise(np.linalg.norm(shades[0] - shades[1]) / (np.linalg.norm(shades, axis=1).max() + 1), SHADE_SPREAD)


def _are_apart(pair: list[Indices], frame: FrameChances) -> bool:
    """Whether two blobs are two objects and not parts of one: a click on either must not give the other too."""
    for own, other in (pair, pair[::-1]) if frame.model.rim else ():
        plane = Plane(frame.image, frame.model.spacing, middle_of(own)[None])
        sighting = plane.look(plane.view_of(box_around(own), 1.8))
        if sighting.answer.confidence < LEAST_CONFIDENCE or sighting.field(PLAIN_RIM).at(other).mean() > MOST_SHARED:
            return False
    return True
