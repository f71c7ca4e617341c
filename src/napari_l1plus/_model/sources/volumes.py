"""From an object's section on one slice to the whole object, with a network that knows only planes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._arrays.boxes import bounds, hull, outside
from napari_l1plus._arrays.types import Block, Box
from napari_l1plus._model.grids import Field, Floats, Indices, Mask, Vector, joined_to, mean_of
from napari_l1plus._model.sources.patches import SIDE
from napari_l1plus._model.sources.readings import DEFIANCE_COST, SHARPNESS, Wishes, section_of
from napari_l1plus._model.sources.sightings import PLAIN_RIM, Plane, Rim
from napari_l1plus._model.sources.source import Estimate, beyond
from napari_l1plus._progress import checkpoint

# A small object's mask is smooth already, and a strong boundary term would square it. A large one's is coarse, and
# needs the boundary term to find its edge.
LEAST_SMOOTHING, COARSE_RADIUS = 0.2, 80
THICK = 4.0  # in slices so many times thicker than a pixel, upright planes show too little
UPRIGHTS = 5  # planes through a section along each of its two axes
UPRIGHT_SIDES = 1.6, 2.4, 3.6  # of the views of an upright plane, in widths of the section
OFF_CENTRE = 1.5  # if another slice shows this many times the section's area, the uprights are set through that one
MARK_REACH = 0.25  # a mark counts in the planes within this share of the object's width
# A section on the next thick slice is worth the network's confidence in it, less these for differing from the last.
OVERLAP_WORTH, CHANGE_COST = 0.5, 1.0
LEAST_WORTH = 0.35  # below this the object has ended
UPRIGHT_SHIFT = 1.3  # added to the logits in upright planes, as filling in between them rounds the object off


@dataclass(frozen=True, eq=False)
class Stack:
    """The image, and one object's marks in it. A flat image is a stack of one slice."""

    channels: Floats  # (C, Z, Y, X)
    spacing: Vector
    inside: Indices  # (P, 3)
    outside: Indices
    bound: Block | None = None
    rim: Rim = PLAIN_RIM

    def plane(self, axis: int, index: int, reach: float = 0) -> Plane:
        """With the marks that lie within `reach` of it."""

        def near(pixels: Indices) -> Indices:
            return np.delete(pixels[np.abs(pixels[:, axis] - index) * self.spacing[axis] <= reach], axis, 1)

        def beyond_bound(box: Box) -> Mask:
            assert self.bound
            return beyond(self.bound, _with_axis(box, axis, index)).squeeze(axis)

        channels = self.channels[(slice(None),) * (axis + 1) + (index,)]
        marks = near(self.inside), near(self.outside)
        return Plane(channels, np.delete(self.spacing, axis), *marks, beyond_bound if self.bound else None, self.rim)


def slice_of(pixels: Indices, shape: tuple[int, ...], spacing: Vector) -> tuple[int, int]:
    """The axis and index of the slice that holds most of the pixels. In a tie, it is the one with the finest pixels."""
    axes = [axis for axis in range(3) if shape[axis] == 1][:1] or np.argsort(-spacing, kind="stable").tolist()
    counts = {axis: np.bincount(pixels[:, axis]) for axis in axes}
    axis = max(counts, key=lambda axis: counts[axis].max())
    return axis, int(counts[axis].argmax())


def estimate_of(stack: Stack, axis: int, index: int, wishes: Wishes) -> Estimate:
    """The object is first read on the slice `index` across `axis`, which must hold some of its marks."""
    if stack.bound and stack.bound[1].shape[axis] == 1:
        wishes = replace(wishes, bound=tuple(side for at, side in enumerate(stack.bound[0]) if at != axis))
    section = section_of(stack.plane(axis, index), wishes)
    is_thick = stack.spacing[axis] > THICK * stack.spacing.min()
    radius = math.sqrt(
        np.count_nonzero(section.chances.values > 0.5) * stack.spacing.prod() / stack.spacing[axis] / np.pi
    )
    plane, near = stack.plane(axis, index), stack.plane(axis, index, MARK_REACH * radius).outside
    if not is_thick and len(near) > len(plane.outside):  # a mark on a slice this close speaks of the section too
        section = section_of(replace(plane, outside=near), wishes)
    chances, stack = lifted(section.chances, axis, index), replace(stack, rim=section.rim)
    if stack.channels.shape[axis + 1] > 1 and (chances.values > 0.5).any():
        chances = (_carried if is_thick else _through_uprights)(stack, axis, chances)
    smoothing = smoothing_for(radius)
    return Estimate(
        joined_to(chances, stack.inside), section.confidence, section.edge_kind, smoothing, section.readings
    )


