"""Superpixels as a graph: who touches whom, over what area, and the means of any image over nodes and edges."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import count as counter

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from napari_l1plus._compiled import in_parallel, kernel
from napari_l1plus._model.grids import Floats, Ints
from napari_l1plus._progress import checkpoint


@dataclass(frozen=True)
class Regions:
    """Lengths, areas and volumes are in units of the finest pixel."""

    labels: Ints  # (Z, Y, X); -1 where left out
    pixel_starts: Ints  # node i holds the flat indices pixels[pixel_starts[i]:pixel_starts[i + 1]]
    pixels: Ints
    centres: Floats  # (N, 3)
    means: Floats  # (N, C)
    edges: Ints  # (E, 2)
    areas: Floats  # (E,) of the shared border
    slopes: Floats  # (E,) the mean change of colour from pixel to pixel across the border
    levels: Floats  # (E,) the mean of the first channel on the border
    link_starts: Ints  # node i has the links link_starts[i]:link_starts[i + 1]
    link_nodes: Ints  # the node at the other end of each link
    link_edges: Ints  # the edge of each link
    name: int = field(default_factory=counter().__next__)  # of these superpixels, among all that are ever made

    def __len__(self) -> int:
        return len(self.means)

    @property
    def sizes(self) -> Ints:
        return np.diff(self.pixel_starts)

    @property
    def lengths(self) -> Floats:
        """Of each edge, from centre to centre."""
        return np.maximum(np.linalg.norm(self.centres[self.edges[:, 0]] - self.centres[self.edges[:, 1]], axis=1), 1)

    @cached_property
    def corners(self) -> Ints:
        """(2, N, 3): the first pixel of each node's box, and the one past its last."""
        corners = np.zeros((2, len(self), 3), np.int32)
        corners[0] = self.labels.shape
        _node_corners(self.labels, corners)
        return corners

    def mean_square(self, first: Floats, second: Floats) -> Floats:
        """Of the difference between two (C, Z, Y, X) images, over each node."""
        totals = np.zeros(len(self))
        _add_squares(self.labels.reshape(-1), first.reshape(len(first), -1), second.reshape(len(first), -1), totals)
        return (totals / self.sizes).astype(np.float32)

    def border_mean(self, of_edges: Floats) -> NDArray[np.float64]:
        """The mean of an edge measure over each node's border."""
        ends, areas = self.edges.reshape(-1), self.areas.repeat(2)
        return np.bincount(ends, areas * of_edges.repeat(2), len(self)) / (np.bincount(ends, areas, len(self)) + 1e-9)

    def clumps(self, inside: NDArray[np.bool_]) -> Ints:
        """The connected parts of `inside`, each named by its first node; -1 outside."""
        return _clumps(self.link_starts, self.link_nodes, inside)

    def blurred(self, values: Floats, edge_weights: Floats, rounds: int) -> Floats:
        """Each round moves a node's values most of the way to the weighted mean of its neighbours'."""
        shape = len(self), len(self)
        mean = csr_array((edge_weights[self.link_edges], self.link_nodes, self.link_starts), shape=shape)
        mean.data /= mean.sum(1).repeat(np.diff(self.link_starts))
        for _ in range(rounds):
            values = 0.3 * values + 0.7 * (mean @ values)
        return values


def regions_of(labels: Ints, channels: Floats, spacing: tuple[float, ...]) -> Regions:
    """Measure the superpixels. Unused numbers in `labels` are closed up, in place."""
    checkpoint("graph")
    starts, pixels = _group_pixels(labels.reshape(-1))
    count = len(starts) - 1
    centres, means = np.empty((count, 3), np.float32), np.empty((count, len(channels)), np.float32)
    flat = channels.reshape(len(channels), -1)
    parts = in_parallel(_measure, count, labels, starts, pixels, flat, np.array(spacing), centres, means)
    edges = np.concatenate([part[0] for part in parts])
    areas, slopes, levels = np.concatenate([part[1] for part in parts]).T.astype(np.float32, order="C")
    return Regions(
        labels, starts, pixels, centres, means, edges, areas, slopes / areas, levels / areas, *_links(count, edges)
    )


@kernel
def _group_pixels(labels: Ints) -> tuple[Ints, Ints]:
    sizes = np.zeros(labels.max() + 1, np.int32)
    for label in labels:
        if label >= 0:
            sizes[label] += 1
    renumbered, starts = np.empty_like(sizes), np.zeros(len(sizes) + 1, np.int32)
    count = 0
    for label in range(len(sizes)):
        renumbered[label] = count
        if sizes[label]:
            starts[count + 1] = starts[count] + sizes[label]
            count += 1
    filled, pixels = starts.copy(), np.empty(starts[count], np.int32)
    for pixel in range(len(labels)):
        if labels[pixel] >= 0:
            node = labels[pixel] = renumbered[labels[pixel]]
            pixels[filled[node]] = pixel
            filled[node] += 1
    return starts[: count + 1], pixels


