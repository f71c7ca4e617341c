"""Where the objects of a drawn scene lie. Each layout gives labels, from a typical radius in pixels."""

from __future__ import annotations

from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator

from training.textures import COLUMNS, ROWS, SIZE, blur, log_uniform, noise, sometimes, warp

Layout = Callable[[Generator, float], np.ndarray]
Outline = Callable[[np.ndarray], np.ndarray]  # the radius at each angle
ANGLES = np.linspace(-np.pi, np.pi, 97)


def _places(rng: Generator, radius: float, variety: float, cover: float, apart: float) -> np.ndarray:
    """Rows of (y, x, radius). Centres are at least `apart` times the sum of their radii from each other."""
    wanted = int(np.clip(cover * SIZE**2 / (np.pi * radius**2), 2, 260))
    clustering, placed, count = sometimes(rng, 0.55, 0.4, 0.95), np.zeros((wanted, 3)), 0
    radii = np.clip(radius * np.exp(rng.normal(0, variety, 3 * wanted)), 2.5, 65)
    for size, (y, x, coin, pick, gap) in zip(radii.tolist(), rng.random((len(radii), 5)).tolist(), strict=True):
        place = np.array([y, x]) * SIZE
        if count and coin < clustering:
            other, angle = placed[int(pick * count)], 2 * np.pi * y
            place = other[:2] + (other[2] + size) * (apart + 0.2 * gap) * np.array([np.sin(angle), np.cos(angle)])
        gaps = np.hypot(*(placed[:count, :2] - place).T) - apart * (placed[:count, 2] + size)
        if place.min() >= 0 and place.max() < SIZE and not (gaps < 0).any():
            placed[count], count = (*place, size), count + 1
            if count == wanted:
                break
    return placed[:count]


def _grown(
    rng: Generator, places: np.ndarray, outline: Outline, stretch: float, reach: float = 1, heaped: bool = False
) -> np.ndarray:
    """Objects around `places`. Neighbours press on each other, or with `heaped` the later ones lie on top."""
    labels, nearest = np.zeros((SIZE, SIZE), np.int32), np.full((SIZE, SIZE), reach, np.float32)
    grain = noise(rng, 90) * rng.uniform(0, 0.8) + rng.uniform(0, np.pi)
    disorder = rng.choice([0.2, 3.0])
    for label, (y, x, radius) in enumerate(places.tolist(), 1):
        long, radii = float(np.exp(stretch * rng.uniform(0.2, 1))), radius * outline(ANGLES)
        half = int(radii.max() * long * reach) + 2
        box = np.s_[max(int(y) - half, 0) : int(y) + half, max(int(x) - half, 0) : int(x) + half]
        angle = grain[int(y), int(x)] + rng.normal(0, disorder)
        cos, sin, down, across = float(np.cos(angle)), float(np.sin(angle)), ROWS[box] - y, COLUMNS[box] - x
        distance, turn = cv2.cartToPolar((across * cos + down * sin) / long, (down * cos - across * sin) * long)
        distance /= radii.astype(np.float32)[(turn * (96 / (2 * np.pi)) + 0.5).astype(np.intp)]
        taken = distance < (reach if heaped else nearest[box])
        nearest[box][taken], labels[box][taken] = distance[taken], label
    return labels


def _wobbly(rng: Generator, amount: float, waves: int = 5) -> Outline:
    orders = np.arange(2, waves + 1)[:, None]

    def outline(angles: np.ndarray) -> np.ndarray:
        heights, phases = rng.normal(0, 2 * amount / orders), rng.uniform(0, 2 * np.pi, orders.shape)
        return np.exp((heights * np.cos(orders * angles + phases)).sum(0))

    return outline


def blobs(rng: Generator, radius: float) -> np.ndarray:
    """Nuclei, round cells, colonies and droplets: apart, or touching in clusters."""
    places = _places(rng, radius, rng.uniform(0.05, 0.45), log_uniform(rng, 0.06, 0.9), rng.uniform(0.65, 1.1))
    wobble = rng.uniform(0, 0.07) if rng.random() < 0.7 else rng.uniform(0.07, 0.2)
    labels = _grown(rng, places, _wobbly(rng, wobble), rng.uniform(0, 0.5), heaped=rng.random() < 0.3)
    return warp(rng, labels, radius * sometimes(rng, 0.7, 0, 0.12), radius * rng.uniform(0.8, 2.5))


