"""One step: move the objects, let their cores seed the next frame, and draw their outlines again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage as ndi
from scipy.spatial import KDTree
from skimage.segmentation import watershed

from napari_l1plus._data.options import Options
from napari_l1plus._model.grids import Floats, Indices, Ints, Mask, Vector
from napari_l1plus._model.labelling import Solve, Stopwatch
from napari_l1plus._model.track.chances import FrameChances
from napari_l1plus._model.track.divisions import daughters, mothers, move_cost
from napari_l1plus._model.track.instances import Instances, covers, depths_of, outlines_of
from napari_l1plus._model.track.motion import CLOSE_MATCH, MOVE_REACH, Moves, find_moves
from napari_l1plus._model.track.outlines import outlined

# Lengths are in radii of the usual object.
CORE_DEPTH, CORE_SHARE = 0.42, 0.7  # an outline may move this far inwards, or this share of its depth
FREE_MARGIN, GAP_BLUR = 1.0, 0.1  # and this far outwards; gaps of this width in an outline are closed
LEAST_INSIDE, SURE_OUTSIDE = 0.3, 0.1  # chances of being inside: the least for a core, and the most for background
INSIDE_EDGE = 0.6  # the worth of an even chance of being inside, against a learnt outline
FAINT_OUTLINE, CRUMB = 0.35, 0.05  # of the usual outline and size; an object with less and no close match is lost
RETURN_COST = 3.5  # the most for the move from a missing object to a blob that nothing else explains
MOSTLY_IN_VIEW = 0.6  # an object at the side of the view with less of the usual size has left when it ends
SUDDEN_CHANGE = 1.7  # of size from one frame to the next, which makes an object doubtful


class Missing(NamedTuple):
    """An object that was not found, and may still come back. Lengths are in whole units of the finest pixel."""

    label: int
    place: tuple[float, ...]  # where it would be if it had only drifted with the others
    course: tuple[float, ...]  # how far it last outran them
    size: int
    frames: int = 1  # for how many it has been missing


@dataclass(frozen=True, eq=False)
class Step:
    """Objects keep their numbers, from 1. Daughters, mothers and those that come back have higher ones."""

    leaders: Ints  # the object whose relaxed label is highest at each pixel
    relaxed: Floats
    solves: list[Solve]
    count: int
    parents: dict[int, int]
    returned: dict[int, int]  # the label of each that was missing
    places: Vector  # where each object was sought, as indices
    shifts: Vector  # how far it moved, or NaN if it matched nothing
    drift: Vector  # the usual shift
    ended: list[int]  # those that ended for no known reason
    lost: list[int]  # those of them that were not leaving the view
    met: dict[int, int]  # those that ended on a fixed object, with its label
    unsure: list[int]


def follow(
    before: FrameChances,
    after: FrameChances,
    objects: Instances,
    last_shifts: Vector,
    missing: Sequence[Missing],
    fixed: Ints,
    backwards: bool,
    options: Options,
    watch: Stopwatch,
) -> Step:
    """None of the `objects` is empty. `fixed` labels the objects that `after` has already."""
    model, count, shape, spacing, blobs = after.model, objects.count, objects.labels.shape, objects.spacing, after.blobs
    blocked = (fixed != 0) | ~after.valid
    with watch("matching"):
        everyone = _with_bystanders(objects, missing, before)
        last_shifts = np.pad(last_shifts, [(0, everyone.count - count), (0, 0)], constant_values=np.nan)
        moves = find_moves(before, after, everyone, last_shifts)
        drift = np.median(moves.expected, 0) if everyone.count > 2 else 0 * spacing
        moved, claims = _moved(everyone, moves, count)
        returning = _returning(missing, drift, _owners(blobs, claims) == 0, after)
        claims[blocked] = everyone.count + 1
        in_view = Instances(moved, count, spacing)
        hosts, shares = covers(in_view, fixed)
        met = {row + 1: int(hosts[row]) for row in np.flatnonzero(shares > 0.5).tolist()}
    with watch("seeds"):
        markers, is_sure = _markers(in_view, claims, everyone.sizes, moves, after)
        markers[np.isin(markers, list(met))] = 0
        parents: dict[int, int] = {}
        owners, seeding = _owners(blobs, claims), [*returning]  # the blobs that get the next numbers
        owners[seeding], returned = everyone.count + 1, dict(enumerate(returning.values(), count + 1))
        hosts = _owners(blobs, fixed)[seeding]
        met |= {number: int(host) for number, host in zip(returned, hosts, strict=True) if host}
        for mother, *pair in (mothers if backwards else daughters)(before, after, objects, moves, owners):
            number, old = count + len(seeding) + 1, [row + 1 for row in pair] if backwards else [mother + 1]
            markers[np.isin(markers, old)] = 0
            seeding += [mother] if backwards else pair
            parents |= dict.fromkeys(old, number) if backwards else dict.fromkeys((number, number + 1), mother + 1)
        for number, blob in enumerate(seeding, count + 1):
            if number not in met:
                _seed(markers, number, blobs, blob, model.radius / 2)
        markers[blocked], total = 0, count + len(seeding)
    with watch("regions"):
        rough = _flooded(markers, ~blocked, after)
        drawn, renamed = Instances(rough, total, spacing), np.arange(total + 1, dtype=np.int32)
        rims = outlines_of(rough).reshape(-1)[drawn.pixels]
        support = drawn.mean(rims * after.outline.reshape(-1)[drawn.pixels]) / np.maximum(drawn.mean(rims), 1e-9)
        is_faint = (support[:count] < FAINT_OUTLINE * model.usual_outline) & (drawn.sizes[:count] > 0)
        if not model.shared:
            renamed[1 : count + 1][(is_faint | (drawn.sizes[:count] < CRUMB * model.usual_size)) & ~is_sure] = 0
        moved *= np.append(False, moves.matched[:count])[moved]
    with watch("solve"):
        leaders, relaxed, solves = outlined(renamed[rough], moved, blocked, after, options)

    result = Instances(leaders * (relaxed > 0.5), total, spacing)
    sizes, places = result.sizes[:count], (objects.centres + moves.shifts[:count]) / spacing
    ended = (sizes == 0) & ~np.isin(np.arange(count) + 1, [*parents, *parents.values(), *met])
    leaving = objects.at_border | in_view.at_border | ((places < 0) | (places >= shape)).any(1)
    is_sudden = np.abs(np.log((sizes + 10) / (objects.sizes + 10))) > np.log(SUDDEN_CHANGE)
    unsure = (sizes > 0) & ~leaving & ~result.at_border[:count] & (is_sudden | is_faint & ~is_sure)
    places[sizes > 0] = result.centres[:count][sizes > 0] / spacing
    shifts = np.where(moves.matched[:count, None], moves.shifts[:count], np.nan)
    lost, ended = ended & ~leaving, ended & (~leaving | (in_view.sizes > MOSTLY_IN_VIEW * model.usual_size))
    fates = _numbers(ended), _numbers(lost), met, _numbers(unsure)
    return Step(leaders, relaxed, solves, total, parents, returned, places, shifts, drift, *fates)


def _owners(blobs: Instances, labels: Ints) -> Indices:
    """The label that covers a good part of each blob, or 0."""
    owners, shares = covers(blobs, labels)
    return owners * (shares >= 0.25)


def _returning(missing: Sequence[Missing], drift: Vector, is_free: Mask, frame: FrameChances) -> dict[int, int]:
    """The label of the missing object that each free blob stands for, if any."""
    blobs, model, offers = frame.blobs, frame.model, []
    found: dict[int, int] = {}
    for each in missing:
        misses, growths = blobs.centres - drift - each.place, frame.blob_sizes / each.size
        spread = model.radius * (1 + each.frames) ** 0.5
        costs = np.minimum(
            *(move_cost(misses - np.multiply(each.course, n), growths, spread) for n in (0, each.frames + 1))
        )
        offers += [(costs[blob], blob, each.label) for blob in np.flatnonzero(is_free & (costs < RETURN_COST)).tolist()]
    for _, blob, label in sorted(offers):
        if blob not in found and label not in found.values():
            found[blob] = label
    return found


def _numbers(chosen: Mask) -> list[int]:
    return (np.flatnonzero(chosen) + 1).tolist()


def _with_bystanders(objects: Instances, missing: Sequence[Missing], frame: FrameChances) -> Instances:
    """The objects, then the unpainted look-alikes near them. These move too, and keep their places from the objects."""
    blobs, model = frame.blobs, frame.model
    distances = KDTree(np.vstack([objects.centres, *(each.place for each in missing)])).query(blobs.centres)[0]
    is_near = distances < 3 * MOVE_REACH * model.radius + objects.radii.max(initial=0)
    chosen = is_near & (blobs.mean_of(objects.labels > 0) < 0.1) & (blobs.sizes < 4 * model.usual_size)
    if not chosen.any():
        return objects
    numbers = np.append(0, (objects.count + chosen.cumsum()) * chosen).astype(np.int32)[blobs.labels]
    grown = ndi.maximum_filter(numbers, 2 * np.rint(0.15 * model.radius / objects.spacing).astype(int) + 1)
    labels = np.where(objects.labels > 0, objects.labels, np.where(numbers > 0, numbers, grown))
    return Instances(labels, objects.count + int(chosen.sum()), objects.spacing)


def _moved(objects: Instances, moves: Moves, count: int) -> tuple[Ints, Ints]:
    """The first `count` objects in their new places, and then all that found a match. Small ones lie on top."""
    shape = objects.labels.shape
    indices = objects.indices + np.rint(moves.shifts / objects.spacing).astype(int)[objects.owners]
    in_view = ((indices >= 0) & (indices < shape)).all(1)
    pixels, owners = np.ravel_multi_index(tuple(indices[in_view].T), shape), objects.owners[in_view]
    order = np.lexsort((-objects.sizes, moves.matched))
    ranks, numbers = np.argsort(order).astype(np.int32) + 1, np.append(0, order + 1).astype(np.int32)

    def pasted(chosen: Mask) -> Ints:
        top = np.zeros(objects.labels.size, np.int32)
        np.maximum.at(top, pixels[chosen], ranks[owners[chosen]])
        return numbers[top].reshape(shape)

    return pasted(owners < count), pasted(moves.matched[owners])


def _markers(moved: Instances, claims: Ints, sizes: np.ndarray, moves: Moves, frame: FrameChances) -> tuple[Ints, Mask]:
    """The objects' cores, with -1 for background, and which objects matched closely."""
    model, depths = frame.model, depths_of(moved.labels, moved.spacing)
    is_sure = moves.mismatches[: moved.count] < CLOSE_MATCH
    least = np.minimum(CORE_SHARE * moved.most_of(depths), CORE_DEPTH * model.radius)
    pixels, owners = moved.pixels, moved.owners
    # An object that matched nothing may not settle in a blob that another fills.
    claimants, shares = covers(frame.blobs, claims)
    is_full = (shares > 0.5) & (frame.blobs.sizes < np.r_[0, sizes, 0][claimants])
    is_taken = np.append(False, is_full)[frame.blobs.labels.reshape(-1)[pixels]] & ~moves.matched[owners]
    is_deep = (depths.reshape(-1)[pixels] >= least[owners]) & ~is_taken
    is_core = is_deep & (frame.inside.reshape(-1)[pixels] > LEAST_INSIDE)
    has_core = moved.mean(is_core) > 0.1 * moved.mean(is_deep)
    is_core = np.where(has_core[owners], is_core, is_deep & is_sure[owners])
    markers = np.zeros(depths.shape, np.int32)
    if not model.shared:
        is_outside = (frame.inside < SURE_OUTSIDE) | ((claims > moved.count) & (frame.blobs.labels > 0))
        is_far = depths > model.radius * np.where(is_outside, 0.3, FREE_MARGIN)
        is_far &= moved.labels == 0
        if depths.ndim == 3:  # however thick the slices, an object may grow into the next
            is_far &= ~ndi.maximum_filter1d(moved.labels > 0, 3, int(moved.spacing.argmax()))
        markers[is_far] = -1
    markers.reshape(-1)[pixels[is_core]] = owners[is_core] + 1
    return markers, is_sure


def _seed(markers: Ints, number: int, blobs: Instances, row: int, margin: float) -> None:
    """Make a blob a marker, and take the background's markers away from around it."""
    indices, reach = blobs.indices_of(row), np.ceil(margin / blobs.spacing).astype(int)
    markers[tuple(indices.T)] = number
    box = tuple(map(slice, np.maximum(indices.min(0) - reach, 0), indices.max(0) + reach + 1))
    is_near = ndi.distance_transform_edt(blobs.labels[box] != row + 1, blobs.spacing) <= margin
    markers[box][is_near & (markers[box] < 0)] = 0


def _flooded(markers: Ints, free: Mask, frame: FrameChances) -> Ints:
    """Each marker's basin among the learnt outlines."""
    heights, model = frame.outline + np.float32(4 * INSIDE_EDGE) * frame.inside * (1 - frame.inside), frame.model
    heights += ndi.gaussian_filter(heights, GAP_BLUR * model.radius / model.spacing, truncate=2)  # closes small gaps
    # Only the markers' rims take part, which saves queueing the whole background.
    active = free & ((markers == 0) | outlines_of(markers))
    return np.maximum(np.where(active, watershed(heights, markers * active, mask=active), markers), 0).astype(np.int32)
