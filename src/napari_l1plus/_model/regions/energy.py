"""The energy that every method minimises, and its minimiser on the nodes.

Each object is one binary problem against everything else, posed only on the nodes where it can win.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._data.options import Options
from napari_l1plus._model.grids import Field, Floats, Ints, box_around
from napari_l1plus._model.labelling import Solve
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.regions.borders import on_outline, outline_pixels
from napari_l1plus._model.regions.doubt import least_sure
from napari_l1plus._model.regions.node_seeds import FREE, node_owners
from napari_l1plus._model.regions.region_graph import Regions
from napari_l1plus._model.strokes import Strokes
from napari_l1plus.mrf._graph import Graph
from napari_l1plus.mrf._problems import Solution


@dataclass(frozen=True)
class Energy:
    regions: Regions
    graph: Graph
    edge_kind: str
    owners: Ints  # (N,)
    objects: Ints  # ascending; with `nodes` and `unary`, one entry for each node that an object may take
    nodes: Ints
    unary: NDArray[np.float64]
    nearest: Ints  # (N,) the object that leads where none has a relaxed label above 0; 0 if none can reach
    margins: Floats  # (N,) how clearly the region term prefers its best label to the next
    colours: Floats | None  # (C, Z, Y, X), to place borders within superpixels; None to keep theirs


class Relaxed:
    """The leading object of each node and its relaxed label. On an outline, each pixel has its own."""

    def __init__(
        self,
        energy: Energy,
        leaders: Ints,
        relaxed: Floats,
        solution: Solution,
        shared: bool,
        spacing: tuple[float, ...],
    ) -> None:
        regions = energy.regions
        self.solve = Solve(solution, len(regions), len(regions.edges))
        self.edge_kind, self._energy, self._relaxed = energy.edge_kind, energy, relaxed
        self.chosen = leaders if shared else np.where(relaxed > 0.5, leaders, np.int32(0))
        whole = np.ones(len(regions), bool)
        pixels, of_pixels, at_pixels = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32)
        if energy.colours is not None:
            whole = ~on_outline(regions, self.chosen)
            labels = energy.owners, self.chosen, leaders, relaxed
            pixels, of_pixels, at_pixels = outline_pixels(regions, energy.colours, ~whole, *labels, spacing)
        if shared:
            relaxed, at_pixels = np.ones_like(relaxed), np.ones_like(at_pixels)
        self._nodes = _ByObject(np.arange(len(regions)), leaders * whole, relaxed)
        self._pixels = _ByObject(pixels, of_pixels, at_pixels)
        self._digests: dict[int, int] = {}

    def field(self, owner: int, least: float = 0.0) -> Field:
        """One object's relaxed labels where it leads, as far as they are above `least`. It may be empty."""
        regions, (nodes, of_nodes), (pixels, of_pixels) = self._energy.regions, self._nodes[owner], self._pixels[owner]
        places = np.array(np.unravel_index(pixels[of_pixels > least], regions.labels.shape))
        first, past = regions.corners[:, nodes[of_nodes > least]]
        if not (len(first) or places.size):
            return Field((slice(0, 0),) * 3, np.zeros((0, 0, 0), np.float32))
        ends = np.concatenate([first.T, past.T - 1, places], 1)
        box, table = box_around(ends.T), np.zeros(len(regions) + 1, np.float32)
        table[nodes] = of_nodes
        values = table.take(regions.labels[box])
        values[tuple(at - side.start for at, side in zip(places, box, strict=True))] = of_pixels[of_pixels > least]
        return Field(box, values)

    def digest(self, owner: int) -> int:
        """It changes when the object's field does."""
        if owner not in self._digests:
            parts = *self._nodes[owner], *self._pixels[owner]
            self._digests[owner] = hash((self._energy.regions.name, *(part.tobytes() for part in parts)))
        return self._digests[owner]

    def least_sure(self, strokes: Strokes) -> tuple[int, ...] | None:
        energy = self._energy
        painted = node_owners(strokes, energy.regions)
        owners = np.where(painted == FREE, energy.owners, painted)
        return least_sure(energy.regions, owners, energy.margins, self.chosen, self._relaxed, strokes.grid)


class _ByObject:
    """The nodes or pixels that each object leads at all, and its relaxed labels there."""

    def __init__(self, places: np.ndarray, leaders: Ints, relaxed: Floats) -> None:
        led = np.flatnonzero((leaders > 0) & (relaxed > 0))
        led = led[np.argsort(leaders[led], kind="stable")]
        self._places, self._leaders, self._relaxed = places[led], leaders[led], relaxed[led]

    def __getitem__(self, owner: int) -> tuple[np.ndarray, Floats]:
        own = slice(*self._leaders.searchsorted(np.array([owner, owner + 1], np.int32)).tolist())
        return self._places[own], self._relaxed[own]


def minimise(picture: Picture, energy: Energy, strokes: Strokes, options: Options) -> Relaxed:
    owners = energy.owners[energy.nodes]
    solution = energy.graph.solve_many(
        np.searchsorted(energy.objects, np.arange(1, strokes.objects + 2)),
        energy.nodes,
        np.where(owners == energy.objects, 1, -1).astype(np.int8),
        energy.unary,
        options.method,
        options.solver,
        options.solver_device,
        options.max_iterations,
    )
    relaxed = np.zeros(len(energy.regions), np.float32)
    x = np.clip(solution.x, 0, 1).astype(np.float32)
    np.maximum.at(relaxed, energy.nodes, x)
    leads = np.flatnonzero((x == relaxed[energy.nodes]) & (x > 0))
    leaders = energy.nearest.copy()
    leaders[energy.nodes[leads]] = energy.objects[leads]
    tied = leads[energy.objects[leads] == energy.nearest[energy.nodes[leads]]]
    leaders[energy.nodes[tied]] = energy.objects[tied]
    return Relaxed(energy, leaders, relaxed, solution, strokes.shared, picture.spacing)
