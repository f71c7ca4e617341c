"""The zones of an image that are told apart, from an object's core out to the background."""

from __future__ import annotations

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._arrays.boxes import bounds
from napari_l1plus._model.grids import Ints, Mask, Vector, widened

CORE, BODY, INNER_RIM, OUTER_RIM, BEYOND = range(ZONES := 5)
UNKNOWN = -1
RIM = 1.5  # samples to each side of an outline
THICKNESS = 5.5  # a search looks at a grid on which the examples have this many samples from middle to outline


def depths(inside: Mask, spacing: Vector) -> Vector:
    """The distance to the nearest sample that is not inside."""
    if inside.all():
        return np.full(inside.shape, max(inside.shape) / 2)
    if len(inside) == 1:
        return ndi.distance_transform_edt(inside[0], spacing[1:])[None]
    return ndi.distance_transform_edt(inside, spacing)


def _interior(objects: Ints) -> Mask:
    """The samples of objects that have no other number beside them."""
    interior = objects > 0
    for axis in range(3):
        same = np.diff(objects, axis=axis) == 0
        interior[(*[slice(None)] * axis, slice(1, None))] &= same
        interior[(*[slice(None)] * axis, slice(-1))] &= same
    return interior


def zones_of(objects: Ints, spacing: Vector) -> tuple[np.ndarray, Ints]:
    """The zone of each sample in or at one of the numbered objects, and which object that is."""
    reach = [2 * int(max(RIM / step, 1)) + 1 for step in spacing]
    near = np.abs(np.indices(reach).T - np.array(reach) // 2).T
    ball = (np.linalg.norm(near.T * spacing, axis=-1).T <= RIM) | (near.sum(0) <= 1)
    ball = ball[[reach[0] // 2]] if len(objects) == 1 else ball
    highest, lowest = ndi.maximum_filter(objects, footprint=ball), ndi.minimum_filter(objects, footprint=ball)
    zones = np.where(highest == lowest, np.where(objects, BODY, UNKNOWN), np.where(objects, INNER_RIM, OUTER_RIM))
    if box := bounds(objects):
        box = widened(box, np.ones(3, int), objects.shape)
        numbers = objects[box]
        depth = (depths(_interior(numbers), spacing) + 1) * (numbers > 0)
        deepest = np.zeros(numbers.max() + 1)
        np.maximum.at(deepest, numbers.ravel(), depth.ravel())
        zones[box][depth > 0.6 * deepest[numbers]] = CORE
    return zones, np.where(objects, objects, highest)
