"""The Tracks layer. It is drawn from the table of the objects, so it needs no saving."""

from __future__ import annotations

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_l1plus._ops.measure import Columns
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.grid import Grid
from napari_l1plus._viewer.layers.transforms import mapped


def show_tracks(viewer: ViewerModel, table: Columns, image: Image, grid: Grid) -> None:
    """Add, update or remove it. napari takes time first, then two or three axes."""
    if (
        "parent_id" not in table
        or not grid.axes.startswith("T")
        or grid.axes.count("T") > 1
        or len(grid.layer_shape) > 4
    ):
        if (layer := own_layers.find(viewer, "tracks", image, grid)) is not None:
            viewer.layers.remove(layer)
        return
    centroids = np.array([table[f"centroid_{letter.lower()}"] for letter in grid.axes], float).T
    places = mapped(np.linalg.inv(grid.to_world), centroids)
    places[:, 0] = table["frame"]
    data = np.column_stack([np.array(table["index"]), *grid.for_layer(list(places.T), np.zeros(len(places)))])
    layer = own_layers.show(viewer, "tracks", data, image, grid)
    layer.graph = {child: [mother] for child, mother in zip(table["index"], table["parent_id"], strict=True) if mother}
