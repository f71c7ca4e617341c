"""A folder of numbered files as one image, such as slice1.tif to slice40.tif, or t0_z0_c0.png and the rest."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_l1plus._arrays.types import Box
from napari_l1plus._data.axes import UNKNOWN, letter_of
from napari_l1plus._io.faults import FileFault, size_text
from napari_l1plus._io.lazy import LazyArray
from napari_l1plus._io.raster import Axis, Raster
from napari_l1plus._io.series import POSITION, Series, by_position, natural_order

_WORDS = {"slice": "Z", "sec": "Z", "section": "Z", "tp": "T", "timepoint": "T", "w": "C"}
_WORDS |= dict.fromkeys(("p", "pos", "position", "xy", "site", "scene", "series"), POSITION)


def read_slices(folder: Path, files: Sequence[Path], open_file: Callable[[Path], Raster]) -> list[Series]:
    """Files whose names differ only in their numbers make an image. Those that are alone are left out."""
    groups: dict[tuple[str | int, ...], list[Path]] = defaultdict(list)
    for file in sorted(files, key=lambda file: natural_order(file.name)):
        groups[tuple(natural_order(file.name.lower().replace(".tiff", ".tif"))[::2])].append(file)
    return [series for group in groups.values() if group[1:] for series in _group(folder, group, open_file)]


def _group(folder: Path, files: list[Path], open_file: Callable[[Path], Raster]) -> list[Series]:
    words = natural_order(files[0].name)[::2]
    numbers = [natural_order(file.name)[1::2] for file in files]
    columns = {at: column for at, column in enumerate(zip(*numbers, strict=True)) if len(set(column)) > 1}
    # A number that is new in each file, such as a time stamp, leaves the others nothing to say.
    if len(columns) > 1 and (running := [at for at, column in columns.items() if len(set(column)) == len(files)]):
        columns = {running[0]: columns[running[0]]}
    values = [sorted(set(column)) for column in columns.values()]
    counts, by_number = tuple(map(len, values)), dict(zip(zip(*columns.values(), strict=True), files, strict=False))
    prefixes = [re.findall("[a-z]*(?=[-_. =]*$)", str(words[at]))[0] for at in columns]
    letters = "".join(
        _WORDS.get(word) or letter_of(word).replace("Y", UNKNOWN).replace("X", UNKNOWN) for word in prefixes
    )

    def opened() -> Raster:
        if not len(files) == len(by_number) == math.prod(counts):
            raise FileFault(
                f"The numbers of the files like {files[0]} repeat or leave holes: there are {len(files)} for "
                f"{size_text(counts)} planes; keep one whole set in the folder."
            )
        first = open_file(files[0])

        def read(box: Box) -> np.ndarray:
            stack = np.empty([side.stop - side.start for side in box], first.data.dtype)
            for offset in np.ndindex(stack.shape[: len(counts)]):
                file = by_number[tuple(each[s.start + n] for each, s, n in zip(values, box, offset, strict=False))]
                data = (raster := open_file(file)).data
                if not np.array_equal(raster.palette, first.palette):  # type: ignore[arg-type]
                    raise FileFault(f"{file} has another palette than {files[0].name}; save them all as grey or RGB.")
                if data.shape != first.shape or not np.can_cast(data.dtype, first.data.dtype):
                    raise FileFault(
                        f"{file} is {size_text(data.shape)} {data.dtype}, but {files[0].name} is "
                        f"{size_text(first.shape)} {first.data.dtype}; move it out of the folder."
                    )
                stack[offset] = data[box[len(counts) :]]
            return stack

        own = ("T" if "Z" in first.axes else "Z") if letters == UNKNOWN else letters
        notes = [f"The {len(files)} files from {files[0].name} to {files[-1].name} were stacked."]
        if any(len(set(np.diff(each).tolist())) > 1 for each in values):
            notes.append("Their numbers have gaps, which were closed; check that no file is missing.")
        data = LazyArray(folder, counts + first.shape, first.data.dtype, read, (1,) * len(counts) + first.shape)
        grid, affine = (*map(Axis, own), *first.grid), first.affine if "Z" in first.axes else None
        return replace(first, levels=[data], grid=grid, dropped=(), notes=tuple(notes), affine=affine)

    name = re.sub("[0-9]+", "#", files[0].name)
    return by_position(Series(name, opened, len(files), tuple(files)), letters, counts)
