"""The energy on the pixels along all outlines of a frame. Its minimiser places them.

Each object has nodes of its own, so this is one problem an object, solved in one call. As in `band`, only pixels
within a slice are joined.
"""

from __future__ import annotations

import numpy as np

from napari_l1plus._data.options import Options
from napari_l1plus._model import constants
from napari_l1plus._model.band import LEAST_WEIGHT
from napari_l1plus._model.grids import Floats, Ints, Mask
from napari_l1plus._model.labelling import Solve
from napari_l1plus._model.track.frame_maps import Maps
from napari_l1plus.mrf._graph import Graph


def relax_rims(rough: Ints, held: Mask, maps: Maps, options: Options) -> tuple[Ints, Floats, Solve]:
    """The object that leads at each pixel, and its relaxed label. `held` pixels keep their `rough` labels."""
    looks, width = maps.looks, min(max(round(maps.looks.radius / 16), 1), 3)
    in_plane = np.argsort(looks.spacing[::-1], kind="stable")[:2]
    steps = np.cumprod([1, *rough.shape[:0:-1]])[in_plane]  # between flat indices, along the two finest axes
    lengths, labels = np.array(rough.shape[::-1])[in_plane], rough.reshape(-1)

    def beside(pixels: np.ndarray, distance: int) -> np.ndarray:
        """(4, pixels): the pixels so far away on each side, or the nearest in view."""
        places = pixels // steps[:, None] % lengths[:, None]
        ahead, behind = np.minimum(distance, lengths[:, None] - 1 - places), np.minimum(distance, places)
        return pixels + np.concatenate([ahead * steps[:, None], -behind * steps[:, None]])

    near = np.zeros(rough.shape, bool)
    for axis in rough.ndim - 1 - in_plane:
        along, marks = rough.swapaxes(0, axis), near.swapaxes(0, axis)
        for distance in range(1, width + 1):
            differs = along[distance:] != along[:-distance]
            marks[distance:] |= differs
            marks[:-distance] |= differs
    pixels = np.flatnonzero(near & ~held)
    around, own = labels[np.concatenate([beside(pixels, at) for at in range(1, width + 1)])], labels[pixels]
    rival = around[(around != own).argmax(0), np.arange(len(pixels))]
    lead = (1 + (around == own).sum(0) - (around == rival).sum(0)) / (len(around) + 1)
    lead += constants.INSIDE_LEAD * (2 * maps.inside.reshape(-1)[pixels] - 1) * (np.sign(own) - np.sign(rival))

    # A free node for the object at each pixel, and one for its rival. A neighbour that has none gets a fixed node.
    is_node = np.concatenate([own, rival]) > 0
    places, objects = np.tile(pixels, 2)[is_node], np.concatenate([own, rival])[is_node]
    nodes, count = np.full((2, rough.size), -1, np.int32), len(places)
    nodes[np.repeat([0, 1], len(pixels))[is_node], places] = np.arange(count)
    others = beside(places, 1)
    is_own = labels[others] == objects
    heads = nodes[1 - is_own, others]
    is_free = (heads >= 0) & (objects[heads] == objects)
    tails = np.broadcast_to(np.arange(count), heads.shape)
    once = is_free & (tails < heads)
    outline = maps.outline.reshape(-1) / np.float32(looks.usual_outline)
    weights = np.exp(-options.contrast * (outline[places] + outline[others]) / 2) + LEAST_WEIGHT
    edges, edge_weights, seeds = [np.column_stack([tails[once], heads[once]])], [weights[once]], [np.full(count, -1)]
    for side in 0, 1:  # fixed neighbours of one value act as one
        fixed = weights * (~is_free & (is_own == side))
        totals = np.sqrt((fixed**2).sum(0)) if options.method == "qp" else fixed.sum(0)
        joined = np.flatnonzero(totals)
        edges.append(np.column_stack([joined, sum(map(len, seeds)) + np.arange(len(joined))]))
        edge_weights.append(totals[joined])
        seeds.append(np.full(len(joined), side))
    total = max(sum(map(len, seeds)), 1)
    unary, seeded = np.zeros(total), np.zeros(total, np.int8)
    unary[:count] = -np.concatenate([lead, -lead])[is_node] / (options.smoothness * constants.RIM_SMOOTHNESS)
    seeded[: sum(map(len, seeds))] = np.concatenate(seeds)
    settings = options.method, options.solver, options.solver_device, options.max_iterations
    graph = Graph(total, np.concatenate(edges), np.concatenate(edge_weights))
    solution = graph.solve_many(np.array([0, total]), np.arange(total), seeded, unary, *settings)

    values = np.zeros(2 * len(pixels), np.float32)
    values[is_node] = np.clip(solution.x[:count], 0, 1)
    of_own, of_rival = values.reshape(2, -1)
    leaders, relaxed = rough.copy(), (rough > 0).astype(np.float32)
    leaders.reshape(-1)[pixels] = np.where(of_rival > of_own, rival, own)
    # Where two objects touch, what both decline is still no background.
    relaxed.reshape(-1)[pixels] = np.where((own > 0) & (rival > 0), 1, np.maximum(of_own, of_rival))
    return leaders, relaxed, Solve(solution, total, sum(map(len, edges)))
