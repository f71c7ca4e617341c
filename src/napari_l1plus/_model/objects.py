"""The default model: each object's outlines and its region are blended, and a relaxation on pixels decides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._arrays.boxes import corners, hull, overlapping
from napari_l1plus._arrays.types import Block
from napari_l1plus._data.examples import Example
from napari_l1plus._data.options import Options
from napari_l1plus._model import constants
from napari_l1plus._model.band import relax
from napari_l1plus._model.grids import Field, Vector, box_around, widened
from napari_l1plus._model.labelling import Labelling, Solve, Stopwatch, most_doubtful
from napari_l1plus._model.outlines.outliner import Outline, Outliner
from napari_l1plus._model.outlines.proposals import LEARNT
from napari_l1plus._model.outlines.sections import within
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.regions.energy import Relaxed, minimise
from napari_l1plus._model.regions.partition import Cache
from napari_l1plus._model.regions.region_model import RegionModel
from napari_l1plus._model.strokes import Strokes
from napari_l1plus._model.trust import outline_cues, region_cues, trust
from napari_l1plus._progress import checkpoint

KINDS = "step", "dark", "bright"


@dataclass(eq=False)
class Belief:
    """The probability that each pixel belongs to one object, with the relaxed labels last found from it."""

    outline: Outline
    trust: float
    chances: Field
    step_share: float  # how far it is thought to end at steps, and not at walls
    rivals: tuple[object, ...] = field(default=(), repr=False)  # what `relaxed` depends on
    relaxed: tuple[Field, Solve] | None = None


class ObjectModel(Cache):
    def __init__(self, picture: Picture) -> None:
        super().__init__()
        self._picture, self.regions = picture, RegionModel(picture)
        self._beliefs: dict[Outline, Belief] = {}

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
        kind, picture = self.regions.kind(options), self._picture
        kinds = KINDS if kind == "auto" else ("bright" if kind == "map" else kind,)
        with watch("outlines"):
            intensities = self.regions.intensities(options)
            outliner = self.get_or_make("outliner", kind == "map", lambda: Outliner(intensities, picture.spacing))
            outlines = outliner.outlines(strokes, examples, bounds, kinds)
            doubted = [self._needs_region(outline, strokes) for outline in outlines]
        coarse = None
        if any(doubted):
            with watch("superpixels"):
                self.regions.partition(options)
            with watch("energy"):
                energy = self.regions.energy(strokes, options, reaches(outlines) if strokes.inferred else None)
            with watch("solve"):
                coarse = minimise(picture, energy, strokes, options)
        with watch("pixels"):
            beliefs = [
                self._belief(outline, coarse.field(owner, 0.1) if coarse and doubt else None, coarse, strokes)
                for owner, (outline, doubt) in enumerate(zip(outlines, doubted, strict=True), 1)
            ]
            self._beliefs = {belief.outline: belief for belief in beliefs}
        with watch("solve"):
            fields, solves = zip(*self._relaxed(beliefs, strokes.shared, options), strict=True)
        by_regions = coarse is not None and np.mean([belief.trust for belief in beliefs]) < 0.5
        if kind == "auto":
            kind = coarse.edge_kind if coarse else _edge_kind(outlines)
        doubt = (
            coarse.least_sure
            if coarse and by_regions
            else partial(most_doubtful, [b.chances for b in beliefs], strokes)
        )
        return Labelling(strokes, list(fields), [*([coarse.solve] if coarse else []), *solves], kind, doubt)

    def _needs_region(self, outline: Outline, strokes: Strokes) -> bool:
        seed, background = outline.search.seed, strokes.background_pixels
        if outline.posterior is None or not (strokes.inferred or background):
            return True
        if seed.bound or (strokes.inferred and not seed.prompt.stroke_length):
            return False  # a click alone shows too little for a region to grow from
        return (
            background >= constants.SCANT_BACKGROUND
            or trust(outline_cues(outline, strokes.inferred)) < constants.ENOUGH_TRUST
        )

    def _belief(self, outline: Outline, region: Field | None, coarse: Relaxed | None, strokes: Strokes) -> Belief:
        share = 1.0 if region is None else _share(outline, region, strokes)
        if share < 1 and coarse:
            return _blended(outline, share, region, coarse.edge_kind)
        known = self._beliefs.get(outline)
        return known if known and known.trust == 1 else _blended(outline, 1, None, "step")

    def _relaxed(self, beliefs: list[Belief], shared: bool, options: Options) -> list[tuple[Field, Solve]]:
        boxes, settings = corners([belief.chances.box for belief in beliefs], 3), options.changed(threshold=None)
        found = []
        for index, belief in enumerate(beliefs):
            box = belief.chances.box
            rivals = [beliefs[other].chances for other in overlapping(box, boxes) if other != index]
            if belief.relaxed is None or belief.rivals != (settings, shared, *rivals):
                checkpoint("solve", index / len(beliefs))
                belief.relaxed = _relax(belief, rivals, shared, options)
                belief.rivals = settings, shared, *rivals
            found.append(belief.relaxed)
        return found


def _share(outline: Outline, region: Field, strokes: Strokes) -> float:
    """Of the outlines in an object's chances."""
    if outline.posterior is None:
        return 0.0
    if strokes.background_pixels or strokes.inferred:
        cues = outline_cues(outline, strokes.inferred) | region_cues(outline, region)
        return min(trust(cues), constants.VOLUME_TRUST if cues["volume"] and strokes.background_pixels else 1)
    # Objects that share the image cannot flood it, and only their regions reach every pixel.
    cues = outline_cues(outline, False)
    return min(trust(cues), constants.SHARED_TRUST[bool(cues["volume"] or not strokes.shared)])


