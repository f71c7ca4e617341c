"""The energy that every method minimises, and its minimiser on the nodes.

Each object is one binary problem against everything else, posed only on the nodes where it can win.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._data.options import Options
from napari_l1plus._model.intensities import Floats
from napari_l1plus._model.regions import Regions
from napari_l1plus._model.superpixels import Ints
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


def minimise(energy: Energy, objects: int, options: Options) -> tuple[Ints, Floats, Solution]:
    """The leading object of each node, its relaxed label, and the solver's account."""
    owners = energy.owners[energy.nodes]
    solution = energy.graph.solve_many(
        np.searchsorted(energy.objects, np.arange(1, objects + 2)),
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
    return leaders, relaxed, solution
