"""Drawn movies whose truth is known."""

import numpy as np
from scipy import ndimage as ndi


def film(paths, shape=(96, 128), radius=8, noise=0.04, spacing=None):
    """`paths` gives each id its place on each frame, with an optional radius after it, or None where it is absent."""
    frames = len(next(iter(paths.values())))
    truth, grid = np.zeros((frames, *shape), np.uint16), np.moveaxis(np.indices(shape), 0, -1)
    movie = np.zeros(truth.shape)
    for time in range(frames):
        nearest = np.ones(shape)
        for label, path in paths.items():
            if (place := path[time]) is not None:
                size = place[-1] if len(place) > len(shape) else radius
                depth = np.linalg.norm((grid - place[: len(shape)]) * (spacing or 1), axis=-1) / size
                truth[time][depth < nearest], nearest = label, np.minimum(nearest, depth)
        movie[time] = ndi.gaussian_filter((truth[time] > 0) * (1 - 0.4 * nearest**4), 0.7)
    return movie + np.random.default_rng(0).normal(0, noise, movie.shape), truth


def line(start, step, frames):
    return [tuple(np.add(start, np.multiply(step, time))) for time in range(frames)]


def strokes(truth, time=0, labels=None):
    """A dab in the middle of each object on one frame, and background in a corner."""
    seeds = np.zeros_like(truth)
    seeds[time, ..., :2, :40] = 1
    for label in labels or np.unique(truth[time])[1:]:
        depth = ndi.distance_transform_edt(truth[time] == label)
        seeds[time][depth > 0.6 * depth.max()] = label
    return seeds


def worst_overlap(labels, truth):
    """Over all objects and frames. An object that should not be there counts as 0."""
    pairs = [(a == label, b == label) for a, b in zip(labels, truth, strict=True) for label in np.union1d(a, b)[1:]]
    return min((found & true).sum() / (found | true).sum() for found, true in pairs)


def trio(frames=6):
    return film(
        {2: line((25, 20), (1, 6), frames), 5: line((70, 30), (-1, 3), frames), 9: line((50, 108), (2, -3), frames)}
    )


def dividing():
    """Object 2 divides on frame 3, into 20 and 21."""
    return film(
        {
            2: [*line((45, 40, 10), (0, 1, 0), 3), None, None, None],
            20: [None, None, None, *line((34, 43, 7), (-2, 0, 0), 3)],
            21: [None, None, None, *line((56, 43, 7), (2, 0, 0), 3)],
            3: line((20, 100, 9), (1, 0, 0), 6),
            4: line((70, 100, 9), (0, -2, 0), 6),
        }
    )


def numbered_afresh(truth):
    """As a tool that sees one frame at a time would number the objects: from 1, in an order of its own."""
    masks, random = np.zeros_like(truth), np.random.default_rng(0)
    for frame, labels in zip(masks, truth, strict=True):
        for number, label in enumerate(random.permutation(np.unique(labels)[1:]), 1):
            frame[labels == label] = number
    return masks


def ids_of(labels, truth):
    """The one id that each true object has in `labels`."""
    found = {int(label): np.unique(np.asarray(labels)[truth == label]).tolist() for label in np.unique(truth)[1:]}
    assert all(len(ids) == 1 for ids in found.values()), found
    assert len({ids[0] for ids in found.values()} - {0}) == len(found), found
    return {label: ids[0] for label, ids in found.items()}
