"""Where each object has gone. All are matched at once, so that no two take one place and none jumps to a neighbour."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy import ndimage as ndi
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from napari_l1plus._model.grids import Floats, Indices, Mask, Vector
from napari_l1plus._model.track.chances import FrameChances
from napari_l1plus._model.track.instances import Instances
from napari_l1plus._progress import checkpoint

# Lengths are in radii of the usual object.
MOVE_REACH = 3.0  # beyond the drift of the whole frame; twice that for a few objects that match nothing nearer
TEMPLATE_GROWTH = 1.3  # an object is matched together with its rim
MISMATCH_FLOOR = 0.04  # matches that are closer than this are equally good
CLOSE_MATCH = 0.2  # an object that matches so well is there, whatever it looks like
# A match costs the log of its mismatch, and these terms are added.
MOVE_COST = 0.5  # of straying from the expected move, which is heavy-tailed
MISS_COST = -0.2  # of matching nothing
BLOB_WORTH = 0.8  # of explaining a blob
STEADY_WORTH = 1.3  # more for an object of the usual size in full view, which seldom vanishes
FIRST_SPREAD, LEAST_SPREAD = 0.7, 0.35  # of the straying, until it is measured on the matches, and then at least
SLIVER, SLIVER_REACH = 0.3, 1.5  # less of the usual size than this, at the view's side, strays no further than that
HABIT = 0.8  # the share of its own last move that an object may be expected to repeat
MOST_MISSING = 3  # frames in a row on which an object may be missing and still keep its id
_POINTS = 64  # of an object, which stand for it in a match
_CANDIDATES, _NEIGHBOURS, _MOST_STRAYS = 8, 5, 4
_BATCH = 2**18  # values compared at a time
_UNSEEN = 0.7  # the mismatch of what has left the view


class Moves(NamedTuple):
    """For each object, in units of the finest pixel."""

    shifts: Vector
    expected: Vector  # from the moves of its neighbours
    mismatches: Vector  # 0 for a perfect match, and about 1 for none
    matched: Mask  # if not, its shift is the expected one


class _Candidates(NamedTuple):
    """(objects, candidates) each. An infinite mismatch fills the rows that are short."""

    shifts: Vector
    mismatches: Vector


def find_moves(before: FrameChances, after: FrameChances, objects: Instances, last_shifts: Vector) -> Moves:
    """None of the `objects`, which lie in `before`, is empty. `last_shifts` brought them there, or are NaN."""
    if not objects.count:
        return Moves(last_shifts, last_shifts, np.zeros(0), np.zeros(0, bool))
    radius, spacing, rows = before.model.radius, objects.spacing, np.arange(objects.count)
    strides = np.maximum(np.rint(radius / (3.5 if len(spacing) == 2 else 2.5) / spacing), 1).astype(int)
    old, new, cell = _coarse(before, strides), _coarse(after, strides), strides * spacing
    reach = np.minimum(np.rint(MOVE_REACH * radius / cell), np.array(old.shape[1:]) // 2).astype(int)
    drift, points = _drift(old[:-1], new[:-1], reach), _points(objects, strides, old.shape[1:])
    near = _Window(_mismatches(old, new, points, drift, reach), drift, reach, cell, radius)
    common = near.common_shift() if objects.count > 2 else drift * cell
    shifts, mismatches = near.candidates(common, _CANDIDATES)
    # The few that match nothing well may have gone further, and so may those whose last move was against the drift.
    doubts = np.where((np.abs(last_shifts / cell - drift) > reach).any(1), 1, mismatches.min(1))
    strayed = np.argsort(-doubts, kind="stable")[: _MOST_STRAYS if len(spacing) == 2 else 1]
    if not after.model.shared and (strayed := strayed[doubts[strayed] > CLOSE_MATCH]).size:
        reach = np.minimum(2 * reach, old.shape[1:])
        far = _Window(_mismatches(old, new, points[strayed], drift, reach), drift, reach, cell, radius)
        more = far.candidates(common, 2)
        is_close = more.mismatches < CLOSE_MATCH
        shifts[strayed, -2:] = np.where(is_close[..., None], more.shifts, shifts[strayed, -2:])
        mismatches[strayed, -2:] = np.where(is_close, more.mismatches, mismatches[strayed, -2:])
    # A sliver at the side of the view looks like the rim of any object, so it is sought only where it is expected.
    is_sliver = objects.at_border & (objects.sizes < SLIVER * after.model.usual_size)
    mismatches[is_sliver[:, None] & (np.linalg.norm(shifts - common, axis=2) > SLIVER_REACH * radius)] = np.inf
    prices = np.log(mismatches + MISMATCH_FLOOR)
    sites, homes = _sites(objects.centres[:, None] + shifts, prices, objects, after)
    # Whatever looks like an object has come from somewhere, unless from beyond the view.
    prices -= BLOB_WORTH * np.append(False, ~after.blobs.at_border)[homes] * (not after.model.shared)
    is_steady = ~objects.at_border & (objects.sizes > 0.6 * after.model.usual_size)
    prices -= STEADY_WORTH * is_steady[:, None]

    def settled(habits: Vector) -> tuple[float, Moves]:
        """Each object's move is expected from those of its neighbours, and from how far it outran them last time."""
        expected, spread = common + habits, FIRST_SPREAD
        for _ in range(3):
            strays = np.linalg.norm(shifts - expected[:, None], axis=2) / radius
            picks = _assigned(prices + _straying(strays, spread), sites)
            matched = picks >= 0
            found = np.where(matched[:, None], shifts[rows, picks], expected)
            if matched.sum() <= 3:
                break
            expected = neighbours_shifts(objects.centres, found - habits, matched) + habits
            misses = np.linalg.norm(found - expected, axis=1)[matched]
            spread = max(LEAST_SPREAD, 1.2 * np.median(misses) / radius)
        strays = np.linalg.norm(found - expected, axis=1) / radius
        total = np.where(matched, prices[rows, picks] + _straying(strays, LEAST_SPREAD), MISS_COST)
        return float(total.sum()), Moves(found, expected, np.where(matched, mismatches[rows, picks], 1), matched)

    is_known = np.isfinite(last_shifts.sum(1))
    habits = [np.zeros_like(last_shifts)]
    if is_known.any():
        usual = neighbours_shifts(objects.centres, last_shifts, is_known) if is_known.sum() > 3 else common
        habits.append(HABIT * np.nan_to_num(last_shifts - usual))
    return min(map(settled, habits), key=lambda outcome: outcome[0])[1]