def nuclei(rng: Generator, radius: float) -> np.ndarray:
    """The nuclei of a tissue section, from round to spindle-shaped."""
    places = _places(rng, radius, rng.uniform(0.12, 0.35), log_uniform(rng, 0.12, 0.9), rng.uniform(0.65, 1.1))
    labels = _grown(rng, places, _wobbly(rng, rng.uniform(0.02, 0.08)), rng.uniform(0.15, 0.75))
    return warp(rng, labels, radius * rng.uniform(0.02, 0.1), radius * rng.uniform(0.8, 2))


def balls(rng: Generator, radius: float) -> np.ndarray:
    """Beads, yeast and cysts: nearly round, and of very different sizes."""
    places = _places(rng, radius, rng.uniform(0.03, 0.6), log_uniform(rng, 0.04, 0.8), rng.uniform(0.75, 1.0))
    outline = _wobbly(rng, rng.uniform(0, 0.03))
    return _grown(rng, places, outline, sometimes(rng, 0.7, 0, 0.22), heaped=rng.random() < 0.5)


def crystals(rng: Generator, radius: float) -> np.ndarray:
    """Grains with flat faces, often lying on each other."""
    faces, roundness, disorder = rng.choice([3, 4, 4, 4, 5, 6, 8]), log_uniform(rng, 5, 40), sometimes(rng, 0.6, 0, 0.3)

    def outline(angles: np.ndarray) -> np.ndarray:
        normals = (np.arange(faces) + rng.normal(0, disorder / 2, faces)) * 2 * np.pi / faces
        heights = np.maximum(np.cos(angles - normals[:, None]), 0) * np.exp(rng.normal(0, disorder / 2, (faces, 1)))
        return np.minimum(0.85 / ((heights**roundness).sum(0) + 1e-9) ** (1 / roundness), 2)

    places = _places(rng, radius, rng.uniform(0.05, 0.45), log_uniform(rng, 0.1, 1.5), rng.uniform(0.5, 1.0))
    return _grown(rng, places, outline, sometimes(rng, 0.7, 0, 0.7), heaped=True)


def leaves(rng: Generator, radius: float) -> np.ndarray:
    """Lobed, toothed and ragged shapes."""
    lobes, depth, ragged = rng.integers(3, 10), sometimes(rng, 0.6, 0.1, 0.5), _wobbly(rng, rng.uniform(0.05, 0.2), 14)

    def outline(angles: np.ndarray) -> np.ndarray:
        return ragged(angles) * (1 + depth * (2 * np.abs(np.cos(lobes * angles / 2)) - 1.3))

    radius = max(radius * 1.4, 12)
    places = _places(rng, radius, rng.uniform(0.1, 0.4), log_uniform(rng, 0.1, 0.7), rng.uniform(0.8, 1.3))
    labels = _grown(rng, places, outline, rng.uniform(0, 0.45), heaped=True)
    return warp(rng, labels, radius * rng.uniform(0, 0.2), radius * rng.uniform(0.5, 1.5))


def tissue(rng: Generator, radius: float) -> np.ndarray:
    """Cells that fill the plane: an epithelium, a plant's cells, the grains of a metal or sectioned neurites."""
    regular = rng.random() < 0.45
    variety, apart = (rng.uniform(0.03, 0.2), 0.78) if regular else (rng.uniform(0.2, 0.7), rng.uniform(0.5, 0.75))
    places = _places(rng, radius, variety, 1.7, apart)
    stretch = rng.uniform(0, 0.15 if regular else 0.6)
    labels = _grown(rng, places, _wobbly(rng, 0 if regular else sometimes(rng, 0.6, 0, 0.15)), stretch, reach=2.4)
    if rng.random() < 0.25:  # the tissue ends somewhere
        outside = noise(rng, 90)[places[:, 0].astype(int), places[:, 1].astype(int)] > 0.5
        labels[np.r_[False, outside][labels]] = 0
    amount = rng.uniform(0, 0.08 if regular else 0.33)
    return warp(rng, labels, radius * amount, radius * rng.uniform(0.9, 2.5))


