"""Everything that the user has chosen."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from napari_l1plus._data.options import Options

PIXEL_LAYERS = ("mask", "boundary_map")
LAYERS = ("image", "seeds", "points", "background", "objects", *PIXEL_LAYERS)


@dataclass(frozen=True)
class Choices:
    image: Any = None
    channels: tuple[Any, ...] = ()  # more Image layers, read as channels of `image`
    seeds: Any = None
    points: Any = None
    background: Any = None
    objects: Any = None
    mask: Any = None
    boundary_map: Any = None
    axes: str = ""
    scope: str = "frame"
    keep_objects: bool = True
    options: Options = field(default_factory=Options)
    revision: int = 0  # goes up when the pixels of an image, mask or boundary map change

    def layers(self) -> list[Any]:
        return [layer for layer in (*(getattr(self, name) for name in LAYERS), *self.channels) if layer is not None]
