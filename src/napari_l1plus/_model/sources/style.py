"""What finished objects teach the network: which of a click's readings is meant, and where the outline is drawn."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._arrays.boxes import bounds
from napari_l1plus._model.grids import Floats, Mask, Vector
from napari_l1plus._model.sources.sightings import PLAIN_RIM, Plane, Rim, Sighting, profile_of

SIZE_SPREAD = 0.5  # of the log of the area, among objects of one kind
PROFILE_SPREAD = 0.8
LEAST_LIKENESS = 0.1  # an object with less is of another kind than the examples, and they count for nothing
LEAST_OVERLAP = 0.6  # below this the network has outlined something else, which says nothing about the rim
_RIMS = [Rim(*each) for each in product((0, -0.5, 0.5, -1, 1), (0, -0.5, 0.5, -1, 1, -2, 2))]
_RIM_COSTS = np.array([0.08 * abs(wall) + 0.04 * abs(shift) for wall, shift in _RIMS])  # in summed overlap


@dataclass(frozen=True, eq=False)
class StudiedExample:
    area: float  # in squares of the finest pixel
    profile: Floats
    overlaps: Vector  # of the network's mask with the true one, for each way to draw the rim


def study(channels: Floats, mask: Mask, spacing: Vector) -> StudiedExample:
    """Mark the middle of a finished object, and compare the network's masks with the true one."""
    depth = ndi.distance_transform_edt(np.pad(mask, 1), spacing)[1:-1, 1:-1]
    plane = Plane(channels, spacing, np.argwhere(depth >= 0.55 * depth.max()))
    view = plane.view_of(bounds(mask) or ())
    truth, overlaps = view.cut(mask[view.box]) > 0.5, np.zeros(len(_RIMS))
    for turn in 0, 7:
        sighting = plane.look(view, turn)
        overlaps += rim_overlaps(sighting, truth) / 2
    overlaps *= overlaps.max() > LEAST_OVERLAP
    return StudiedExample(float(mask.sum() * spacing.prod()), profile_of(sighting.patch, truth), overlaps)


def likeness(examples: Sequence[StudiedExample], sighting: Sighting, spacing: Vector) -> Vector:
    """How like each example a sighted object is in size and in the look of its edge, from 0 to 1."""
    sizes = np.log([example.area for example in examples]) - math.log(sighting.area * spacing.prod())
    looks = np.array([np.mean((example.profile - sighting.profile) ** 2) for example in examples])
    return np.exp(-0.5 * (sizes / SIZE_SPREAD) ** 2 - 0.5 * looks / PROFILE_SPREAD**2)


def rim_for(examples: Sequence[StudiedExample], sighting: Sighting, spacing: Vector) -> Rim:
    """The way to draw the rim that best repeats the examples, if this object is of their kind."""
    if not examples or likeness(examples, sighting, spacing).max() < LEAST_LIKENESS:
        return PLAIN_RIM
    return best_rim(np.sum([example.overlaps for example in examples], 0))


def rim_overlaps(sighting: Sighting, truth: Mask) -> Vector:
    """The overlap with a true mask on the patch, for each way to draw the rim."""
    masks = np.array([sighting.chances(rim) > 0.5 for rim in _RIMS])
    return (masks & truth).sum((1, 2)) / ((masks | truth).sum((1, 2)) + 1)


def best_rim(summed_overlaps: Vector) -> Rim:
    return _RIMS[int(np.argmax(summed_overlaps - _RIM_COSTS))]
