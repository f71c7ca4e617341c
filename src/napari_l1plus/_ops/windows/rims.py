"""The rim of a window: which objects reach it, and which of its pixels may stand in for a far background stroke."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from napari_l1plus._arrays.boxes import Box, bounds
from napari_l1plus._ops.windows.layout import Side

_DEPTH = 3  # pixels: an object this close to a side touches it, even if a line of background seeds lies between
_SAMPLES = 512


def rim(side: Side, depth: int) -> Box:
    axis, end = side
    return (slice(None),) * axis + (slice(-depth, None) if end else slice(depth),)


def touching(labels: np.ndarray, sides: Sequence[Side], seeds: np.ndarray | None = None) -> dict[Side, set[int]]:
    """The labels on each side that has any. With `seeds`, only parts joined to an object's own stroke count."""
    found = {side: set(np.unique(labels[rim(side, _DEPTH)]).tolist()) - {0} for side in sides}
    found = {side: values for side, values in found.items() if values}
    if seeds is None or not found:
        return found
    from skimage.measure import label

    parts = label(labels)
    is_seeded = np.zeros(parts.max() + 1, bool)
    is_seeded[parts[(seeds == labels) & (labels != 0)]] = True
    return touching(np.where(is_seeded[parts], labels, 0), list(found))


def appearance_samples(pixels: np.ndarray, painted: np.ndarray) -> np.ndarray:
    """Samples of the appearance under the painted pixels. Channels come last."""
    box = tuple(slice(max(side.start - 2, 0), side.stop + 2) for side in bounds(painted) or ())
    samples = _appearance(pixels[box])[painted[box]]
    return samples[:: max(1, len(samples) // _SAMPLES)]


def like_background(pixels: np.ndarray, sides: Sequence[Side], objects: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The pixels of the outermost layer that look far more like the samples `others` than like `objects`.

    Where an object crosses the rim it looks like itself and is left free, so the window can still grow there.
    """
    from scipy.ndimage import minimum_filter
    from scipy.spatial import KDTree

    scale = np.concatenate([objects, others]).std(axis=0) + np.finfo(np.float32).tiny
    to_objects, to_others = KDTree(objects / scale), KDTree(others / scale)
    found = np.zeros(pixels.shape[:-1], bool)
    for side in sides:
        face = _appearance(pixels[rim(side, _DEPTH)])[rim(side, 1)] / scale
        found[rim(side, 1)] |= minimum_filter(2 * to_others.query(face)[0] < to_objects.query(face)[0], 5)
    return found


def _appearance(pixels: np.ndarray) -> np.ndarray:
    """The local mean of each channel."""
    from scipy.ndimage import uniform_filter

    finite = np.nan_to_num(pixels.astype(np.float64), nan=0, posinf=0, neginf=0)
    return uniform_filter(finite, (3,) * (pixels.ndim - 1) + (1,))
