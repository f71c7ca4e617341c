"""The energy on the pixels along one object's outline. Its minimiser places that outline.

Only pixels within a slice are joined, which keeps the graph planar and so its factor small.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_l1plus._compiled import plain_kernel
from napari_l1plus._data.options import Options
from napari_l1plus._model.grids import Bytes, Floats, Ints, Mask, Vector
from napari_l1plus._model.labelling import Solve
from napari_l1plus.mrf._graph import Graph

BAND_WIDTH = 0.15  # of the object's radius, and from 1 to 3 pixels, to each side
DOUBTFUL_LEAD, MOST_DOUBTFUL = 0.85, 60_000  # pixels with a smaller lead join the band, unless there are too many
SMOOTHNESS_PER_RADIUS, MOST_SMOOTHNESS = 0.1, 6.0
LEAST_WEIGHT, PRESSURE = 0.02, 0.6
_FREE = 1


class Band(NamedTuple):
    """One object's problem. `places` are those of its nodes in `inside`, whose slices come first."""

    inside: Mask
    across: int
    places: Ints
    edges: Ints
    weights: Vector
    seeds: np.ndarray
    unary: Vector


def relax(
    lead: Floats, held: Mask, pixels: Floats, across: int, step_share: float, smoothing: float, options: Options
) -> tuple[Floats, Solve]:
    (relaxed,), solve = relax_together([band_of(lead, held, pixels, across, step_share, options, smoothing)], options)
    return relaxed, solve


def relax_together(bands: Sequence[Band], options: Options) -> tuple[list[Floats], Solve]:
    """As one graph of separate parts, since setting up a small graph takes longer than solving it."""
    starts = np.cumsum([0, *(len(band.places) for band in bands)]).tolist()
    edges = np.concatenate([band.edges + start for band, start in zip(bands, starts, strict=False)])
    weights, seeds, unary = map(np.concatenate, zip(*((b.weights, b.seeds, b.unary) for b in bands), strict=True))
    settings = options.method, options.solver, options.solver_device, options.max_iterations
    problem = np.array([0, len(seeds)]), np.arange(len(seeds)), seeds, unary
    solution = Graph(len(seeds), edges, weights).solve_many(*problem, *settings)
    fields = []
    for band, values in zip(bands, np.split(np.clip(solution.x, 0, 1), starts[1:-1]), strict=True):
        relaxed = band.inside.astype(np.float32)
        relaxed.reshape(-1)[band.places] = values
        fields.append(np.moveaxis(relaxed, 0, band.across) if band.across else relaxed)
    return fields, Solve(solution, len(seeds), len(edges))


def band_of(
    lead: Floats,
    held: Mask,
    pixels: Floats,
    across: int,
    step_share: float,
    options: Options,
    smoothing: float = 1.0,
    doubtful_lead: float = DOUBTFUL_LEAD,
) -> Band:
    """`lead` is the object's chance less that of its best rival. Slices lie across the axis `across`.

    `step_share` is how far the object is thought to end at steps. A wall is cut wherever the chances say.
    `smoothing` scales the boundary term. Pixels with less than `doubtful_lead` are free, however far from the outline.
    """
    if across:
        lead, pixels = (np.moveaxis(each, across - 3, -3) for each in (lead, pixels))
        held = np.moveaxis(held, across, 0)
    lead = np.ascontiguousarray(lead)
    inside, doubtful = lead > 0, np.abs(lead) < doubtful_lead
    radius = math.sqrt(np.count_nonzero(inside, (1, 2)).max() / math.pi) + 1
    free = doubtful.view(np.uint8) * np.uint8(np.count_nonzero(doubtful) < MOST_DOUBTFUL)
    _mark_band(inside, held.copy(), min(max(round(BAND_WIDTH * radius), 1), 3), free)
    smoothness = smoothing * min(SMOOTHNESS_PER_RADIUS * radius, MOST_SMOOTHNESS) / (1 + (len(lead) > 1))
    return band_on(free.view(bool), lead, pixels, step_share, smoothness, options)._replace(across=across)


def band_on(free: Mask, lead: Floats, pixels: Floats, step_share: float, smoothness: float, options: Options) -> Band:
    """The problem whose unknowns are the `free` pixels. Slices lie across the first axis."""
    inside, room, colours = lead > 0, np.count_nonzero(free), np.ascontiguousarray(pixels[:3])
    places, edges, steps = np.zeros(5 * room + 1, np.int32), np.empty((4 * room, 2), np.int32), np.empty(4 * room)
    count, edge_count = _join(free.view(np.uint8), colours, np.full(lead.shape, -1, np.int32), places, edges, steps)
    places, edges, steps = places[: max(count, 1)], edges[:edge_count], steps[:edge_count]

    steps *= options.contrast * edge_count / (steps.sum() + 1e-9)
    weights = step_share / (1 + steps**2) + (1 - step_share) / 2 + LEAST_WEIGHT
    sides = inside.reshape(-1)[places]
    # A short outline is a small one, so the inside is given back some of what its present outline costs.
    pressure = PRESSURE * weights[sides[edges[:, 0]] != sides[edges[:, 1]]].sum() / (2 * np.count_nonzero(inside) + 1)
    unary = -lead.reshape(-1)[places] / (options.smoothness * smoothness) - pressure
    return Band(inside, 0, places, edges, weights, np.where(free.reshape(-1)[places], -1, sides), unary)


@plain_kernel
def _mark_band(inside: Mask, held: Mask, width: int, states: Bytes) -> None:
    """Free the pixels near the outline, and fix those that are held."""
    depth, rows, columns = inside.shape
    for z in range(depth):
        for y in range(rows):
            for x in range(columns):
                down, right = min(y + 1, rows - 1), min(x + 1, columns - 1)
                if inside[z, y, x] != inside[z, down, x] or inside[z, y, x] != inside[z, y, right]:
                    for near_y in range(max(y + 1 - width, 0), min(y + 1 + width, rows)):
                        for near_x in range(max(x + 1 - width, 0), min(x + 1 + width, columns)):
                            states[z, near_y, near_x] = _FREE
        for y in range(rows):
            for x in range(columns):
                states[z, y, x] = 0 if held[z, y, x] else states[z, y, x]


@plain_kernel
def _join(states: Bytes, colours: Floats, nodes: Ints, places: Ints, edges: Ints, steps: Vector) -> tuple[int, int]:
    """List the free pixels and their neighbours, and the edges between them with their steps in colour."""
    depth, rows, columns = states.shape
    count = edge_count = 0
    for z in range(depth):
        for y in range(rows):
            for x in range(columns):
                if states[z, y, x] != _FREE:
                    continue
                for side in range(5):  # the pixel itself, then its neighbours
                    v, u = y + (side == 2) - (side == 1), x + (side == 4) - (side == 3)
                    if not (0 <= v < rows and 0 <= u < columns) or colours[0, z, v, u] != colours[0, z, v, u]:
                        continue
                    if nodes[z, v, u] < 0:
                        nodes[z, v, u], places[count] = count, (z * rows + v) * columns + u
                        count += 1
                    if side and (side % 2 == 0 or states[z, v, u] != _FREE):
                        step = 0.0
                        for channel in range(len(colours)):
                            step += (colours[channel, z, y, x] - colours[channel, z, v, u]) ** 2
                        edges[edge_count, 0], edges[edge_count, 1] = nodes[z, y, x], nodes[z, v, u]
                        steps[edge_count] = math.sqrt(step)
                        edge_count += 1
    return count, edge_count
