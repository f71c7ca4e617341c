"""The image layers of saved work, opened again from their files as the widget had them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus import _samples
from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import UNKNOWN
from napari_l1plus._io.faults import FileFault, size_text
from napari_l1plus._io.fingerprints import Fingerprint
from napari_l1plus._io.image_axes import guarded, viewable
from napari_l1plus._io.images import open_raster
from napari_l1plus._io.raster import Raster, plain_grid
from napari_l1plus._io.saved_work import SavedWork

_SAMPLES: dict[tuple[str, ...], Callable[[], np.ndarray]] = {
    ("napari-l1plus", "glands"): lambda: _samples.micrograph().image,
    ("napari-l1plus", "nuclei"): lambda: _samples.stack().image,
    ("napari-l1plus", "crowd"): lambda: _samples.culture(1)[0][0],
    ("napari-l1plus", "movie"): lambda: _samples.culture(10)[0],
}


@dataclass(frozen=True)
class SavedLayer:
    """`rank` is its place among the layers that one file was split into. `placement` and `look` are napari's."""

    role: str  # image, channels, mask or boundary_map
    name: str
    shape: tuple[int, ...]
    rgb: bool = False
    path: Path | None = None
    sample: tuple[str, ...] = ()
    rank: int = 0
    series: int | None = None  # which image of its file
    fingerprint: Fingerprint = field(default_factory=Fingerprint)
    differs: bool = False  # whether its file now holds another image
    placement: dict[str, Any] = field(default_factory=dict)
    look: dict[str, Any] = field(default_factory=dict)


def saved_layers(work: SavedWork) -> list[SavedLayer]:
    """The image, its further channels, and then any mask and boundary map that were not painted."""
    entries = work.widget.get("layers") or [  # work that the widget did not save has only its images
        {
            "role": "channels" if at else "image",
            "rank": image.channel,
            "rgb": (work.image_axes or "").endswith("C"),
            **vars(image),
        }
        for at, image in enumerate(work.images)
    ]
    layers = []
    for at, entry in enumerate(entries):
        given = {each.name: entry[each.name] for each in fields(SavedLayer) if each.name in entry}
        given |= {"path": entry.get("path") and Path(entry["path"]), "sample": tuple(entry.get("sample") or ())}
        if at < len(work.images):
            given |= {name: getattr(work.images[at], name) for name in ("name", "path", "fingerprint", "differs")}
        given["shape"] = tuple(entry["shape"])
        layers.append(SavedLayer(**given))
    return layers


def open_layer(layer: SavedLayer) -> Raster:
    """The layer's part of its file, without axes of length 1."""
    if layer.sample in _SAMPLES:
        image = _SAMPLES[layer.sample]()
        return Raster([image], plain_grid(UNKNOWN * image.ndim), rgb=layer.rgb)
    if layer.path is None:
        raise FileFault(f"{layer.name!r} did not come from a file.")
    if layer.differs:
        raise FileFault(f"{layer.path} is not the image that the work was drawn on; give that image with the work.")
    raster = guarded(layer.path, open_raster(layer.path, layer.series)).without_palette(layer.rgb)
    raster = (raster.without_alpha() if layer.rgb else raster).squeezed()

    def lengths(shape: tuple[int, ...]) -> list[int]:
        return [length for length in shape[: len(shape) - layer.rgb] if length > 1]

    if not layer.shape or lengths(raster.shape) == lengths(layer.shape):
        return raster
    for axis in sorted(range(len(raster.shape)), key=lambda axis: raster.axes[axis] != "C"):
        others = raster.shape[:axis] + raster.shape[axis + 1 :]
        if layer.rank < raster.shape[axis] and lengths(others) == lengths(layer.shape):
            return raster.at(axis, layer.rank)
    raise FileFault(f"{layer.name!r} was {size_text(layer.shape)}, but {layer.path} is {size_text(raster.shape)}.")


def layer_levels(layer: SavedLayer) -> list[Array]:
    """The data for napari, finest first, with the axes of length 1 that the layer had."""
    levels = viewable(open_layer(layer)).levels
    if len(levels[0].shape) >= len(layer.shape):
        return levels
    return [level[tuple(slice(None) if length > 1 else None for length in layer.shape)] for level in levels]
