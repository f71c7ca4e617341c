"""How large a file may claim to be. Headers are checked against these before any pixel is read."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from napari_l1plus._io.faults import FileFault, size_text

MAX_VALUES = 10**13
MAX_AXIS = 10**8
MAX_PLANES = 10**7
MAX_PIECE_BYTES = 2**31  # what must be decoded in one go: a chunk, a strip, or a whole PNG
EAGER_BYTES = 2**28  # larger files are read piece by piece
# Larger frames are segmented in windows around the strokes. Nobody waits on each stroke here, so this is more than
# `segment` reads whole of a lazy image.
WHOLE_PIXELS, WHOLE_VALUES = 2**26, 2**29


def check_array(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise FileFault(f"{path} holds values of type {dtype}; save a plain array of real numbers.")
    if len(shape) < 2 or min(shape) < 1:
        raise FileFault(f"{path} holds an array of shape {shape}; give an image of two or more axes.")
    if math.prod(shape) > MAX_VALUES or max(shape) > MAX_AXIS:
        raise FileFault(
            f"{path} claims a size of {size_text(shape)}, past the limit of {MAX_VALUES:.0e} values or "
            f"{MAX_AXIS:.0e} along an axis; export it again, or crop it."
        )


def check_piece(path: Path, shape: tuple[int, ...], itemsize: int) -> None:
    if math.prod(shape) * itemsize > MAX_PIECE_BYTES:
        raise FileFault(
            f"{path} claims {size_text(shape)} values in one piece, past the limit of {MAX_PIECE_BYTES >> 30} GiB; "
            "export it again as a tiled TIFF, or as OME-Zarr with small chunks."
        )
