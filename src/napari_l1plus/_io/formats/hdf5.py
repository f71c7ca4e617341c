"""HDF5, by h5py: Imaris files, and any others, in which each dataset is an image."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from napari_l1plus._arrays.types import Box
from napari_l1plus._data.axes import UNKNOWN, letter_of
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.lazy import LazyArray
from napari_l1plus._io.limits import check_chunked, check_planes
from napari_l1plus._io.raster import Axis, Raster, StepSizes, grid_from
from napari_l1plus._io.series import Planes, Series, from_planes

with suppress(ImportError):
    import hdf5plugin  # noqa: F401  (registers further compressions)


def read(path: Path) -> list[Series]:
    found = []

    def visit(name: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Dataset) and node.dtype.kind in "biuf" and sum(n > 1 for n in node.shape or ()) > 1:
            found.append(Series(name, partial(_dataset, path, name), math.prod(node.shape)))

    with _opened(path) as file:
        if "DataSet/ResolutionLevel 0" in file:
            return _imaris(path, file)
        file.visititems(visit)
    return found


def _opened(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking="best-effort")  # network drives often have no locks


def _read_box(path: Path, name: str, box: Box) -> np.ndarray:
    with _opened(path) as file:
        return file[name][box]


def _check(path: Path, data: h5py.Dataset) -> None:
    check_chunked(path, data.shape, data.chunks, data.dtype)
    for source in data.virtual_sources() if data.is_virtual else ():  # HDF5 would give zeros for one that is missing
        if source.file_name != "." and not any((at / source.file_name).is_file() for at in (path.parent, Path())):
            raise FileFault(f"{path} keeps its pixels in {source.file_name}; put that file beside it.")
    storage = data.id.get_create_plist()
    if not all(h5py.h5z.filter_avail(storage.get_filter(at)[0]) for at in range(storage.get_nfilters())):
        raise FileFault(f"{path} has a compression that HDF5 lacks; install it with `pip install hdf5plugin`.")


def _text(value: object) -> str:
    """Imaris stores text as an array of letters."""
    parts = np.ravel(np.asarray(value, object))
    return "".join(part.decode(errors="replace") if isinstance(part, bytes) else str(part) for part in parts)


def _dataset(path: Path, name: str) -> Raster:
    """Axes as ilastik, HDF5's own labels or an attribute `axes` name them; sizes as ilastik or Fiji give them."""
    with _opened(path) as file:
        data = file[name]
        _check(path, data)
        tags = json.loads(_text(data.attrs["axistags"]))["axes"] if "axistags" in data.attrs else []
        namings = [tag["key"] for tag in tags], _text(data.attrs.get("axes", "")), [each.label for each in data.dims]
        letters = list(map(letter_of, next(names for names in namings if len(names) == data.ndim)))
        steps: StepSizes = {letter_of(tag["key"]): (tag.get("resolution"), tag.get("unit")) for tag in tags}
        sizes = np.ravel(data.attrs.get("element_size_um", ()))
        steps |= {letter: (size, "µm") for letter, size in zip("XYZ", sizes[::-1], strict=False)}
        grid = grid_from(letters, steps)
        if set(letters) == {UNKNOWN} and len(sizes):  # the sizes are those of the last axes, short of any colours
            last = [at for at, length in enumerate(data.shape) if at < data.ndim - 1 or length > 4][::-1]
            known = {at: Axis.stated(UNKNOWN, size, "µm") for at, size in zip(last, sizes[::-1], strict=False)}
            grid = tuple(known.get(at, axis) for at, axis in enumerate(grid))
        return Raster([LazyArray(path, data.shape, data.dtype, partial(_read_box, path, name), data.chunks)], grid)


def _imaris(path: Path, file: h5py.File) -> list[Series]:
    def numbered(group: str, kind: str) -> int:
        return sum(name.startswith(kind) for name in file[group])

    def place(level: int, index: tuple[int, ...] = (0, 0)) -> str:
        return f"DataSet/ResolutionLevel {level}/TimePoint {index[0]}/Channel {index[1]}"

    def level(number: int) -> Planes:
        """A level's arrays are padded to whole chunks, and its attributes give the true size."""
        group = file[place(number)]
        _check(path, data := group["Data"])
        shape = tuple(int(_text(group.attrs.get(f"ImageSize{x}", n))) for x, n in zip("ZYX", data.shape, strict=True))
        return Planes(shape, data.dtype, lambda at, box: _read_box(path, f"{place(number, at)}/Data", box), data.chunks)

    def about(group: str) -> dict[str, str]:
        found = file.get(f"DataSetInfo/{group}")
        return {} if found is None else {key: _text(value) for key, value in found.attrs.items()}

    first = "DataSet/ResolutionLevel 0"
    counts = numbered(first, "TimePoint"), numbered(f"{first}/TimePoint 0", "Channel")
    check_planes(path, counts)
    links = (file.get(place(0, index), getlink=True) for index in np.ndindex(counts))
    linked = dict.fromkeys(path.parent / link.filename for link in links if isinstance(link, h5py.ExternalLink))
    if missing := [each.name for each in linked if not each.is_file()]:
        raise FileFault(f"{path} keeps its pixels in {missing[0]}; put that file beside it.")
    levels = [level(number) for number in range(numbered("DataSet", "ResolutionLevel"))]
    image, steps = about("Image"), StepSizes()
    for at, (letter, length) in enumerate(zip("XYZ", levels[0].shape[::-1], strict=True)):
        extent = float(image.get(f"ExtMax{at}", 0)) - float(image.get(f"ExtMin{at}", 0))
        steps[letter] = extent / length, image.get("Unit") or "µm"
    channels = [about(f"Channel {at}").get("Name", "") for at in range(counts[1])]
    found = from_planes(path, grid_from("TCZYX", steps), np.ones(counts, bool), levels, channels=channels)
    return [replace(series, files=tuple(linked)) for series in found]
