"""The chance that each pixel belongs to one object: a blend of its outlines and its region."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._arrays.boxes import bounds, contains, hull, outside
from napari_l1plus._arrays.types import Box
from napari_l1plus._model import constants
from napari_l1plus._model.dabs import Dab, nearness
from napari_l1plus._model.grids import Field, box_around, widened
from napari_l1plus._model.outlines.outliner import Outline
from napari_l1plus._model.outlines.proposals import LEARNT
from napari_l1plus._model.outlines.sections import within
from napari_l1plus._model.regions.energy import Relaxed
from napari_l1plus._model.strokes import Strokes
from napari_l1plus._model.trust import outline_cues, region_cues, trust


@dataclass(frozen=True, eq=False)
class Belief:
    outline: Outline
    trust: float  # the outlines' share of the blend
    chances: Field
    step_share: float  # how far it is thought to end at steps, and not at walls
    moved: Field | None = None  # 1 around the pixels where dabs have changed the chances


class Beliefs:
    """Blends each object, and keeps the blends that the latest strokes did not change."""

    def __init__(self) -> None:
        self._kept: dict[Outline, tuple[tuple[object, ...], int, Belief]] = {}

    def of(self, strokes: Strokes, parts: Sequence[tuple[int, Outline, Relaxed | None, float]]) -> list[Belief]:
        """Each part is an owner, its outlines, the regions if it needs them, and the most trust that it may get."""
        kept, setting = {}, (strokes.inferred, strokes.shared, strokes.background_pixels > 0)
        for owner, outline, regions, most in parts:
            key, known = (setting, most, regions and regions.digest(owner)), self._kept.get(outline)
            # An outline is itself made anew when the paint around it changes, but a region may reach further.
            if not (known and known[0] == key and (regions is None or known[1] == _paint_digest(known[2]))):
                belief = _believed(outline, regions, owner, strokes, most)
                known = key, _paint_digest(belief) if regions else 0, belief
            kept[outline] = known
        self._kept = kept
        return [belief for _, _, belief in kept.values()]


def needs_region(outline: Outline, strokes: Strokes) -> bool:
    seed, background = outline.search.seed, strokes.background_pixels
    if outline.posterior is None or not (strokes.inferred or background):
        return True
    if seed.bound or (not seed.prompt.stroke_length and (strokes.inferred or strokes.objects > constants.CROWD)):
        return False  # a click alone shows too little for a region to grow from
    return (
        background >= constants.SCANT_BACKGROUND
        or seed.prompt.stroke_length > constants.LONG_STROKE
        or trust(outline_cues(outline, strokes.inferred)) < constants.ENOUGH_TRUST
    )


def is_contradicted(belief: Belief, owner: int, dab: Dab) -> bool:
    """Whether the dab lies anywhere that this object does not clearly agree with."""
    box, is_own = belief.chances.box, owner == dab.owner
    pixels = dab.pixels[contains(box, dab.pixels)]
    chances = belief.chances.values[tuple((pixels - [side.start for side in box]).T)]
    return bool((is_own and len(pixels) < len(dab.pixels)) or (np.abs(chances - is_own) > constants.AGREEMENT).any())


def spliced(first: Belief, corrected: Belief, dabs: Sequence[Dab]) -> Belief:
    """The corrected chances near the dabs, and the first ones elsewhere. A leak that a dab cuts off goes whole."""
    box, search = hull([first.chances.box, corrected.chances.box]), corrected.outline.search
    chances, least = first.chances.on(box), constants.AGREEMENT / 2
    change = corrected.chances.on(box) - chances
    if not (part := bounds(np.abs(change) > least)):
        return first
    part = widened(part, np.full(3, 4), chances.shape)
    wanted = change[part]
    made = wanted * nearness(dabs, outside(part, box), search.canvas.spacing)
    chances[part] += made
    if (made - wanted > 0.5).any():
        pieces = ndi.label(chances > 0.5)[0]
        is_cut_off = np.ones(pieces.max() + 1, bool)
        is_cut_off[0] = is_cut_off[pieces[search.canvas.paint[box] == search.seed.number]] = False
        left = is_cut_off[pieces[part]]
        chances[part][left] += (wanted - made)[left]
        made[left] = wanted[left]
    moved = ndi.maximum_filter(np.abs(made) > least, 7, axes=(1, 2))
    if not moved.any():
        return first
    return replace(corrected, chances=Field(box, chances), moved=Field(outside(part, box), moved.astype(np.float32)))


def _paint_digest(belief: Belief) -> int:
    return hash(belief.outline.search.canvas.paint[belief.chances.box].tobytes())


def _believed(outline: Outline, regions: Relaxed | None, owner: int, strokes: Strokes, most: float) -> Belief:
    region = regions.field(owner, constants.LEAST_LABEL) if regions else None
    share = 1.0 if region is None else most and min(_share(outline, region, strokes), most)
    posterior = outline.posterior
    at_steps = posterior.mean((posterior.kinds == "step") + (posterior.kinds == LEARNT) / 3) if posterior else 0
    step_share = share * at_steps + (1 - share) * (regions is None or regions.edge_kind == "step")
    return Belief(outline, share, _blended(outline, share, region if share < 1 else None), step_share)


def _share(outline: Outline, region: Field, strokes: Strokes) -> float:
    """Of the outlines in an object's chances."""
    if outline.posterior is None:
        return 0.0
    if not region.values.size:
        return 1.0
    if strokes.background_pixels or strokes.inferred:
        cues = outline_cues(outline, strokes.inferred) | region_cues(outline, region)
        return min(trust(cues), constants.VOLUME_TRUST if cues["volume"] and strokes.background_pixels else 1)
    # Objects that share the image cannot flood it, and only their regions reach every pixel.
    cues = outline_cues(outline, False)
    return min(trust(cues), constants.SHARED_TRUST[bool(cues["volume"] or not strokes.shared)])


def _blended(outline: Outline, share: float, region: Field | None) -> Field:
    canvas, seed = outline.search.canvas, outline.search.seed
    parts = [(share, outline.field)] if share > 0 else []
    parts += [(1 - share, region)] if region and region.values.size else []
    box: Box = hull([box_around(seed.pixels), *(part.box for _, part in parts)])
    box = widened(box, (4 / canvas.spacing).astype(int), canvas.paint.shape)
    paint = canvas.paint[box]
    chances = np.zeros(paint.shape, np.float32)
    for weight, part in parts:
        part.add_to(chances, box, weight)
    blocked, own = (paint < 0) | np.isnan(canvas.channels[0][box]), paint == seed.number
    if seed.bound:
        blocked |= ~within(seed.bound, *np.broadcast_arrays(*np.ogrid[box]))
    chances[blocked | (paint > 0)] = 0
    chances[own] = 1
    if share > 0 and blocked.any():  # nothing grows through what is left out or finished
        parts_of, _ = ndi.label(chances > 0)
        chances *= np.isin(parts_of, parts_of[own])
    return Field(box, chances)
