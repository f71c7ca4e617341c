"""SAM 2 as a source. It knows large things with parts of their own, such as whole organisms.

SAM offers three masks for a few points of an object's marks. All the marks and the bundled network then choose among
them. Where SAM adds nothing, the network's estimate stands.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from napari_l1plus._arrays.boxes import hull, shape_of, whole
from napari_l1plus._arrays.types import Box
from napari_l1plus._data.options import Options
from napari_l1plus._model.dabs import patches_of
from napari_l1plus._model.grids import Bytes, Field, Indices, Mask, Vector, box_around, joined_to, mean_of
from napari_l1plus._model.intensities import Intensities
from napari_l1plus._model.labelling import Solve, Stopwatch
from napari_l1plus._model.memo import Cache, Memo
from napari_l1plus._model.sources.readings import BOUND_WORTH, OTHER_SIZE
from napari_l1plus._model.sources.sam2_masks import SamMask, stretched, window_around
from napari_l1plus._model.sources.sam2_runtime import FIRST_CORNER, INSIDE, LAST_CORNER, OUTSIDE, Sam2
from napari_l1plus._model.sources.sightings import box_overlap
from napari_l1plus._model.sources.source import Estimate, Prompts, Source
from napari_l1plus._model.sources.volumes import (
    LEAST_WORTH,
    Stack,
    box_and_middle,
    continuity,
    levels_in,
    lifted,
    slice_of,
    smoothing_for,
)
from napari_l1plus._progress import checkpoint

# SAM does worse with many points, and much worse with those of background strokes. So it gets a few of the object's,
# and another only for a mark that its mask goes against.
FIRST_POINTS, POINT_GAP, MOST_ROUNDS = 3, 8, 4
AGREEMENT = 0.1  # a mask agrees with a mark if it is wrong on less than this share of it

# A mask's worth is its confidence, with these terms added.
DEFIANCE_COST = 1.0  # for going wholly against a mark
GUIDE_WORTH = 0.6  # if it is the very mask of the network
LONG_STROKE = 60  # pixels. The network counts half as much for a stroke of this length.
SAME = 0.75  # above this overlap, SAM and the network mean the same thing
MARGIN = 0.1  # for a click, SAM overrules the network only if it is this much surer
LEAST_CONFIDENCE = 0.4  # of a mask that is taken for long strokes, or that the user can step to
SLICES_PER_RADIUS = 4  # in a fine stack only about so many are encoded, and the others are filled in


@dataclass(frozen=True, eq=False)
class _Marks:
    """All that bears on one object in one plane."""

    place: tuple[int, int]  # the axis across the plane, and its index
    pixels: Indices  # (P, 2), of all paint
    patches: Indices  # for each of those, the connected mark that it is part of
    own: Mask  # and whether that is the object's
    bound: Box | None
    guide: Indices  # the pixels of another mask of the object
    keeps_guide: bool = False  # whether that is SAM's own, and so counts fully however long the strokes

    def worst_mark(self, mask: SamMask) -> tuple[float, Mask]:
        """The largest share of a mark on which the mask is wrong, and which of `pixels` those are."""
        wrong = mask.holds(self.pixels) != self.own
        shares = np.bincount(self.patches, wrong) / np.maximum(np.bincount(self.patches), 1)
        return float(shares.max()), wrong & (self.patches == shares.argmax())

    @cached_property
    def trust(self) -> float:
        """How far the network counts: 1 for a click, and less as the marks spread out."""
        return float(1 / (1 + (np.ptp(self.pixels[self.own], axis=0).max() / LONG_STROKE) ** 2))

    def appeal(self, mask: SamMask) -> float:
        """The mask's worth, but for any mark that it goes against."""
        worth = mask.confidence + GUIDE_WORTH * max(self.trust, self.keeps_guide) * mask.overlap(self.guide)
        return worth + (BOUND_WORTH * box_overlap(mask.box, self.bound) if self.bound else 0)

    def worth(self, mask: SamMask) -> float:
        return self.appeal(mask) - DEFIANCE_COST * self.worst_mark(mask)[0]

    def confirms(self, mask: SamMask, network: Estimate) -> bool:
        """Whether the mask shows what the network has seen, in marks that are short enough for it."""
        return not network.reads_strokes and self.trust > 0.5 and mask.overlap(self.guide) > SAME

    def prefers(self, mask: SamMask, network: Estimate) -> bool:
        if self.confirms(mask, network):
            return mask.confidence > network.confidence
        needed = self.trust * (network.confidence + MARGIN) + (1 - self.trust) * LEAST_CONFIDENCE
        return mask.confidence - DEFIANCE_COST * self.worst_mark(mask)[0] > needed


