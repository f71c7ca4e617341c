"""The default model: each object's chances come from the sources, and a relaxation on pixels draws its outline.

That is done for the main strokes, and then once more near the dabs that disagree with the result.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_l1plus._arrays.boxes import corners, hull, overlapping
from napari_l1plus._data.options import Options
from napari_l1plus._model.beliefs import (
    CONFIRMED_SHARE,
    SHARED_SHARE,
    Belief,
    blend_box,
    blended,
    is_confirmed,
    is_contradicted,
    network_share,
    spliced,
)
from napari_l1plus._model.dabs import Dab, find_dabs, without
from napari_l1plus._model.grids import Vector, box_around
from napari_l1plus._model.labelling import Labelling, Stopwatch, most_doubtful
from napari_l1plus._model.memo import Cache, Memo
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.refine import Refined, refined
from napari_l1plus._model.regions.region_model import RegionModel
from napari_l1plus._model.sources.network_source import NetworkSource
from napari_l1plus._model.sources.sam2 import Sam2Source
from napari_l1plus._model.sources.sam2_runtime import load_sam2
from napari_l1plus._model.sources.source import Estimate, Prompts, Source
from napari_l1plus._model.sources.superpixel_source import SuperpixelSource
from napari_l1plus._model.sources.volumes import slice_of

SURE_ON_A_MAP = 0.8  # with a boundary map, the network leads only above this confidence


@dataclass(frozen=True)
class _Draft:
    """The objects as some of the marks give them. The lists begin with owner 1."""

    prompts: Prompts  # with the network's estimates as the earlier ones
    shares: dict[int, float]  # of the network in each object's chances
    regions: dict[int, Estimate]  # of the objects whose share is less than 1
    beliefs: list[Belief]
    results: list[Refined]


class ObjectModel(Cache):
    def __init__(self, picture: Picture) -> None:
        super().__init__()
        self._spacing, self.regions, self._memo = np.array(picture.spacing), RegionModel(picture), Memo()
        self._valid, self._has_boundary_map = picture.valid, picture.boundary_map is not None
        self._superpixels: Source = SuperpixelSource(self.regions, self._spacing, self._memo)

    def prepare(self, options: Options) -> None:
        if options.model == "sam2":
            self._sam(options).prepare()
        self.regions.graph(options).prepare(options.method, options.solver, options.solver_device)

    def labelling(self, prompts: Prompts, options: Options, watch: Stopwatch) -> Labelling:
        strokes, options = prompts.strokes, options.changed(threshold=None)
        with watch("strokes"):
            dabs, lengths = find_dabs(strokes, self._spacing, options.infers(strokes.objects), self._valid)
        draft = self._drafted(replace(prompts, strokes=without(strokes, dabs)), lengths, options, watch)
        needed, involved = _needed(dabs, draft.beliefs)
        if needed:
            main, more = draft.prompts, without(strokes, [dab for dab in dabs if dab not in needed])
            more = replace(more, background_pixels=main.strokes.background_pixels, inferred=main.strokes.inferred)
            mended = replace(main, strokes=more, dabs=needed, uncorrected=main)
            draft = self._corrected(draft, mended, involved, options, watch)
        self._memo.forget_unused()

        kind, estimates = self.regions.kind(options), draft.prompts.earlier
        if kind == "auto":
            kind = Counter(each.edge_kind for each in (draft.regions or estimates).values()).most_common(1)[0][0]
        fields = [field for field, _ in draft.results]
        solves = [*(self._superpixels.solves if draft.regions else []), *(solve for _, solve in draft.results)]
        doubt = partial(most_doubtful, [belief.chances for belief in draft.beliefs], fields, strokes)
        return Labelling(strokes, fields, solves, kind, doubt, [each.readings for each in estimates.values()])

    def _drafted(self, prompts: Prompts, lengths: Vector, options: Options, watch: Stopwatch) -> _Draft:
        owners = range(1, prompts.strokes.objects + 1)
        prompts = replace(prompts, earlier=self._outliner(options).estimates(prompts, owners, options, watch))
        shares = {owner: _share(prompts, owner, lengths[owner], self._has_boundary_map) for owner in owners}
        may_confirm = {owner: not each.reads_strokes for owner, each in prompts.earlier.items()}
        doubted = [at for at in owners if shares[at] < 1 or (prompts.strokes.background_pixels and may_confirm[at])]
        regions = self._superpixels.estimates(prompts, doubted, options, watch) if doubted else {}
        with watch("pixels"):
            for owner, region in regions.items():
                if is_confirmed(region, prompts.earlier[owner]):
                    shares[owner] = min(shares[owner], CONFIRMED_SHARE)
            regions = {owner: region for owner, region in regions.items() if shares[owner] < 1}
            beliefs = [self._belief(prompts, owner, shares[owner], regions.get(owner), options) for owner in owners]
        with watch("solve"):
            channels = self.regions.intensities(options).channels
            results = refined(beliefs, channels, prompts.strokes.shared, options, self._memo)
        return _Draft(prompts, shares, regions, beliefs, results)

    def _corrected(
        self, first: _Draft, prompts: Prompts, involved: list[int], options: Options, watch: Stopwatch
    ) -> _Draft:
        """The sources keep their shares, or a dab would redraw the whole object."""
        redrawn = self._outliner(options).estimates(prompts, involved, options, watch)
        prompts, regions = replace(prompts, earlier={**prompts.earlier, **redrawn}), first.regions
        if not regions.keys().isdisjoint(involved):
            regions = self._superpixels.estimates(prompts, list(regions), options, watch)
        beliefs = list(first.beliefs)
        with watch("pixels"):
            # What one region gains another loses, so a dab can concern an object that it does not touch.
            for owner in {*involved, *(owner for owner in regions if regions[owner] is not first.regions[owner])}:
                before = beliefs[owner - 1]
                after = self._belief(prompts, owner, first.shares[owner], regions.get(owner), options, before)
                key = before, after, tuple((dab.owner == owner, *dab.centre, dab.reach) for dab in prompts.dabs)
                splice = partial(spliced, before, after, owner, prompts.dabs, self._spacing)
                beliefs[owner - 1] = self._memo.get_or_make(key, splice)
        with watch("solve"):
            channels = self.regions.intensities(options).channels
            results = refined(beliefs, channels, prompts.strokes.shared, options, self._memo, first.results)
        return _Draft(prompts, first.shares, regions, beliefs, results)

    def _outliner(self, options: Options) -> Source:
        """The source that knows what one object is."""
        return self._sam(options) if options.model == "sam2" else self._network(options)

    def _sam(self, options: Options) -> Sam2Source:
        sam, intensities = load_sam2(options.sam_model, options.device), self.regions.intensities(options)
        make = partial(Sam2Source, sam, self._network(options), intensities, self._spacing, self._memo)
        return self.get_or_make("sam", (sam, intensities), make)

    def _network(self, options: Options) -> Source:
        intensities = self.regions.intensities(options)
        return self.get_or_make("network", intensities, lambda: NetworkSource(intensities, self._spacing, self._memo))

    def _belief(
        self,
        prompts: Prompts,
        owner: int,
        share: float,
        region: Estimate | None,
        options: Options,
        first: Belief | None = None,
    ) -> Belief:
        strokes, channels = prompts.strokes, self.regions.intensities(options).channels
        if region is None or not region.chances.values.size:
            parts = [(1.0, prompts.earlier[owner])]
        else:
            parts = [(share, prompts.earlier[owner])] * (share > 0) + [(1 - share, region)]
        pixels, bound = strokes.of_objects[owner - 1], prompts.bounds.get(owner)
        box = blend_box(parts, pixels, self._spacing, strokes.grid)
        box = hull([box, first.chances.box]) if first else box
        paint = strokes.paint[box]
        own, painted = paint == owner + 1, paint != 0

        def make() -> Belief:
            across = first.across if first else slice_of(pixels, strokes.grid, self._spacing)[0]
            return blended(parts, box, own, painted | np.isnan(channels[0][box]), bound, across)

        key = *parts, first, prompts.earlier[owner], np.packbits(own).tobytes(), np.packbits(painted).tobytes()
        return self._memo.get_or_make(key, make)


def _share(prompts: Prompts, owner: int, stroke_length: float, has_boundary_map: bool) -> float:
    strokes = prompts.strokes
    if not strokes.shared and (owner in prompts.bounds or prompts.readings.get(owner)):
        return 1.0  # a box, a lasso or a chosen reading says what is meant, and a region cannot follow it
    estimate = prompts.earlier[owner]
    if estimate.reads_strokes:
        return SHARED_SHARE if strokes.shared else 1.0
    share = network_share(estimate.confidence, stroke_length, strokes)
    if has_boundary_map and estimate.confidence < SURE_ON_A_MAP:
        return min(share, CONFIRMED_SHARE)  # the map says where the object ends, and superpixels follow it exactly
    return share


def _needed(dabs: list[Dab], beliefs: Sequence[Belief]) -> tuple[list[Dab], list[int]]:
    """The dabs that disagree with the beliefs or lie near one that does, and the owners that they concern."""
    if not dabs:
        return [], []
    boxes, against = corners([belief.chances.box for belief in beliefs], 3), {}
    for dab in dabs:
        near = {*(overlapping(box_around(dab.pixels), boxes) + 1).tolist(), dab.owner} - {0}
        if contradicted := [owner for owner in near if is_contradicted(beliefs[owner - 1], owner, dab)]:
            against[dab] = contradicted
    centres, reaches = np.reshape([dab.centre for dab in against], (-1, 3)), [dab.reach for dab in against]
    needed = [dab for dab in dabs if (np.linalg.norm(centres - dab.centre, axis=1) < reaches).any()]
    involved = {owner for owners in against.values() for owner in owners} | {dab.owner for dab in against}
    return needed, sorted(involved - {0})
