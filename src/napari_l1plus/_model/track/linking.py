"""Links finished masks into tracks, one frame after another, by their places, sizes and overlaps alone.

Every move and every division has a cost, which is about its negative log-likelihood. For each frame, an integer
programme picks the cheapest set in which no track and no mask is used twice.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations, count

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from napari_l1plus._model.grids import Indices, Vector
from napari_l1plus._model.track.divisions import division_cost, move_cost
from napari_l1plus._model.track.instances import Instances
from napari_l1plus._model.track.motion import FIRST_SPREAD, HABIT, LEAST_SPREAD, MOST_MISSING, neighbours_shifts

CANDIDATES = 6  # the nearest masks that a track may go on to
OVERLAP_WORTH = 3.0
END_COST, BORDER_END_COST = 5.0, 2.5  # of a track that starts or ends in full view, and at the view's side
GAP_COST, DIVISION_COST = 1.0, 4.0
MERGED_GROWTH = 1.3  # a mask that grows by this factor, over one that goes missing, holds them both


@dataclass(frozen=True, eq=False)
class _OpenTrack:
    """A track that may still go on. Its place and shift are in units of the finest pixel."""

    number: int
    pixels: Indices  # of its last mask
    centre: Vector  # of those pixels
    radius: float
    at_border: bool
    habit: Vector  # how far it last outran its neighbours
    carried: Vector  # how far it is thought to have moved since that mask
    missed: int = 0  # frames since that mask


class Linker:
    """Takes the frames in order. Tracks are numbered from 1 as they start, and `parents` has each daughter's mother."""

    def __init__(self) -> None:
        self.parents: dict[int, int] = {}
        self._numbers = count(1)
        self._open: list[_OpenTrack] = []

    def link(self, masks: Instances) -> list[int]:
        """The number of the track of each mask of the next frame. None of the masks is empty."""
        tracks, still = self._open, np.zeros(masks.labels.ndim)
        heirs: dict[int, tuple[int, ...]] = {}
        shifts = habits = np.zeros((len(tracks), len(still)))
        if tracks and masks.count:
            heirs, shifts, habits = _matched(tracks, masks)

        def waiting(row: int) -> _OpenTrack:
            return replace(tracks[row], carried=tracks[row].carried + shifts[row], missed=tracks[row].missed + 1)

        missing = [waiting(row) for row, track in enumerate(tracks) if row not in heirs and track.missed < MOST_MISSING]
        hosts = (_overlaps(missing, still, masks) > 0.5).sum(0) if missing else np.zeros(masks.count)
        sources, going_on = {column: row for row, columns in heirs.items() for column in columns}, []
        for column in range(masks.count):
            shape = masks.indices_of(column), masks.centres[column], masks.radii[column], masks.at_border[column]
            row = sources.get(column)
            if row is None or len(heirs[row]) == 2:
                going_on.append(_OpenTrack(next(self._numbers), *shape, still, still))
                if row is not None:
                    self.parents[going_on[-1].number] = tracks[row].number
            elif hosts[column] and masks.sizes[column] > MERGED_GROWTH * len(tracks[row].pixels):
                going_on.append(waiting(row))  # the mask holds two objects, so both are remembered as they were
            else:
                going_on.append(_OpenTrack(tracks[row].number, *shape, habits[row], still))
        self._open = going_on + missing
        return [track.number for track in going_on]


def _matched(tracks: list[_OpenTrack], masks: Instances) -> tuple[dict[int, tuple[int, ...]], Vector, Vector]:
    """The one or two masks that each track goes on to, its expected shift, and how far it outran the others."""
    places, habits = np.array([track.centre + track.carried for track in tracks]), np.array([t.habit for t in tracks])
    radius = float(np.median([track.radius for track in tracks]))
    is_present = np.array([not track.missed for track in tracks])
    common = np.tile(_drift(places[is_present], masks.centres, radius), (len(tracks), 1))

    def settled(flow: Vector, habits: Vector) -> tuple[float, dict[int, tuple[int, ...]], Vector, Vector]:
        spread = FIRST_SPREAD * radius
        for _ in range(2):
            cost, heirs = _cheapest(tracks, places, flow + habits, spread, masks)
            found, is_known = flow + habits, np.zeros(len(tracks), bool)
            for row, columns in heirs.items():
                found[row] = masks.centres[list(columns)].mean(0) - places[row]
                is_known[row] = is_present[row] and len(columns) == 1
            if is_known.sum() <= 3:
                break
            flow = neighbours_shifts(places, found - habits, is_known)
            misses = np.linalg.norm(found - flow - habits, axis=1)[is_known]
            spread = max(LEAST_SPREAD * radius, 1.2 * float(np.median(misses)))
        cost += 2 * is_present.sum() * np.log(spread)  # or the wider spread would always win
        return cost, heirs, flow + habits, HABIT * (found - flow) * is_known[:, None]

    return min(settled(common, habits), settled(common, 0 * habits), key=lambda outcome: outcome[0])[1:]


