"""What an image layer's axes mean: one letter each, of T (any axis of frames), C, Z, Y and X.

The colour axis of an RGB layer is not among them, as it is not among napari's.
"""

from __future__ import annotations

from itertools import permutations
from typing import Any

from napari_l1plus._viewer.model.header import stated_axes

MOST_GUESSED_CHANNELS = 16
_LETTERS = {"t": "T", "time": "T", "frame": "T", "c": "C", "ch": "C", "channel": "C", "channels": "C"}
_LETTERS |= {"z": "Z", "depth": "Z", "plane": "Z", "y": "Y", "x": "X"}


def checked_axes(axes: Any, image: Any) -> str:
    if not isinstance(axes, str) or not _is_reading(axes.upper(), image.ndim):
        raise ValueError(
            f"axes is {axes!r}, but {image.name!r} has {image.ndim} axes besides any RGB colour; "
            f"give one letter for each, as in {_plain(image.ndim)!r}, with C for channels and T for frames."
        )
    return axes.upper()


def readings(ndim: int) -> list[str]:
    """The usual ways to read `ndim` axes, the plainest first."""
    found = [_plain(ndim)]
    for named in ("Z", "", "ZC", "C"):
        if len(named) <= ndim - 2:
            leading = named.rjust(ndim - 2, "T")
            found += ["".join(order) + "YX" for order in permutations(leading)]
            found.append(leading.replace("C", "") + "YX" + "C" * ("C" in named))
    return list(dict.fromkeys(found))


def guess_axes(image: Any, seeds: Any = None) -> str:
    """Go by the axis labels and units, then the file's header, then an axis that the seeds lack."""
    for guess in (_from_labels(image), _from_file(image), _from_seeds(image, seeds)):
        if _is_reading(guess, image.ndim):
            return guess
    return _plain(image.ndim)


def _plain(ndim: int) -> str:
    return "ZYX"[-ndim:].rjust(ndim, "T")


def _is_reading(axes: str, ndim: int) -> bool:
    once = axes.count("Y") == axes.count("X") == 1 and axes.count("Z") <= 1 and axes.count("C") <= 1
    return once and len(axes) == ndim and set(axes) <= set("TCZYX")


def _completed(known: list[str | None]) -> str:
    """Fill the gaps from the right, with X, Y, Z and then T."""
    unused = [letter for letter in "ZYX" if letter not in known]
    return "".join(reversed([letter or (unused.pop() if unused else "T") for letter in reversed(known)]))


def _from_labels(image: Any) -> str:
    known = [
        "T" if "[time]" in unit.dimensionality else _LETTERS.get(str(label).lower())
        for label, unit in zip(image.axis_labels, image.units, strict=True)
    ]
    return _completed(known) if any(known) else ""


def _from_file(image: Any) -> str:
    known = [axis.letter if axis.letter in "TCZYX" else None for axis in stated_axes(image)]
    return _completed(known) if any(known[:-2]) or known[-1:] == ["C"] else ""


def _from_seeds(image: Any, seeds: Any) -> str:
    if seeds is None or not hasattr(seeds, "level_shapes"):
        return ""
    painted = tuple(seeds.level_shapes[0])
    for level in image.level_shapes:
        shape = tuple(level)
        for axis, length in enumerate(shape):
            before, after = shape[:axis], shape[axis + 1 :]
            if 1 < length <= MOST_GUESSED_CHANNELS and painted in (before + after, (*before, 1, *after)):
                return _completed(["C" if other == axis else None for other in range(len(shape))])
    return ""
