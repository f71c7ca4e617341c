"""NRRD, by pynrrd, with the values in the same file or beside a header. The first axis varies fastest."""

from __future__ import annotations

import math
from io import BytesIO
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from napari_l1plus._arrays.types import Array
from napari_l1plus._data.axes import UNKNOWN
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.lazy import values_in
from napari_l1plus._io.limits import check_array
from napari_l1plus._io.orientation import affine_from
from napari_l1plus._io.raster import Axis, Raster
from napari_l1plus._io.series import Series

_KINDS = {"domain": "space", "space": "space", "time": "T", "???": UNKNOWN, "none": UNKNOWN}  # the others are channels


def read(path: Path) -> list[Series]:
    with path.open("rb") as file:
        header, offset = nrrd.read_header(iter(file.readline, b"")), file.tell()
    shape = tuple(header["sizes"].tolist()[::-1])
    dtype = nrrd.read_data(_no_values(header), BytesIO()).dtype
    check_array(path, shape, dtype)
    directions = header.get("space directions")
    sizes = header.get("spacings", [None] * len(shape))
    kinds = [_KINDS.get(kind.lower(), "C") for kind in header.get("kinds", ["none"] * len(shape))]
    if directions is not None:  # only the axes of space have one
        sizes = [float(np.linalg.norm(each)) for each in directions]
        kinds = ["space" if size > 0 else "T" if kind == "T" else "C" for size, kind in zip(sizes, kinds, strict=True)]
    space, space_units = iter("XYZTTTT"), iter(header.get("space units", ()))
    grid = []
    for kind, size, unit in zip(kinds, sizes, header.get("units", [None] * len(shape)), strict=True):
        letter, unit = (next(space), next(space_units, unit)) if kind == "space" else (kind, unit)
        grid.append(Axis.stated(letter, size, unit))

    detached = header.get("data file", header.get("datafile"))
    source = path.parent / detached if detached else path

    def opened() -> Raster:
        if not source.is_file():
            raise FileFault(f"{path} keeps its pixels in {detached}; put that file beside it, or save one .nrrd file.")
        skips = [header.get(f"{unit} skip", header.get(f"{unit}skip", 0)) for unit in ("line", "byte")]
        encoding, start = header["encoding"].lower(), 0 if detached else offset
        if encoding == "raw" and not skips[0]:
            start = start + skips[1] if skips[1] >= 0 else source.stat().st_size - math.prod(shape) * dtype.itemsize
            data: Array = values_in(source, start, shape, dtype, "")
        elif encoding in ("gzip", "gz", "bzip2", "bz2") and not skips[0] and skips[1] >= 0:
            data = values_in(source, skips[1], shape, dtype, encoding[0], start)
        else:
            data = nrrd.read(str(path), index_order="C")[0]
        rgb = header.get("kinds", [""])[0].lower() == "rgb-color"
        return Raster([data], tuple(grid[::-1]), rgb=rgb, affine=_affine(header))

    return [Series("", opened, files=(source,))]


def _affine(header: dict[str, Any]) -> np.ndarray | None:
    """Of a volume in a patient's space, such as "left-posterior-superior" or "LPS"."""
    space = str(header.get("space", "")).upper()
    sides = "".join(word[:1] for word in space.split("-")) if "-" in space else space
    columns = [each for each in header.get("space directions", ()) if np.isfinite(each).all()]
    if sides not in ("RAS", "LAS", "LPS") or len(columns) != 3:
        return None
    return affine_from(np.column_stack([*columns, header.get("space origin", np.zeros(3))]), sides)


def _no_values(header: dict[str, object]) -> dict[str, object]:
    """pynrrd tells the type of the values only by reading some."""
    kept = {"type": header["type"], "endian": header.get("endian", "little")}
    return kept | {"encoding": "raw", "dimension": 1, "sizes": np.zeros(1, int)}