class _Window:
    """The mismatch of each object at each shift within reach."""

    def __init__(self, mismatches: Floats, drift: Indices, reach: Indices, cell: Vector, radius: float) -> None:
        self._shape, self._cell, self._radius, self._drift = tuple(2 * reach + 1), cell, radius, drift * cell
        self._mismatches, self._costs = mismatches, np.log(mismatches + np.float32(MISMATCH_FLOOR))
        self._shifts = (np.indices(self._shape).reshape(len(reach), -1).T - reach + drift) * cell
        lowest = ndi.minimum_filter(self._costs.reshape(-1, *self._shape), (1, *[3] * len(reach)))
        self._nearby = lowest.reshape(mismatches.shape)

    def common_shift(self) -> Vector:
        """The one that suits all objects best."""
        straying = _straying(self._distances(self._drift), LEAST_SPREAD)
        return self._shifts[((self._nearby + self._costs).sum(0) / 2 + straying).argmin()]

    def candidates(self, expected: Vector, count: int) -> _Candidates:
        """The best local minima, placed between cells by a parabola through each and its neighbours."""
        costs = self._costs + _straying(self._distances(expected), FIRST_SPREAD)
        ranked = np.where(self._costs == self._nearby, costs, np.inf)
        best = np.argsort(ranked, 1, kind="stable")[:, np.minimum(range(count), ranked.shape[1] - 1)]
        rows, index, shifts = np.arange(len(best))[:, None], np.unravel_index(best, self._shape), self._shifts[best]
        for axis, length in enumerate(self._shape):
            step = int(np.prod(self._shape[axis + 1 :])) * ((index[axis] > 0) & (index[axis] < length - 1))
            low, middle, high = (self._mismatches[rows, best + side * step] for side in (-1, 0, 1))
            part = np.clip((low - high) / (2 * (low + high - 2 * middle) + 1e-6), -0.5, 0.5)
            shifts[..., axis] += part * self._cell[axis]
        return _Candidates(shifts, np.where(np.isfinite(ranked[rows, best]), self._mismatches[rows, best], np.inf))

    def _distances(self, shift: Vector) -> Vector:
        return np.linalg.norm(self._shifts - shift, axis=1) / self._radius


