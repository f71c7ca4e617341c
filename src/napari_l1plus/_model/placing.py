"""Places each object's outline against those of its rivals, by a relaxation on the pixels along it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from napari_l1plus._arrays.boxes import overlapping_each
from napari_l1plus._data.options import Options
from napari_l1plus._model.band import relax
from napari_l1plus._model.beliefs import Belief
from napari_l1plus._model.grids import Field
from napari_l1plus._model.labelling import Solve
from napari_l1plus._model.outlines.sections import within
from napari_l1plus._progress import checkpoint

Placed = tuple[Field, Solve]


class Placer:
    """Keeps each object's relaxed labels until it or a rival changes."""

    def __init__(self) -> None:
        self._settings: tuple[Options, bool] | None = None
        self._kept: dict[tuple[object, ...], Placed] = {}

    def placed(
        self, beliefs: Sequence[Belief], shared: bool, options: Options, first: Sequence[Placed] = ()
    ) -> list[Placed]:
        """With the `first` placing, which knew no dabs, only what they have moved is solved again."""
        if self._settings != (options, shared):
            self._settings, self._kept = (options, shared), {}
        kept: dict[tuple[object, ...], Placed] = {}
        found = []
        for index, others in enumerate(overlapping_each([belief.chances.box for belief in beliefs])):
            belief, rivals, before = beliefs[index], [beliefs[at] for at in others], first[index] if first else None
            if before and not any(each.moved for each in (belief, *rivals)):
                found.append(before)
                continue
            key = belief, *rivals, before and before[0]
            if key not in self._kept:
                checkpoint("solve", index / len(beliefs))
                self._kept[key] = _placed(belief, rivals, shared, options, before and before[0])
            kept[key] = self._kept[key]
            found.append(kept[key])
        self._kept = kept
        return found


def _placed(belief: Belief, rivals: list[Belief], shared: bool, options: Options, before: Field | None) -> Placed:
    box, own, search = belief.chances.box, belief.chances.values, belief.outline.search
    best, total = np.zeros_like(own), own.copy()
    for rival in rivals:
        chances = rival.chances.on(box)
        np.maximum(best, chances, out=best)
        total += chances
    lead = (own - best) / (own + best + np.float32(1e-6)) if shared else own - np.maximum(best, 1 - total)
    pixels, paint = search.canvas.channels[(slice(None), *box)], search.canvas.paint[box]
    held = (paint != 0) | np.isnan(pixels[0])
    if shared:
        held |= total == 0
    if search.seed.bound:
        held |= ~within(search.seed.bound, *np.broadcast_arrays(*np.ogrid[box]))
    lead[held] = np.where(paint[held] == search.seed.number, 1, -1)
    if before:
        moved, earlier = np.zeros_like(own), before.on(box)
        for each in belief, *rivals:
            if each.moved:
                each.moved.add_to(moved, box)
        settled = moved == 0
        np.copyto(lead, 2 * earlier - 1, where=settled)
        held |= settled
    relaxed, solve = relax(lead, held, pixels, search.seed.axis, belief.step_share, options)
    if shared:  # a pixel that every object's own problem declines goes to the likeliest
        np.maximum(relaxed, np.float32(1e-3) * own, out=relaxed)
    if before:
        np.copyto(relaxed, earlier, where=settled)
    return Field(box, relaxed), solve
