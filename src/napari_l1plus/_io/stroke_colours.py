"""Strokes from a paint program -> seed values, by a rule that depends only on which colours are used."""

from __future__ import annotations

import colorsys
import re
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_l1plus._io.faults import FileFault

BACKGROUND_COLOURS = ("blue", "black", "red")  # the first that is painted is the background
_HUES = {15: "red", 45: "orange", 70: "yellow", 165: "green", 195: "cyan", 260: "blue", 345: "magenta", 360: "red"}
_MOST_THIN_COLOURS = 16
_MOST_GREYS = 32
_UNPAINTED = -1


def colour_name(colour: int) -> str:
    hue, saturation, value = colorsys.rgb_to_hsv(*(part / 255 for part in colour.to_bytes(3)))
    if value < 0.2 or saturation < 0.15:
        return "black" if value < 0.2 else "white" if value > 0.85 else "grey"
    return next(name for end, name in _HUES.items() if hue * 360 <= end)


def seeds_from_colours(
    path: Path, pixels: np.ndarray, background: int | None, background_colour: str | None
) -> tuple[np.ndarray, list[str]]:
    """`pixels` is (..., RGBA) in 8 bits. Returns the seeds, and lines that say how they were read."""
    painted = _painted(pixels)
    colours = _stroke_colours(path, painted)
    chosen = _background(path, colours, background_colour) if background is not None and colours else None
    free = (value for value in range(1, len(colours) + 2) if value != background)
    values = {colour: background if colour == chosen and background else next(free) for colour in colours}
    seeds = np.zeros(painted.shape, np.min_scalar_type(max(values.values(), default=0)))
    for colour, value in values.items():
        seeds[painted == colour] = value
    parts = [f"{_shown(c)} is {'background' if c == chosen else f'object {value}'}" for c, value in values.items()]
    notes = [f"Colours: {', '.join(parts)}."] if parts else []
    if chosen is not None and background_colour is None and len(colours) == 2:
        other = next(colour for colour in colours if colour != chosen)
        if _surrounds(painted == other, painted == chosen):
            notes.append(
                f"The object's strokes surround the background's; try --background-colour {colour_name(other)}."
            )
    return seeds, notes


def _painted(pixels: np.ndarray) -> np.ndarray:
    """Each pixel's colour as 0xRRGGBB, or `_UNPAINTED` on the canvas."""
    red, green, blue = (pixels[..., channel].astype(np.int32) for channel in range(3))
    painted = red << 16 | green << 8 | blue
    painted[pixels[..., 3] < 128] = _UNPAINTED
    colours, counts = np.unique(painted, return_counts=True)
    grey = (red == green) & (green == blue)
    if colours[0] != _UNPAINTED and not grey.all() and np.count_nonzero(np.bincount(red[grey])) > _MOST_GREYS:
        painted[grey] = _UNPAINTED  # painted over the grey image itself
    elif colours[0] != _UNPAINTED or counts.max() > painted.size / 2:
        painted[painted == colours[counts.argmax()]] = _UNPAINTED
    return painted


def _stroke_colours(path: Path, painted: np.ndarray) -> list[int]:
    """In order of hue. A colour that only fringes a solid stroke is the soft edge of a brush, and is left out."""
    plane = (1,) * (painted.ndim - 2)
    flat = ndimage.minimum_filter(painted, (*plane, 3, 3)) == ndimage.maximum_filter(painted, (*plane, 3, 3))
    solid = np.unique(painted[flat & (painted != _UNPAINTED)])
    in_solid = np.isin(painted, solid)
    fringe = ndimage.maximum_filter(in_solid, (*plane, 5, 5))
    rest = ~in_solid & (painted != _UNPAINTED)
    others, which, counts = np.unique(painted[rest], return_inverse=True, return_counts=True)
    thin = others[np.bincount(which, fringe[rest], len(others)) < 0.75 * counts]
    if len(thin) > _MOST_THIN_COLOURS:
        raise FileFault(
            f"{path} has {len(solid) + len(others)} colours; paint a few flat colours with a hard brush on an empty "
            "layer, and save that layer as PNG."
        )
    return sorted(map(int, (*solid, *thin)), key=_rainbow_order)


def _rainbow_order(colour: int) -> tuple[float, int]:
    hue = colorsys.rgb_to_hsv(*colour.to_bytes(3))[0]
    return (360 * hue + 15) % 360, colour  # reds lie on both sides of 0


def _background(path: Path, colours: list[int], asked: str | None) -> int | None:
    if asked is None and len(colours) == 1 and colour_name(colours[0]) != BACKGROUND_COLOURS[0]:
        return None  # one object, for use with --border-background
    for wanted in BACKGROUND_COLOURS if asked is None else [asked.strip().lower().replace("gray", "grey")]:
        code = int(wanted[-6:], 16) if re.fullmatch("#?[0-9a-f]{6}", wanted) else None
        found = [colour for colour in colours if colour == code or colour_name(colour) == wanted]
        if len(found) == 1:
            return found[0]
        if found:
            break
    raise FileFault(
        f"{path} is painted in {', '.join(map(_shown, colours[:12]))}; say which one is the background with "
        "--background-colour, or give --background none."
    )


def _shown(colour: int) -> str:
    return f"{colour_name(colour)} #{colour:06x}"


def _surrounds(outer: np.ndarray, inner: np.ndarray) -> bool:
    sides = zip(np.nonzero(outer)[-2:], np.nonzero(inner)[-2:], strict=True)
    return all(around.min() < within.min() and within.max() < around.max() for around, within in sides)
