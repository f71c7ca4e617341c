"""A simulated user, after the robot user of Gulshan et al. (CVPR 2010)."""

import numpy as np
from scipy import ndimage

from .photos import BACKGROUND, OBJECT

CORRECTIONS = 20
BRUSH_RADIUS = 8


def corrected(seeds, found, truth):
    """The seeds with one more dab, at the deepest point of the largest error, kept within its true region."""
    errors = []
    for label, wrong in (OBJECT, ~found & (truth == OBJECT)), (BACKGROUND, found & (truth == BACKGROUND)):
        parts, count = ndimage.label(wrong)
        if count:
            sizes = np.bincount(parts.ravel())[1:]
            errors.append((sizes.max(), label, parts == sizes.argmax() + 1))
    if not errors:
        return seeds
    _, label, region = max(errors, key=lambda error: error[0])
    (box,) = ndimage.find_objects(region.view(np.uint8))
    depth = ndimage.distance_transform_edt(np.pad(region[box], 1))[1:-1, 1:-1]
    row, column = np.add(np.unravel_index(depth.argmax(), depth.shape), [side.start for side in box])
    y, x = np.ogrid[: seeds.shape[0], : seeds.shape[1]]
    dab = ((y - row) ** 2 + (x - column) ** 2 <= BRUSH_RADIUS**2) & (truth == label)
    return np.where(dab, label, seeds).astype(seeds.dtype)


def session(segmenter, photo, method):
    """The result from the given strokes, then after each correction of this method's own errors."""
    seeds = photo.seeds
    # By default the conventional LP is solved by max-flow, which would make it graph cut by construction.
    solver = "highs" if method == "lp" else "auto"
    for _ in range(CORRECTIONS + 1):
        result = segmenter.segment(seeds, method=method, solver=solver)
        yield result
        seeds = corrected(seeds, result.labels == OBJECT, photo.truth)
