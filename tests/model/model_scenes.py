"""Small images whose true segmentation is known."""

import numpy as np
from scipy import ndimage as ndi


def ball(shape, centre, radius, spacing=None):
    steps = spacing or (1,) * len(shape)
    return sum(((i - c) * s) ** 2 for i, c, s in zip(np.indices(shape), centre, steps, strict=True)) <= radius**2


def noisy(image, sigma=6, seed=0):
    return np.clip(image + np.random.default_rng(seed).normal(0, sigma, image.shape), 0, 255).astype(np.uint8)


def disc(shape=(96, 112), radius=24, spacing=None):
    """A bright ball, one dab on it and one on the background."""
    centre = tuple(size // 2 for size in shape)
    truth = ball(shape, centre, radius, spacing)
    seeds = np.zeros(shape, np.uint8)
    seeds[centre[:-2]][4:7, 4:30] = 1
    seeds[centre[:-2]][centre[-2] - 1 : centre[-2] + 2, centre[-1] - 5 : centre[-1] + 5] = 2
    return noisy(60 + 110 * truth), seeds, truth


def walled(sign, size=120, cells=12):
    """Equally bright cells with dark (-1) or bright (1) walls. The truth is 0 on the walls."""
    rng = np.random.default_rng(1)
    side = int(np.ceil(cells**0.5))
    centres = ((np.argwhere(np.ones((side, side))) + rng.uniform(0.25, 0.75, (side**2, 2))) * size / side).astype(int)
    seeds = np.zeros((size, size), np.uint8)
    seeds[tuple(centres.T)] = np.arange(2, len(centres) + 2)
    truth = seeds[tuple(ndi.distance_transform_edt(seeds == 0, return_distances=False, return_indices=True))]
    walls = ndi.maximum_filter(truth, 3) != ndi.minimum_filter(truth, 3)
    return noisy(128 + sign * 80 * walls), ndi.maximum_filter(seeds, 3), truth * ~walls


def overlap(found, truth):
    return (found & truth).sum() / (found | truth).sum()


def worst_overlap(labels, truth):
    return min(overlap((labels == value) & (truth > 0), truth == value) for value in np.unique(truth[truth > 1]))
