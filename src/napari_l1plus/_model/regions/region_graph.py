"""Superpixels as a graph: who touches whom, over what area, and the means of any image over nodes and edges."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count as counter

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from napari_l1plus._compiled import in_parallel, plain_kernel
from napari_l1plus._model.grids import Floats, Indices, Ints, Vector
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
        clumps = np.full(len(self), -1, np.int32)
        _name_clumps(self.link_starts, self.link_nodes, inside, np.empty_like(clumps), clumps)
        return clumps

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


def _group_pixels(labels: Ints) -> tuple[Ints, Ints]:
    sizes = np.zeros(labels.max() + 1, np.int32)
    _count_pixels(labels, sizes)
    starts = np.append(0, sizes[sizes > 0].cumsum()).astype(np.int32)
    pixels = np.empty(starts[-1], np.int32)
    _sort_pixels(labels, (sizes > 0).cumsum(dtype=np.int32) - 1, starts.copy(), pixels)
    return starts, pixels


@plain_kernel
def _count_pixels(labels: Ints, sizes: Ints) -> None:
    for pixel in range(len(labels)):
        if labels[pixel] >= 0:
            sizes[labels[pixel]] += 1


@plain_kernel
def _sort_pixels(labels: Ints, renumbered: Ints, filled: Ints, pixels: Ints) -> None:
    for pixel in range(len(labels)):
        if labels[pixel] >= 0:
            node = labels[pixel] = renumbered[labels[pixel]]
            pixels[filled[node]] = pixel
            filled[node] += 1


@plain_kernel
def _add_squares(labels: Ints, first: Floats, second: Floats, totals: NDArray[np.float64]) -> None:
    for pixel in range(len(labels)):
        if labels[pixel] >= 0:
            for channel in range(len(first)):
                totals[labels[pixel]] += (first[channel, pixel] - second[channel, pixel]) ** 2


@plain_kernel
def _node_corners(labels: Ints, corners: Ints) -> None:
    depth, height, width = labels.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                node = labels[z, y, x]
                if node >= 0 and (
                    x == 0 or x == width - 1 or node != labels[z, y, x - 1] or node != labels[z, y, x + 1]
                ):
                    for axis in range(3):
                        at = z if axis == 0 else y if axis == 1 else x
                        corners[0, node, axis] = min(corners[0, node, axis], at)
                        corners[1, node, axis] = max(corners[1, node, axis], at + 1)


def _measure(
    start: int,
    stop: int,
    labels: Ints,
    starts: Ints,
    pixels: Ints,
    channels: Floats,
    spacing: Vector,
    centres: Floats,
    means: Floats,
) -> tuple[Ints, Vector]:
    """Fill in the nodes' rows. Return their edges to later nodes, with area-weighted sums over each border."""
    room, parts = 8 * (stop - start) + len(means), list[tuple[Ints, Vector]]()
    image = labels.reshape(-1), np.array(labels.shape), channels, spacing, spacing.prod() / spacing
    while start < stop or not parts:
        edges, sums, edge_to = np.empty((room, 2), np.int32), np.zeros((room, 3)), np.full(len(means), -1, np.int32)
        start, count = _measure_nodes(start, stop, starts, pixels, *image, centres, means, edge_to, edges, sums)
        parts.append((edges[:count], sums[:count]))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


@plain_kernel
def _measure_nodes(
    start: int,
    stop: int,
    starts: Ints,
    pixels: Ints,
    labels: Ints,
    shape: Indices,
    channels: Floats,
    spacing: Vector,
    faces: Vector,
    centres: Floats,
    means: Floats,
    edge_to: Ints,
    edges: Ints,
    sums: Vector,
) -> tuple[int, int]:
    """Go on while there is room for edges. Return the next node, and how many edges there are."""
    height, width, count = shape[1], shape[2], 0
    for node in range(start, stop):
        if count + len(means) > len(edges):
            return node, count
        first, size = count, starts[node + 1] - starts[node]
        sum_z = sum_y = sum_x = 0
        for index in range(starts[node], starts[node + 1]):
            pixel = pixels[index]
            row = pixel // width
            z = row // height
            y, x = row - z * height, pixel - row * width
            sum_z, sum_y, sum_x = sum_z + z, sum_y + y, sum_x + x
            for side in range(6):
                axis, way = side >> 1, 2 * (side & 1) - 1
                at, stride = (z, height * width) if axis == 0 else (y, width) if axis == 1 else (x, 1)
                near = pixel + way * stride
                if not 0 <= at + way < shape[axis] or labels[near] <= node:
                    continue
                if edge_to[labels[near]] < first:
                    edge_to[labels[near]] = count
                    edges[count, 0], edges[count, 1] = node, labels[near]
                    count += 1
                edge, change = edge_to[labels[near]], np.float32(0)
                for channel in range(len(channels)):
                    change += (channels[channel, pixel] - channels[channel, near]) ** 2
                sums[edge, 0] += faces[axis]
                sums[edge, 1] += faces[axis] * math.sqrt(change)
                sums[edge, 2] += faces[axis] * (channels[0, pixel] + channels[0, near]) / 2
        for axis in range(3):
            centres[node, axis] = (sum_z if axis == 0 else sum_y if axis == 1 else sum_x) * spacing[axis] / size
        for channel in range(len(channels)):
            total = 0.0
            for index in range(starts[node], starts[node + 1]):
                total += channels[channel, pixels[index]]
            means[node, channel] = total / size
    return stop, count


def _links(count: int, edges: Ints) -> tuple[Ints, Ints, Ints]:
    ends = edges.reshape(-1)
    by_node = csr_array((np.ones(len(ends), bool), ends, np.arange(len(ends) + 1)), (len(ends), count)).tocsc()
    links = by_node.indices.astype(np.int32)
    return by_node.indptr.astype(np.int32), ends[links ^ 1], links >> 1


@plain_kernel
def _name_clumps(starts: Ints, ends: Ints, inside: NDArray[np.bool_], waiting: Ints, clumps: Ints) -> None:
    for first in range(len(inside)):
        if not inside[first] or clumps[first] >= 0:
            continue
        clumps[first], waiting[0], count = first, first, 1
        while count:
            count -= 1
            node = waiting[count]
            for link in range(starts[node], starts[node + 1]):
                near = ends[link]
                if inside[near] and clumps[near] < 0:
                    clumps[near], waiting[count] = first, near
                    count += 1
