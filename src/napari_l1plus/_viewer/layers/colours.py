"""Colours of labels. In napari's own table the first few objects are all purple, and label 1 is dark brown."""

from __future__ import annotations

from colorsys import hsv_to_rgb

import numpy as np
from napari.layers import Labels, Points
from napari.utils import CyclicLabelColormap

_GOLDEN = (5**0.5 - 1) / 2


def label_colours(red_background: bool) -> CyclicLabelColormap:
    """Successive labels get distant hues. Red is kept for label 1 of the seeds; all others are alike in every layer."""
    hues = 0.12 + 0.76 * ((0.52 + _GOLDEN * np.arange(-1, 254)) % 1)
    first, *others = [(*hsv_to_rgb(hue, (0.9, 0.7)[at // 5 % 2], 1.0), 1.0) for at, hue in enumerate(hues, -1)]
    return CyclicLabelColormap(colors=[(0, 0, 0, 0), (0.9, 0.1, 0.1, 1.0) if red_background else first, *others])


def match_colours(layer: Labels, like: Labels | Points | None) -> None:
    """Show each object in the colour that it has in another layer, such as that of its strokes."""
    wanted = getattr(like, "colormap", None)
    if isinstance(wanted, CyclicLabelColormap) and not np.array_equal(wanted.colors, layer.colormap.colors):
        layer.colormap = CyclicLabelColormap(colors=wanted.colors.copy())
