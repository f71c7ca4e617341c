"""Lay layers on their image by the affines of their files, which napari knows nothing of."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Labels, Layer

from napari_l1plus._io.images import read_image
from napari_l1plus._io.orientation import turned_like
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.layers.origins import origin_of
from napari_l1plus._viewer.layers.transforms import place, placement

_notices: WeakKeyDictionary[Layer, tuple[object, str]] = WeakKeyDictionary()  # with the id of the image they are about


def turn_to_image(inputs: Inputs) -> str:
    """Turn the Labels layers that are stored in another orientation than the image. Returns a notice of any misfit."""
    image, notices = inputs.image, []
    for layer in inputs.layers():
        if image is not None and layer is not image and "file" in layer.metadata:
            if layer not in _notices or _notices[layer][0] != image.unique_id:
                _notices[layer] = image.unique_id, _turn(layer, image)
            notices.append(_notices[layer][1])
    return "\n".join(filter(None, notices))


def _turn(layer: Layer, image: Image) -> str:
    path, image_path = Path(layer.metadata["file"]), origin_of(image).path
    if image_path is None:
        return ""
    try:
        wanted, stored = read_image(image_path, series=image.metadata.get("series")), read_image(path)
        if stored.shape != layer.data.shape:
            return ""
        turned = turned_like(wanted, Path(path.name), replace(stored, levels=[layer.data], notes=()))
    except ValueError as error:
        return str(error)
    if turned.data is not layer.data:
        if not isinstance(layer, Labels):  # saved work would read it from its file again, as it is stored
            return f"{path.name} is stored in another orientation than the image; convert it to labels to turn it."
        layer.data = np.ascontiguousarray(turned.data)
        place(layer, placement(image, range(image.ndim)[-layer.ndim :]))
        del layer.metadata["file"]
        return ""
    return " ".join(turned.notes)
