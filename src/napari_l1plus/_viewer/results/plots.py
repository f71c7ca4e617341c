"""The plot of the results panel: a histogram, a scatter plot, a measure over time, or the lineage tree."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from napari_l1plus._data.kinds import Limits
from napari_l1plus._io.atomic import publish
from napari_l1plus._io.faults import FileFault
from napari_l1plus._ops.summaries import numbers

LINEAGE = "lineage tree"
_PLAIN, _SELECTED, _LEFT_OUT = (0.2, 0.6, 0.9, 1.0), "#ff3b3b", (0.5, 0.5, 0.5, 0.5)
_REACH = 8  # screen pixels within which a click takes a point
_MOST_COLOURS = 64  # points of one colour are drawn many times faster, so a scale of colours is taken in steps


class Plotted(NamedTuple):
    rows: pd.DataFrame
    kept: np.ndarray
    colours: np.ndarray | None
    x: str
    y: str | None  # None for a histogram
    limits: Limits  # of the filter on `x`


class Plot(FigureCanvasQTAgg):
    """Calls `selected` with the rows under a click, or within a drag."""

    def __init__(self, selected: Callable[[np.ndarray], None]) -> None:
        super().__init__(Figure(layout="constrained", dpi=80))
        self._selected, self._axes = selected, self.figure.add_subplot()
        self.plotted: Plotted | None = None
        self.places, self._edges = np.zeros((0, 2)), np.zeros(0)  # of each row, and of a histogram's bars
        self._marks: list[Any] = []
        self._pressed: np.ndarray | None = None
        self._box: Any = Rectangle((0, 0), 0, 0)
        self.setMinimumSize(200, 110)
        self.mpl_connect("button_press_event", self._press)
        self.mpl_connect("motion_notify_event", self._move)
        self.mpl_connect("button_release_event", self._release)

    def show_plot(self, plotted: Plotted | None, paper: str, ink: str) -> None:
        self.plotted, self._marks = plotted, []
        self.figure.set_facecolor(paper)
        self._axes.clear()
        self._axes.set_visible(plotted is not None)
        if plotted is not None:
            self.places, self._edges = _draw(self._axes, plotted, ink)
            self._box = self._axes.add_patch(Rectangle((0, 0), 0, 0, color=ink, alpha=0.2, visible=False))
        self.draw_idle()

    def mark(self, rows: np.ndarray) -> None:
        while self._marks:
            self._marks.pop().remove()
        if self.plotted is not None and len(rows):
            x, y = self.places[rows].T
            if not len(self._edges):
                size = 7 if len(rows) < 100 else 3
                self._marks = self._axes.plot(x, y, "o", color=_SELECTED, markerfacecolor="none", markersize=size)
            elif len(rows) == 1:
                self._marks = [self._axes.axvline(x[0], color=_SELECTED)]
            else:
                counts = np.histogram(x[np.isfinite(x)], self._edges)[0]
                self._marks = [self._axes.stairs(counts, self._edges, color=_SELECTED, fill=True)]
        self.draw_idle()

    def save(self, path: Path) -> None:
        """Black on white, at a size for print. An SVG keeps its text as text."""
        if self.plotted is None:
            raise ValueError("There is no plot; commit some objects first.")
        if path.suffix.lower() not in (".svg", ".png"):
            raise FileFault(f"{path.name} names no format of plots; end it with .svg or .png.")
        figure = Figure((4.5, 3.2), layout="constrained")
        _draw(figure.add_subplot(), self.plotted, "black")
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            publish({path: partial(figure.savefig, dpi=300)}, overwrite=True)

    def _press(self, event: Any) -> None:
        self._pressed = np.array([event.x, event.y]) if self.plotted is not None and event.inaxes else None

    def _move(self, event: Any) -> None:
        if self._pressed is not None:
            low, high = self._dragged(event)
            self._box.set(bounds=(*low, *(high - low)), visible=True)
            self.draw_idle()

    def _release(self, event: Any) -> None:
        if self._pressed is None:
            return
        (low, high), places = self._dragged(event), self.places
        if np.abs(self._pressed - (event.x, event.y)).max() > _REACH / 2:
            inside = (places >= low) & (places <= high)
            rows = np.flatnonzero(inside[:, 0] if len(self._edges) else inside.all(axis=1))
        elif len(self._edges):
            bars = np.searchsorted(self._edges[1:-1], [*places[:, 0], low[0]], "right")
            rows = np.flatnonzero((bars[:-1] == bars[-1]) & np.isfinite(places[:, 0]))
        else:
            distances = np.hypot(*(self._axes.transData.transform(places) - self._pressed).T)
            rows = np.argsort(distances)[:1]
            rows = rows[distances[rows] <= _REACH]
        self._pressed = None
        self._box.set_visible(False)
        self._selected(rows)

    def _dragged(self, event: Any) -> np.ndarray:
        """The lower and the upper corner of the drag. In a histogram it spans the whole height."""
        ends = np.array([self._pressed, (event.x, event.y)])
        corners = np.sort(self._axes.transData.inverted().transform(ends), axis=0)
        if len(self._edges):
            corners[:, 1] = self._axes.get_ylim()
        return corners


def _draw(axes: Axes, plotted: Plotted, ink: str) -> tuple[np.ndarray, np.ndarray]:
    """Returns the place of each row, and the edges of any bars."""
    rows, kept, colours, x_name, y_name, limits = plotted
    is_tree, is_tracked, edges = x_name == LINEAGE, "parent_id" in rows, np.zeros(0)
    x = numbers(rows["frame" if is_tree else x_name])
    y = _tree_heights(rows) if is_tree else np.zeros(len(rows)) if y_name is None else numbers(rows[y_name])
    colours = np.where(kept[:, None], _PLAIN if colours is None else colours, _LEFT_OUT)
    places = np.column_stack([x, y])
    if y_name is None and not is_tree:
        edges = _draw_bars(axes, x, colours, kept)
    else:
        if is_tree or (x_name == "frame" and is_tracked):
            _draw_tracks(axes, rows, places, colours)
        for colour, own in _by_colour(colours):
            size = 1.5 if len(rows) > 2000 or is_tree else 3.5
            axes.plot(
                x[own], y[own], "o", color=colour, markersize=size, markeredgewidth=0, rasterized=len(rows) > 5000
            )
    for limit in limits:
        if limit is not None:
            axes.axvline(limit, color=ink, linestyle=":", linewidth=1)
    axes.set_xlabel("frame" if is_tree else x_name, color=ink, parse_math=False)
    axes.set_ylabel("" if is_tree else y_name or "count", color=ink, parse_math=False)
    for axis, values in (axes.xaxis, x), (axes.yaxis, y):
        axis.set_major_locator(MaxNLocator(5, integer=bool((values == np.round(values)).all())))
    axes.set_facecolor("none")
    axes.tick_params(colors=ink, left=not is_tree, labelleft=not is_tree)
    for side, spine in axes.spines.items():
        spine.set(color=ink, visible=side == "bottom" or (side == "left" and not is_tree))
    axes.autoscale_view()
    axes.set_autoscale_on(False)
    return places, edges


def _by_colour(colours: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each colour, with the rows that have it or one very near."""
    codes = np.round(colours * _MOST_COLOURS / 4) @ _MOST_COLOURS ** np.arange(4)
    return [(colours[first], codes == code) for code, first in zip(*np.unique(codes, return_index=True), strict=True)]