def reaches(outlines: list[Outline]) -> Vector:
    """How far from its strokes each object may go."""
    return np.array(
        [
            constants.REACH_PER_STROKE * outline.search.seed.prompt.stroke_length
            + constants.REACH_PER_OUTLINE * (each.mean(each.measures["reach"]) if (each := outline.posterior) else 10)
            for outline in outlines
        ]
    )


def _blended(outline: Outline, share: float, region: Field | None, region_kind: str) -> Belief:
    canvas, seed, posterior = outline.search.canvas, outline.search.seed, outline.posterior
    parts = [(share, outline.field)] if share > 0 else []
    parts += [(1 - share, region)] if region else []
    box = hull([box_around(seed.pixels), *(part.box for _, part in parts)])
    box = widened(box, (4 / canvas.spacing).astype(int), canvas.paint.shape)
    chances = np.sum([np.float32(weight) * part.on(box) for weight, part in parts], 0)
    paint = canvas.paint[box]
    blocked = (paint < 0) | np.isnan(canvas.channels[0][box])
    if seed.bound:
        blocked |= ~within(seed.bound, *np.broadcast_arrays(*np.ogrid[box]))
    chances[blocked | (paint > 0)] = 0
    chances[paint == seed.number] = 1
    if share > 0 and blocked.any():  # nothing grows through what is left out or finished
        parts_of, _ = ndi.label(chances > 0)
        chances *= np.isin(parts_of, parts_of[paint == seed.number])
    at_steps = posterior.mean((posterior.kinds == "step") + (posterior.kinds == LEARNT) / 3) if posterior else 0
    return Belief(outline, share, Field(box, chances), share * at_steps + (1 - share) * (region_kind == "step"))


def _edge_kind(outlines: list[Outline]) -> str:
    posteriors = [outline.posterior for outline in outlines if outline.posterior]
    walls = {kind: np.mean([each.mean(each.measures[f"{kind}_wall"]) for each in posteriors]) for kind in KINDS[1:]}
    return next((kind for kind, height in walls.items() if height > constants.CLEAR_WALL), "step")


def _relax(belief: Belief, rivals: list[Field], shared: bool, options: Options) -> tuple[Field, Solve]:
    box, own, canvas = belief.chances.box, belief.chances.values, belief.outline.search.canvas
    best, total = np.zeros_like(own), own.copy()
    for rival in rivals:
        chances = rival.on(box)
        np.maximum(best, chances, out=best)
        total += chances
    lead = (own - best) / (own + best + np.float32(1e-6)) if shared else own - np.maximum(best, 1 - total)
    pixels, paint = canvas.channels[(slice(None), *box)], canvas.paint[box]
    held = (paint != 0) | np.isnan(pixels[0])
    if shared:
        held |= total == 0
    if bound := belief.outline.search.seed.bound:
        held |= ~within(bound, *np.broadcast_arrays(*np.ogrid[box]))
    lead[held] = np.where(paint[held] == belief.outline.search.seed.number, 1, -1)
    relaxed, solution = relax(lead, held, pixels, belief.outline.search.seed.axis, belief.step_share, options)
    if shared:  # a pixel that every object's own problem declines goes to the likeliest
        np.maximum(relaxed, np.float32(1e-3) * own, out=relaxed)
    return Field(box, relaxed), solution