@dataclass(frozen=True, eq=False)
class _Paint:
    """The marks of all planes, as one object sees them."""

    pixels: Indices  # (P, 3)
    patches: Indices
    own: Mask
    bound: Box | None

    def on(self, axis: int, index: int, guide: Field) -> _Marks:
        here, box = self.pixels[:, axis] == index, (*guide.box[:axis], slice(index, index + 1), *guide.box[axis + 1 :])
        section = np.argwhere(guide.on(box) > 0.5) + [side.start for side in box]
        bound = self.bound and self.bound[:axis] + self.bound[axis + 1 :]
        flat = partial(np.delete, obj=axis, axis=1)
        return _Marks((axis, index), flat(self.pixels[here]), self.patches[here], self.own[here], bound, flat(section))


class Sam2Source:
    def __init__(self, sam: Sam2, network: Source, intensities: Intensities, spacing: Vector, memo: Memo) -> None:
        self._sam, self._network, self._intensities, self._memo = sam, network, intensities, memo
        self._stack, self._pictures = Stack(intensities.channels, spacing, *np.empty((2, 0, 3), np.int64)), Cache()
        self.solves: list[Solve] = []

    def prepare(self) -> None:
        """Encode a flat image ahead of the first click. In a stack, only the marks can say which slice is needed."""
        if self._intensities.channels.shape[1] == 1:
            self._sam.embedding(self._picture((0, 0), whole(self._shape(0))))

    def estimates(
        self, prompts: Prompts, owners: Sequence[int], options: Options, watch: Stopwatch
    ) -> dict[int, Estimate]:
        # A dab is answered by the source that drew the object, since the other may have seen quite another thing.
        guides = {owner: each for owner, each in prompts.earlier.items() if each.reads_strokes}
        others = [owner for owner in owners if owner not in guides]
        guides |= self._network.estimates(replace(prompts, readings={}), others, options, watch)
        found, strokes, earlier = {}, prompts.strokes, prompts.earlier
        with watch("SAM 2"):
            pixels, patches = np.column_stack(np.unravel_index(strokes.pixels, strokes.grid)), patches_of(strokes)[0]
            for done, owner in enumerate(owners):
                checkpoint("SAM 2", done / len(owners))
                bound = prompts.bounds[owner][0] if owner in prompts.bounds else None
                paint = _Paint(pixels, patches, strokes.owners == owner, bound)
                found[owner] = self._estimate(paint, guides[owner], prompts.readings.get(owner, 0), earlier.get(owner))
        return found

    def _estimate(self, paint: _Paint, guide: Estimate, reading: int, earlier: Estimate | None) -> Estimate:
        """`earlier` is the estimate without the dabs, which has already settled the reading."""
        pixels, grid = paint.pixels[paint.own], self._intensities.channels.shape[1:]
        largest = paint.pixels[paint.patches == np.bincount(paint.patches[paint.own]).argmax()]
        marks = paint.on(*slice_of(largest, grid, self._stack.spacing), guide.chances)
        if earlier:
            mask = self._masks(replace(marks, keeps_guide=True))[0] if earlier.reads_strokes else None
            count = earlier.readings
        else:
            readings = _readings(marks, self._masks(marks), guide)
            mask, count = readings[reading % len(readings)], len(readings)
        is_flat = min(grid) == 1

        def make() -> Estimate:
            agrees = mask is not None and marks.confirms(mask, guide)
            if mask is None or (agrees and not is_flat):  # the network needs no encoding for the other slices
                return replace(guide, readings=count)
            own = lifted(mask.field(), *marks.place) if is_flat else self._volume(paint, mask, *marks.place)
            own = joined_to(own, pixels)
            if agrees:
                return replace(guide, chances=mean_of([guide.chances, own], [1, 1]), readings=count)
            smoothing = smoothing_for(math.sqrt(mask.area / math.pi))
            return Estimate(own, mask.confidence, guide.edge_kind, smoothing, count, reads_strokes=True)

        elsewhere = b"" if is_flat else paint.pixels.tobytes()
        return self._memo.get_or_make((self, mask, guide, count, pixels.tobytes(), elsewhere), make)

    def _masks(self, marks: _Marks) -> list[SamMask]:
        """SAM's masks for the marks, the best first."""
        shape, bound = self._shape(marks.place[0]), [marks.bound] if marks.bound else []
        window = window_around(hull([box_around(np.vstack([marks.pixels[marks.own], marks.guide])), *bound]), shape)
        masks = self._masks_in(window, marks)
        if window != whole(shape) and not bound:  # what seems a small object may be a part of a large one
            wide = self._masks_in(whole(shape), marks)
            large = [mask for mask in wide if max(shape_of(mask.box)) > max(shape_of(window)) / 4]
            masks = [mask for mask in masks if not mask.is_cut] + large or wide
        return sorted(masks, key=marks.worth, reverse=True)

    def _masks_in(self, window: Box, marks: _Marks) -> list[SamMask]:
        own, masks = marks.pixels[marks.own], []
        points = self._memo.get_or_make(("points", own.tobytes()), partial(spread_points, own))
        prompt = [*_corners(marks.bound), *((*point, INSIDE) for point in points)]
        for _ in range(MOST_ROUNDS):
            masks += (latest := self._ask(marks.place, window, prompt))
            share, wrong = marks.worst_mark(max(latest, key=marks.appeal))
            if share < AGREEMENT:
                break
            prompt.append((*_middle(marks.pixels[wrong]), INSIDE if marks.own[wrong][0] else OUTSIDE))
        return masks

    def _volume(self, paint: _Paint, mask: SamMask, axis: int, index: int) -> Field:
        """The object from its mask on one slice. Marks that this misses on other slices start parts of their own."""
        volume, missed = self._carried(paint, mask, axis, index), paint.pixels[paint.own]
        while len(missed := missed[(missed[:, axis] != index) & (volume.at(missed) < 0.5)]):
            index = int(np.bincount(missed[:, axis]).argmax())
            part = self._carried(paint, self._masks(paint.on(axis, index, volume))[0], axis, index)
            box = hull([volume.box, part.box])
            volume = Field(box, np.maximum(volume.on(box), part.on(box)))
        return volume

    def _carried(self, paint: _Paint, mask: SamMask, axis: int, start: int) -> Field:
        """Go from slice to slice, with each section as the prompt for the next, until the object ends."""
        spacing, depth = self._stack.spacing, self._intensities.channels.shape[axis + 1]
        radius = math.sqrt(mask.area * spacing.prod() / spacing[axis] / math.pi)
        step = 2 ** int(math.log2(max(radius / spacing[axis] / SLICES_PER_RADIUS, 1)))
        # These lie on a fixed grid, so that their embeddings serve again. A slice with others' marks is never skipped.
        slices = sorted({*range(0, depth, step), depth - 1, *paint.pixels[~paint.own, axis].tolist()})
        sections = {start: mask.field()}
        usual = levels_in(self._stack.plane(axis, start), sections[start])
        for onward in [at for at in slices if at > start], [at for at in slices[::-1] if at < start]:
            for last, index in pairwise([start, *onward]):
                if not (sections[last].values > 0.5).any():
                    break
                sections[index] = self._next_section(paint, (axis, index), sections[last], usual)
        return _filled_in(sections, axis)

    def _next_section(self, paint: _Paint, place: tuple[int, int], last: Field, usual: Vector) -> Field:
        """SAM gets the last section's box and middle. The result is 0 everywhere if the object has ended."""
        (box, middle), marks = box_and_middle(last), paint.on(*place, lifted(last, *place))
        if not marks.own.any():
            pixels, patches = np.vstack([marks.pixels, middle]), np.append(marks.patches, paint.patches.max() + 1)
            marks = replace(marks, pixels=pixels, patches=patches, own=np.append(marks.own, True))
        mask = self._masks(replace(marks, bound=box))[0]
        section = mask.field()
        worth = (
            mask.confidence - marks.worst_mark(mask)[0] + continuity(self._stack.plane(*place), section, last, usual)
        )
        return section if worth >= LEAST_WORTH else last.times(0)

    def _ask(self, place: tuple[int, int], window: Box, prompt: Sequence[tuple[float, ...]]) -> list[SamMask]:
        """Each point of the prompt is a row, a column and SAM's label for it."""

        def make() -> list[SamMask]:
            points, ends = np.array(prompt), np.array([(side.start, side.stop) for side in window])
            shares = (points[:, :2] + 0.5 - ends[:, 0]) / np.ptp(ends, axis=1)
            logits, overlaps = self._sam.masks(self._picture(place, window), shares, points[:, 2].astype(np.int64))
            pairs = zip(logits.astype(np.float16), overlaps.tolist(), strict=True)
            return [SamMask(*pair, window, self._shape(place[0])) for pair in pairs]

        return self._memo.get_or_make((self, place, repr(window), tuple(prompt)), make)

    def _picture(self, place: tuple[int, int], window: Box) -> Bytes:
        def make() -> Bytes:
            return stretched(self._intensities.to_rgb(self._stack.plane(*place).channels[:, *window]))

        name = "whole" if window == whole(self._shape(place[0])) else "window"
        return self._pictures.get_or_make(name, (place, repr(window)), make)

    def _shape(self, axis: int) -> tuple[int, ...]:
        return self._stack.plane(axis, 0).channels.shape[1:]


