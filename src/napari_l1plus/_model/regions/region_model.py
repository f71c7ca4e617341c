"""The energy on regions: adaptive superpixels, an edge kind read from the strokes, and a region term."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from napari_l1plus._data.options import Options
from napari_l1plus._model.dabs import Dab
from napari_l1plus._model.grids import Floats, Ints, Vector
from napari_l1plus._model.intensities import Intensities, denoised
from napari_l1plus._model.labelling import Stopwatch
from napari_l1plus._model.memo import Cache
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.regions.candidates import Contest, LabelCosts
from napari_l1plus._model.regions.drainage import drained
from napari_l1plus._model.regions.edge_kind import SIGNS, EdgeKinds
from napari_l1plus._model.regions.energy import Energy, Relaxed, minimise
from napari_l1plus._model.regions.node_features import Features, features_of
from napari_l1plus._model.regions.node_seeds import coverage, node_owners, within_reach
from napari_l1plus._model.regions.partition import Partition
from napari_l1plus._model.regions.step_terms import StepTerms
from napari_l1plus._model.regions.superpixels import count_at, superpixels, typical_size
from napari_l1plus._model.regions.wall_terms import WallTerms
from napari_l1plus._model.strokes import Strokes
from napari_l1plus.mrf._graph import Graph
from napari_l1plus.mrf._limits import check_graph

# As many nodes as one stroke has time for. Larger images get more, though not in proportion.
NODES_2D, NODES_3D = 12_000, 20_000
# An outline's cost grows more slowly than the area within, so small objects get a stronger region term.
USUAL_WIDTH, WIDTH_POWER = 20, 0.75  # the width is in nodes


class _Growth(Cache):
    """The regions of the main strokes, and what a correction needs of them."""

    def __init__(
        self, partition: Partition, kind: str, strokes: Strokes, owners: Ints, contest: Contest, relaxed: Relaxed
    ) -> None:
        super().__init__()
        self.partition, self.kind, self.strokes = partition, kind, strokes
        self.owners, self.contest, self.relaxed = owners, contest, relaxed


class RegionModel(Cache):
    _growth: _Growth

    def __init__(self, picture: Picture) -> None:
        super().__init__()
        self._picture = picture

    def partition(self, options: Options) -> Partition:
        """The superpixels of the image, or of the boundary map where that is in use."""
        grid, spacing = self._picture.grid, self._picture.spacing
        size = options.superpixel_size or typical_size(grid, spacing, _node_budget(grid))
        check_graph(round(count_at(grid, spacing, size)), 0)
        channels = self._channels(options)
        key = self.kind(options) == "map", size
        return self.get_or_make(
            "partition", key, lambda: Partition(superpixels(channels, spacing, size), channels, spacing)
        )

    def graph(self, options: Options) -> Graph:
        """The graph that the first strokes are most likely to need."""
        kind = self.kind(options)
        if kind == "auto":
            self._edge_kinds(options)
            kind = "step"
        return self._terms(self._partition_for(kind, options), options)[1]

    def grown(self, strokes: Strokes, options: Options, reaches: Vector | None, watch: Stopwatch) -> Relaxed:
        """With `reaches`, all that is further than those from each object's strokes is taken as background."""
        with watch("superpixels"):
            partition = self.partition(options)
        with watch("energy"):
            kind, beyond = self.kind(options), reaches is not None and reaches.tobytes()
            if kind == "auto":
                kinds, owners = self._edge_kinds(options), node_owners(strokes, partition.regions)
                kind = self.get_or_make(
                    "kind",
                    (partition.regions.name, owners.tobytes(), beyond),
                    lambda: kinds.choose(within_reach(partition.regions, owners, reaches)),
                )
            partition = self._partition_for(kind, options).separating(strokes)
            regions, (terms, graph) = partition.regions, self._terms(partition, options)
            owners, painted = node_owners(strokes, regions), coverage(strokes, regions)

        def grow() -> _Growth:
            with watch("energy"):
                seeded = within_reach(regions, owners, reaches)
                contest = terms.contest(seeded, np.where(seeded == owners, painted, regions.sizes), strokes.objects)
                energy = _energy(partition, terms, graph, kind, seeded, contest(seeded, []), strokes, options)
            with watch("solve"):
                return _Growth(
                    partition, kind, strokes, owners, contest, minimise(self._picture, energy, strokes, options)
                )

        key = regions.name, kind, owners.tobytes(), painted.tobytes(), beyond, strokes.objects, strokes.shared, options
        self._growth = self.get_or_make("free growth" if reaches is None else "growth", key, grow)
        return self._growth.relaxed

    def share_beyond(self, reaches: Vector) -> float:
        """How much of the image beyond the objects' reaches the regions last grown have taken."""
        growth = self._growth
        regions = growth.partition.regions
        sizes = regions.sizes * (within_reach(regions, growth.owners, reaches) != growth.owners)
        return float(sizes[growth.relaxed.chosen > 0].sum() / (sizes.sum() + 1))

    def corrected(self, dabs: Sequence[Dab], reaches: Vector | None, options: Options, watch: Stopwatch) -> Relaxed:
        """The regions last grown, with dabs added. A dab takes only the superpixels that no stroke has."""
        growth = self._growth
        partition, strokes, owners, taught = growth.partition, growth.strokes, growth.owners.copy(), []
        for dab in dabs:
            nodes = np.unique(partition.regions.labels[tuple(dab.pixels.T)])
            if (nodes := nodes[(nodes >= 0) & (owners[nodes] < 0)]).size:
                owners[nodes] = dab.owner
                taught.append((dab, nodes))
        if not taught:
            return growth.relaxed

        def correct() -> Relaxed:
            with watch("energy"):
                seeded, (terms, graph) = (
                    within_reach(partition.regions, owners, reaches),
                    self._terms(partition, options),
                )
                candidates = growth.contest(seeded, taught)
                energy = _energy(partition, terms, graph, growth.kind, seeded, candidates, strokes, options)
            with watch("solve"):
                return minimise(self._picture, energy, strokes, options)

        places = tuple((dab.owner, dab.pixels.tobytes()) for dab, _ in taught)
        return growth.get_or_make("corrected", (places, reaches is not None and reaches.tobytes()), correct)

    def kind(self, options: Options) -> str:
        return "map" if options.edges == "auto" and self._picture.boundary_map is not None else options.edges

    def intensities(self, options: Options) -> Intensities:
        """Of the image, or of the boundary map where that is in use."""
        picture = self._picture
        walls = picture.boundary_map if self.kind(options) == "map" else None
        pixels = picture.channels if walls is None else walls
        return self.get_or_make("intensities", walls is None, lambda: Intensities(pixels, picture.valid))

    def _channels(self, options: Options) -> Floats:
        raw = self.intensities(options).channels
        return self.get_or_make("denoised", self.kind(options) == "map", lambda: denoised(raw, self._picture.spacing))

    def _partition_for(self, kind: str, options: Options) -> Partition:
        partition = self.partition(options)
        if kind == "step":
            return partition
        sign = SIGNS.get(kind, 1)

        def on_crests() -> Partition:
            return Partition(
                drained(partition.regions.labels, partition.channels[0], sign),
                partition.channels,
                partition.spacing,
                sign,
            )

        return partition.get_or_make("walls", sign, on_crests)

    def _features(self, partition: Partition, options: Options) -> Features:
        return partition.get_or_make(
            "features",
            None,
            lambda: features_of(partition.regions, self.intensities(options).channels, partition.channels),
        )

    def _edge_kinds(self, options: Options) -> EdgeKinds:
        partition = self.partition(options)
        return partition.get_or_make(
            "edge kinds", None, lambda: EdgeKinds(partition.regions, self._features(partition, options))
        )

    def _terms(self, partition: Partition, options: Options) -> tuple[StepTerms | WallTerms, Graph]:
        def made() -> tuple[StepTerms | WallTerms, Graph]:
            inputs = partition.regions, self._features(partition, options), options.contrast
            terms = WallTerms(*inputs, partition.wall_sign) if partition.wall_sign else StepTerms(*inputs)
            return terms, Graph(len(partition.regions), partition.regions.edges, terms.weights)

        return partition.get_or_make("terms", options.contrast, made)


