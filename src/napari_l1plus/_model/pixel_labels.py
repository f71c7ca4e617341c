"""Relaxed labels of nodes -> labels of pixels."""

from __future__ import annotations

import numpy as np

from napari_l1plus._compiled import in_parallel, kernel
from napari_l1plus._model.energy import Energy
from napari_l1plus._model.intensities import Floats
from napari_l1plus._model.borders import outline_pixels
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.strokes import Strokes
from napari_l1plus._model.superpixels import Ints


class PixelLabels:
    """A pixel takes its node's value. On an outline it takes a blend of the nearby nodes that look like it."""

    def __init__(self, picture: Picture, strokes: Strokes, energy: Energy, leaders: Ints, relaxed: Floats) -> None:
        self._shape, self._strokes, self._nodes = picture.shape, strokes, energy.regions.labels.reshape(-1)
        self._shared = not strokes.has_background
        # One entry more, for the -1 of pixels that are left out.
        self._leaders, self._relaxed = np.append(leaders, np.int32(0)), np.append(relaxed, np.float32(0))
        self.chosen = self._owners(leaders, relaxed, 0.5)
        self._outline = outline_pixels(energy, self.chosen, leaders, relaxed, picture.spacing)

    def continuous(self) -> Floats:
        pixels, _, relaxed = self._outline
        return self._spread(self._relaxed, pixels, relaxed, self._strokes.owners > 0)

    def labels(self, threshold: float) -> np.ndarray:
        pixels, leaders, relaxed = self._outline
        values = self._strokes.values
        of_nodes = values[self._owners(self._leaders, self._relaxed, threshold)]
        of_outline = values[self._owners(leaders, relaxed, threshold)]
        return self._spread(of_nodes, pixels, of_outline, values[self._strokes.owners])

    def _owners(self, leaders: Ints, relaxed: Floats, threshold: float) -> Ints:
        """With no background, the objects share the image whatever the threshold."""
        return leaders if self._shared else np.where(relaxed > threshold, leaders, np.int32(0))

    def _spread(self, of_nodes: np.ndarray, outline: Ints, of_outline: np.ndarray, painted: np.ndarray) -> np.ndarray:
        out = np.empty(self._nodes.size, of_nodes.dtype)
        bits = f"u{out.itemsize}"  # one compiled kernel for each width, not for each type
        in_parallel(_look_up, out.size, of_nodes.view(bits), self._nodes, out.view(bits))
        out[outline] = of_outline
        out[self._strokes.occupied] = 0
        out[self._strokes.pixels] = painted
        return out.reshape(self._shape)


@kernel
def _look_up(start: int, stop: int, table: np.ndarray, nodes: Ints, out: np.ndarray) -> None:
    for pixel in range(start, stop):
        out[pixel] = table[nodes[pixel]]
