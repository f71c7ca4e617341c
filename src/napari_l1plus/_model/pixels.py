"""Relaxed labels of nodes -> labels of pixels."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import in_parallel, kernel
from napari_l1plus._model.energy import Energy
from napari_l1plus._model.intensities import Floats
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.strokes import Strokes
from napari_l1plus._model.superpixels import Ints

from napari_l1plus._model.tune import p as T


class PixelLabels:
    """A pixel takes its node's value. On an outline it takes a blend of the nearby nodes that look like it."""

    def __init__(self, picture: Picture, strokes: Strokes, energy: Energy, leaders: Ints, relaxed: Floats) -> None:
        self._shape, self._strokes, self._nodes = picture.shape, strokes, energy.regions.labels.reshape(-1)
        self._shared = not strokes.has_background
        # One entry more, for the -1 of pixels that are left out.
        self._leaders, self._relaxed = np.append(leaders, np.int32(0)), np.append(relaxed, np.float32(0))
        self._outline = _outline(energy, self._owners(leaders, relaxed, 0.5), leaders, relaxed, picture.spacing)

    def continuous(self) -> Floats:
        pixels, _, relaxed = self._outline
        return self._spread(self._relaxed, pixels, relaxed, self._strokes.owners > 0)

    def labels(self, threshold: float) -> NDArray[Any]:
        pixels, leaders, relaxed = self._outline
        values = self._strokes.values
        of_nodes = values[self._owners(self._leaders, self._relaxed, threshold)]
        of_outline = values[self._owners(leaders, relaxed, threshold)]
        return self._spread(of_nodes, pixels, of_outline, values[self._strokes.owners])

    def _owners(self, leaders: Ints, relaxed: Floats, threshold: float) -> Ints:
        """With no background, the objects share the image whatever the threshold."""
        return leaders if self._shared else np.where(relaxed > threshold, leaders, np.int32(0))

    def _spread(self, of_nodes: NDArray[Any], outline: Ints, of_outline: NDArray[Any], painted: NDArray[Any]) -> Any:
        out = np.empty(self._nodes.size, of_nodes.dtype)
        bits = f"u{out.itemsize}"  # one compiled kernel for each width, not for each type
        in_parallel(_look_up, out.size, of_nodes.view(bits), self._nodes, out.view(bits))
        out[outline] = of_outline
        out[self._strokes.occupied] = 0
        out[self._strokes.pixels] = painted
        return out.reshape(self._shape)


@kernel
def _look_up(start: int, stop: int, table: NDArray[Any], nodes: Ints, out: NDArray[Any]) -> None:
    for pixel in range(start, stop):
        out[pixel] = table[nodes[pixel]]


def _outline(
    energy: Energy, owners: Ints, leaders: Ints, relaxed: Floats, spacing: tuple[float, ...]
) -> tuple[Ints, Ints, Floats]:
    """The pixels of the nodes on an outline, with the leader and relaxed label of each."""
    regions = energy.regions
    if energy.colours is None:
        return np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32)
    first, second = regions.edges.T
    on_outline = np.zeros(len(regions), bool)
    on_outline[regions.edges[owners[first] != owners[second]]] = True
    nodes = np.flatnonzero(on_outline)
    offsets = np.concatenate([[0], regions.sizes[nodes].cumsum()])
    out = np.empty(offsets[-1], np.int32), np.empty(offsets[-1], np.int32), np.empty(offsets[-1], np.float32)
    lists = regions.pixel_starts, regions.pixels, regions.link_starts, regions.link_nodes
    sites = regions.means, regions.centres, leaders, relaxed
    in_parallel(_blend, len(nodes), nodes, offsets, lists, sites, energy.colours, np.array(spacing, np.float32), out, float(T.col), float(T.pos))
    return out


@kernel
def _blend(
    start: int,
    stop: int,
    nodes: NDArray[np.intp],
    offsets: NDArray[np.int64],
    lists: tuple[Ints, Ints, Ints, Ints],
    sites: tuple[Floats, Floats, Ints, Floats],
    colours: Floats,
    spacing: Floats,
    out: tuple[Ints, Ints, Floats], COL: float, POS: float
) -> None:
    """Colour and position are each measured against their spread over the node and its neighbours."""
    pixel_starts, pixels, link_starts, link_nodes = lists
    means, centres, leaders, relaxed = sites
    channels, _, height, width = colours.shape
    for index in range(start, stop):
        node = nodes[index]
        own = pixels[pixel_starts[node] : pixel_starts[node + 1]]
        near = np.empty(link_starts[node + 1] - link_starts[node] + 1, np.int32)
        near[0] = node
        colour_spread, position_spread = 1e-12, 1e-12
        for slot in range(1, len(near)):
            other = near[slot] = link_nodes[link_starts[node] + slot - 1]
            for k in range(channels):
                colour_spread += (means[other, k] - means[node, k]) ** 2
            for k in range(3):
                position_spread += (centres[other, k] - centres[node, k]) ** 2
        colour_gain = np.float32(COL * len(near) / colour_spread)
        position_gain = np.float32(POS * len(near) / position_spread)
        features = np.empty((3 + channels, len(own)), np.float32)
        for p in range(len(own)):
            row, x = divmod(own[p], width)
            z, y = divmod(row, height)
            features[0, p], features[1, p], features[2, p] = z * spacing[0], y * spacing[1], x * spacing[2]
            for k in range(channels):
                features[3 + k, p] = colours[k, z, y, x]
        sums = np.zeros((4, len(own)), np.float32)
        distance, total, value, strongest = sums[0], sums[1], sums[2], sums[3]
        first = offsets[index]
        for p in range(len(own)):
            out[0][first + p], out[1][first + p] = own[p], leaders[node]
        for other in near:
            distance[:] = 1
            for k in range(3 + channels):
                centre = centres[other, k] if k < 3 else means[other, k - 3]
                gain = position_gain if k < 3 else colour_gain
                for p in range(len(own)):
                    distance[p] += gain * (features[k, p] - centre) ** 2
            for p in range(len(own)):
                weight = (np.float32(1) / distance[p]) ** 3 + np.float32(1e-30)
                total[p] += weight
                value[p] += weight * relaxed[other]
                if weight * relaxed[other] > strongest[p]:
                    strongest[p], out[1][first + p] = weight * relaxed[other], leaders[other]
        for p in range(len(own)):
            out[2][first + p] = min(value[p] / total[p], np.float32(1))
