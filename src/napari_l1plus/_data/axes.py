"""What the axes of an image mean: one letter each, of T (time, or any other axis of frames), C, Z, Y and X."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from napari_l1plus._arrays.types import Index

UNKNOWN = "?"
SPACE = "ZYX"
MOST_UNNAMED_CHANNELS = 16  # a longer axis that the seeds lack is more likely a stack with the wrong seeds
_LETTERS = {"time": "T", "frame": "T", "ch": "C", "channel": "C", "channels": "C", "depth": "Z", "plane": "Z"}
_LETTERS |= {letter.lower(): letter for letter in "TCZYX"}

# How seeds may lie on an image, from the least to the most likely.
NO_FIT, ONE_FRAME, WITH_CHANNELS, EXACT = range(4)
Fits = Callable[[str, tuple[int, ...]], int]  # how well the seeds suit an image of these axes and this shape
Frame = tuple[int, ...]  # an index on each T axis
Item = TypeVar("Item")


def letter_of(name: object) -> str:
    """The letter for an axis of this name, such as "time" or "z"."""
    return _LETTERS.get(str(name).lower(), UNKNOWN)


def is_reading(axes: str) -> bool:
    """Whether the letters can describe an image: one plane, at most one Z and one C, and any number of T."""
    return set(axes) <= set("TCZYX") and all(axes.count(letter) in (1, letter in "YX") for letter in "CZYX")


def without(letters: str, axes: str, items: Sequence[Item]) -> tuple[Item, ...]:
    """Of one item an axis, such as a shape, those whose axes are not among `letters`."""
    return tuple(item for letter, item in zip(axes, items, strict=True) if letter not in letters)


def frame_index(axes: str, frame: Frame) -> Index:
    """The index of a frame in an array with these axes."""
    times = iter(frame)
    return tuple(next(times) if letter == "T" else slice(None) for letter in axes)


def guess_axes(known: str, shape: tuple[int, ...], fits: Fits | None = None) -> list[str]:
    """The ways to fill in the `UNKNOWN` letters that suit the seeds best, the plainest first."""
    scores = {axes: fits(axes, shape) if fits else NO_FIT for axes in _readings(known, shape) if is_reading(axes)}
    return [axes for axes, score in scores.items() if score == max(scores.values())]


def labels_fit(labels: tuple[int, ...], axes: str, shape: tuple[int, ...]) -> int:
    """How a label image of the shape `labels` lies on an image."""
    one_channel = tuple(1 if letter == "C" else length for letter, length in zip(axes, shape, strict=True))
    fits = {without("CT", axes, shape): ONE_FRAME, one_channel: WITH_CHANNELS, shape: WITH_CHANNELS}
    return (fits | {without("C", axes, shape): EXACT}).get(labels, NO_FIT)


def points_fit(coordinates: int, axes: str, shape: tuple[int, ...]) -> int:
    """How points with this many coordinates lie on an image."""
    fits = {len(without("CT", axes, shape)): ONE_FRAME, len(axes): WITH_CHANNELS, len(without("C", axes, shape)): EXACT}
    return fits.get(coordinates, NO_FIT)


def _readings(known: str, shape: tuple[int, ...]) -> Iterator[str]:
    """At most one open axis is channels. From the last backwards, the others are X, Y, Z, then frames."""
    short = [at for at, letter in enumerate(known) if letter == UNKNOWN and shape[at] <= MOST_UNNAMED_CHANNELS]
    for channel in [None, *short]:
        letters = ["C" if at == channel else letter for at, letter in enumerate(known)]
        spare = [letter for letter in SPACE if letter not in known]
        for at in reversed(range(len(known))):
            if letters[at] == UNKNOWN:
                letters[at] = spare.pop() if spare else "T"
        yield "".join(letters)
