"""Sample images, some with strokes. They need no download, and no viewer."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage
from skimage import data, draw

# (seed value, the stroke's corners as (y, x)). 1 is background.
GLAND_STROKES = (
    (2, ((335, 290), (370, 345), (420, 300), (470, 350))),
    (3, ((30, 370), (130, 415), (235, 410), (235, 345), (150, 305), (50, 270))),
    (4, ((30, 30), (150, 50), (215, 185), (140, 230), (40, 205))),
    (5, ((200, 15), (290, 80), (390, 120), (480, 90))),
    (1, ((490, 215), (380, 200), (290, 200), (270, 270), (300, 350), (325, 410), (470, 440))),
    (1, ((20, 475), (150, 490), (290, 475))),
    (1, ((310, 10), (400, 22), (490, 15))),
    (1, ((100, 326), (180, 366))),
)
# Centres as (z, y, x) in voxels, and radii in micrometres. The first two touch.
NUCLEI = (
    ((16, 44, 38), (4.6, 5.2, 4.4)),
    ((15, 50, 70), (4.2, 4.2, 4.6)),
    ((17, 96, 94), (4.8, 4.6, 5.6)),
    ((14, 98, 34), (3.8, 4.4, 3.8)),
    ((18, 22, 106), (3.6, 3.6, 3.4)),
)


@dataclass(frozen=True, eq=False)
class Sample:
    name: str
    image: np.ndarray
    seeds: np.ndarray
    channel_axis: int | None
    spacing: tuple[float, ...] | None


def micrograph() -> Sample:
    """Colonic glands, stained for FHL2: `skimage.data.immunohistochemistry`, with strokes on four glands."""
    image = data.immunohistochemistry()
    seeds = np.zeros(image.shape[:2], np.uint16)
    for value, corners in GLAND_STROKES:
        _paint(seeds, value, corners, radius=3)
    return Sample("glands", image, seeds, channel_axis=-1, spacing=None)


def stack() -> Sample:
    """A generated confocal stack of five nuclei, with strokes on its middle slice. Spacing is in micrometres."""
    shape, spacing = (32, 128, 128), (0.6, 0.25, 0.25)
    random = np.random.default_rng(0)
    grid = np.indices(shape, dtype=np.float32)
    texture = ndimage.gaussian_filter(random.standard_normal(shape), (1, 2, 2))
    photons = np.full(shape, 12.0)
    seeds = np.zeros(shape, np.uint16)
    middle = seeds[(shape[0] - 1) // 2]
    for value, (centre, radii) in enumerate(NUCLEI, start=2):
        inside = sum(((g - c) * s / r) ** 2 for g, c, s, r in zip(grid, centre, spacing, radii, strict=True)) < 1
        photons[inside] = random.uniform(60, 90) * (1 + 0.12 * texture[inside] / texture.std())
        _, y, x = centre
        _paint(middle, value, ((y - 5, x - 3), (y + 5, x + 3)), radius=1)
    _paint(middle, 1, ((8, 70), (12, 10), (72, 10), (74, 62), (120, 62)), radius=1)
    _paint(middle, 1, ((48, 100), (66, 120)), radius=1)
    image = random.poisson(ndimage.gaussian_filter(photons, (0.7, 1, 1))).astype(np.uint16)
    return Sample("nuclei", image, seeds, channel_axis=None, spacing=spacing)


def culture(frames: int, seed: int = 0) -> tuple[np.ndarray, list[np.ndarray]]:
    """A generated movie of nuclei that wander and jostle, of which three divide; and each frame's centres."""
    random, shape = np.random.default_rng(seed), (256, 256)
    centres, steps = random.uniform(20, 236, (36, 2)), random.normal(0, 2, (36, 2))
    looks = random.uniform((9.5, 1.05, 0, 50), (12.5, 1.25, np.pi, 100), (36, 4))  # radius, stretch, turn, photons
    movie, places = np.zeros((frames, *shape), np.uint16), []
    for time in range(frames):
        if time in (3, 5, 7):  # nucleus number `time` divides along its length
            looks[time, 0] *= 0.8
            away = looks[time, 0] * 1.3 * np.array([np.cos(looks[time, 2]), np.sin(looks[time, 2])])
            centres, steps = np.vstack([centres, centres[time] + away]), np.vstack([steps, away / 5])
            centres[time], steps[time], looks = centres[time] - away, -away / 5, np.vstack([looks, looks[time]])
        centres = centres + steps + random.normal(0, 0.7, steps.shape)
        for _ in range(30):  # those that overlap push each other apart
            gaps = centres[:, None] - centres
            distances = np.linalg.norm(gaps, axis=-1) + 1e-9
            pushes = np.maximum(1.08 * (looks[:, :1] + looks[:, 0]) - distances, 0) / distances
            centres = np.clip(centres + 0.3 * (gaps * pushes[..., None]).sum(1), 14, 242)
        y, x = np.indices(shape)[:, None] - centres.T[..., None, None]
        radius, stretch, turn, photons = looks.T[..., None, None]
        along, across = y * np.cos(turn) + x * np.sin(turn), x * np.cos(turn) - y * np.sin(turn)
        depth = np.hypot(along / stretch, across * stretch) / radius
        texture = ndimage.gaussian_filter(random.standard_normal(shape), 1.5)
        light = ((depth < 1) * photons * (1 - 0.3 * depth**4)).max(0) * (1 + 0.15 * texture / texture.std())
        movie[time] = random.poisson(12 + ndimage.gaussian_filter(light, 1))
        places.append(centres)
    return movie, places


def _paint(plane: np.ndarray, value: int, corners: tuple[tuple[int, int], ...], radius: int) -> None:
    stroke = np.zeros(plane.shape, bool)
    for start, end in pairwise(corners):
        stroke[draw.line(*start, *end)] = True
    plane[ndimage.binary_dilation(stroke, iterations=radius)] = value
