"""How large a file may claim to be. Headers are checked against these before any pixel is read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_l1plus._io.faults import FileFault, size_text

MAX_VALUES = 10**13
MAX_AXIS = 10**8
MAX_PLANES = 10**7
MAX_PIECE_BYTES = 2**31  # what must be decoded in one go: a chunk, a strip, or a whole PNG
_LEAST_CHUNK, _MOST_TINY_CHUNKS = 256, 10**6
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


def check_chunked(path: Path, shape: tuple[int, ...], chunks: tuple[int, ...] | None, dtype: np.dtype) -> None:
    check_array(path, shape, dtype)
    if chunks:
        check_piece(path, chunks, dtype.itemsize)
        count = math.prod(-(-length // step) for length, step in zip(shape, chunks, strict=True))
        if math.prod(chunks) < _LEAST_CHUNK and count > _MOST_TINY_CHUNKS:
            raise FileFault(f"{path} has {count:,} tiny chunks, which are too slow to read; rechunk it.")


def check_planes(path: Path, counts: Sequence[int]) -> None:
    if (planes := math.prod(map(int, counts))) > MAX_PLANES:
        raise FileFault(f"{path} claims {planes} planes, past the limit of {MAX_PLANES:.0e}; split or re-export it.")
