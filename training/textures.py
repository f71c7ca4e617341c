"""Random numbers and random fields that scenes are drawn with."""

from __future__ import annotations

import cv2
import numpy as np
from numpy.random import Generator

SIZE = 192  # pixels along each side of a drawn scene
ROWS, COLUMNS = np.indices((SIZE, SIZE), np.float32)

cv2.setNumThreads(1)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def sometimes(rng: Generator, chance: float, low: float, high: float) -> float:
    """A number between `low` and `high` with this chance, and otherwise 0."""
    return rng.uniform(low, high) if rng.random() < chance else 0.0


def either_sign(rng: Generator) -> int:
    return 1 if rng.random() < 0.5 else -1


def blur(values: np.ndarray, sigma: float) -> np.ndarray:
    values = values.astype(np.float32, copy=False)
    if sigma > 5:  # a wide blur is much quicker on a smaller copy
        small = cv2.resize(values, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
        return cv2.resize(cv2.GaussianBlur(small, (0, 0), sigma / 4), values.shape[1::-1])
    return cv2.GaussianBlur(values, (0, 0), sigma) if sigma > 0.3 else values


def bump(distance: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """1 at a distance of 0, falling to a third at `width`."""
    return np.exp(-np.minimum((distance / width) ** 2, 30)).astype(np.float32)


def ramp(values: np.ndarray) -> np.ndarray:
    return np.clip(values, 0, 1)


def noise(rng: Generator, grain: float) -> np.ndarray:
    """A smooth random field with a standard deviation near 1, whose blobs are about `grain` pixels wide."""
    if grain < 2:
        field = blur(rng.standard_normal((SIZE, SIZE), np.float32), grain / 2.5)
        return field / field.std()
    count = int(SIZE / grain) + 3
    field = cv2.resize(
        rng.standard_normal((count, count), np.float32), None, fx=grain, fy=grain, interpolation=cv2.INTER_CUBIC
    )
    top, left = rng.integers(len(field) - SIZE, size=2)
    return field[top : top + SIZE, left : left + SIZE] * 1.15


def cloud(rng: Generator, finest: float, coarsest: float) -> np.ndarray:
    """Noise with detail at every scale between two grains."""
    grains = np.geomspace(finest, max(coarsest, finest), 3)
    weights = grains ** rng.uniform(-0.1, 0.7)
    weights /= np.linalg.norm(weights)
    return np.sum([noise(rng, grain) * float(weight) for grain, weight in zip(grains, weights, strict=True)], 0)


def warp(rng: Generator, values: np.ndarray, amount: float, grain: float) -> np.ndarray:
    """Move each pixel by about `amount`. Labels stay whole numbers."""
    columns, rows = COLUMNS + float(amount) * noise(rng, grain), ROWS + float(amount) * noise(rng, grain)
    method = cv2.INTER_LINEAR if values.dtype.kind == "f" else cv2.INTER_NEAREST
    moved = cv2.remap(values.astype(np.float32), columns, rows, method, borderMode=cv2.BORDER_REFLECT)
    return moved.astype(values.dtype)


def fibres(rng: Generator, width: float, stretch: float, angle: float | None = None) -> np.ndarray:
    """Wavy streaks, `stretch` times as long as they are wide."""
    angle = rng.uniform(0, np.pi) if angle is None else angle
    cos, sin, width = float(np.cos(angle)), float(np.sin(angle)), float(width)
    across = (ROWS * cos - COLUMNS * sin + noise(rng, rng.uniform(25, 70)) * rng.uniform(1, 8)) / width
    along = (ROWS * sin + COLUMNS * cos) / (width * float(stretch))
    table = rng.standard_normal((96, 96), np.float32)
    return cv2.remap(table, along, across, cv2.INTER_CUBIC, borderMode=cv2.BORDER_WRAP) * 1.15


def spots(rng: Generator, radius: float, cover: float, hollow: bool = False) -> np.ndarray:
    """Discs or rings that cover about this share of the scene: granules, vesicles, nucleoli or debris."""
    canvas, count = np.zeros((SIZE, SIZE), np.uint8), min(int(cover * SIZE**2 / (np.pi * radius**2)) + 1, 500)
    places = rng.integers(SIZE * 8, size=(count, 2)).tolist()
    radii = (8 * radius * np.exp(rng.normal(0, 0.3, count))).astype(int).tolist()
    for place, size, shade in zip(places, radii, rng.integers(110, 256, count).tolist(), strict=True):
        cv2.circle(canvas, place, size, shade, 1 if hollow else -1, cv2.LINE_AA, 3)
    return canvas / np.float32(255)


def ridges(rng: Generator, grain: float, width: float) -> np.ndarray:
    """Winding lines that fade in and out."""
    return bump(noise(rng, grain), 1.5 * width / grain) * ramp(noise(rng, grain) + 0.5)


def slope(rng: Generator, values: np.ndarray) -> np.ndarray:
    """The gradient along a random direction, which looks like light from one side."""
    (down, across), angle = np.gradient(values), rng.uniform(0, 2 * np.pi)
    return down * float(np.sin(angle)) + across * float(np.cos(angle))
