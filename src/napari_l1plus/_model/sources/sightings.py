"""One look of the network at one object's marks in a plane, and what is measured on the mask that it gives."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage as ndi
from scipy.special import expit

from napari_l1plus._arrays.boxes import bounds, overlap, size_of
from napari_l1plus._arrays.types import Box
from napari_l1plus._model.grids import Field, Floats, Indices, Mask, Vector
from napari_l1plus._model.sources.patches import FINEST_STEP, MIDDLE, SIDE, Patch, View, blurred
from napari_l1plus._model.sources.runtime import Answer, answer

NO_PIXELS = np.empty((0, 2), np.int64)
FILL = 0.58  # the share of a view's side that an object takes when the view is centred on it
_BANDS = 0.005, 0.07, 0.3, 0.7, 0.93  # levels of a blurred mask, which part it into rings from outside to inside


class Rim(NamedTuple):
    """Where the outline is drawn, against where the network would draw it."""

    wall: float  # towards 1, more of the object's wall is taken in; towards -1, less
    shift: float  # added to the logits


PLAIN_RIM = Rim(0, 0)


@dataclass(frozen=True, eq=False)
class Plane:
    """A plane of the image, and one object's marks in it. Lengths are in units of the finest pixel."""

    channels: Floats  # (C, Y, X)
    spacing: Vector
    inside: Indices = field(default_factory=NO_PIXELS.copy)  # (P, 2)
    outside: Indices = field(default_factory=NO_PIXELS.copy)
    beyond: Callable[[Box], Mask] | None = None  # which pixels of a box lie outside the user's box or lasso
    rim: Rim = PLAIN_RIM

    def view(self, centre: Vector, step: float) -> View:
        steps = max(step, FINEST_STEP) / self.spacing
        return View(self.channels.shape[1:], tuple(centre.tolist()), tuple(steps.tolist()))

    def view_of(self, box: Box, zoom: float = 1.0) -> View:
        """The view that suits an object in this box."""
        ends = np.array([(side.start, side.stop - 1) for side in box])
        return self.view(ends.mean(1), zoom * float(((np.ptp(ends, axis=1) + 1) * self.spacing).max()) / (FILL * SIDE))

    def look(self, view: View, turn: int = 0, earlier: Field | None = None) -> Sighting:
        inside, outside = view.marks(self.inside), view.marks(self.outside)
        if self.beyond:  # with a margin, as the network keeps clear of marks, and a box may cut its object on purpose
            outside |= ndi.minimum_filter(view.cut(self.beyond(view.box)), 7) > 0.5
        rough = view.cut(earlier.on(view.box) > 0.5) if earlier else np.zeros((SIDE, SIDE), np.float32)
        patch = Patch(*view.pixels(self.channels), inside, outside & ~inside, rough)
        return Sighting(self, view, patch, answer(patch, turn))


@dataclass(frozen=True, eq=False)
class Sighting:
    plane: Plane
    view: View
    patch: Patch
    answer: Answer

    def chances(self, rim: Rim) -> Floats:
        """For each cell of the patch."""
        logits = self.answer.logits
        moved = logits[0] + abs(rim.wall) * (logits[2 if rim.wall > 0 else 1] - logits[0])
        return expit(moved + rim.shift) * (self.patch.known > 0.05)

    @cached_property
    def mask(self) -> Mask:
        return (self.answer.logits[0] > 0) & (self.patch.known > 0.05)

    @cached_property
    def area(self) -> float:
        """In pixels of the plane."""
        return max(int(self.mask.sum()), 1) * math.prod(self.view.steps)

    @cached_property
    def box(self) -> Box:
        """The pixels that the mask spans."""
        return self._pixels_of(self.mask)

    @cached_property
    def is_cut(self) -> bool:
        """Whether the object goes on beyond the view."""
        return bool(self.mask[[0, -1]].any() or self.mask[:, [0, -1]].any())

    @cached_property
    def half_width(self) -> float:
        """Of the object, in cells: its area over the length of its outline, for a ribbon."""
        outline = np.count_nonzero(np.diff(self.mask, axis=0)) + np.count_nonzero(np.diff(self.mask, axis=1))
        return np.count_nonzero(self.mask) / (0.8 * outline + 1)

    @cached_property
    def defiance(self) -> float:
        """The share of the marks inside that the mask misses, and up to 1 more if it surrounds a mark outside."""
        inside, outside = self.patch.inside, self.patch.outside
        missed = np.count_nonzero(inside & ~self.mask) / max(int(inside.sum()), 1)
        if not outside.any():
            return missed
        around = blurred(self.mask, 2.5)[outside].max() / (2 * np.pi * 2.5**2)  # a half on a straight outline
        return missed + max(2 * float(around) - 1, 0)

    @cached_property
    def profile(self) -> Floats:
        return profile_of(self.patch, self.mask)

    @property
    def edge_strength(self) -> float:
        """How much the brightness changes across the outline, whatever the object holds further in."""
        return float(np.ptp(self.profile[:-1]))

    def field(self, rim: Rim) -> Field:
        """The chances on the plane's pixels."""
        chances = self.chances(rim)
        box = self._pixels_of(chances > 0.02)
        return Field(box, self.view.spread(chances, *(np.arange(side.start, side.stop) for side in box)))

    def _pixels_of(self, cells: Mask) -> Box:
        sides, view = [], self.view
        found = bounds(cells) or (slice(SIDE // 2 - 1, SIDE // 2 + 1),) * 2
        for side, centre, step, size in zip(found, view.centre, view.steps, view.shape, strict=True):
            first, last = (centre + (at - MIDDLE) * step for at in (side.start - 0.5, side.stop - 0.5))
            start = min(max(math.ceil(first), 0), size - 1)
            sides.append(slice(start, min(max(math.floor(last), start) + 1, size)))
        return tuple(sides)


def profile_of(patch: Patch, mask: Mask) -> Floats:
    """The brightness of five rings from outside the mask to its middle, from their mean and in units of its spread."""
    soft = blurred(mask, 2.0)
    rings = np.digitize(soft / (soft.max() + 1e-9), _BANDS) * (patch.known > 0.5)
    values, rings = patch.pixels[0][rings > 0], rings[rings > 0] - 1
    if not values.size:
        return np.zeros(len(_BANDS), np.float32)
    values = (values - values.mean()) / (values.std() + 1e-4)
    return (np.bincount(rings, values, len(_BANDS)) / (np.bincount(rings, None, len(_BANDS)) + 1e-9)).astype(np.float32)


def edge_kind_of(profile: Floats) -> str:
    """Whether a profile is best described as a step, a dark wall or a bright one."""
    ends, between = profile[[0, -1]], profile[1:-1]
    heights = {"step": np.ptp(ends) / 2, "dark": ends.min() - between.min(), "bright": between.max() - ends.max()}
    return max(heights, key=lambda kind: heights[kind])


def box_overlap(first: Box, second: Box) -> float:
    shared = size_of(both) if (both := overlap(first, second)) else 0
    return shared / (size_of(first) + size_of(second) - shared)
