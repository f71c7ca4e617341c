"""The interface of a source of the region term."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from napari_l1plus._arrays.types import Block, Box
from napari_l1plus._data.examples import Example
from napari_l1plus._data.options import Options
from napari_l1plus._model.dabs import Dab
from napari_l1plus._model.grids import Field, Mask
from napari_l1plus._model.labelling import Solve, Stopwatch
from napari_l1plus._model.strokes import Strokes


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a source makes of one object. A source returns the very same estimate while its prompts stay the same."""

    chances: Field  # that each pixel belongs to the object
    confidence: float  # the overlap with the true object that the source expects
    edge_kind: str  # "step", "dark", "bright" or "map"
    smoothing: float = 1.0  # the weight of the boundary term that these chances call for
    readings: int = 1  # how many things the marks could mean
    reads_strokes: bool = False  # whether it holds for long strokes too, so that no region has to add to it


@dataclass(frozen=True, eq=False)
class Prompts:
    """All that the user has said. Objects are known by their owner numbers in `strokes`, which count from 1."""

    strokes: Strokes
    examples: Sequence[Example] = ()
    bounds: Mapping[int, Block] = field(default_factory=dict)
    readings: Mapping[int, int] = field(default_factory=dict)
    earlier: Mapping[int, Estimate] = field(default_factory=dict)  # what another source made of these prompts
    dabs: Sequence[Dab] = ()  # those of the strokes that are corrections
    uncorrected: Prompts | None = None  # the same prompts without those


class Source(Protocol):
    solves: list[Solve]  # the relaxations that its latest estimates took

    def estimates(
        self, prompts: Prompts, owners: Sequence[int], options: Options, watch: Stopwatch
    ) -> dict[int, Estimate]: ...


def beyond(bound: Block, box: Box) -> Mask:
    """Which pixels of `box` lie outside a user's box or lasso. One that is a single slice deep holds on every slice."""
    frame, mask = bound
    flat = mask.shape.index(1) if 1 in mask.shape else None
    places = [(at - frame[axis].start) * (axis != flat) for axis, at in enumerate(np.ogrid[box])]
    z, y, x = (np.clip(at, 0, size - 1) for at, size in zip(places, mask.shape, strict=True))
    return ~(mask[z, y, x] & (z == places[0]) & (y == places[1]) & (x == places[2]))
