"""Follows a long, thin object from view to view, at a scale at which the network can see its width."""

from __future__ import annotations

import numpy as np

from napari_l1plus._arrays.boxes import hull, inside
from napari_l1plus._model.grids import Field, joined_to
from napari_l1plus._model.sources.patches import MIDDLE, SIDE
from napari_l1plus._model.sources.sightings import Plane, Sighting
from napari_l1plus._progress import checkpoint

SLIMNESS = 9.0  # the least length of a ribbon in view, over its width
HALF_WIDTH = 3.5  # in cells, at the scale at which a ribbon is followed
MOST_VIEWS = 60
LEAST_CONFIDENCE = 0.5  # a view with less adds nothing to the ribbon
# A view is trusted most in its middle. Where the ribbon has less weight than SEEN, another view is centred on it.
_TRUST = np.prod(np.cos((np.indices((SIDE, SIDE), np.float32) - MIDDLE) * np.pi / SIDE), 0)
SEEN = 0.45


def is_ribbon(sighting: Sighting) -> bool:
    """Whether the object is slim, and either leaves the view or is too thin for it."""
    width = 2 * sighting.half_width
    is_coarse = sighting.half_width < 0.7 * HALF_WIDTH and min(sighting.view.steps) > 1
    return int(sighting.mask.sum()) > SLIMNESS * width**2 > 0 and (sighting.is_cut or is_coarse)


def followed(plane: Plane, start: Sighting, chances: Field) -> tuple[Field, float]:
    """The chances of the whole ribbon, and the network's mean confidence in its parts."""
    step = max(start.view.steps[0] * plane.spacing[0] * start.half_width / HALF_WIDTH, 0.5)
    first = 0.05  # the weight of the chances that it starts from
    votes, weights = Field(chances.box, first * chances.values), Field(chances.box, np.full_like(chances.values, first))
    confidences: list[float] = []
    while len(confidences) < MOST_VIEWS:
        checkpoint("outlines")
        unseen = np.argwhere((chances.values > 0.5) & (weights.values < SEEN))
        if not len(unseen):
            break
        unseen += [side.start for side in chances.box]
        centre = unseen[np.argmin(((unseen - plane.inside[0]) ** 2).sum(1))]
        sighting = plane.look(plane.view(centre.astype(float), step), len(confidences) % 8, chances)
        confidences.append(sighting.answer.confidence_in_view)
        view, box = sighting.view, hull([votes.box, sighting.view.box])
        places = [np.arange(side.start, side.stop) for side in view.box]
        trust, is_sure = view.spread(_TRUST, *places), confidences[-1] > LEAST_CONFIDENCE
        seen = view.spread(sighting.chances(plane.rim), *places) if is_sure else chances.on(view.box)
        votes, weights = Field(box, votes.on(box)), Field(box, weights.on(box))
        votes.values[inside(view.box, box)] += trust * seen
        weights.values[inside(view.box, box)] += trust
        chances = joined_to(Field(box, votes.values / (weights.values + 1e-3)), plane.inside)
    return chances, float(np.mean(confidences or [0]))
