"""The default model: adaptive superpixels, an edge kind read from the strokes, and a region term."""

from __future__ import annotations

import math

import numpy as np

from napari_l1plus._data.options import Options
from napari_l1plus._model import intensities
from napari_l1plus._model.drainage import drained
from napari_l1plus._model.edge_kind import SIGNS, EdgeKinds
from napari_l1plus._model.energy import Energy
from napari_l1plus._model.intensities import Floats
from napari_l1plus._model.node_features import Features, features_of
from napari_l1plus._model.partition import Cache, Partition
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.step_terms import StepTerms
from napari_l1plus._model.strokes import Strokes, coverage, node_owners
from napari_l1plus._model.superpixels import count_at, superpixels, typical_size
from napari_l1plus._model.wall_terms import WallTerms
from napari_l1plus.mrf._graph import Graph
from napari_l1plus.mrf._limits import check_graph

# As many nodes as one stroke has time for. Larger images get more, though not in proportion.
NODES_2D, NODES_3D = 12_000, 20_000
# An outline's cost grows more slowly than the area within, so small objects get a stronger region term.
USUAL_WIDTH, WIDTH_POWER = 20, 0.75  # the width is in nodes


class AutoModel(Cache):
    def __init__(self, picture: Picture) -> None:
        super().__init__()
        self._picture = picture

    def partition(self, options: Options) -> Partition:
        """The superpixels of the image, or of the boundary map where that is in use."""
        grid, spacing = self._picture.grid, self._picture.spacing
        size = options.superpixel_size or typical_size(grid, spacing, _node_budget(grid))
        check_graph(round(count_at(grid, spacing, size)), 0)
        channels = self._channels(options)[0]
        key = self._kind(options) == "map", size
        return self.get_or_make(
            "partition", key, lambda: Partition(superpixels(channels, spacing, size), channels, spacing)
        )

    def graph(self, options: Options) -> Graph:
        """The graph that the first strokes are most likely to need."""
        kind = self._kind(options)
        if kind == "auto":
            self._edge_kinds(options)
            kind = "step"
        return self._terms(self._partition_for(kind, options), options)[1]

    def energy(self, strokes: Strokes, options: Options) -> Energy:
        kind = self._kind(options)
        if kind == "auto":
            kind = self._edge_kinds(options).choose(node_owners(strokes, self.partition(options).regions))
        partition = self._partition_for(kind, options).separating(strokes)
        regions = partition.regions
        owners = node_owners(strokes, regions)
        terms, graph = self._terms(partition, options)
        candidates = terms.candidates(owners, coverage(strokes, regions), strokes.objects)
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

    def _kind(self, options: Options) -> str:
        return "map" if options.edges == "auto" and self._picture.boundary_map is not None else options.edges

    def _channels(self, options: Options) -> tuple[Floats, Floats]:
        """The denoised channels, and the squared difference that denoising made."""
        picture = self._picture
        walls = picture.boundary_map if self._kind(options) == "map" else None

        def prepared() -> tuple[Floats, Floats]:
            raw = intensities.mixed(intensities.normalised(picture.channels if walls is None else walls, picture.valid))
            channels = intensities.denoised(raw, picture.spacing)
            raw -= channels
            raw **= 2
            return channels, raw[0] if len(raw) == 1 else raw.sum(0)

        return self.get_or_make("channels", walls is None, prepared)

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
            "features", None, lambda: features_of(partition.regions, self._channels(options)[1])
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
