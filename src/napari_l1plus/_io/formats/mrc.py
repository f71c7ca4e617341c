"""MRC and CCP4 maps, by mrcfile."""

from __future__ import annotations

import warnings
from pathlib import Path

import mrcfile
import numpy as np

from napari_l1plus._io.lazy import values_in
from napari_l1plus._io.raster import Raster, StepSizes, grid_from
from napari_l1plus._io.series import Series


def read(path: Path) -> list[Series]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # many programs leave out the marks that the standard asks for
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header, size = file.header, file.voxel_size
    shape, dtype = mrcfile.utils.data_shape_from_header(header), mrcfile.utils.data_dtype_from_header(header)
    if dtype == np.int8 and header.dmax > 127:  # IMOD and older programs mean bytes without a sign
        dtype = np.dtype(np.uint8)
    # The header says which axis of the specimen runs along sections, rows and columns.
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    axes = ["xyz"[at - 1] for at in order] if sorted(order) == [1, 2, 3] else "zyx"
    steps: StepSizes = {letter: (size[axis], "Å") for letter, axis in zip("ZYX", axes, strict=True)}
    grid, offset = grid_from("TZYX"[-len(shape) :], steps), header.nbytes + int(header.nsymbt)
    return [Series("", lambda: Raster([values_in(path, offset, shape, dtype)], grid))]
