"""Which file, and which channel of it, an image layer came from."""

from __future__ import annotations

import glob
import re
import zlib
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.history import get_open_history

from napari_l1plus._io.fingerprints import Fingerprint, file_digest, pixels_digest, stored_pixels_digest
from napari_l1plus._io.recovery import ImageKey
from napari_l1plus._io.saved_layers import SavedLayer, layer_levels


@dataclass(frozen=True)
class Origin:
    path: Path | None = None
    sample: tuple[str, ...] = ()
    rank: int = 0  # its place among the layers that the file was split into
    digest: str | None = field(init=False)  # of the file as it was opened, since another may take its name

    def __post_init__(self) -> None:
        object.__setattr__(self, "digest", self.path and file_digest(self.path))


origins: WeakKeyDictionary[Layer, Origin] = WeakKeyDictionary()
_fingerprints: WeakKeyDictionary[Layer, Callable[[], Fingerprint]] = WeakKeyDictionary()
_recent: deque[Path] = deque(maxlen=20)  # files of layers, which may since have been split and removed


def origin_of(layer: Layer) -> Origin:
    return origins.get(layer, Origin())


def note_origins(viewer: ViewerModel) -> None:
    """Record the origin of each new layer, while it has its first name and its siblings."""
    for layer in viewer.layers:
        if layer not in origins:
            source = layer.source
            siblings = [other for other in viewer.layers if other.source == source and type(other) is type(layer)]
            if source.path and "://" not in source.path:
                origins[layer] = Origin(Path(source.path).absolute(), rank=siblings.index(layer))
                _recent.append(Path(source.path).absolute())
            else:
                origins[layer] = _split_from(layer) or Origin(sample=tuple(source.sample or ()))


def fingerprinting(image: Image) -> Callable[[], Fingerprint]:
    """A function that may run on another thread, since it reads pixels."""
    origin, series = origin_of(image), image.metadata.get("series")
    if origin.path is None:
        data = image.data[0] if image.multiscale else image.data
        return lambda: Fingerprint(pixels=pixels_digest(data))
    return _fingerprints.setdefault(image, cache(partial(_of_file, origin.path, origin.digest, series)))


def image_key(image: Image) -> ImageKey:
    """The same whenever this image is opened."""
    origin, data = origin_of(image), image.data
    if origin.path:
        return origin.path, f"{origin.rank} {image.metadata.get('series') or 0} {tuple(data.shape)}"
    pixels = data.flat[:: max(1, data.size // 4096)].tobytes() if isinstance(data, np.ndarray) else image.name.encode()
    return None, f"{tuple(data.shape)} {zlib.crc32(pixels)}"


def _of_file(path: Path, digest: str | None, series: int | None) -> Fingerprint:
    return Fingerprint(digest, stored_pixels_digest(path, series) if file_digest(path) == digest else None)


def _split_from(layer: Layer) -> Origin | None:
    """napari's Split Stack and Split RGB leave only a name, such as "cells layer 1". The pixels confirm the file."""
    if not isinstance(layer, Image) or not (named := re.fullmatch(r"(.+) layer ([0-9]+)", layer.name)):
        return None
    nearby = [
        path
        for folder in (*get_open_history(), ".")
        for path in Path(folder).glob(glob.escape(named[1].replace("/", "_")) + ".*")
    ]
    data = layer.data[0] if layer.multiscale else layer.data
    middle = tuple(slice(length // 2, length // 2 + 64) for length in data.shape)
    for path in sorted(dict.fromkeys([*reversed(_recent), *nearby]), key=lambda path: path.stem != named[1]):
        if path.stem != named[1] and not np.ptp(np.asarray(data[middle], float)):
            break  # blank pixels would match any file
        with suppress(ValueError, OSError):
            stored = layer_levels(
                SavedLayer("image", layer.name, tuple(data.shape), layer.rgb, path, rank=int(named[2]))
            )[0]
            if np.array_equal(stored[middle], data[middle], equal_nan=True):
                return Origin(path.absolute(), rank=int(named[2]))
    return None