def _draw_bars(axes: Axes, values: np.ndarray, colours: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """A few colours, as of classes, are stacked. Whole numbers get a bar each, if they are not too many."""
    known = np.isfinite(values)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0, 1)
    if high - low <= 60 and (values[known] == np.round(values[known])).all():
        edges = np.arange(low - 0.5, high + 1)
    else:
        room = max(high - low, abs(high) * 1e-6, 1e-12)  # values that differ only by rounding need a width too
        edges = np.linspace(low, max(high, low + room), int(np.clip(2 * np.sqrt(known.sum()), 8, 60)) + 1)
    if len(groups := _by_colour(colours)) > 9:
        groups = [(np.array(_PLAIN), kept), (np.array(_LEFT_OUT), ~kept)]
    base = np.zeros(len(edges) - 1)
    for colour, own in sorted(groups, key=lambda group: -group[0][3]):
        top = base + np.histogram(values[known & own], edges)[0]
        axes.stairs(top, edges, baseline=base, color=colour, fill=True, linewidth=0)
        base = top
    return edges


def _draw_tracks(axes: Axes, rows: pd.DataFrame, places: np.ndarray, colours: np.ndarray) -> None:
    """A line from each row to the one before it: of its own track, or else the last of its mother's."""
    last: dict[int, int] = {}
    links = []
    for row, (label, mother) in enumerate(
        zip(rows["index"].tolist(), rows["parent_id"].fillna(0).tolist(), strict=True)
    ):
        if (before := last.get(label, last.get(mother))) is not None:
            links.append((before, row))
        last[label] = row
    pairs = np.array(links, np.intp).reshape(-1, 2)
    axes.add_collection(LineCollection(list(places[pairs]), colors=colours[pairs[:, 1]], linewidths=1))


def _tree_heights(rows: pd.DataFrame) -> np.ndarray:
    """Each track that does not divide has a line of its own, and a mother lies midway between her daughters."""
    mothers, daughters = dict(zip(rows["index"], rows["parent_id"].fillna(0), strict=True)), defaultdict(list)
    for label, mother in mothers.items():
        daughters[mother if mother in mothers else 0].append(label)
    order, waiting = [], daughters[0][::-1]
    while waiting:
        order.append(waiting.pop())
        waiting += daughters[order[-1]][::-1]
    heights = {label: float(-at) for at, label in enumerate(label for label in order if not daughters[label])}
    for label in reversed(order):
        if daughters[label]:
            heights[label] = float(np.mean([heights[each] for each in daughters[label]]))
    return rows["index"].map(heights).to_numpy(float)