def neuropil(rng: Generator, radius: float) -> np.ndarray:
    """Sectioned neurites: round ones, with long and bent ones squeezed between them."""
    places = _places(rng, radius * 0.8, rng.uniform(0.35, 0.7), 1.9, rng.uniform(0.55, 0.75))
    labels = _grown(rng, places, _wobbly(rng, rng.uniform(0.05, 0.22)), rng.uniform(0.3, 0.8), reach=2.4)
    return warp(rng, labels, radius * rng.uniform(0.1, 0.35), radius * rng.uniform(1, 2.2))


def _tube(path: np.ndarray, widths: np.ndarray, canvas: np.ndarray) -> None:
    for place, width in zip((path[:, ::-1] * 8).astype(int).tolist(), (widths * 8).astype(int).tolist(), strict=True):
        cv2.circle(canvas, place, width, 1, -1, shift=3)


def _path(start: np.ndarray, angles: np.ndarray, step: float) -> np.ndarray:
    return start + np.cumsum(np.c_[np.sin(angles), np.cos(angles)] * step, 0)


def _lay(labels: np.ndarray, shape: np.ndarray, most_hidden: float) -> bool:
    """Add a shape beneath those that are there, unless they would hide too much of it."""
    left, top, width, height = cv2.boundingRect(shape)
    box = np.s_[top : top + height, left : left + width]
    under, shape = labels[box], shape[box] > 0
    if not shape.any() or np.mean(under[shape] > 0) > most_hidden:
        return False
    under[shape & (under == 0)] = labels.max() + 1
    return True


