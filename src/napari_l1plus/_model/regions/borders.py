"""Places an outline to the pixel, within the superpixels that it runs between.

A node on a blurred edge has a colour between those of its two sides, so it speaks for its side with the colour
found just inside. Each pixel blends the relaxed labels of the nearby nodes, by how near and how alike they are.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import in_parallel, kernel
from napari_l1plus._model.constants import COLOUR_REACH, COLOUR_WEIGHT, OBJECT_SLACK
from napari_l1plus._model.grids import Floats, Ints, Mask
from napari_l1plus._model.regions.region_graph import Regions


def on_outline(regions: Regions, owners: Ints) -> Mask:
    """The nodes that touch another owner's."""
    ends, touching = owners.take(regions.edges), np.zeros(len(regions), bool)
    touching[regions.edges[ends[:, 0] != ends[:, 1]]] = True
    return touching


def outline_pixels(
    regions: Regions,
    colours: Floats,
    outline: Mask,
    painters: Ints,
    owners: Ints,
    leaders: Ints,
    relaxed: Floats,
    spacing: tuple[float, ...],
) -> tuple[Ints, Ints, Floats]:
    """The pixels of the nodes on an outline, with the leader and relaxed label of each."""
    nodes = np.flatnonzero(outline)
    lists = regions.pixel_starts, regions.pixels, regions.link_starts, regions.link_nodes
    inner = _inner_colours(nodes[painters[nodes] < 0], owners, painters, regions.means, lists)
    offsets = np.concatenate([[0], regions.sizes[nodes].cumsum()])
    out = np.empty(offsets[-1], np.int32), np.empty(offsets[-1], np.int32), np.empty(offsets[-1], np.float32)
    sites = regions.means, inner, regions.centres, leaders, relaxed
    in_parallel(_blend, len(nodes), nodes, offsets, lists, sites, colours, np.array(spacing, np.float32), out)
    return out


@kernel
def _inner_colours(
    nodes: NDArray[np.intp], owners: Ints, painters: Ints, means: Floats, lists: tuple[Ints, Ints, Ints, Ints]
) -> Floats:
    """`means`, with `nodes` given their owner's colour off the outline; in thin parts, that of its strokes."""
    pixel_starts, _, link_starts, link_nodes = lists
    inner, known_at = means.copy(), np.zeros(len(means), np.int8)
    known_at[nodes] = COLOUR_REACH + 1
    sums = np.empty(means.shape[1])
    for turn in range(1, COLOUR_REACH + 1):
        for node in nodes:
            if known_at[node] <= COLOUR_REACH:
                continue
            sums[:], total = 0, 0
            for link in range(link_starts[node], link_starts[node + 1]):
                near = link_nodes[link]
                if known_at[near] < turn and owners[near] == owners[node]:
                    size = pixel_starts[near + 1] - pixel_starts[near]
                    total += size
                    for k in range(len(sums)):
                        sums[k] += size * inner[near, k]
            if total:
                known_at[node] = turn
                for k in range(len(sums)):
                    inner[node, k] = sums[k] / total
    painted, counts = np.zeros((owners.max() + 1, len(sums))), np.zeros(owners.max() + 1)
    for node in range(len(means)):
        if painters[node] > 0:
            counts[owners[node]] += 1
            for k in range(len(sums)):
                painted[owners[node], k] += means[node, k]
    for node in nodes:
        if known_at[node] > COLOUR_REACH and counts[owners[node]]:
            for k in range(len(sums)):
                inner[node, k] = painted[owners[node], k] / counts[owners[node]]
    return inner


@kernel
def _blend(
    start: int,
    stop: int,
    nodes: NDArray[np.intp],
    offsets: NDArray[np.int64],
    lists: tuple[Ints, Ints, Ints, Ints],
    sites: tuple[Floats, Floats, Floats, Ints, Floats],
    colours: Floats,
    spacing: Floats,
    out: tuple[Ints, Ints, Floats],
) -> None:
    """Colour and position are each measured against their spread over the node and its neighbours."""
    pixel_starts, pixels, link_starts, link_nodes = lists
    means, inner, centres, leaders, relaxed = sites
    out_pixels, out_leaders, out_relaxed = out
    channels, _, height, width = colours.shape
    most = 1
    for index in range(start, stop):
        most = max(most, offsets[index + 1] - offsets[index])
    features, best = np.empty((3 + channels, most), np.float32), np.empty(most, np.int32)
    distance, total, value, strongest = [np.empty(most, np.float32) for _ in range(4)]
    for index in range(start, stop):
        node, first, size = nodes[index], offsets[index], offsets[index + 1] - offsets[index]
        links = link_starts[node], link_starts[node + 1]
        colour_spread, position_spread = 1e-12, 1e-12
        for link in range(*links):
            near = link_nodes[link]
            for k in range(channels):
                colour_spread += (inner[near, k] - inner[node, k]) ** 2 + 2 * (means[near, k] - means[node, k]) ** 2
            for k in range(3):
                position_spread += (centres[near, k] - centres[node, k]) ** 2
        colour_gain = np.float32(COLOUR_WEIGHT * (links[1] - links[0]) / colour_spread)
        position_gain = np.float32((links[1] - links[0]) / position_spread)
        for p in range(size):
            pixel = out_pixels[first + p] = pixels[pixel_starts[node] + p]
            row, x = divmod(pixel, width)
            z, y = divmod(row, height)
            features[0, p], features[1, p], features[2, p] = z * spacing[0], y * spacing[1], x * spacing[2]
            for k in range(channels):
                features[3 + k, p] = colours[k, z, y, x]
            total[p], value[p], strongest[p], best[p] = 0, 0, 0, leaders[node]
        for link in range(links[0] - 1, links[1]):
            near = link_nodes[link] if link >= links[0] else node
            label, leader = relaxed[near], leaders[near]
            for p in range(size):
                distance[p] = 1
            for k in range(3 + channels):
                centre = centres[near, k] if k < 3 else inner[near, k - 3]
                gain = position_gain if k < 3 else np.float32(colour_gain * (1 - OBJECT_SLACK * label))
                for p in range(size):
                    distance[p] += gain * (features[k, p] - centre) ** 2
            for p in range(size):
                closeness = np.float32(1) / min(distance[p], np.float32(1e10))
                weight = closeness * closeness * closeness
                total[p] += weight
                value[p] += weight * label
                best[p] = leader if weight * label > strongest[p] else best[p]
                strongest[p] = max(strongest[p], weight * label)
        for p in range(size):
            out_leaders[first + p], out_relaxed[first + p] = best[p], min(value[p] / total[p], np.float32(1))