def smoothing_for(radius: float) -> float:
    return min(max(radius / COARSE_RADIUS, LEAST_SMOOTHING), 1)


def _with_axis(box: Box, axis: int, index: int) -> Box:
    return (*box[:axis], slice(index, index + 1), *box[axis:])


def lifted(flat: Field, axis: int, index: int) -> Field:
    return Field(_with_axis(flat.box, axis, index), np.expand_dims(flat.values, axis))


def _carried(stack: Stack, axis: int, section: Field) -> Field:
    """Go from slice to slice, with each section as the prompt for the next, until the object ends."""
    start, sections = section.box[axis].start, [section]
    first = Field(section.box[:axis] + section.box[axis + 1 :], section.values.squeeze(axis))
    usual = levels_in(stack.plane(axis, start), first)
    for way in 1, -1:
        last: Field | None = first
        for index in range(start + way, stack.channels.shape[axis + 1] if way > 0 else -1, way):
            checkpoint("outlines")
            plane = replace(stack.plane(axis, index, stack.spacing[axis]), inside=stack.plane(axis, index).inside)
            if not (last := last and _next_section(plane, last, usual)):
                break
            sections.append(lifted(last, axis, index))
    return mean_of(sections, np.ones(len(sections))).times(len(sections))


def _next_section(plane: Plane, last: Field, usual: Vector) -> Field | None:
    """The network is asked with the last section as a rough mask, and with a click in its middle."""
    box, middle = box_and_middle(last)
    clicked = replace(plane, inside=np.vstack([plane.inside, middle]))
    sightings = [plane.look(plane.view_of(box), 0, last)]
    sightings += [clicked.look(plane.view_of(box, zoom), turn) for zoom, turn in ((0.8, 3), (1.2, 4))]
    fields = [each.field(plane.rim) for each in sightings]
    worths = [
        sighting.answer.confidence - DEFIANCE_COST * sighting.defiance + continuity(plane, field, last, usual)
        for sighting, field in zip(sightings, fields, strict=True)
    ]
    if max(worths) < LEAST_WORTH:
        return None
    found = mean_of(fields, np.exp(SHARPNESS * np.array(worths)))
    return found if (found.values > 0.5).any() else None


def box_and_middle(section: Field) -> tuple[Box, Indices]:
    """The box of a section that is not empty, and its deepest pixel as (1, 2)."""
    depth = ndi.distance_transform_edt(np.pad(section.values > 0.5, 1))[1:-1, 1:-1]
    middle = np.argwhere(depth == depth.max())[:1] + [side.start for side in section.box]
    return outside(bounds(depth) or (), section.box), middle


def continuity(plane: Plane, section: Field, last: Field, usual: Vector) -> float:
    """0 for a section that repeats the last one and has the `usual` brightness, and less for any other."""
    both = hull([section.box, last.box])
    new, old = section.on(both) > 0.5, last.on(both) > 0.5
    overlap = np.count_nonzero(new & old) / np.count_nonzero(new | old)
    change = np.abs(levels_in(plane, section) - usual).mean() / (np.ptp(usual) + 1e-3) if overlap else 1
    return float(OVERLAP_WORTH * (overlap - 1) - CHANGE_COST * change)


def levels_in(plane: Plane, section: Field) -> Vector:
    """The usual range of brightness within a section, by which the object is told from what takes its place."""
    values = plane.channels[0][section.box]
    within = values[(section.values > 0.5) & ~np.isnan(values)]
    return np.quantile(within, [0.1, 0.5, 0.9]) if within.size else np.zeros(3)


