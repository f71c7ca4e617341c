"""The default model: each object's outlines and its region are blended, and a relaxation on pixels decides.

That is done for the main strokes, and then once more near the dabs that disagree with the result.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_l1plus._arrays.boxes import corners, overlapping
from napari_l1plus._arrays.types import Block
from napari_l1plus._data.examples import Example
from napari_l1plus._data.options import Options
from napari_l1plus._model import constants
from napari_l1plus._model.beliefs import Belief, Beliefs, is_contradicted, needs_region, spliced
from napari_l1plus._model.dabs import Dab, find_dabs, without
from napari_l1plus._model.grids import Vector, box_around
from napari_l1plus._model.labelling import Labelling, Stopwatch, most_doubtful
from napari_l1plus._model.outlines.outliner import Outline, Outliner
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.placing import Placed, Placer
from napari_l1plus._model.regions.energy import Relaxed
from napari_l1plus._model.regions.partition import Cache
from napari_l1plus._model.regions.region_model import RegionModel
from napari_l1plus._model.strokes import Strokes

KINDS = "step", "dark", "bright"
Guides = tuple[Sequence[Example], dict[int, Block], tuple[str, ...]]  # examples, bounds, and the kinds of edge


class _Draft(NamedTuple):
    strokes: Strokes
    beliefs: list[Belief]
    placed: list[Placed]
    regions: Relaxed | None


class _Pass:
    """What is kept from one call to the next, for the main strokes or for the dabs."""

    def __init__(self, outliner: Outliner) -> None:
        self.outliner, self.beliefs, self.placer = outliner, Beliefs(), Placer()
        self.splices: dict[tuple[Belief, Belief], Belief] = {}
        self.dabs = b""  # that the splices were made for


class ObjectModel(Cache):
    def __init__(self, picture: Picture) -> None:
        super().__init__()
        self._picture, self.regions = picture, RegionModel(picture)

    def prepare(self, options: Options) -> None:
        self.regions.graph(options).prepare(options.method, options.solver, options.device)

    def labelling(
        self,
        strokes: Strokes,
        examples: Sequence[Example],
        bounds: dict[int, Block],
        options: Options,
        watch: Stopwatch,
    ) -> Labelling:
        kind, options, first = self.regions.kind(options), options.changed(threshold=None), self._pass("main", options)
        guides = examples, bounds, KINDS if kind == "auto" else ("bright" if kind == "map" else kind,)
        with watch("strokes"):
            dabs = find_dabs(strokes, np.array(self._picture.spacing), options.infers(strokes.objects))
            main = without(strokes, dabs)
        with watch("outlines"):
            outlines = first.outliner.outlines(main, *guides)
            doubted = [needs_region(outline, main) for outline in outlines]
        regions = self.regions.grown(main, options, _reaches(outlines, main), watch) if any(doubted) else None
        with watch("pixels"):
            parts = [(at + 1, each, regions if doubted[at] else None, 1.0) for at, each in enumerate(outlines)]
            beliefs = first.beliefs.of(main, parts)
            needed, involved = _needed(dabs, beliefs)
        with watch("solve"):
            placed = first.placer.placed(beliefs, main.shared, options)
        draft = _Draft(main, beliefs, placed, regions)
        if needed:
            more = without(strokes, [dab for dab in dabs if dab not in needed])
            more = replace(more, background_pixels=main.background_pixels, inferred=main.inferred)
            draft = self._corrected(draft, more, needed, involved, guides, options, watch)
        return _labelling(strokes, draft, kind)

    def _corrected(
        self,
        first: _Draft,
        strokes: Strokes,
        dabs: list[Dab],
        involved: list[int],
        guides: Guides,
        options: Options,
        watch: Stopwatch,
    ) -> _Draft:
        """A dab may lower the trust in an object's outlines, but not raise it: that would redraw the whole object."""
        kept, beliefs, regions = self._pass("dabs", options), first.beliefs, first.regions
        outlines, doubted = [belief.outline for belief in beliefs], [belief.trust < 1 for belief in beliefs]
        with watch("outlines"):
            sought = {at for at in involved if beliefs[at].trust > 0}
            redrawn = dict(zip(involved, kept.outliner.outlines(strokes, *guides, involved, sought), strict=True))
            for at in sought:
                doubted[at] |= needs_region(redrawn[at], strokes)
        if any(doubted[at] for at in involved):
            before = regions or self.regions.grown(first.strokes, options, _reaches(outlines, strokes), watch)
            reaches = _reaches([redrawn[at] if at in sought else each for at, each in enumerate(outlines)], strokes)
            regions = self.regions.corrected(dabs, reaches, options, watch)
            for at, outline in enumerate(outlines):  # what one region gains, another loses
                if doubted[at] and regions.digest(at + 1) != before.digest(at + 1):
                    redrawn.setdefault(at, outline)
        with watch("pixels"):
            parts = [
                (at + 1, each, regions if doubted[at] else None, beliefs[at].trust) for at, each in redrawn.items()
            ]
            beliefs = _spliced(kept, beliefs, dict(zip(redrawn, kept.beliefs.of(strokes, parts), strict=True)), dabs)
        with watch("solve"):
            return _Draft(strokes, beliefs, kept.placer.placed(beliefs, strokes.shared, options, first.placed), regions)

    def _pass(self, name: str, options: Options) -> _Pass:
        intensities = self.regions.intensities(options)
        return self.get_or_make(name, intensities, lambda: _Pass(Outliner(intensities, self._picture.spacing)))