def neighbours_shifts(centres: Vector, shifts: Vector, known: Mask) -> Vector:
    """Each object's shift as the others suggest it: all of them, or its neighbours, whichever does better here."""
    nearest = KDTree(centres[known]).query(centres, min(_NEIGHBOURS + 1, known.sum()))[1]
    around = shifts[known][np.where(known[:, None], nearest[:, 1:], nearest[:, :-1])]
    overall, local = np.median(shifts[known], 0), (np.median(around, 1) + np.median(around[:, :3], 1)) / 2
    fields = [overall + share * (local - overall) for share in (0, 0.5, 1)]
    return min(fields, key=lambda field: np.linalg.norm(shifts - field, axis=1)[known].mean())


def _straying(distances: Vector, spread: float) -> Vector:
    return MOVE_COST * np.log1p((distances / spread) ** 2)


def _coarse(frame: FrameChances, strides: Indices) -> Floats:
    """The channels, then the likeness to an object's middle, which does not depend on its brightness."""
    layers = np.concatenate([frame.image, [frame.inside * (1 - frame.outline)]])
    for axis, stride in enumerate(strides.tolist(), 1):
        starts = np.arange(0, layers.shape[axis], stride)
        along = layers.swapaxes(0, axis)
        layers = np.mean([along[np.minimum(starts + at, len(along) - 1)] for at in range(stride)], 0).swapaxes(0, axis)
    return ndi.gaussian_filter(layers, 0.5, truncate=2.5, axes=range(1, layers.ndim))


def _drift(old: Floats, new: Floats, reach: Indices) -> Indices:
    """The shift of the whole frame in cells, if one clearly fits."""
    shape, axes = np.array(old.shape[1:]), tuple(range(1, old.ndim))
    size = [fft.next_fast_len(int(length * 1.5), True) for length in shape]
    old, new = (each - ndi.uniform_filter(each, (1, *(reach | 1))) for each in (old, new))  # shading stays put
    products = fft.irfftn((fft.rfftn(new, size, axes) * fft.rfftn(old, size, axes).conj()).sum(0), size)
    offsets = np.meshgrid(*(np.rint(fft.fftfreq(length, 1 / length)) for length in size), indexing="ij", sparse=True)
    far = np.sqrt(sum((offset / max(cells, 1)) ** 2 for offset, cells in zip(offsets, reach, strict=True)))
    fits = products / (np.sqrt(np.square(old).sum() * np.square(new).sum()) + 1e-12) - 0.05 * np.log1p(4 * far)
    peak = np.unravel_index(fits.argmax(), fits.shape)
    is_clear = fits[peak] > (0.3 if far[peak] > 0.7 else 0.15)
    return np.array([offset.reshape(-1)[at] for offset, at in zip(offsets, peak, strict=True)], int) * is_clear


