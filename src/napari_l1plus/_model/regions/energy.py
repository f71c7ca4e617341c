"""The energy that every method minimises, and its minimiser on the nodes.

Each object is one binary problem against everything else, posed only on the nodes where it can win.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._data.options import Options
from napari_l1plus._model.grids import Field, Floats, Indices, Ints, box_around
from napari_l1plus._model.labelling import Solve
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.regions.borders import outline_pixels
from napari_l1plus._model.regions.doubt import least_sure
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
        strokes: Strokes,
        spacing: tuple[float, ...],
    ) -> None:
        self.solve = Solve(solution, len(energy.regions), len(energy.regions.edges))
        self.edge_kind, self._regions = energy.edge_kind, energy.regions
        self._leaders, self._relaxed, self._strokes = leaders, relaxed, strokes
        chosen = leaders if strokes.shared else np.where(relaxed > 0.5, leaders, np.int32(0))
        self.least_sure = partial(
            least_sure, energy.regions, energy.owners, energy.margins, chosen, relaxed, strokes.grid
        )
        self._outline = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32)
        if energy.colours is not None:
            self._outline = outline_pixels(
                energy.regions, energy.colours, energy.owners, chosen, leaders, relaxed, spacing
            )

    def field(self, owner: int, least: float = 0.0) -> Field:
        """One object's relaxed labels where it leads, as far as they are above `least`."""
        regions, (pixels, leaders, relaxed), shared = self._regions, self._outline, self._strokes.shared
        table = np.append((self._leaders == owner) * (np.float32(1) if shared else self._relaxed), np.float32(0))
        own = np.flatnonzero((leaders == owner) & (shared | (relaxed > least)))
        places = np.column_stack(np.unravel_index(pixels[own], regions.labels.shape))
        first, past = regions.corners[:, table[:-1] > least]
        box = box_around(np.concatenate([first, past - 1, places, self._strokes.of_objects[owner - 1]]))
        nodes = regions.labels[box]
        table[self._on_outline] = 0
        values = table[nodes]
        values[tuple((places - [side.start for side in box]).T)] = 1 if shared else relaxed[own]
        return Field(box, values)

    @cached_property
    def _on_outline(self) -> Indices:
        return np.flatnonzero(np.bincount(self._regions.labels.reshape(-1)[self._outline[0]]))


def minimise(picture: Picture, energy: Energy, strokes: Strokes, options: Options) -> Relaxed:
    owners = energy.owners[energy.nodes]
    solution = energy.graph.solve_many(
        np.searchsorted(energy.objects, np.arange(1, strokes.objects + 2)),
        energy.nodes,
        np.where(owners == energy.objects, 1, -1).astype(np.int8),
        energy.unary,
        options.method,
        options.solver,
        options.device,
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
    return Relaxed(energy, leaders, relaxed, solution, strokes, picture.spacing)
