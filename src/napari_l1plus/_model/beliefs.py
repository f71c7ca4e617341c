"""The chance that each pixel belongs to one object: a blend of what the network and the superpixels make of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage as ndi
from scipy.special import expit, logit

from napari_l1plus._arrays.boxes import bounds, hull, outside
from napari_l1plus._arrays.types import Block, Box
from napari_l1plus._model.dabs import Dab, nearness
from napari_l1plus._model.grids import Field, Floats, Indices, Vector, box_around, joined_to, widened
from napari_l1plus._model.sources.source import Estimate, beyond
from napari_l1plus._model.strokes import Strokes

CONFIRMED, CONFIRMED_SHARE = 0.93, 0.4  # a region with this overlap leaves the network at most this share
SHARED_SHARE = 0.85  # the most that it gets where objects share the image, as only regions reach every pixel
AGREEMENT = 0.15  # a dab changes nothing where the chances are this close to its label


@dataclass(frozen=True, eq=False)
class Belief:
    chances: Field
    blocked: np.ndarray  # in that box: the pixels that the object cannot have
    own: np.ndarray  # in that box: its painted pixels
    across: int  # the axis across the slices in which its outline is drawn
    step_share: float  # how far it is thought to end at steps, and not at walls
    smoothing: float  # the weight of the boundary term that its chances call for
    risen: Field | None = None  # 1 around the pixels whose chances dabs have raised
    fallen: Field | None = None  # and around those whose chances they have lowered


def network_share(confidence: float, stroke_length: float, strokes: Strokes) -> float:
    """The network's share of an object's chances. The rest is its region's, which wins where strokes are long."""
    if strokes.inferred and not stroke_length:
        return 1.0  # a click alone shows too little for a region to grow from
    odds = 1.8 * logit(confidence) - 2.3 - 2.7 * math.log((stroke_length + 10) / 50)
    if min(strokes.grid) > 1:
        # The network sees only a few planes of a volume. Regions do well there if painted neighbours hold them in.
        odds -= 2 if strokes.objects > 1 else 0.7
    share = float(np.clip(1.2 * expit(odds) - 0.1, 0, 1))
    return min(share, SHARED_SHARE) if strokes.shared else share


def is_confirmed(region: Estimate, outline: Estimate) -> bool:
    """Whether a region is all but the network's mask. It then has the finer detail, such as a thin spur."""
    grown, drawn = region.chances.values > 0.5, outline.chances.on(region.chances.box) > 0.5
    shared = np.count_nonzero(grown & drawn)
    return bool(
        shared > CONFIRMED * (np.count_nonzero(grown) + np.count_nonzero(outline.chances.values > 0.5) - shared)
    )


def blend_box(parts: Sequence[tuple[float, Estimate]], pixels: Indices, spacing: Vector, grid: tuple[int, ...]) -> Box:
    boxes = [estimate.chances.box for _, estimate in parts if estimate.chances.values.size]
    return widened(hull([box_around(pixels), *boxes]), (4 / spacing).astype(int), grid)


def blended(
    parts: Sequence[tuple[float, Estimate]],
    box: Box,
    own: np.ndarray,
    blocked: np.ndarray,
    bound: Block | None,
    across: int,
) -> Belief:
    """`parts` are estimates with their shares. `own` and `blocked` cover `box`."""
    chances = np.zeros(own.shape, np.float32)
    for share, estimate in parts:
        estimate.chances.add_to(chances, box, share)
    blocked = (blocked | beyond(bound, box) if bound else blocked) & ~own
    chances[blocked], chances[own] = 0, 1
    if blocked.any():  # nothing grows through what is left out or finished
        pieces = ndi.label(chances > 0)[0]
        chances *= np.isin(pieces, pieces[own])
    step_share = sum(share for share, estimate in parts if estimate.edge_kind == "step")
    return Belief(
        Field(box, chances),
        blocked,
        own,
        across,
        step_share,
        sum(share * estimate.smoothing for share, estimate in parts),
    )


def is_contradicted(belief: Belief, owner: int, dab: Dab) -> bool:
    """Whether the dab lies anywhere that this object does not clearly agree with."""
    return bool((np.abs(belief.chances.at(dab.pixels) - (owner == dab.owner)) > AGREEMENT).any())


def spliced(first: Belief, corrected: Belief, owner: int, dabs: Sequence[Dab], spacing: Vector) -> Belief:
    """The first chances, raised near the object's own dabs and lowered near the others, as far as the corrected ones.

    `corrected` must have a box that holds the first one's. A leak that a dab cuts off goes whole.
    """
    box, least = corrected.chances.box, AGREEMENT / 2
    chances = first.chances.on(box)
    change = corrected.chances.values - chances
    if not (part := bounds(np.abs(change) > least)):
        return first
    part = widened(part, np.full(3, 4), chances.shape)
    place = outside(part, box)
    made = np.maximum(change[part], 0) * nearness([dab for dab in dabs if dab.owner == owner], place, spacing)
    made += np.minimum(change[part], 0) * nearness([dab for dab in dabs if dab.owner != owner], place, spacing)
    chances[part] += made
    if made.min() < -least and (made - change[part] > 0.5).any():
        own = np.argwhere(corrected.own) + [side.start for side in box]
        is_cut_off = (joined_to(Field(box, chances), own).values != chances)[part]
        chances[part][is_cut_off] = corrected.chances.values[part][is_cut_off]
        made[is_cut_off] = change[part][is_cut_off]
    if np.abs(made).max() <= least:
        return first

    def around(moved: np.ndarray) -> Field:
        values: Floats = ndi.maximum_filter(moved, 7, axes=(1, 2)).astype(np.float32)
        return Field(place, values)

    return replace(corrected, chances=Field(box, chances), risen=around(made > least), fallen=around(made < -least))
