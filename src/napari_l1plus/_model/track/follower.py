"""One step: move the objects, let their cores seed the next frame, and draw their outlines again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage as ndi
from scipy.spatial import KDTree
from skimage.segmentation import watershed

from napari_l1plus._data.options import Options
from napari_l1plus._model import constants
from napari_l1plus._model.grids import Floats, Ints, Mask, Vector
from napari_l1plus._model.labelling import Solve, Stopwatch
from napari_l1plus._model.track.divisions import are_apart, divisions, mothers
from napari_l1plus._model.track.frame_maps import Maps, blurred
from napari_l1plus._model.track.instances import Instances, covers, depths_of, outlines_of
from napari_l1plus._model.track.motion import Moves, find_moves
from napari_l1plus._model.track.rim_energy import relax_rims


@dataclass(frozen=True, eq=False)
class Step:
    """Objects keep their numbers, from 1. Those that are new have higher ones."""

    leaders: Ints  # the object whose relaxed label is highest at each pixel
    relaxed: Floats
    solve: Solve
    count: int
    parents: dict[int, int]
    places: Vector  # where each object was sought, as indices
    shifts: Vector  # how far it moved, or NaN if it matched nothing
    lost: list[int]  # those that ended in view, and for no known reason
    met: list[tuple[int, int]]  # those that ended on a fixed object, with its label
    unsure: list[int]


def follow(
    before: Maps,
    after: Maps,
    objects: Instances,
    last_shifts: Vector,
    fixed: Ints,
    backwards: bool,
    options: Options,
    watch: Stopwatch,
) -> Step:
    """None of the `objects` is empty. `fixed` labels the objects that `after` has already."""
    looks, count, shape, spacing = after.looks, objects.count, objects.labels.shape, objects.spacing
    fixed = fixed if after.valid is None else np.where(after.valid, fixed, -1)
    with watch("matching"):
        everyone = _with_bystanders(objects, before)
        moves = find_moves(
            before, after, everyone, np.pad(last_shifts, [(0, everyone.count - count), (0, 0)], constant_values=np.nan)
        )
        moved, claims = _moved(everyone, moves, count)
        claims[fixed != 0] = everyone.count + 1
        in_view = Instances(moved, count, spacing)
        hosts, shares = covers(in_view, np.maximum(fixed, 0))
        met = {row + 1: int(hosts[row]) for row in np.flatnonzero(shares > 0.5).tolist()}
    with watch("seeds"):
        markers, is_sure = _markers(in_view, claims, everyone.sizes, moves, after)
        markers[np.isin(markers, list(met))] = 0
        parents: dict[int, int] = {}
        blobs, total = after.blobs, count
        if backwards:
            for pair, blob in mothers(before, after, objects, moves, claims).items():
                total += 1
                markers[np.isin(markers, np.add(pair, 1))] = 0
                markers.reshape(-1)[blobs.pixels[blobs.owners == blob]] = total
                parents |= {row + 1: total for row in pair}
                _clear_around(markers, blobs, blob, looks.radius / 2)
        else:
            for row, pair in divisions(before, after, objects, moves, claims).items():
                markers[markers == row + 1] = 0
                for blob in pair:
                    total += 1
                    markers.reshape(-1)[blobs.pixels[blobs.owners == blob]] = total
                    parents[total] = row + 1
                    _clear_around(markers, blobs, blob, looks.radius / 2)
        markers[fixed != 0] = 0
    with watch("regions"):
        rough = _flooded(markers, moved, fixed == 0, after)
        drawn, renamed = Instances(rough, total, spacing), np.arange(total + 1, dtype=np.int32)
        for first in range(count, count if backwards else total, 2):
            if not are_apart(drawn, first, first + 1, after):
                renamed[first + 1] = renamed[first + 2] = parents.pop(first + 1)
                del parents[first + 2]
        rims = outlines_of(rough).reshape(-1)[drawn.pixels]
        support = drawn.mean(rims * after.outline.reshape(-1)[drawn.pixels]) / np.maximum(drawn.mean(rims), 1e-9)
        is_faint = (support[:count] < constants.FAINT_OUTLINE * looks.usual_outline) & (drawn.sizes[:count] > 0)
        if not looks.shared:
            renamed[1 : count + 1][
                (is_faint | (drawn.sizes[:count] < constants.CRUMB * looks.usual_size)) & ~is_sure
            ] = 0
        rough = renamed[rough]
    with watch("solve"):
        leaders, relaxed, solve = relax_rims(rough, fixed != 0, after, options)

    result = Instances(leaders * (relaxed > 0.5), total, spacing)
    sizes, places = result.sizes[:count], (objects.centres + moves.shifts[:count]) / spacing
    explained = np.isin(np.arange(count) + 1, [*parents, *parents.values(), *met])
    leaving = objects.at_border | in_view.at_border | ((places < 0) | (places >= shape)).any(1)
    is_sudden = np.abs(np.log((sizes + 10) / (objects.sizes + 10))) > np.log(constants.SUDDEN_CHANGE)
    unsure = (sizes > 0) & ~leaving & ~result.at_border[:count] & (is_sudden | is_faint & ~is_sure)
    lost = (sizes == 0) & ~explained & ~leaving
    places[sizes > 0] = result.centres[:count][sizes > 0] / spacing
    shifts = np.where(moves.matched[:count, None], moves.shifts[:count], np.nan)
    return Step(
        leaders, relaxed, solve, total, parents, places, shifts, _numbers(lost), [*met.items()], _numbers(unsure)
    )


def _numbers(chosen: Mask) -> list[int]:
    return (np.flatnonzero(chosen) + 1).tolist()


def _with_bystanders(objects: Instances, maps: Maps) -> Instances:
    """The objects, then the unpainted look-alikes near them. These move too, and keep their places from the objects."""
    blobs, looks = maps.blobs, maps.looks
    distances = KDTree(objects.centres).query(blobs.centres)[0]
    is_near = distances < 3 * constants.MOVE_REACH * looks.radius + objects.radii.max()
    chosen = is_near & (blobs.mean_of(objects.labels > 0) < 0.1) & (blobs.sizes < 4 * looks.usual_size)
    if not chosen.any():
        return objects
    numbers = np.append(0, (objects.count + chosen.cumsum()) * chosen).astype(np.int32)[blobs.labels]
    grown = ndi.maximum_filter(numbers, 2 * np.rint(0.15 * looks.radius / objects.spacing).astype(int) + 1)
    labels = np.where(objects.labels > 0, objects.labels, np.where(numbers > 0, numbers, grown))
    return Instances(labels, objects.count + int(chosen.sum()), objects.spacing)


def _moved(bodies: Instances, moves: Moves, count: int) -> tuple[Ints, Ints]:
    """The first `count` bodies in their new places, and then all that found a match. Small ones lie on top."""
    shape = bodies.labels.shape
    indices = bodies.indices + np.rint(moves.shifts / bodies.spacing).astype(int)[bodies.owners]
    in_view = ((indices >= 0) & (indices < shape)).all(1)
    pixels, owners = np.ravel_multi_index(tuple(indices[in_view].T), shape), bodies.owners[in_view]
    order = np.lexsort((-bodies.sizes, moves.matched))
    ranks, numbers = np.argsort(order).astype(np.int32) + 1, np.append(0, order + 1).astype(np.int32)

    def pasted(chosen: Mask) -> Ints:
        top = np.zeros(bodies.labels.size, np.int32)
        np.maximum.at(top, pixels[chosen], ranks[owners[chosen]])
        return numbers[top].reshape(shape)

    return pasted(owners < count), pasted(moves.matched[owners])


def _markers(moved: Instances, claims: Ints, sizes: np.ndarray, moves: Moves, maps: Maps) -> tuple[Ints, Mask]:
    """The objects' cores, with -1 for background, and which objects matched closely."""
    looks, depths = maps.looks, depths_of(moved.labels, moved.spacing)
    is_sure = moves.mismatches[: moved.count] < constants.CLOSE_MATCH
    least = np.minimum(constants.CORE_SHARE * moved.most_of(depths), constants.CORE_DEPTH * looks.radius)
    pixels, owners = moved.pixels, moved.owners
    # An object that matched nothing may not settle in a blob that another fills.
    claimants, shares = covers(maps.blobs, claims)
    is_full = (shares > 0.5) & (maps.blobs.sizes < np.r_[0, sizes, 0][claimants])
    is_taken = np.append(False, is_full)[maps.blobs.labels.reshape(-1)[pixels]] & ~moves.matched[owners]
    is_deep = (depths.reshape(-1)[pixels] >= least[owners]) & ~is_taken
    is_core = is_deep & (maps.inside.reshape(-1)[pixels] > constants.LEAST_INSIDE)
    has_core = moved.mean(is_core) > 0.1 * moved.mean(is_deep)
    is_core = np.where(has_core[owners], is_core, is_deep & is_sure[owners])
    markers = np.zeros(depths.shape, np.int32)
    if not looks.shared:
        is_outside = (maps.inside < constants.SURE_OUTSIDE) | ((claims > moved.count) & (maps.blobs.labels > 0))
        is_far = depths > looks.radius * np.where(is_outside, 0.3, constants.FREE_MARGIN)
        is_far &= moved.labels == 0
        if depths.ndim == 3:  # however thick the slices, an object may grow into the next
            is_far &= ~ndi.maximum_filter1d(moved.labels > 0, 3, int(moved.spacing.argmax()))
        markers[is_far] = -1
    markers.reshape(-1)[pixels[is_core]] = owners[is_core] + 1
    return markers, is_sure