def _energy(
    partition: Partition,
    terms: StepTerms | WallTerms,
    graph: Graph,
    kind: str,
    owners: Ints,
    candidates: LabelCosts,
    strokes: Strokes,
    options: Options,
) -> Energy:
    regions, (objects, nodes, excess) = partition.regions, candidates.unary()
    volumes = regions.sizes / regions.sizes.mean()
    dimensions = max(1, sum(size > 1 for size in regions.labels.shape))
    widths = np.maximum(np.bincount(candidates.best + 1, volumes, strokes.objects + 2)[1:], 1) ** (1 / dimensions)
    strengths = (USUAL_WIDTH / widths) ** WIDTH_POWER / (options.smoothness * terms.smoothness)
    return Energy(
        regions=regions,
        graph=graph,
        edge_kind=kind,
        owners=owners,
        objects=objects,
        nodes=nodes,
        unary=excess * volumes[nodes] * strengths[objects],
        nearest=candidates.nearest_object,
        margins=candidates.margins,
        colours=partition.channels if kind == "step" else None,
    )


def _node_budget(grid: tuple[int, ...]) -> float:
    if min(grid) > 1:
        return NODES_3D * max(1, math.prod(grid) / 2**22) ** 0.4
    return NODES_2D * max(1, math.prod(grid) / 2**20) ** 0.75
