"""Colours of labels. In napari's own table the first few objects are all purple, and label 1 is dark brown."""

from __future__ import annotations

from colorsys import hsv_to_rgb

import numpy as np
from napari.layers import Labels, Points
from napari.utils import CyclicLabelColormap

from napari_l1plus._viewer.layers.inputs import KindInputs

_GOLDEN = (5**0.5 - 1) / 2
_CLEAR, _RED = (0.0, 0.0, 0.0, 0.0), (0.9, 0.1, 0.1, 1.0)


def label_colours(red_background: bool) -> CyclicLabelColormap:
    """Successive labels get distant hues, from orange to sky blue, since purple is lost on stained tissue.

    Red is kept for label 1 of the seeds; all others are alike in every layer."""
    hues = 0.09 + 0.47 * ((0.13 + _GOLDEN * np.arange(-1, 254)) % 1)
    first, *others = [(*hsv_to_rgb(hue, (0.9, 0.7)[at // 5 % 2], 1.0), 1.0) for at, hue in enumerate(hues, -1)]
    return CyclicLabelColormap(colors=[_CLEAR, _RED if red_background else first, *others])


def colour_kind(inputs: KindInputs) -> None:
    """Objects take the colour of their kind, if it has one. Regions and their strokes take those of their classes."""
    kind = inputs.kind
    if kind.is_regions:
        colours = CyclicLabelColormap(colors=[_CLEAR, _RED, *map(_rgba, map(kind.class_colour, range(2, 256)))])
        wanted = {"seeds": colours, "objects": colours}
    else:
        own = CyclicLabelColormap(colors=[_CLEAR, _rgba(kind.colour)]) if kind.colour else label_colours(False)
        wanted = {"seeds": label_colours(True), "objects": own}
    for role, colours in wanted.items():
        if (layer := getattr(inputs, role)) is not None:
            _set_colours(layer, colours)


def match_colours(layer: Labels, like: Labels | Points | None) -> None:
    """Show each object in the colour that it has in another layer, such as that of its strokes."""
    if isinstance(wanted := getattr(like, "colormap", None), CyclicLabelColormap):
        _set_colours(layer, wanted)


def _set_colours(layer: Labels, wanted: CyclicLabelColormap) -> None:
    if not np.array_equal(wanted.colors, layer.colormap.colors):
        layer.colormap = CyclicLabelColormap(colors=wanted.colors.copy())


def _rgba(colour: str) -> tuple[float, ...]:
    return (*(part / 255 for part in bytes.fromhex(colour[1:])), 1.0)