def _needed(dabs: list[Dab], beliefs: list[Belief]) -> tuple[list[Dab], list[int]]:
    """The dabs that disagree with the beliefs or lie near one that does, and the objects that they concern."""
    if not dabs:
        return [], []
    boxes, against = corners([belief.chances.box for belief in beliefs], 3), {}
    for dab in dabs:
        near = {*overlapping(box_around(dab.pixels), boxes).tolist(), dab.owner - 1} - {-1}
        if contradicted := [at for at in near if is_contradicted(beliefs[at], at + 1, dab)]:
            against[dab] = contradicted
    centres, reaches = np.reshape([dab.centre for dab in against], (-1, 3)), [dab.reach for dab in against]
    needed = [dab for dab in dabs if (np.linalg.norm(centres - dab.centre, axis=1) < reaches).any()]
    involved = {at for objects in against.values() for at in objects} | {dab.owner - 1 for dab in against}
    return needed, sorted(involved - {-1})


def _spliced(kept: _Pass, beliefs: list[Belief], corrected: dict[int, Belief], dabs: list[Dab]) -> list[Belief]:
    places = np.array([[*dab.centre, dab.reach] for dab in dabs]).tobytes()
    known, pairs = kept.splices if places == kept.dabs else {}, [(beliefs[at], new) for at, new in corrected.items()]
    kept.splices, kept.dabs = {pair: known.get(pair) or spliced(*pair, dabs) for pair in pairs}, places
    return [kept.splices[belief, corrected[at]] if at in corrected else belief for at, belief in enumerate(beliefs)]


def _reaches(outlines: list[Outline], strokes: Strokes) -> Vector | None:
    """How far from its strokes each object may go, where no background is painted."""
    return np.array([outline.reach for outline in outlines]) if strokes.inferred else None


def _labelling(strokes: Strokes, draft: _Draft, kind: str) -> Labelling:
    _, beliefs, placed, regions = draft
    if kind == "auto":
        kind = regions.edge_kind if regions else _edge_kind([belief.outline for belief in beliefs])
    fields = [field for field, _ in placed]
    doubt = partial(most_doubtful, [belief.chances for belief in beliefs], fields, strokes)
    solves = [*([regions.solve] if regions else []), *(solve for _, solve in placed)]
    return Labelling(strokes, fields, solves, kind, doubt)


def _edge_kind(outlines: list[Outline]) -> str:
    dark, bright = np.mean([outline.walls for outline in outlines], 0)
    return "dark" if dark > constants.CLEAR_WALL else "bright" if bright > constants.CLEAR_WALL else "step"
