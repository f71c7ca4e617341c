"""The overlap of a segmentation with the truth, and a simulated user after Gulshan et al. (CVPR 2010).

In seeds and truth, 1 is background and 2 and up are objects. A truth of 0 is not scored.
"""

import numpy as np
from scipy import ndimage
from skimage import measure

BRUSH_RADIUS = 8


def mistakes(labels: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return (np.maximum(labels, 1) != truth) & (truth > 0)


def overlap(labels: np.ndarray, truth: np.ndarray) -> float:
    """Intersection over union, averaged over the true objects."""
    size = int(max(labels.max(), truth.max())) + 1
    pairs = np.bincount((truth.astype(np.int64) * size + labels).ravel(), minlength=size**2).reshape(size, size)
    pairs[0] = 0
    common, true, found = pairs.diagonal()[2:], pairs.sum(1)[2:], pairs.sum(0)[2:]
    return float(np.mean(common[true > 0] / (true + found - common)[true > 0]))


def corrected(seeds: np.ndarray, labels: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The seeds with one more dab: on one slice, at the deepest point of the largest error, within its true region."""
    errors = measure.regionprops(measure.label(truth * mistakes(labels, truth), connectivity=1))
    if not errors:
        return seeds
    error = max(errors, key=lambda region: region.num_pixels)
    depth = ndimage.distance_transform_edt(np.pad(error.image, 1))
    centre = np.add(np.unravel_index(depth.argmax(), depth.shape), error.bbox[: truth.ndim]) - 1
    y, x = np.indices(truth.shape[-2:], sparse=True)
    dab = np.zeros(truth.shape, bool)
    dab[tuple(centre[:-2])] = np.hypot(y - centre[-2], x - centre[-1]) <= BRUSH_RADIUS
    label = truth[tuple(centre)]
    return np.where(dab & (truth == label), label, seeds).astype(seeds.dtype)
