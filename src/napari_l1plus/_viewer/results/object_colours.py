"""Colour a layer's objects by a column, and give it its own colours back afterwards."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_rgba
from napari.layers import Labels
from napari.utils import CyclicLabelColormap, DirectLabelColormap

from napari_l1plus._viewer.control.watcher import LayerWatcher

GREY = (0.6, 0.6, 0.6, 1.0)  # for a gap
_NO_CLASS = (1.0, 0.3, 0.3, 1.0)
_FADED = (0.5, 0.5, 0.5, 0.45)
_MOST_COLOURS = 2**16 - 2


def value_range(values: np.ndarray) -> tuple[float, float]:
    """The values at the two ends of the scale of colours. A few outliers do not stretch it."""
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, (1, 99)) if len(known) else (0, 1)
    return (float(low), float(high)) if low < high or not len(known) else (known.min(), known.max())


def scale_colours(shares: np.ndarray) -> np.ndarray:
    """From blue to red, without the dark ends, which would be lost on the image."""
    return colormaps["turbo"](0.12 + 0.76 * np.clip(shares, 0, 1))


def by_value(values: np.ndarray) -> np.ndarray:
    low, high = value_range(values)
    return np.where(np.isnan(values)[:, None], GREY, scale_colours((values - low) / (high - low or 1)))


def by_class(names: pd.Series, colours: Mapping[str, str]) -> np.ndarray:
    return np.array([*map(to_rgba, colours.values()), _NO_CLASS])[pd.Index(list(colours), object).get_indexer(names)]


class ObjectColours:
    def __init__(self, watcher: LayerWatcher) -> None:
        self._watcher = watcher
        self._layer: Labels = None
        self._own: Any = None  # the layer's own colour map
        self._shown: Any = None  # and the one that stands in for it

    def show(self, layer: Labels, ids: np.ndarray, colours: np.ndarray | None, faded: np.ndarray) -> None:
        """Without `colours`, the objects keep their own unless they are `faded`."""
        if layer is not self._layer or (colours is None and not faded.any()):
            self.restore()
        if (colours is None and not faded.any()) or not len(ids):
            return
        own = self._own if layer.colormap is self._shown else layer.colormap
        colours = np.where(faded[:, None], _FADED, own.map(ids.astype(layer.dtype)) if colours is None else colours)
        if ids.max() <= _MOST_COLOURS:  # napari takes seconds over a dictionary of many colours
            table = own.map(np.arange(min(ids.max() + 256, _MOST_COLOURS) + 1, dtype=np.uint16))
            table[ids] = colours
            wanted = CyclicLabelColormap(colors=table)
        else:
            wanted = DirectLabelColormap(
                color_dict={None: GREY, 0: "transparent", **dict(zip(ids.tolist(), colours, strict=True))}
            )
        with self._watcher.muted():
            layer.colormap = wanted
        self._layer, self._own, self._shown = layer, own, layer.colormap

    def restore(self) -> None:
        if self._layer is not None and self._layer.colormap is self._shown:
            with self._watcher.muted():
                self._layer.colormap = self._own
        self._layer = self._own = self._shown = None
