"""Outlines along the pixels' edges, so that filling one gives the same pixels again."""

from __future__ import annotations

import numpy as np
import shapely


def outline_of(mask: np.ndarray) -> shapely.Geometry:
    """As (x, y) from the corner of a plane of booleans."""
    rows, ends = np.nonzero(np.diff(np.pad(mask, ((0, 0), (1, 1)))))
    return shapely.union_all(shapely.box(ends[::2], rows[::2], ends[1::2], rows[::2] + 1)).simplify(0)


def rings_of(outline: shapely.Geometry) -> list[np.ndarray]:
    """The vertices of each piece and each hole."""
    return [np.array(ring.coords)[:-1] for ring in shapely.get_rings(shapely.get_parts(outline))]
