"""The default model: adaptive superpixels, an edge kind read from the strokes, and a region term."""

from __future__ import annotations

import math

import numpy as np

from napari_l1plus._model import intensities
from napari_l1plus._model.drainage import drained
from napari_l1plus._model.edge_kind import SIGNS, EdgeKinds
from napari_l1plus._model.energy import Energy
from napari_l1plus._model.features import Features, features_of
from napari_l1plus._model.intensities import Floats
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.scenes import Memory, Scene
from napari_l1plus._model.steps import Steps
from napari_l1plus._model.strokes import Strokes, node_owners
from napari_l1plus._model.superpixels import count_at, superpixels, typical_size
from napari_l1plus._model.tune import p
from napari_l1plus._model.walls import Walls
from napari_l1plus._options import Options
from napari_l1plus.mrf._graph import Graph
from napari_l1plus.mrf._limits import check_graph


class AutoModel(Memory):
    def __init__(self, picture: Picture) -> None:
        super().__init__()
        self._picture = picture

    def scene(self, options: Options) -> Scene:
        """The superpixels of the image, or of the boundary map where that is in use."""
        picture, on_map = self._picture, self._kind(options) == "map"
        size = options.superpixel_size or typical_size(picture.grid, picture.spacing, _node_budget(picture.grid))
        check_graph(round(count_at(picture.grid, picture.spacing, size)), 0)
        channels = self._channels(options)[0]
        return self.latest(
            "scene", (on_map, size), lambda: Scene(superpixels(channels, picture.spacing, size), channels, picture.spacing)
        )

    def graph(self, options: Options) -> Graph:
        kind = self._kind(options)
        if kind == "auto":
            self._edge_kinds(options)
            kind = "step"
        return self._terms(self._scene_for(kind, options), kind, options)[1]

    def energy(self, strokes: Strokes, options: Options) -> Energy:
        kind = self._kind(options)
        if kind == "auto":
            kind = self._edge_kinds(options).choose(*node_owners(strokes, self.scene(options).regions))
        scene = self._scene_for(kind, options).separating(strokes)
        regions = scene.regions
        owners, painted = node_owners(strokes, regions)
        terms, graph = self._terms(scene, kind, options)
        candidates = terms.candidates(owners, painted, strokes.objects)
        objects, nodes, excess = candidates.unary(p.gcap if kind == "step" else p.wcap)

        volumes = regions.sizes / regions.sizes.mean()
        dimensions = max(1, sum(size > 1 for size in regions.labels.shape))
        widths = np.maximum(np.bincount(candidates.best + 1, volumes, strokes.objects + 2)[1:], 1) ** (1 / dimensions)
        unary = excess * volumes[nodes] * (20 / widths[objects]) ** p.sc / (options.smoothness * (p.lam if kind == "step" else p.wlam))
        return Energy(
            regions=regions,
            graph=graph,
            edge_kind=kind,
            owners=owners,
            objects=objects,
            nodes=nodes,
            unary=unary,
            nearest=candidates.nearest_object,
            margins=candidates.margins,
            colours=scene.channels if kind == "step" and p.col >= 0 else None,
        )

    def _kind(self, options: Options) -> str:
        return "map" if options.edges == "auto" and self._picture.boundary_map is not None else options.edges

    def _channels(self, options: Options) -> tuple[Floats, Floats]:
        """The denoised channels, and the squared difference that denoising made."""
        picture = self._picture
        on_map = self._kind(options) == "map"

        def prepared() -> tuple[Floats, Floats]:
            source = picture.boundary_map if on_map and picture.boundary_map is not None else picture.channels
            raw = intensities.mixed(intensities.normalised(source, picture.valid))
            channels = intensities.denoised(raw, picture.spacing)
            raw -= channels
            raw **= 2
            return channels, raw[0] if len(raw) == 1 else raw.sum(0)

        return self.latest("channels", on_map, prepared)

    def _scene_for(self, kind: str, options: Options) -> Scene:
        scene = self.scene(options)
        if kind == "step":
            return scene
        sign = SIGNS.get(kind, 1)

        def on_crests() -> Scene:
            labels = drained(scene.regions.labels, scene.channels[0], sign, scene.spacing, p.steps)
            return Scene(labels, scene.channels, scene.spacing)

        return scene.latest("walls", (sign, p.steps), on_crests)

    def _features(self, scene: Scene, options: Options) -> Features:
        return scene.latest("features", (p.nd, p.nt), lambda: features_of(scene.regions, self._channels(options)[1]))

    def _edge_kinds(self, options: Options) -> EdgeKinds:
        scene = self.scene(options)
        return scene.latest("edge kinds", None, lambda: EdgeKinds(scene.regions, self._features(scene, options)))

    def _terms(self, scene: Scene, kind: str, options: Options) -> tuple[Steps | Walls, Graph]:
        inputs = scene.regions, self._features(scene, options), options.contrast
        terms = scene.latest("terms", (options.contrast, tuple(vars(p).values())), lambda: Steps(*inputs) if kind == "step" else Walls(*inputs, SIGNS.get(kind, 1)))
        return terms, scene.latest("graph", (options.contrast, p.bs, p.be, p.bp, p.bmix, p.bctx, p.wbs, p.wrk), lambda: Graph(len(scene.regions), scene.regions.edges, terms.weights))


def _node_budget(grid: tuple[int, ...]) -> float:
    pixels = math.prod(grid)
    if sorted(grid)[0] > 1:
        return p.n3 * max(1, pixels / 2**22) ** 0.4
    return p.n2 * max(1, pixels / 2**20) ** 0.75
