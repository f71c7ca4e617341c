"""Made-up images with known objects, and the score of a search."""

import numpy as np
from scipy import ndimage as ndi


def blobs(shape=(200, 240), radius=9.0, pitch=30, seed=0, spacing=None, noise=0.08):
    """Bright balls on a shaken lattice, and their labels from 2 up."""
    random, steps = np.random.default_rng(seed), np.array(spacing or [1.0] * len(shape))
    places, truth = np.moveaxis(np.indices(shape), 0, -1) * steps, np.zeros(shape, np.uint16)
    for label, cell in enumerate(np.ndindex(*(shape * steps // pitch).astype(int)), 2):
        middle = (np.add(cell, 0.5) + random.uniform(-0.1, 0.1, len(shape))) * pitch
        box = tuple(
            slice(int(at * pitch / step), int((at + 1) * pitch / step)) for at, step in zip(cell, steps, strict=True)
        )
        truth[box][np.linalg.norm(places[box] - middle, axis=-1) < radius * random.uniform(0.85, 1.15)] = label
    shades = np.r_[0, 0, random.uniform(0.8, 1.2, truth.max())]
    return ndi.gaussian_filter(shades[truth], 1 / steps) + random.normal(0, noise, shape), truth


def walled(shape=(160, 160), pitch=22, seed=0):
    """Cells that fill the image, within dark walls."""
    random, centres = np.random.default_rng(seed), np.zeros(shape, np.uint16)
    for label, cell in enumerate(np.ndindex(*(np.array(shape) // pitch)), 2):
        centres[tuple(((np.add(cell, 0.5) + random.uniform(-0.25, 0.25, 2)) * pitch).astype(int))] = label
    truth = centres[tuple(ndi.distance_transform_edt(centres == 0, return_indices=True)[1])]
    walls = ndi.maximum_filter(truth, 3) != ndi.minimum_filter(truth, 3)
    return ndi.gaussian_filter(1.0 - walls, 0.8) + random.normal(0, 0.08, shape), truth


def some(truth, labels=(12, 19, 27)):
    return truth * np.isin(truth, labels)


def f1(labels, truth, least=0.5):
    """Objects match where they overlap by more than `least`."""
    labels, truth = np.asarray(labels).astype(int), truth.astype(int)
    both = (labels > 0) & (truth > 0)
    (found, true), shared = np.unique([labels[both], truth[both]], axis=1, return_counts=True)
    sizes, true_sizes = np.bincount(labels.ravel()), np.bincount(truth.ravel())
    matches = np.sum(shared > least * (sizes[found] + true_sizes[true] - shared))
    return 2 * matches / (np.count_nonzero(sizes[1:]) + np.count_nonzero(true_sizes[1:]))