def _readings(marks: _Marks, masks: list[SamMask], guide: Estimate) -> list[SamMask | None]:
    """The likeliest, the larger ones from small to large, and then the smaller. None stands for the network's."""

    def area(mask: SamMask | None) -> float:
        return mask.area if mask else len(marks.guide) + 1

    ranked: list[SamMask | None] = [masks[0]]
    ranked += [m for m in masks[1:] if m.confidence > LEAST_CONFIDENCE and marks.worst_mark(m)[0] < AGREEMENT]
    ranked.insert(int(marks.prefers(masks[0], guide)), None)
    kept: list[SamMask | None] = []
    for mask in ranked:
        if all(abs(math.log(area(mask) / area(other))) > OTHER_SIZE for other in kept):
            kept.append(mask)
    return [kept[0], *sorted(kept[1:], key=lambda mask: (area(mask) < area(kept[0]), area(mask)))]


def spread_points(pixels: Indices) -> list[Indices]:
    """A few pixels on the middle lines of the marks: a central one, and then each as far as can be from the others."""
    from skimage.morphology import skeletonize  # slow to import, and the default model does without it

    corner = pixels.min(0)
    painted = np.zeros(np.ptp(pixels, axis=0) + 1, bool)
    painted[tuple((pixels - corner).T)] = True
    lines = np.argwhere(skeletonize(painted)) + corner
    points = [_middle(lines)]
    while len(points) < FIRST_POINTS:
        distances = np.linalg.norm(lines[:, None] - points, axis=2).min(1)
        if distances.max() <= POINT_GAP:
            break
        points.append(lines[distances.argmax()])
    return points


def _middle(pixels: Indices) -> Indices:
    return pixels[np.linalg.norm(pixels - pixels.mean(0), axis=1).argmin()]


def _corners(box: Box | None) -> list[tuple[float, ...]]:
    if not box:
        return []
    return [(box[0].start, box[1].start, FIRST_CORNER), (box[0].stop - 1, box[1].stop - 1, LAST_CORNER)]


def _filled_in(sections: dict[int, Field], axis: int) -> Field:
    """The volume, interpolated between the sections on these slices."""
    places, frame = sorted(sections), hull(each.box for each in sections.values())
    rows = np.arange(places[0], places[-1] + 1)
    shares = np.array([np.interp(rows, places, row) for row in np.eye(len(places))], np.float32)
    values = np.einsum("kr,kab->rab", shares, np.array([sections[at].on(frame) for at in places]))
    box = (*frame[:axis], slice(places[0], places[-1] + 1), *frame[axis:])
    return Field(box, np.moveaxis(values, 0, axis)).trimmed()
