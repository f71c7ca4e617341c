"""Made-up images of many kinds, so that what is fitted to a few real sets also holds for others."""

import numpy as np
from scipy import ndimage

from benchmarks.suite import Task

KINDS = "blobs", "rings", "textured", "rods", "walled", "relief", "tissue"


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


def drawn(seed: int, other: int = 0) -> Task:
    """`seed` fixes the kind of image, and `other` gives another image of that kind."""
    style, random = np.random.default_rng(seed), np.random.default_rng([seed, other])
    kind, radius, channels = KINDS[seed % len(KINDS)], style.uniform(5, 12), style.choice([1, 1, 3])
    shape = (int(radius * 22),) * 2
    length, spread = style.uniform(3, 6) if kind == "rods" else style.uniform(1, 2), style.uniform(0.03, 0.35)
    truth = ellipses(random, shape, style.choice([15, 40, 150]), radius, spread, length, style.uniform(0.6, 1.3))
    if kind == "walled":
        truth = ellipses(random, shape, 150, radius, spread, length, 0.9)
        truth = truth[tuple(ndimage.distance_transform_edt(truth == 1, return_indices=True)[1])]
    if kind == "tissue":  # of very unlike sizes
        truth = ellipses(random, shape, 150, radius, 0.7, length, 0.9)
        truth = truth[tuple(ndimage.distance_transform_edt(truth == 1, return_indices=True)[1])]
    walls = ndimage.maximum_filter(truth, 3) != ndimage.minimum_filter(truth, 3)
    shades = np.r_[0, 0, np.exp(random.normal(0, style.uniform(0.03, 0.35), truth.max()))][truth]
    grey = {
        "rings": shades * (walls + style.uniform(-0.3, 0.3)),
        "walled": walls * (1 + style.uniform(0, 0.4) * field(random, shape, 4)),
        "tissue": walls + style.uniform(0.1, 0.3) * field(random, shape, 1.3).clip(0) * shades,
        "textured": shades * (0.6 * field(random, shape, 1) + style.uniform(0, 0.5)),
        "relief": 3 * np.gradient(ndimage.gaussian_filter(shades, 1.5), axis=0),
    }.get(kind, shades * (1 - style.uniform(0, 1) * walls) * (1 + style.uniform(0, 0.2) * field(random, shape, 2)))
    colours = np.tile(style.uniform(0.2, 1, channels), (truth.max() + 1, 1))
    if (
        kind not in ("walled", "tissue") and style.random() < 0.5
    ):  # things of another kind: in colour or sign, or else in size
        if style.random() < 0.6:
            unlike = (random.random(len(colours)) < 0.4) & (np.arange(len(colours)) > 1)
            colours[1:], colours[unlike] = np.eye(channels)[0], np.eye(3)[1] if channels > 1 else -1
            image = grey[..., None] * colours[ndimage.maximum_filter(truth, 3)]
            truth[unlike[truth]] = 1
        else:
            specks = (ellipses(random, shape, 40, radius * 0.27) > 1) & (ndimage.maximum_filter(truth, 7) == 1)
            image = (grey + specks)[..., None] * colours[0]
    else:
        image = grey[..., None] * colours[0]
    image = ndimage.gaussian_filter(image * style.choice([-1, 1]), (*(style.uniform(0.5, 1.3),) * 2, 0))
    image += style.uniform(0, 0.25) * field(random, shape, 4 * radius)[..., None]
    image += random.normal(0, style.uniform(0.01, 0.2), image.shape)
    seeds = _strokes(truth)
    return Task(
        f"{kind} {seed}",
        image if channels > 1 else image[..., 0],
        seeds * (seeds > seed // len(KINDS) % 2),
        truth,
        None,
    )


def empty_like(task: Task, seed: int) -> Task:
    """Noise, some of it smooth or shaded, in which nothing is to be found."""
    random, shape = np.random.default_rng(seed), tuple(min(side, 200) for side in task.truth.shape)
    widths = (random.choice([0, 0, 0.7, 1.5]),) * len(shape) + (0,) * (task.image.ndim - len(shape))
    image = field(random, shape + task.image.shape[len(shape) :], widths)
    image = (image.T + random.choice([0, 0, 5]) * np.linspace(0, 1, shape[0])).T
    return Task("empty", image, np.zeros(shape, int), np.ones(shape, int), task.spacing)


def _strokes(truth: np.ndarray) -> np.ndarray:
    """Every object, and a few rows of the background."""
    seeds = truth * (truth > 1)
    seeds[20::70][ndimage.maximum_filter(truth, 9)[20::70] == 1] = 1
    return seeds
