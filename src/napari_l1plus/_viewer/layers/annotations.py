"""The committed objects of each kind of the chosen image, as exports and the results panel take them."""

from __future__ import annotations

import re
from collections.abc import Callable

from napari.components import ViewerModel

from napari_l1plus._arrays.labels import copy_labels
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._io.annotation import Annotation, channel_names, table_columns
from napari_l1plus._io.saved_layers import SavedLayer
from napari_l1plus._ops.own_columns import keyed, with_own_columns
from napari_l1plus._viewer.layers.channels import channels_of
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.layers.origins import origin_of
from napari_l1plus._viewer.layers.pixels import pixels_of
from napari_l1plus._viewer.layers.request import make_request


def gather_annotations(viewer: ViewerModel, inputs: Inputs, name: str = "") -> Callable[[], list[Annotation]]:
    """Read the layers now. The function that comes back copies and measures the objects, and may run on any thread."""
    grid, image, origin = inputs.grid(), inputs.image, origin_of(inputs.image)
    name = name or re.sub(r'[\\/:*?"<>|]+', "_", image.name)
    x, y = (image.downsample_factors[grid.level][inputs.axes.index(letter)] for letter in "XY")
    corner = [grid.window[grid.axes.index(letter)].start for letter in "XY"]
    source = (origin.path, image.metadata.get("series") or 0, origin.rank) if origin.path else None
    layers = [
        (SavedLayer("", layer.name, (), layer.rgb, origin_of(layer).path, series=layer.metadata.get("series")), count)
        for layer, count in {each.layer: each.total for each in channels_of(inputs)}.items()
    ]
    kinds = [
        (
            make_request(viewer, each),
            each.labels(each.objects, grid) if each.objects else Patchwork(grid.shape, "uint16", []),
            keyed(each.objects.features) if each.objects else None,
            pixels_of(each.mask, image, grid)[0] if each.mask and each.kind.is_regions else None,
        )
        for each in inputs.each_kind()
    ]

    def annotations() -> list[Annotation]:
        found, names = [], channel_names(layers)
        for request, objects, table, mask in kinds:
            copy = copy_labels(objects)
            measured = table_columns(with_own_columns(request.measure(copy), table)) if table is not None else {}
            pixels = request.channels(), copy, grid.axes, request.spacing
            place = (x, y), corner, source
            found.append(
                Annotation(name, *pixels, measured, *place, request.kind, names, grid.unit_name, grid.time_unit, mask)
            )
        return found

    return annotations
