"""What the user has said about seed labels, beyond painting them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from napari_l1plus._arrays.types import Block
from napari_l1plus._data.shapes import Shape, as_points


@dataclass(frozen=True)
class Hints:
    reopened: Mapping[int, int] = field(default_factory=dict)  # the id that a label's object had, and gets back
    joined: frozenset[int] = frozenset()  # labels that are one object even if they come out in pieces
    bounds: Mapping[int, Sequence[Sequence[float]]] = field(default_factory=dict)  # the corners of a box or lasso
    readings: Mapping[int, int] = field(default_factory=dict)  # what a label's marks mean, if not the likeliest thing

    @property
    def labels(self) -> set[int]:
        return {*self.reopened, *self.joined, *self.bounds, *self.readings}

    def without(self, labels: set[int]) -> Hints:
        return Hints(
            {label: old for label, old in self.reopened.items() if label not in labels},
            self.joined - labels,
            {label: corners for label, corners in self.bounds.items() if label not in labels},
            {label: reading for label, reading in self.readings.items() if label not in labels},
        )

    def with_readings(self, changed: Mapping[int, int]) -> Hints:
        """A reading of 0, the likeliest, needs no entry."""
        return replace(self, readings={label: at for label, at in {**self.readings, **changed}.items() if at})

    def bound_masks(self, shape: tuple[int, ...]) -> dict[int, Block]:
        return {label: polygon_mask(corners, shape) for label, corners in self.bounds.items()}


def polygon_mask(corners: Sequence[Sequence[float]], shape: tuple[int, ...]) -> Block:
    """The pixels inside a polygon that lies in one plane of an array. It must touch the array."""
    return as_points([Shape("area", [np.array(corners, float)])], shape).areas[0][0]
