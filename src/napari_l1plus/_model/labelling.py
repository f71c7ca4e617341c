"""From each object's relaxed labels to the arrays of a result."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus import _compiled
from napari_l1plus._arrays.boxes import contains
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Report
from napari_l1plus._model.grids import Field, Floats
from napari_l1plus._model.strokes import Strokes
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._problems import Solution


class Solve(NamedTuple):
    """One call of the relaxation, and the size of its graph."""

    solution: Solution
    nodes: int
    edges: int


class Stopwatch:
    """Times the stages of a segmentation, less any compiling, and announces each."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        checkpoint(stage)
        start = time.perf_counter() - _compiled.seconds_compiling
        yield
        taken = time.perf_counter() - _compiled.seconds_compiling - start
        self.seconds[stage] = self.seconds.get(stage, 0) + max(taken, 0)


def report_of(solves: list[Solve], options: Options, watch: Stopwatch, edge_kind: str, objects: int) -> Report:
    solutions = [solve.solution for solve in solves]
    return Report(
        method=options.method,
        model=options.model,
        solver=", ".join(dict.fromkeys(solution.solver for solution in solutions)),
        device=", ".join(dict.fromkeys(solution.device for solution in solutions)),
        edge_kind=edge_kind,
        threshold=options.cutoff,
        objects=objects,
        nodes=sum(solve.nodes for solve in solves),
        edges=sum(solve.edges for solve in solves),
        variables=sum(solution.variables for solution in solutions),
        constraints=sum(solution.constraints for solution in solutions),
        nonzeros=sum(solution.nonzeros for solution in solutions),
        objective=sum(solution.objective for solution in solutions),
        gap=max((solution.gap for solution in solutions), default=0.0),
        converged=all(solution.converged for solution in solutions),
        seconds=watch.seconds,
        warnings=tuple(dict.fromkeys(text for solution in solutions for text in solution.warnings)),
    )


@dataclass(frozen=True, eq=False)
class Labelling:
    """A pixel goes to the object with the highest relaxed label there. Painted pixels keep their labels."""

    strokes: Strokes
    fields: list[Field]  # for each object
    solves: list[Solve]
    edge_kind: str
    least_sure: Callable[[], tuple[int, ...] | None]  # as (z, y, x)
    readings: Sequence[int] = ()  # for each object, how many things its marks could mean

    @cached_property
    def _highest(self) -> Floats:
        highest = np.zeros(self.strokes.grid, np.float32)
        for field in self.fields:
            np.maximum(highest[field.box], field.values, out=highest[field.box])
        highest.reshape(-1)[self.strokes.occupied] = 0
        highest.reshape(-1)[self.strokes.pixels] = self.strokes.owners > 0
        return highest

    def continuous(self) -> Floats:
        return self._highest

    def labels(self, threshold: float) -> np.ndarray:
        """With no background, the objects share the image whatever the threshold."""
        strokes, lowest = self.strokes, 0 if self.strokes.shared else threshold
        labels, highest = np.zeros(strokes.grid, strokes.values.dtype), self._highest
        for value, field in zip(strokes.values[:0:-1], self.fields[::-1], strict=True):  # a tie goes to the first
            leads = field.values == highest[field.box]
            leads &= field.values > lowest
            labels[field.box][leads] = value
        labels.reshape(-1)[strokes.occupied] = 0
        labels.reshape(-1)[strokes.pixels] = strokes.values[strokes.owners]
        return labels


def most_doubtful(chances: list[Field], relaxed: list[Field], strokes: Strokes) -> tuple[int, ...] | None:
    """An unpainted pixel on a bulge or bite of an outline, in a wide patch whose chances speak against its label."""
    need, spot, painted = 0.0, None, np.column_stack(np.unravel_index(strokes.pixels, strokes.grid))
    for field, placed in zip(chances, relaxed, strict=True):
        inside = (placed.on(field.box) > 0.5).astype(np.float32)
        against, radius = np.abs(inside - field.values), np.sqrt(inside.sum((1, 2)).max() / np.pi)
        against[tuple((painted[contains(field.box, painted)] - [side.start for side in field.box]).T)] = 0
        width = min(max(radius / 5, 1.5), 6)
        bulge = np.abs(inside - ndi.gaussian_filter(inside, 1.5 * width, axes=(1, 2)))
        doubt = against * ndi.gaussian_filter(against, width, axes=(1, 2)) * bulge
        index = np.unravel_index(doubt.argmax(), doubt.shape)
        if doubt[index] > need:
            need = float(doubt[index])
            spot = tuple(int(at) + side.start for at, side in zip(index, field.box, strict=True))
    return spot
