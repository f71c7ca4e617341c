"""The Tracks layer. It is drawn from the table of the objects, so it needs no saving."""

from __future__ import annotations

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels

from napari_l1plus._ops.measure import Columns
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.grid import Grid
from napari_l1plus._viewer.layers.transforms import mapped

_HIGHEST_ID = 10**6  # napari takes memory for every id up to the highest, so beyond this the tracks are numbered anew


def show_tracks(viewer: ViewerModel, objects: Labels, table: Columns, image: Image, grid: Grid) -> None:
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
    ids, ranks = np.unique(np.array(table["index"]), return_inverse=True)
    tracks = (ranks + 1 if ids[-1] > _HIGHEST_ID else ids[ranks]).tolist()
    numbers = dict(zip(table["index"], tracks, strict=True))
    data = np.column_stack([np.array(tracks), *grid.for_layer(list(places.T), np.zeros(len(places)))])
    if (layer := own_layers.find(viewer, "tracks")) is not None:
        layer.color_by = "track_id"  # new data drop all other features
    layer = own_layers.show(viewer, "tracks", data, image, grid)
    layer.features = {"track_id": tracks, "object_id": table["index"]}
    layer.colormaps_dict["object_id"], layer.color_by = objects.colormap, "object_id"
    layer.graph = {child: [numbers[mother]] for child, mother in zip(tracks, table["parent_id"], strict=True) if mother}
