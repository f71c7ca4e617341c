"""From the objects' chances to their relaxed labels. Nothing here knows which source the chances came from."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_l1plus._arrays.boxes import overlapping_each
from napari_l1plus._data.options import Options
from napari_l1plus._model.band import band_of, relax, relax_together
from napari_l1plus._model.beliefs import Belief
from napari_l1plus._model.grids import Field, Floats
from napari_l1plus._model.labelling import Solve
from napari_l1plus._model.memo import Memo
from napari_l1plus._progress import checkpoint

Refined = tuple[Field, Solve]


def refined(
    beliefs: Sequence[Belief],
    channels: Floats,
    shared: bool,
    options: Options,
    memo: Memo,
    first: Sequence[Refined] = (),
) -> list[Refined]:
    """With the `first` results, which knew no dabs, only what the dabs have moved is solved again."""
    found = []
    for index, others in enumerate(overlapping_each([belief.chances.box for belief in beliefs])):
        belief, rivals, before = beliefs[index], [beliefs[at] for at in others], first[index][0] if first else None
        if before and not any(each.risen for each in (belief, *rivals)):
            found.append(first[index])
            continue
        checkpoint("solve", index / len(beliefs))
        solve = partial(_refined, belief, rivals, channels, shared, options, before)
        found.append(memo.get_or_make((belief, *rivals, shared, options, before), solve))
    return found


def refined_together(
    beliefs: Sequence[Belief], channels: Floats, shared: bool, options: Options
) -> tuple[list[Field], Solve]:
    """As `refined`, but in one solve, and only along the outlines. That is quicker for many objects at once."""
    bands, boxes = [], [belief.chances.box for belief in beliefs]
    for belief, box, others in zip(beliefs, boxes, overlapping_each(boxes), strict=True):
        lead, held = _lead(belief, [beliefs[at] for at in others], shared)
        terms = belief.across, belief.step_share, options, belief.smoothing
        bands.append(band_of(lead, held, channels[:, *box], *terms, doubtful_lead=0))
    relaxed, solve = relax_together(bands, options)
    return [*map(Field, boxes, relaxed)], solve


def _lead(belief: Belief, rivals: list[Belief], shared: bool) -> tuple[Floats, np.ndarray]:
    """The object's chances less those of its best rival or the background, and the pixels whose labels are held."""
    box, own = belief.chances.box, belief.chances.values
    best, total = np.zeros_like(own), own.copy()
    for rival in rivals:
        chances = rival.chances.on(box)
        np.maximum(best, chances, out=best)
        total += chances
    lead = (own - best) / (own + best + np.float32(1e-6)) if shared else own - np.maximum(best, 1 - total)
    held = belief.own | belief.blocked | (total == 0 if shared else False)
    lead[held] = np.where(belief.own[held], 1, -1)
    return lead, held


def _refined(
    belief: Belief, rivals: list[Belief], channels: Floats, shared: bool, options: Options, before: Field | None
) -> Refined:
    box, own = belief.chances.box, belief.chances.values
    lead, held = _lead(belief, rivals, shared)
    if before:
        earlier = before.on(box)
        may_rise = _anywhere([belief.risen, *(rival.fallen for rival in rivals)], belief)
        may_fall = _anywhere([belief.fallen, *(rival.risen for rival in rivals)], belief)
        settled = ~(may_rise | may_fall)
        np.copyto(lead, 2 * earlier - 1, where=settled)
        held |= settled
    relaxed, solve = relax(lead, held, channels[:, *box], belief.across, belief.step_share, belief.smoothing, options)
    if shared:  # a pixel that every object's own problem declines goes to the likeliest
        np.maximum(relaxed, np.float32(1e-3) * own, out=relaxed)
    if before:
        np.copyto(relaxed, earlier, where=np.where(relaxed > earlier, ~may_rise, ~may_fall))
    return Field(box, relaxed), solve


def _anywhere(fields: list[Field | None], belief: Belief) -> np.ndarray:
    total = np.zeros_like(belief.chances.values)
    for field in filter(None, fields):
        field.add_to(total, belief.chances.box)
    return total > 0
