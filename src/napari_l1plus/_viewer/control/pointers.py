"""What is drawn over the image to point at something: a ring, and the outlines of boxes and lassos."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.in_view import camera_of


def show_ring(selection: Selection, index: Sequence[int] | None, screen_pixels: float = 0) -> None:
    """Draw it around a pixel, or hide it."""
    viewer, inputs = selection.viewer, selection.inputs
    ring = own_layers.find(viewer, "marker")
    with selection.watcher.muted():
        if index is not None:
            place = np.array([(grid := inputs.grid()).for_layer(index, 0)])
            ring = own_layers.show(viewer, "marker", place, inputs.image, grid)
            ring.size = screen_pixels / camera_of(viewer).zoom / abs(ring.scale[-1])
            ring.border_width = min(0.25, 3.5 / screen_pixels)
        if ring is not None and ring.visible != (index is not None):
            ring.visible = index is not None


def show_bounds(selection: Selection, *more: Sequence[Sequence[float]]) -> None:
    """Outline the boxes and lassos, and any that is still being drawn."""
    viewer, inputs, grid = selection.viewer, selection.inputs, selection.grid()
    outlines = [*inputs.hints.bounds.values(), *more]
    if grid and (outlines or own_layers.find(viewer, "bounds", inputs.image, grid)):
        rings = [np.array([grid.for_layer(corner, 0) for corner in corners]) for corners in outlines]
        sides = [np.stack([ring, np.roll(ring, -1, axis=0) - ring], axis=1) for ring in rings]
        with selection.watcher.muted():
            data = np.concatenate([np.zeros((0, 2, len(grid.layer_shape))), *sides])
            layer = own_layers.show(viewer, "bounds", data, inputs.image, grid)
            layer.visible = bool(outlines)  # napari fails to draw an empty one in 3D
            layer.edge_width = 2 / camera_of(viewer).zoom / abs(layer.scale[-1])
