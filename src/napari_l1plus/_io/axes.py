"""Which axis is which: from the file, from the user, or from the shape of the seeds."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from napari_l1plus._io.faults import FileFault, size_text
from napari_l1plus._io.raster import SPACE, UNKNOWN, Axis, Raster

_MOST_UNNAMED_CHANNELS = 8  # a longer axis that the seeds lack is more likely a stack with the wrong seeds

Fits = Callable[[str, tuple[int, ...]], int]  # how well the seeds suit (axes, shape): 0 is not at all


def named(path: Path, raster: Raster, axes: str) -> Raster:
    """Take the user's letters, which may count or skip the axes of length 1."""
    letters = axes.upper().replace("S", "C")
    if not re.fullmatch("[TCZYX]+", letters) or any(letters.count(x) not in (1, x in "YX") for x in "CZYX"):
        raise FileFault(f"--axes is {axes!r}; give one letter an axis from T, C, Z, Y and X, such as ZYX or YXC.")
    if len(letters) != len(raster.shape):
        raster = raster.squeezed()
    if len(letters) != len(raster.shape):
        raise FileFault(f"--axes is {axes!r}, but {path} is {size_text(raster.shape)}; give one letter an axis.")
    return _lettered(raster, letters)


def settled(path: Path, raster: Raster, fits: Fits) -> Raster:
    """Name the axes that the file leaves open, if the seeds allow only one reading."""
    if UNKNOWN not in raster.axes and "Y" in raster.axes and "X" in raster.axes:
        if any(raster.axes.count(letter) > 1 for letter in "CZYX"):
            raise FileFault(f"{path} has the axes {raster.axes}; name them with --axes, using T for frames.")
        return raster
    readings = list(_readings(raster.axes, raster.shape))
    if not any(fits(letters, raster.shape) for letters in readings):
        fits = likeliest  # so that the seeds' own message can name both shapes
    scores = [fits(letters, raster.shape) for letters in readings]
    best = [letters for letters, score in zip(readings, scores, strict=True) if score == max(scores)]
    if len(best) == 1 and best[0].count("T") == raster.axes.count("T"):  # frames are never guessed
        return _lettered(raster, best[0])
    raise FileFault(
        f"{path} ({size_text(raster.shape)}) does not name its axes, and they can be read in several ways; "
        f"give --axes, such as {' or '.join(best[:3]) or 'ZYX'}."
    )


def likeliest(axes: str, shape: tuple[int, ...]) -> int:
    """Stands in for seeds: a short last axis is colour, and any other is depth."""
    return 2 if axes[-1] == "C" and shape[-1] in (3, 4) else int("C" not in axes)


def without_channels(axes: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for letter, length in zip(axes, shape, strict=True) if letter != "C")


def _readings(axes: str, shape: tuple[int, ...]) -> Iterator[str]:
    """At most one open axis is channels. From the last backwards, the others are X, Y, Z, then frames."""
    short = [at for at, letter in enumerate(axes) if letter == UNKNOWN and shape[at] <= _MOST_UNNAMED_CHANNELS]
    for channel in [None] if "C" in axes else [None, *short]:
        letters = ["C" if at == channel else letter for at, letter in enumerate(axes)]
        spare = [letter for letter in SPACE if letter not in axes]
        for at in reversed(range(len(axes))):
            if letters[at] == UNKNOWN:
                letters[at] = spare.pop() if spare else "T"
        if "Y" in letters and "X" in letters:
            yield "".join(letters)


def _lettered(raster: Raster, letters: str) -> Raster:
    def renamed(axis: Axis, letter: str) -> Axis:
        same_kind = axis.letter in (letter, UNKNOWN) or (axis.letter in SPACE and letter in SPACE)
        return replace(axis, letter=letter) if same_kind else Axis(letter)  # seconds are no depth

    colour = letters[-1] == "C"
    grid = tuple(map(renamed, raster.grid, letters))
    return replace(raster, grid=grid, rgb=raster.rgb and colour, alpha=raster.alpha and colour)