def _through_uprights(stack: Stack, axis: int, section: Field, may_move: bool = True) -> Field:
    """Outline the object in upright planes through the section, along both its axes, and fill in between them."""
    pixels = np.argwhere(section.values > 0.5) + [side.start for side in section.box]
    halves = [_between_uprights(stack, axis, across, pixels) for across in range(3) if across != axis]
    volume = mean_of([*halves, section], [1, 1, 0])
    on_slice = (slice(None),) * axis + (section.box[axis].start - volume.box[axis].start,)
    volume.values[on_slice] = (volume.values[on_slice] + section.on(volume.box)[on_slice]) / 2
    # Each half is as wide as the object along one axis, but only as wide as the section along the other.
    either = np.maximum(*(half.on(volume.box) for half in halves)) > 0.5
    areas = np.count_nonzero(np.moveaxis(either, axis, 0), (1, 2))
    if may_move and areas.max() > OFF_CENTRE * areas[on_slice[-1]]:
        index, rough = int(areas.argmax()), either.take(areas.argmax(), axis).astype(np.float32)
        flat = Field(volume.box[:axis] + volume.box[axis + 1 :], rough).trimmed()
        plane = stack.plane(axis, index + volume.box[axis].start)
        widest = plane.look(plane.view_of(flat.box), 0, flat).field(stack.rim)
        if np.count_nonzero(widest.values > 0.5) > len(pixels):
            return _through_uprights(stack, axis, lifted(widest, axis, index + volume.box[axis].start), False)
    return volume


def _between_uprights(stack: Stack, axis: int, across: int, section: Indices) -> Field:
    low, high = section[:, across].min(), section[:, across].max()
    width = float(((np.ptp(section, axis=0) + 1) * stack.spacing).max())
    places = np.unique(np.rint(low + (np.arange(UPRIGHTS) + 0.5) / UPRIGHTS * (high - low)).astype(int))
    places = np.unique(section[np.abs(section[:, across] - places[:, None]).argmin(1), across])
    fields = [_upright(stack, axis, across, section[section[:, across] == at], width) for at in places.tolist()]
    margin, frame = 0.6 * (high - low + 1) / UPRIGHTS + 1, hull(each.box for each in fields)
    rows = np.arange(max(int(low - margin), 0), min(int(high + margin) + 2, stack.channels.shape[across + 1]))
    shares = [np.interp(rows, [low - margin, *places, high + margin], [0, *row, 0]) for row in np.eye(len(places))]
    values = np.einsum("kr,kab->rab", np.array(shares, np.float32), np.array([each.on(frame) for each in fields]))
    box = (*frame[:across], slice(int(rows[0]), int(rows[-1]) + 1), *frame[across:])
    return Field(box, np.moveaxis(values, 0, across))


def _upright(stack: Stack, axis: int, across: int, chord: Indices, width: float) -> Field:
    """The object in the upright plane that cuts its section along `chord`. The chord and its ends are the marks."""
    checkpoint("outlines")
    along, count = 3 - axis - across, len(chord)
    past = np.arange(count) + max(2, count // 7)
    ends = np.repeat(chord[:1], 2 * count, 0)
    ends[:, along] = np.r_[chord[:, along].min() - past, chord[:, along].max() + past]
    marked = replace(stack, inside=chord[count // 5 : count - count // 5], outside=ends)
    index = int(chord[0, across])
    plane, on_it = stack.plane(across, index, MARK_REACH * width), marked.plane(across, index)
    plane = replace(
        plane, inside=np.vstack([plane.inside, on_it.inside]), outside=np.vstack([plane.outside, on_it.outside])
    )
    centre = np.delete(chord.mean(0), across)
    sightings = [plane.look(plane.view(centre, side * width / SIDE), turn) for turn, side in enumerate(UPRIGHT_SIDES)]
    worths = np.array([each.answer.confidence - DEFIANCE_COST * each.defiance for each in sightings])
    rim = stack.rim._replace(shift=stack.rim.shift + UPRIGHT_SHIFT)
    return mean_of([each.field(rim) for each in sightings], np.exp(SHARPNESS * worths))
