"""Places an outline to the pixel, within the superpixels that it runs between.

A node on a blurred edge has a colour between those of its two sides, so it speaks for its side with the colour
found just inside. Each pixel blends the relaxed labels of the nearby nodes, by how near and how alike they are.
"""

from __future__ import annotations

import numpy as np

from napari_l1plus._compiled import in_parallel, plain_kernel
from napari_l1plus._model.grids import Floats, Indices, Ints, Mask, Vector
from napari_l1plus._model.regions.region_graph import Regions

COLOUR_REACH = 3  # a colour from inside is carried over at most this many nodes
COLOUR_WEIGHT = 6.0  # weight against position
OBJECT_SLACK = 0.3  # objects vary more than background does, so their colour is matched less strictly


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
    inner = _inner_colours(regions, nodes[painters[nodes] < 0], owners, painters)
    offsets = np.concatenate([[0], regions.sizes[nodes].cumsum()])
    out = np.empty(offsets[-1], np.int32), np.empty(offsets[-1], np.int32), np.empty(offsets[-1], np.float32)
    lists = regions.pixel_starts, regions.pixels, regions.link_starts, regions.link_nodes
    sites, most = (regions.means, inner, regions.centres, leaders, relaxed), np.diff(offsets).max(initial=1)

    def blend(start: int, stop: int) -> None:
        distance, total, value, strongest = np.empty((4, most), np.float32)
        work = np.empty((3 + len(colours), most), np.float32), distance, total, value, strongest
        _blend(start, stop, nodes, offsets, *lists, *sites, colours, np.array(spacing, np.float32), *work, *out)  # type: ignore[arg-type]

    in_parallel(blend, len(nodes))
    return out


def _inner_colours(regions: Regions, nodes: Indices, owners: Ints, painters: Ints) -> Floats:
    """The mean colours, with `nodes` given their owner's colour off the outline; in thin parts, that of its strokes."""
    inner, known, sizes = regions.means.copy(), np.ones(len(regions), bool), regions.sizes
    known[nodes] = False
    ends = regions.edges[~known.take(regions.edges[:, 0]) | ~known.take(regions.edges[:, 1])]
    ends = ends[owners[ends[:, 0]] == owners[ends[:, 1]]]
    here, near = np.concatenate([ends, ends[:, ::-1]]).T

    def means(groups: Ints, colours: Floats, weights: np.ndarray, wanted: np.ndarray) -> Vector:
        sums = np.array([np.bincount(groups, weights * column) for column in colours.T])
        return np.asarray(sums[:, wanted] / np.bincount(groups, weights)[wanted]).T

    for _ in range(COLOUR_REACH):
        passing = known[near] & ~known[here]
        reached = np.unique(here[passing])
        inner[reached] = means(here[passing], inner[near[passing]], sizes[near[passing]], reached)
        known[reached] = True
    painted = np.flatnonzero(painters > 0)
    thin = nodes[~known[nodes] & np.isin(owners[nodes], owners[painted])]
    inner[thin] = means(owners[painted], regions.means[painted], np.ones(len(painted)), owners[thin])
    return inner


@plain_kernel
def _blend(
    start: int,
    stop: int,
    nodes: Indices,
    offsets: Indices,
    pixel_starts: Ints,
    pixels: Ints,
    link_starts: Ints,
    link_nodes: Ints,
    means: Floats,
    inner: Floats,
    centres: Floats,
    leaders: Ints,
    relaxed: Floats,
    colours: Floats,
    spacing: Floats,
    features: Floats,
    distance: Floats,
    total: Floats,
    value: Floats,
    strongest: Floats,
    out_pixels: Ints,
    out_leaders: Ints,
    out_relaxed: Floats,
) -> None:
    """Colour and position are each measured against their spread over the node and its neighbours."""
    channels, _, height, width = colours.shape
    for index in range(start, stop):
        node, first, size = nodes[index], offsets[index], offsets[index + 1] - offsets[index]
        links = link_starts[node], link_starts[node + 1]
        colour_spread, position_spread = 1e-12, 1e-12
        for link in range(links[0], links[1]):
            near = link_nodes[link]
            for k in range(channels):
                colour_spread += (inner[near, k] - inner[node, k]) ** 2 + 2 * (means[near, k] - means[node, k]) ** 2
            for k in range(3):
                position_spread += (centres[near, k] - centres[node, k]) ** 2
        colour_gain = np.float32(COLOUR_WEIGHT * (links[1] - links[0]) / colour_spread)
        position_gain = np.float32((links[1] - links[0]) / position_spread)
        for p in range(size):
            pixel = out_pixels[first + p] = pixels[pixel_starts[node] + p]
            z, y, x = pixel // width // height, pixel // width % height, pixel % width
            features[0, p], features[1, p], features[2, p] = z * spacing[0], y * spacing[1], x * spacing[2]
            for k in range(channels):
                features[3 + k, p] = colours[k, z, y, x]
            total[p], value[p], strongest[p], out_leaders[first + p] = 0, 0, 0, leaders[node]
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
                at = np.uint64(first + p)
                out_leaders[at] = leader if weight * label > strongest[p] else out_leaders[at]
                strongest[p] = max(strongest[p], weight * label)
        for p in range(size):
            out_relaxed[first + p] = min(value[p] / total[p], np.float32(1))
