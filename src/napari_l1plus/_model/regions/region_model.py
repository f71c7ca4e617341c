"""The energy on regions: adaptive superpixels, an edge kind read from the strokes, and a region term."""

from __future__ import annotations

import math

import numpy as np

from napari_l1plus._data.options import Options
from napari_l1plus._model.constants import NODES_2D, NODES_3D, USUAL_WIDTH, WIDTH_POWER
from napari_l1plus._model.grids import Floats, Indices, Ints, Vector
from napari_l1plus._model.intensities import Intensities, denoised
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.regions.drainage import drained
from napari_l1plus._model.regions.edge_kind import SIGNS, EdgeKinds
from napari_l1plus._model.regions.energy import Energy
from napari_l1plus._model.regions.node_features import Features, features_of
from napari_l1plus._model.regions.node_seeds import coverage, node_owners, out_of_reach
from napari_l1plus._model.regions.partition import Cache, Partition
from napari_l1plus._model.regions.region_graph import Regions
from napari_l1plus._model.regions.step_terms import StepTerms
from napari_l1plus._model.regions.superpixels import count_at, superpixels, typical_size
from napari_l1plus._model.regions.wall_terms import WallTerms
from napari_l1plus._model.strokes import Strokes
from napari_l1plus.mrf._graph import Graph
from napari_l1plus.mrf._limits import check_graph


class RegionModel(Cache):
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

    def energy(self, strokes: Strokes, options: Options, reaches: Vector | None = None) -> Energy:
        """With `reaches`, all that is further than those from each object's strokes is taken as background."""

        def seeded(regions: Regions) -> tuple[Ints, Indices]:
            owners, painted = node_owners(strokes, regions), coverage(strokes, regions)
            if reaches is not None:
                beyond = out_of_reach(regions, owners, reaches)
                owners[beyond], painted[beyond] = 0, regions.sizes[beyond]
            return owners, painted

        kind = self.kind(options)
        if kind == "auto":
            kind = self._edge_kinds(options).choose(seeded(self.partition(options).regions)[0])
        partition = self._partition_for(kind, options).separating(strokes)
        regions = partition.regions
        owners, painted = seeded(regions)
        terms, graph = self._terms(partition, options)
        candidates = terms.candidates(owners, painted, strokes.objects)
        objects, nodes, excess = candidates.unary()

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


def _node_budget(grid: tuple[int, ...]) -> float:
    if min(grid) > 1:
        return NODES_3D * max(1, math.prod(grid) / 2**22) ** 0.4
    return NODES_2D * max(1, math.prod(grid) / 2**20) ** 0.75