def rods(rng: Generator, radius: float) -> np.ndarray:
    """Bacteria and fission yeast: side by side, and end to end in chains."""
    width, slimness = float(np.clip(radius * rng.uniform(0.25, 0.55), 2.2, 9)), rng.uniform(2.5, 9)
    grain = noise(rng, rng.uniform(40, 110)) * rng.uniform(0.2, 1) + rng.uniform(0, np.pi)
    labels, bend, crowding = np.zeros((SIZE, SIZE), np.int32), sometimes(rng, 0.6, 0, 0.06), rng.uniform(0.04, 0.2)
    laid: list[tuple[np.ndarray, float]] = []
    for _ in range(int(log_uniform(rng, 50, 600))):
        steps = max(int(2 * slimness * log_uniform(rng, 0.55, 1.6)), 2)
        start = rng.uniform(0, SIZE - 1, 2)
        angle = grain[int(start[0]), int(start[1])] + rng.normal(0, 0.3)
        if laid and rng.random() < 0.85:
            path, angle = laid[rng.integers(len(laid))]
            along = np.array([np.sin(angle), np.cos(angle)]) * width
            if rng.random() < 0.35:
                start = path[-1] + along * rng.uniform(0.9, 1.6)
            else:
                start = (
                    path[0] + along[::-1] * [1, -1] * rng.choice([-2.05, 2.05]) + along * rng.normal(0, slimness / 2)
                )
            angle += rng.normal(0, 0.1)
        path = _path(start, angle + np.cumsum(rng.normal(0, bend, steps)), width / 2)
        middle = path[steps // 2].astype(int)
        if middle.min() < 0 or middle.max() >= SIZE or labels[middle[0], middle[1]]:
            continue
        shape = np.zeros((SIZE, SIZE), np.uint8)
        _tube(path, np.full(steps, width * rng.uniform(0.9, 1.05)), shape)
        if _lay(labels, shape, crowding):
            laid.append((path, angle))
    return labels


def colony(rng: Generator, radius: float) -> np.ndarray:
    """Short rods that have grown into tight rafts, which look like one object from afar."""
    width, slimness = float(np.clip(radius * rng.uniform(0.25, 0.5), 2.5, 7)), rng.uniform(1.8, 5.5)
    labels, rafts = (
        np.zeros((SIZE, SIZE), np.int32),
        _places(rng, width * rng.uniform(5, 11), 0.3, rng.uniform(0.2, 1), 0.7),
    )
    for y, x, size in rafts:
        angle = rng.uniform(0, np.pi)
        along, side = np.array([np.sin(angle), np.cos(angle)]), np.array([np.cos(angle), -np.sin(angle)])
        for offset in np.arange(-size, size, 2 * width) * rng.uniform(0.93, 1.08):
            end = 1.3 * np.sqrt(max(size**2 - offset**2, 0))
            at = -end + rng.normal(0, 2 * width)
            while at < end:
                length, shape = (
                    2 * width * (slimness * log_uniform(rng, 0.65, 1.4) - 1),
                    np.zeros((SIZE, SIZE), np.uint8),
                )
                start = np.array([y, x]) + side * offset + along * at
                path = _path(start, np.full(max(int(2 * length / width), 1), angle + rng.normal(0, 0.04)), width / 2)
                _tube(path, np.full(len(path), width * 1.05), shape)
                _lay(labels, shape, 0.3)
                at += length + width * rng.uniform(1.3, 2.1)
    return warp(rng, labels, rng.uniform(0, 5), rng.uniform(45, 90))


def worms(rng: Generator, radius: float) -> np.ndarray:
    """Long, curled and tapering objects, some of them branched."""
    width, labels = float(np.clip(radius * rng.uniform(0.12, 0.4), 1.2, 7)), np.zeros((SIZE, SIZE), np.int32)
    curl, taper, branches = log_uniform(rng, 0.015, 0.14), sometimes(rng, 0.6, 0.2, 0.6), int(sometimes(rng, 0.3, 1, 7))
    length = min(log_uniform(rng, 14, 60) * width, 230)

    def limb(start: np.ndarray, angle: float, length: float, width: float, shape: np.ndarray) -> np.ndarray:
        steps = max(int(length / (0.6 * width)), 4)
        turns = np.interp(
            np.arange(steps), np.linspace(0, steps, steps // 12 + 2), rng.normal(0, curl, steps // 12 + 2)
        )
        path = _path(start, angle + np.cumsum(turns), 0.6 * width)
        _tube(path, np.maximum(width * np.sin(np.linspace(0.1, 3.04, steps)) ** taper, 0.9), shape)
        return path

    for _ in range(rng.integers(3, 22)):
        shape, angle = np.zeros((SIZE, SIZE), np.uint8), rng.uniform(0, 2 * np.pi)
        start = rng.uniform(20, SIZE - 20, 2) - 0.35 * length * np.array([np.sin(angle), np.cos(angle)])
        path = limb(start, angle, length * rng.uniform(0.6, 1.2), width * rng.uniform(0.8, 1.2), shape)
        for _ in range(branches):
            fork = path[rng.integers(len(path))]
            path = np.r_[path, limb(fork, rng.uniform(0, 7), length * rng.uniform(0.15, 0.5), width * 0.8, shape)]
        _lay(labels, shape, 0.03)
    return labels


def spread_cells(rng: Generator, radius: float) -> np.ndarray:
    """Cells that have spread on a dish, with hollow sides between their points and fans."""
    radius, labels = max(radius, 10), np.zeros((SIZE, SIZE), np.int32)
    arms, crowding = rng.uniform(1.2, 3), rng.uniform(0.05, 0.45)
    for y, x, size in _places(rng, radius, rng.uniform(0.1, 0.3), log_uniform(rng, 0.12, 1), rng.uniform(0.7, 1.2)):
        shape, centre = np.zeros((SIZE, SIZE), np.uint8), np.array([x, y])
        rounded = rng.random() < 0.12
        cv2.circle(shape, (int(x), int(y)), int(size * rng.uniform(0.55, 0.8)), 1, -1)
        count, first = 0 if rounded else rng.choice([2, 2, 3, 3, 4, 5, 6]), rng.uniform(0, 2 * np.pi)
        for arm in range(count):
            angle = first + arm * 2 * np.pi / count + rng.normal(0, 0.3)
            along = np.array([np.cos(angle), np.sin(angle)]) * size
            side, tip = along[::-1] * [1, -1], centre + along * rng.uniform(1, arms)
            root, end = side * rng.uniform(0.4, 0.8), side * (0.04 + sometimes(rng, 0.35, 0.2, 0.9))
            cv2.fillPoly(shape, [np.array([centre + root, tip + end, tip - end, centre - root], np.int32)], 1)
        _lay(labels, (blur(shape, min(size * rng.uniform(0.05, 0.2), 3)) > 0.4).view(np.uint8), crowding)
    return warp(rng, labels, radius * rng.uniform(0.02, 0.14), radius * rng.uniform(0.9, 2.2))


def patches(rng: Generator, radius: float) -> np.ndarray:
    """Regions with no typical shape, such as pores, lesions and wounds."""
    field = noise(rng, radius * 2) + noise(rng, max(radius * 0.6, 3)) * rng.uniform(0, 0.35)
    return cv2.connectedComponents((field > rng.uniform(0.4, 1.2)).view(np.uint8), connectivity=4)[1]
