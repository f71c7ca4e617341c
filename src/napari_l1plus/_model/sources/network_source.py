"""The bundled network as a source. It knows what one object is.

An object is read from one of its marks. Each further mark that disagrees asks the network again, and the answer may
only add to the object if the mark is the object's own, and only take away if it is not. So paint does not work against
itself, a mark that agrees changes nothing, and the order of the marks plays no part.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._arrays.boxes import contains, hull, shape_of
from napari_l1plus._arrays.types import Block
from napari_l1plus._compiled import in_parallel
from napari_l1plus._data.examples import MOST_EXAMPLES, Example
from napari_l1plus._data.options import Options
from napari_l1plus._model.grids import Field, Indices, Vector, box_around, pieces_of, widened
from napari_l1plus._model.intensities import Intensities
from napari_l1plus._model.labelling import Solve, Stopwatch
from napari_l1plus._model.memo import Memo
from napari_l1plus._model.sources.readings import SMALL_WORTH, Wishes
from napari_l1plus._model.sources.source import Estimate, Prompts
from napari_l1plus._model.sources.style import StudiedExample, study
from napari_l1plus._model.sources.volumes import THICK, Stack, estimate_of, slice_of
from napari_l1plus._model.strokes import OCCUPIED, Strokes
from napari_l1plus._progress import checkpoint

MOST_APART = 3  # more marks than this that disagree are shown to the network only together, to bound the time
AGREEMENT = 0.35  # a mark agrees where the chances are this close to its label
MEND_REACH = 2.5  # a mark moves the outline at most this many times its own distance from it
DOUBT = 0.9  # an answer that had to be mended keeps this share of its confidence
SHARED_RIM = 0.15  # the share of an object that may lie on finished neighbours, as outlines never meet exactly
NEIGHBOURS, ROOM = 5, 2.5  # no view is wider than ROOM times the distance to the fifth nearest painted object
_BATCH = 16  # objects between checkpoints
_NO_PIXELS = np.empty((0, 3), np.int64)

Ask = Callable[[Indices, Indices, Indices], Estimate]  # the mark to read from, all pixels inside, and those outside


class NetworkSource:
    def __init__(self, intensities: Intensities, spacing: Vector, memo: Memo) -> None:
        self._intensities, self._spacing, self._memo = intensities, spacing, memo
        self.solves: list[Solve] = []

    def estimates(
        self, prompts: Prompts, owners: Sequence[int], options: Options, watch: Stopwatch
    ) -> dict[int, Estimate]:
        found: dict[int, Estimate] = {}
        with watch("outlines"):
            usable = [each for each in prompts.examples if len(each.pixels) == self._intensities.count]
            wishes = Wishes(tuple(map(self._studied, usable[-MOST_EXAMPLES:])), options.edges)
            rooms = _rooms((prompts.uncorrected or prompts).strokes, self._spacing)

            def estimate(start: int, stop: int, batch: Sequence[int]) -> None:
                for owner in batch[start:stop]:
                    own = replace(wishes, room=rooms[owner - 1], reading=prompts.readings.get(owner, 0))
                    found[owner] = self._estimate(prompts, owner, partial(self._ask, own, prompts.bounds.get(owner)))

            for first in range(0, len(owners), _BATCH):
                checkpoint("outlines", first / len(owners))
                in_parallel(estimate, len(batch := owners[first : first + _BATCH]), batch)
        return {owner: found[owner] for owner in owners}

    def _studied(self, example: Example) -> StudiedExample:
        def make() -> StudiedExample:
            return study(self._intensities.of_crop(example.pixels)[:, 0], example.mask, np.array(example.spacing))

        key = example.pixels.tobytes(), example.mask.tobytes(), example.mask.shape, example.spacing
        return self._memo.get_or_make(("example", self, key), make)

    def _ask(self, wishes: Wishes, bound: Block | None, mark: Indices, inside: Indices, outside: Indices) -> Estimate:
        stack = Stack(self._intensities.channels, self._spacing, inside, outside, bound)
        where = slice_of(mark, stack.channels.shape[1:], self._spacing)
        key = self, wishes, bound and (repr(bound[0]), bound[1].tobytes()), where, inside.tobytes(), outside.tobytes()
        return self._memo.get_or_make(key, lambda: estimate_of(stack, *where, wishes))

    def _estimate(self, prompts: Prompts, owner: int, ask: Ask) -> Estimate:
        pixels = prompts.strokes.of_objects[owner - 1]
        if (usable := ~np.isnan(self._intensities.channels[0][tuple(pixels.T)])).any():
            pixels = pixels[usable]
        marks = self._memo.get_or_make(("marks", pixels.tobytes()), lambda: pieces_of(pixels))
        main = _main_mark(marks, self._spacing, ask)
        first, additions = self._trimmed(prompts.strokes, owner, partial(ask, main, main)), []
        missed = [mark for mark in marks if mark is not main and first.chances.at(mark).min() < 1 - AGREEMENT]
        # In a fine stack, a mark close to the object mends it. Any other starts a new part on its own slice.
        close = widened(first.chances.box, np.array(shape_of(first.chances.box)) // 3, prompts.strokes.grid)
        for mark in _apart_and_together(missed):
            start = main if self._spacing.max() <= THICK and contains(close, mark).all() else mark
            ask_with_mark = partial(ask, start, np.vstack([main, mark]))
            additions.append((mark, self._trimmed(prompts.strokes, owner, ask_with_mark)))
        return self._mended(first, additions, 1)

    def _trimmed(self, strokes: Strokes, owner: int, ask: Callable[[Indices], Estimate]) -> Estimate:
        """An answer, less what the marks of others take from it."""
        whole = ask(_NO_PIXELS)
        box, covered = whole.chances.box, whole.chances.values > AGREEMENT
        paint = strokes.paint[box]
        against = covered & (paint > 0) & (paint != owner + 1)
        if np.count_nonzero(finished := covered & (paint == OCCUPIED)) > SHARED_RIM * np.count_nonzero(covered):
            # The network keeps clear of marks, so only the deepest part is marked, or a gap would be left between.
            depth = ndi.distance_transform_edt(paint == OCCUPIED, self._spacing) * finished
            against |= depth > 0.6 * depth.max()
        if not against.any():
            return whole
        marks = pieces_of(np.argwhere(against) + [side.start for side in box])
        return self._mended(whole, [(mark, ask(mark)) for mark in _apart_and_together(marks)], -1)

    def _mended(self, first: Estimate, answers: list[tuple[Indices, Estimate]], sign: int) -> Estimate:
        """The first chances, raised to the answer for each mark, or lowered to it if `sign` is -1."""

        def make() -> Estimate:
            box = hull([first.chances.box, *(hull([box_around(mark), each.chances.box]) for mark, each in answers)])
            chances = first.chances.on(box)
            # People mark the middle of an error, so a mark close to the outline moves it only a little.
            depth = Field(box, ndi.distance_transform_edt(sign * (chances - 0.5) < 0, self._spacing).astype(np.float32))
            change = np.zeros_like(chances)
            for mark, answer in answers:
                reach = MEND_REACH * depth.at(mark).max() + 1 if self._spacing.max() <= THICK else np.inf
                np.maximum(change, sign * (answer.chances.on(box) - chances) * (depth.values <= reach), out=change)
            confidence = DOUBT * min(first.confidence, *(answer.confidence for _, answer in answers))
            return replace(first, chances=Field(box, chances + sign * change).trimmed(), confidence=confidence)

        key = first, sign, *((mark.tobytes(), answer) for mark, answer in answers)
        return self._memo.get_or_make(key, make) if answers else first


def _main_mark(marks: list[Indices], spacing: Vector, ask: Ask) -> Indices:
    """The longest mark. Among clicks, it is the one that by itself gives most nearly what they all give together."""
    lengths = [np.linalg.norm(np.ptp(mark, axis=0) * spacing) for mark in marks]
    longest = [mark for mark, length in zip(marks, lengths, strict=True) if length >= 0.9 * max(lengths)]
    if not 1 < len(longest) <= MOST_APART + 1:
        return longest[0] if len(longest) == 1 else np.vstack(longest)
    alone = [ask(mark, mark, _NO_PIXELS) for mark in longest]
    worths = [each.confidence - SMALL_WORTH * math.log(each.chances.values.sum() + 1) for each in alone]
    surest = longest[int(np.argmax(worths))]
    together = ask(surest, np.vstack(longest), _NO_PIXELS).chances

    def merit(estimate: Estimate) -> float:
        own = estimate.chances.values > 0.5
        shared = np.count_nonzero(own & (together.on(estimate.chances.box) > 0.5))
        # What lies outside the joint answer weighs most, since later marks of the object cannot take it away.
        return shared / (own.sum() + 1) + 0.3 * (shared / (np.sum(together.values > 0.5) + 1) + estimate.confidence)

    return longest[int(np.argmax([merit(each) for each in alone]))]


def _apart_and_together(marks: list[Indices]) -> list[Indices]:
    together = [np.vstack(marks)] if len(marks) > 1 else []
    return (marks if len(marks) <= MOST_APART else []) + together


def _rooms(strokes: Strokes, spacing: Vector) -> list[float]:
    """For each object, the side of the widest view that is worth trying among its painted neighbours."""
    if strokes.objects <= NEIGHBOURS:
        return [math.inf] * strokes.objects
    from scipy.spatial import KDTree

    centres = np.array([pixels.mean(0) for pixels in strokes.of_objects]) * spacing
    distances = KDTree(centres).query(centres, [NEIGHBOURS + 1])[0][:, 0] + 1
    return (2 ** np.ceil(np.log2(ROOM * distances))).tolist()  # rounded, so that a new neighbour seldom changes it
