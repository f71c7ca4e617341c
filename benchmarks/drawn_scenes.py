"""Made-up images of nuclei and of spots, whose truth is known exactly."""

import numpy as np
from scipy import ndimage

from benchmarks.suite import Task


def field(random: np.random.Generator, shape: tuple[int, ...], width: float) -> np.ndarray:
    """Smooth noise with a standard deviation of 1."""
    values = ndimage.gaussian_filter(random.normal(size=shape), width)
    return (values - values.mean()) / values.std()


def ellipses(
    random: np.random.Generator, shape: tuple[int, int], count: int, radius: float, spread=0.15, length=1.3, apart=1.0
) -> np.ndarray:
    """Labels from 2 up. With `apart` below 1 they press on one another."""
    truth, nearest = np.ones(shape, np.int32), np.ones(shape, np.float32)
    label = 2
    for _ in range(20 * count):
        size, stretch = radius * np.exp(random.normal(0, spread)), np.sqrt(length ** random.uniform(0.5, 1.3))
        middle, turn, reach = random.uniform(0, shape), random.uniform(0, np.pi), size * stretch * max(apart, 1) + 1
        box = tuple(
            slice(max(int(at - reach), 0), min(int(at + reach) + 1, n)) for at, n in zip(middle, shape, strict=True)
        )
        y, x = (places - at for places, at in zip(np.ogrid[box], middle, strict=True))
        along, across = y * np.cos(turn) + x * np.sin(turn), x * np.cos(turn) - y * np.sin(turn)
        distance = np.hypot(along / stretch, across * stretch) / size
        if not (truth[box][distance < apart] > 1).any():
            truth[box][distance < nearest[box]] = label
            np.minimum(nearest[box], distance, out=nearest[box], casting="unsafe")
            if (label := label + 1) == count + 2:
                break
    return truth


def nuclei(side: int, count: int, radius: float, seed: int = 0) -> Task:
    """Bright, grainy and sometimes touching, with strokes on the background."""
    random = np.random.default_rng(seed)
    truth = ellipses(random, (side, side), count, radius, apart=0.9)
    shades = np.r_[0, 0, random.uniform(0.6, 1.2, truth.max())][truth] * (1 + 0.12 * field(random, truth.shape, 2))
    shades *= ndimage.maximum_filter(truth, 3) == ndimage.minimum_filter(truth, 3)
    image = 2000 * ndimage.gaussian_filter(shades, 1.2) + random.normal(1000, 120, truth.shape)
    return Task(f"nuclei {seed}", image.astype(np.uint16), _strokes(truth), truth, None)


def puncta(width: float, signal: float, count: int, side: int = 256) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gaussian spots on an uneven haze, under noise of 1: the image, the spots' places, and their labels from 2 up."""
    random = np.random.default_rng(0)
    places, (y, x) = random.uniform(4, side - 4, (count, 2)), np.indices((side, side))
    image = signal / 6 * field(random, y.shape, 20) + random.normal(0, 1, y.shape)
    truth, nearest = np.ones(y.shape, np.int32), np.full(y.shape, 1.6)
    for label, (row, column) in enumerate(places, 2):
        distance = np.hypot(y - row, x - column) / width
        image += signal * random.uniform(0.6, 1.4) * np.exp(-(distance**2) / 2)
        truth[distance < nearest], nearest = label, np.minimum(nearest, distance)
    return image, places, truth


def _strokes(truth: np.ndarray) -> np.ndarray:
    """Every object, and a few rows of the background."""
    seeds = truth * (truth > 1)
    seeds[20::70][ndimage.maximum_filter(truth, 9)[20::70] == 1] = 1
    return seeds