@kernel
def _add_squares(labels: Ints, first: Floats, second: Floats, totals: NDArray[np.float64]) -> None:
    for pixel in range(len(labels)):
        if labels[pixel] >= 0:
            for channel in range(len(first)):
                totals[labels[pixel]] += (first[channel, pixel] - second[channel, pixel]) ** 2


@kernel
def _node_corners(labels: Ints, corners: Ints) -> None:
    depth, height, width = labels.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                node = labels[z, y, x]
                if node >= 0 and (
                    x == 0 or x == width - 1 or node != labels[z, y, x - 1] or node != labels[z, y, x + 1]
                ):
                    for axis, at in enumerate((z, y, x)):
                        corners[0, node, axis] = min(corners[0, node, axis], at)
                        corners[1, node, axis] = max(corners[1, node, axis], at + 1)


@kernel
def _measure(
    start: int,
    stop: int,
    labels: Ints,
    starts: Ints,
    pixels: Ints,
    channels: Floats,
    spacing: NDArray[np.float64],
    centres: Floats,
    means: Floats,
) -> tuple[Ints, NDArray[np.float64]]:
    """Fill in the nodes' rows. Return their edges to later nodes, with area-weighted sums over each border."""
    depth, height, width = labels.shape
    flat = labels.reshape(-1)
    strides = (height * width, width, 1)
    faces = spacing[0] * spacing[1] * spacing[2] / spacing
    edge_to = np.full(len(means), -1, np.int32)
    edges, sums = np.empty((0, 2), np.int32), np.empty((0, 3))
    count = 0
    for node in range(start, stop):
        own = pixels[starts[node] : starts[node + 1]]
        room = count + min(6 * len(own), len(means))
        if room > len(edges):
            edges = np.concatenate((edges, np.empty((room, 2), np.int32)))
            sums = np.concatenate((sums, np.zeros((room, 3))))
        first = count
        sum_z = sum_y = sum_x = 0
        for pixel in own:
            row, x = divmod(pixel, width)
            z, y = divmod(row, height)
            sum_z, sum_y, sum_x = sum_z + z, sum_y + y, sum_x + x
            inside = (z > 0, z < depth - 1, y > 0, y < height - 1, x > 0, x < width - 1)
            for side in range(6):
                axis = side >> 1
                near = pixel + strides[axis] * (2 * (side & 1) - 1)
                if not inside[side] or flat[near] <= node:
                    continue
                if edge_to[flat[near]] < first:
                    edge_to[flat[near]] = count
                    edges[count, 0], edges[count, 1] = node, flat[near]
                    count += 1
                edge, change = edge_to[flat[near]], np.float32(0)
                for channel in range(len(channels)):
                    change += (channels[channel, pixel] - channels[channel, near]) ** 2
                sums[edge, 0] += faces[axis]
                sums[edge, 1] += faces[axis] * np.sqrt(change)
                sums[edge, 2] += faces[axis] * (channels[0, pixel] + channels[0, near]) / 2
        for axis, position in enumerate((sum_z, sum_y, sum_x)):
            centres[node, axis] = position * spacing[axis] / len(own)
        for channel in range(len(channels)):
            total = 0.0
            for pixel in own:
                total += channels[channel, pixel]
            means[node, channel] = total / len(own)
    return edges[:count], sums[:count]


@kernel
def _links(count: int, edges: Ints) -> tuple[Ints, Ints, Ints]:
    starts = np.zeros(count + 1, np.int32)
    for touched in edges.reshape(-1):
        starts[touched + 1] += 1
    for node in range(count):
        starts[node + 1] += starts[node]
    filled = starts.copy()
    nodes, link_edges = np.empty(edges.size, np.int32), np.empty(edges.size, np.int32)
    for edge in range(len(edges)):
        for end in range(2):
            node = edges[edge, end]
            nodes[filled[node]], link_edges[filled[node]] = edges[edge, 1 - end], edge
            filled[node] += 1
    return starts, nodes, link_edges


@kernel
def _clumps(starts: Ints, ends: Ints, inside: NDArray[np.bool_]) -> Ints:
    clumps, waiting = np.full(len(inside), -1, np.int32), np.empty(len(inside), np.int32)
    for first in range(len(inside)):
        if not inside[first] or clumps[first] >= 0:
            continue
        clumps[first], waiting[0], count = first, first, 1
        while count:
            count -= 1
            node = waiting[count]
            for near in ends[starts[node] : starts[node + 1]]:
                if inside[near] and clumps[near] < 0:
                    clumps[near], waiting[count] = first, near
                    count += 1
    return clumps