def _points(objects: Instances, strides: Indices, shape: tuple[int, ...]) -> Indices:
    """(objects, points, axes): cells spread over each object and its rim."""
    shares = (np.arange(_POINTS) + 0.5) * (5**0.5 - 1) / 2 % 1
    indices = objects.indices[objects.starts[:, None] + (shares * objects.sizes[:, None]).astype(int)]
    centres = (objects.centres / objects.spacing)[:, None]
    grown = centres + TEMPLATE_GROWTH * (indices - centres)
    return np.clip((grown + 0.5) // strides, 0, np.array(shape) - 1).astype(np.int64)


def _mismatches(old: Floats, new: Floats, points: Indices, drift: Indices, reach: Indices) -> Floats:
    """(objects, shifts): the squared difference over the sum of the variances, of what stays in view."""
    margins, window = reach + np.abs(drift), tuple(2 * reach + 1)
    padded = np.pad(np.concatenate([new, np.ones_like(new[:1])]), [(0, 0), *zip(margins, margins, strict=True)])
    *windows, in_view = sliding_window_view(padded, window, tuple(range(1, new.ndim)))
    found = np.empty((len(points), int(np.prod(window))), np.float32)
    count = max(1, _BATCH // (_POINTS * found.shape[1]))
    for start in range(0, len(points), count):
        checkpoint("matching", start / len(points))
        here = np.moveaxis(points[start : start + count], -1, 0)
        there, shape = tuple(here + (margins - reach + drift)[:, None, None]), (*here.shape[1:], -1)
        seen, ones = in_view[there].reshape(shape), np.ones(here.shape[1:], np.float32)
        differences, variances = [], []
        for layer, view in zip(old, windows, strict=True):
            template, values = layer[tuple(here)], view[there].reshape(shape)
            powers = np.stack([ones, template, template**2], 1)
            number, own, own_square = np.moveaxis(powers @ seen, 1, 0)
            other, product = np.moveaxis(powers[:, :2] @ values, 1, 0)
            squares, share = own_square + np.einsum("bps,bps->bs", values, values), 1 / np.maximum(number, 1)
            differences.append(squares - 2 * product + 1e-3)
            variances.append(squares - (own**2 + other**2) * share + 1e-3)
        by_image, by_shape = sum(differences[:-1]) / sum(variances[:-1]), differences[-1] / variances[-1]
        weight = np.minimum(1.5 * number / _POINTS, 1)
        found[start : start + count] = weight * (2 * np.clip(by_image, 0, 2) + np.clip(by_shape, 0, 2)) / 3
        found[start : start + count] += (1 - weight) * _UNSEEN
    return found


def _sites(places: Vector, prices: Vector, objects: Instances, frame: FrameChances) -> tuple[Indices, Indices]:
    """Number the candidates' places, alike for those too close, or in a blob too small, to hold two objects.

    Also gives the label of the blob at each place, if that has room for only one.
    """
    flat, blobs = places.reshape(-1, places.shape[-1]), frame.blobs
    room = 0.7 * np.minimum(objects.radii, frame.model.radius)
    nearest = np.clip(np.rint(flat / objects.spacing).astype(int), 0, np.array(blobs.labels.shape) - 1)
    homes = blobs.labels[tuple(nearest.T)]
    most = np.repeat(np.maximum(objects.sizes, frame.model.usual_size), places.shape[1])
    is_single = (homes > 0) & (np.append(0, blobs.sizes)[homes] < most)
    flat = np.where(is_single[:, None], np.vstack([flat[:1], blobs.centres])[homes], flat)
    close = KDTree(flat).query_ball_point(flat, np.repeat(room, places.shape[1]))
    sites = [-1] * len(flat)
    for leader in np.argsort(prices, None, kind="stable").tolist():
        if sites[leader] < 0:
            for other in close[leader]:
                sites[other] = leader if sites[other] < 0 else sites[other]
    return np.reshape(sites, prices.shape), (homes * is_single).reshape(prices.shape)


def _assigned(prices: Vector, sites: Indices) -> Indices:
    """The candidate that each object takes, or -1, at the least total price with no site taken twice."""
    count, order = len(prices), np.argsort(prices, None, kind="stable")
    order = order[prices.reshape(-1)[order] < MISS_COST]
    rows, columns = order // prices.shape[1], sites.reshape(-1)[order]
    cheapest = np.unique(rows * sites.size + columns, return_index=True)[1]
    rows, columns = np.append(rows[cheapest], range(count)), np.append(columns[cheapest], sites.size + np.arange(count))
    weights = np.append(prices.reshape(-1)[order[cheapest]], np.full(count, MISS_COST)) + 10
    graph = csr_array((weights, (rows.astype(np.int32), columns.astype(np.int32))), (count, sites.size + count))
    taken = min_weight_full_bipartite_matching(graph)[1]
    return np.where(taken < sites.size, np.where(sites == taken[:, None], prices, np.inf).argmin(1), -1)