def _clear_around(markers: Ints, blobs: Instances, row: int, margin: float) -> None:
    """Take the background's markers away from a daughter, who may lie far from where her mother was expected."""
    indices, reach = blobs.indices[blobs.owners == row], np.ceil(margin / blobs.spacing).astype(int)
    box = tuple(map(slice, np.maximum(indices.min(0) - reach, 0), indices.max(0) + reach + 1))
    is_near = ndi.distance_transform_edt(blobs.labels[box] != row + 1, blobs.spacing) <= margin
    markers[box][is_near & (markers[box] < 0)] = 0


def _flooded(markers: Ints, moved: Ints, free: Mask, maps: Maps) -> Ints:
    """Each marker's basin among the learnt outlines. Where they are silent, the moved outline stands."""
    heights = maps.outline + np.float32(4 * constants.INSIDE_EDGE) * maps.inside * (1 - maps.inside)
    heights += np.float32(constants.OLD_OUTLINE) * outlines_of(moved)
    heights += blurred(heights, constants.GAP_BLUR * maps.looks.radius, maps.looks.spacing)  # closes small gaps
    # Only the markers' rims take part, which saves queueing the whole background.
    active = free & ((markers == 0) | outlines_of(markers))
    return np.maximum(np.where(active, watershed(heights, markers * active, mask=active), markers), 0).astype(np.int32)
