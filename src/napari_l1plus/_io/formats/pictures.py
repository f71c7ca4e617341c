"""PNG and JPEG. Pixels are taken as stored, as napari takes them: no gamma, profile or EXIF rotation."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from napari_l1plus._io.faults import damaged, size_text
from napari_l1plus._io.lazy import first_bytes
from napari_l1plus._io.limits import check_piece
from napari_l1plus._io.raster import Raster, plain_grid
from napari_l1plus._io.series import Series

_PNG_BIT_DEPTH_AT = 24
_MOST_PIXELS_A_BYTE = 8 * 1032  # one bit a pixel, at deflate's best ratio
_MOST_JPEG_PIXELS_A_BYTE = 8 * 256  # one bit a block of 16 x 16

# The classes are used directly because `Image.open` refuses pictures of a size that slide scanners do write.


def read(path: Path) -> list[Series]:
    return [Series("", partial(_read_png if first_bytes(path, 4) == b"\x89PNG" else _read_jpeg, path))]


def _read_png(path: Path) -> Raster:
    with PngImageFile(path) as picture:
        content = path.read_bytes()
        depth = content[_PNG_BIT_DEPTH_AT]
        _check(path, (picture.height, picture.width), len(picture.getbands()) * -(-depth // 8), _MOST_PIXELS_A_BYTE)
        if picture.mode == "P":
            palette = np.zeros((256, 3), np.uint8)
            colours = np.reshape(picture.getpalette("RGB") or [], (-1, 3))
            palette[: len(colours)] = colours
            return Raster([np.array(picture)], plain_grid("YX"), palette=palette)
        deep_colour = depth == 16 and picture.mode in ("RGB", "RGBA")  # Pillow would keep only the high bytes
        data = imagecodecs.png_decode(content) if deep_colour else np.array(picture)
    samples = data.shape[2] if data.ndim == 3 else 1
    return Raster([data], plain_grid("YXC"[: data.ndim]), rgb=samples >= 3, alpha=samples in (2, 4))


def _read_jpeg(path: Path) -> Raster:
    with JpegImageFile(path) as picture:
        _check(path, (picture.height, picture.width), len(picture.getbands()), _MOST_JPEG_PIXELS_A_BYTE)
        data = np.array(picture if picture.mode == "L" else picture.convert("RGB"))
    return Raster([data], plain_grid("YXC"[: data.ndim]), rgb=data.ndim == 3, lossy=True)


def _check(path: Path, shape: tuple[int, int], pixel_bytes: int, pixels_a_byte: int) -> None:
    size = path.stat().st_size
    if shape[0] * shape[1] > size * pixels_a_byte:
        raise damaged(path, f"it claims {size_text(shape)} pixels, but has only {size} bytes")
    check_piece(path, shape, pixel_bytes)
