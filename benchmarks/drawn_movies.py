"""Drawn movies of nuclei that wander, jostle and divide, whose lineage is known."""

from itertools import count

import numpy as np
from scipy import ndimage

from benchmarks.suite import Task

SIDE, FRAMES, RADIUS = 192, 10, 9.0
DIVIDING = 0.04  # the chance that a grown nucleus divides before the next frame
KINDS = {
    "slow": (14, 0.3),
    "fast": (14, 0.9),
    "crowded": (40, 0.3),
}  # the nuclei at the start, and their steps in radii


def drawn_movie(kind: str, seed: int) -> tuple[Task, dict[int, int]]:
    """With a click on each nucleus of the first frame, and each daughter's mother."""
    (number, step), random, ids = KINDS[kind], np.random.default_rng(seed), count(2)
    grid, parents, frames = np.moveaxis(np.indices((SIDE, SIDE)), 0, -1), {}, []
    # A nucleus is its y, x, radius, angle and brightness.
    nuclei = {
        next(ids): random.uniform([20, 20, 8, 0, 0.6], [SIDE - 20, SIDE - 20, 10, np.pi, 1]) for _ in range(number)
    }
    for _ in range(FRAMES):
        states = np.array([*nuclei.values()])
        for _ in range(20):  # push overlapping nuclei apart
            gaps = states[:, None, :2] - states[:, :2]
            distances = np.linalg.norm(gaps, axis=2) + 1e-9
            push = np.maximum(1.1 * (states[:, None, 2] + states[:, 2]) - distances, 0) / distances
            states[:, :2] = np.clip(states[:, :2] + 0.3 * (gaps * push[..., None]).sum(1), 12, SIDE - 12)
        truth, image, nearest, later = (
            np.ones((SIDE, SIDE), np.int32),
            np.zeros((SIDE, SIDE)),
            np.ones((SIDE, SIDE)),
            {},
        )
        for label, state in zip(nuclei, states, strict=True):
            _, _, radius, angle, brightness = state
            along, offsets = np.array([np.sin(angle), np.cos(angle)]), grid - state[:2]
            depth = np.hypot(offsets @ along / 1.15, offsets @ (along[::-1] * [1, -1]) * 1.15) / radius
            own = depth < nearest
            truth[own], image[own], nearest[own] = label, brightness * (1 - 0.4 * depth[own] ** 4), depth[own]
            state += [*random.normal(0, step * RADIUS / 2**0.5, 2), 0.3 * (radius < 8), random.normal(0, 0.15), 0]
            if radius < 8 or random.random() > DIVIDING:
                later[label] = state
                continue
            apart = along * radius * random.uniform(0.8, 1.5)
            for side in -1, 1:
                parents[daughter := next(ids)] = label
                size = radius * random.uniform(0.62, 0.76)
                later[daughter] = np.r_[state[:2] + side * apart, size, angle + np.pi / 2, 1.2 * brightness]
        texture = 1 + 0.6 * ndimage.gaussian_filter(random.normal(size=image.shape), 1.5)
        frames.append((random.poisson(10 + 60 * ndimage.gaussian_filter(image * texture, 1)), truth))
        nuclei = later
    movie, truth = map(np.array, zip(*frames, strict=True))
    seeds, labels = np.zeros((SIDE, SIDE), np.int32), np.arange(2, number + 2)
    seeds[:2, :40] = 1
    seeds[tuple(np.rint(ndimage.center_of_mass(truth[0], truth[0], labels)).astype(int).T)] = labels
    parents = {
        daughter: mother
        for daughter, mother in parents.items()
        if daughter in truth[-1] or daughter in parents.values()
    }
    return Task(f"{kind} {seed}", movie, seeds, truth, None), parents