def _drift(old: Vector, new: Vector, radius: float) -> Vector:
    """The shift of the whole frame that brings the most old centres near new ones. Of equals, the shortest wins."""
    shifts, tree = [np.zeros((1, new.shape[1]))], KDTree(new)
    if min(len(old), len(new)) < 3:
        return shifts[0][0]
    sample = old[:: -(-len(old) // 48)]
    nearest = tree.query(sample[::3], min(len(new), 24))[1]
    offers = np.vstack([*shifts, *(new[nearest] - sample[::3, None])])
    support = np.exp(-((tree.query(sample + offers[:, None])[0] / radius) ** 2)).mean(1)
    return offers[(support - 0.05 * np.log1p(np.linalg.norm(offers, axis=1) / radius)).argmax()]


def _overlaps(tracks: list[_OpenTrack], shifts: Vector, masks: Instances) -> csr_array:
    """(tracks, masks): the share of each track's last mask that lies on each new one, after these further shifts."""
    sizes = np.array([len(track.pixels) for track in tracks])
    steps = np.rint((shifts + [track.carried for track in tracks]) / masks.spacing).astype(int)
    rows = np.repeat(np.arange(len(tracks)), sizes)
    pixels = np.concatenate([track.pixels for track in tracks]) + steps[rows]
    in_view = ((pixels >= 0) & (pixels < masks.labels.shape)).all(1)
    rows, under = rows[in_view], masks.labels[tuple(pixels[in_view].T)]
    return csr_array((1 / sizes[rows], (rows, under)), (len(tracks), masks.count + 1))[:, 1:]


def _cheapest(
    tracks: list[_OpenTrack], places: Vector, shifts: Vector, spread: float, masks: Instances
) -> tuple[float, dict[int, tuple[int, ...]]]:
    """The best moves and divisions, and their cost against ending every track and starting one at every mask."""
    sizes, radii, missed, at_border = (
        np.array(each)[:, None]
        for each in zip(*((len(t.pixels), t.radius, t.missed, t.at_border) for t in tracks), strict=True)
    )
    expected, rows = places + shifts, np.arange(len(tracks))[:, None]
    _, near = KDTree(masks.centres).query(expected, [*range(1, min(CANDIDATES, masks.count) + 1)])
    shared = _overlaps(tracks, shifts, masks)[np.broadcast_to(rows, near.shape), near].toarray() * sizes
    pixels = expected / masks.spacing
    has_left = ((pixels < 0) | (pixels >= masks.labels.shape))[:, -2:].any(1, keepdims=True)
    ends = np.where(at_border | has_left | (missed > 0), BORDER_END_COST, END_COST)
    starts = np.where(masks.at_border, BORDER_END_COST, END_COST)[near]
    spreads, new_sizes = np.maximum(spread, LEAST_SPREAD * radii) * np.sqrt(1 + missed), masks.sizes[near]
    leeway = 1 + 2 * (at_border | masks.at_border[near])  # the side of the view cuts off any share of an object

    misses, growths = masks.centres[near] - expected[:, None], new_sizes / sizes
    moves = move_cost(misses, growths ** (1 / leeway), spreads)
    moves += GAP_COST * (missed > 0) - OVERLAP_WORTH * shared / (sizes + new_sizes - shared) - ends - starts

    one, other = np.array([*combinations(range(near.shape[1]), 2)], int).reshape(-1, 2).T
    both, both_shared = new_sizes[:, one] + new_sizes[:, other], shared[:, one] + shared[:, other]
    splits = DIVISION_COST + GAP_COST * (missed > 0) - ends - starts[:, one] - starts[:, other]
    pairs = (np.array([each[:, one], each[:, other]]) for each in (misses, growths))
    splits += division_cost(next(pairs), next(pairs), 1.5 * spreads, np.maximum(radii, np.median(radii)))
    splits -= OVERLAP_WORTH * both_shared / (sizes + both - both_shared)

    is_move, is_split = moves < 0, splits < np.minimum(np.minimum(moves[:, one], moves[:, other]), 0)
    offers = [(row, (int(near[row, at]),)) for row, at in np.argwhere(is_move).tolist()]
    offers += [(row, tuple(near[row, [one[at], other[at]]].tolist())) for row, at in np.argwhere(is_split).tolist()]
    if not offers:
        return 0.0, {}
    uses = [(used, at) for at, (row, heirs) in enumerate(offers) for used in (masks.count + row, *heirs)]
    once_each = LinearConstraint(csr_array((np.ones(len(uses)), np.array(uses, np.int32).T)), ub=1)
    solution = milp(np.append(moves[is_move], splits[is_split]), integrality=1, constraints=once_each)
    return solution.fun, dict(offers[at] for at in np.flatnonzero(solution.x > 0.5))
