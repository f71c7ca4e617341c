"""Tell an image from another of its name and shape, after reading only a little of it."""

from __future__ import annotations

import hashlib
import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_l1plus._arrays.types import Array
from napari_l1plus._io.faults import reading
from napari_l1plus._io.images import open_raster

# Saved work holds these digests, so a change of any number here needs a new version of the format.
_PIECES, _PIECE_BYTES = 32, 2**15
_WHOLE_VALUES, _BOXES, _BOX_WIDTH = 2**22, 5, 256


@dataclass(frozen=True)
class Fingerprint:
    """The digest of the file is quick to check. That of the pixels outlasts a new header or a lossless format."""

    file: str | None = None
    pixels: str | None = None

    def __bool__(self) -> bool:
        return bool(self.file or self.pixels)

    def fits(self, path: Path, series: int | None) -> bool:
        if self.file and self.file == file_digest(path):
            return True
        return bool(self.pixels) and self.pixels == stored_pixels_digest(path, series)

    def has_size_of(self, path: Path) -> bool:
        """A first sieve, which reads nothing."""
        with suppress(OSError):
            return (self.file or "").startswith(f"{path.stat().st_size}:")
        return False

    def contradicts(self, other: Fingerprint) -> bool:
        pairs = [pair for pair in ((self.file, other.file), (self.pixels, other.pixels)) if all(pair)]
        return bool(pairs) and all(one != another for one, another in pairs)


def file_digest(path: Path) -> str | None:
    """Of its size, and of 1 MiB that is spread evenly over it. A folder has none."""
    with suppress(OSError):
        if path.is_file():
            size, digest = path.stat().st_size, hashlib.sha256()
            with path.open("rb") as file:
                for start in sorted({max(size - _PIECE_BYTES, 0) * at // (_PIECES - 1) for at in range(_PIECES)}):
                    file.seek(start)
                    digest.update(file.read(_PIECE_BYTES))
            return f"{size}:{digest.hexdigest()[:32]}"
    return None


def stored_pixels_digest(path: Path, series: int | None) -> str | None:
    with suppress(ValueError), reading(path):
        return pixels_digest(open_raster(path, series).data)
    return None


def pixels_digest(image: Array) -> str | None:
    """Of all values, or of a few boxes along the diagonal of a large image. Blank ones would tell nothing."""
    shape = image.shape
    if math.prod(shape) <= _WHOLE_VALUES:
        parts = [np.asarray(image)]
    else:
        plane = np.argsort(shape, kind="stable")[-2:]
        widths = [min(n, _BOX_WIDTH) if axis in plane or n <= 4 else 1 for axis, n in enumerate(shape)]
        corners = (np.subtract(shape, widths) * (2 * at + 1) // (2 * _BOXES) for at in range(_BOXES))
        parts = [np.asarray(image[tuple(map(slice, at.tolist(), (at + widths).tolist()))]) for at in corners]
    values = np.concatenate([part.real.ravel() for part in parts]).astype("<f8")
    if (values == values[:1]).all():
        return None
    return hashlib.sha256(str([int(n) for n in shape if n > 1]).encode() + values.tobytes()).hexdigest()[:32]
