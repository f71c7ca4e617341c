"""Drawn images of regions: networks of lines, the phases of a material, and textures. And one of tiny spots."""

from __future__ import annotations

import cv2
import numpy as np
from numpy.random import Generator

from training import layouts, looks
from training.scenes import photographed
from training.textures import (
    SIZE,
    blur,
    bump,
    cloud,
    either_sign,
    fibres,
    log_uniform,
    noise,
    ramp,
    sometimes,
    spots,
    warp,
)

Labelled = tuple[np.ndarray, np.ndarray]  # a (Y, X, C) image, and the label of each pixel


def _mixed(rng: Generator, layers: list[np.ndarray]) -> np.ndarray:
    """Layers as one grey image, or as three channels in which each layer has a colour."""
    if rng.random() < 0.5:
        return np.sum(layers, 0)[..., None]
    variety, tint = rng.choice([0.05, 0.25, 0.7]), np.exp(rng.normal(0, 0.5, 3))
    colours = (tint * (1 + rng.normal(0, variety, (len(layers), 3)))).astype(np.float32)
    return np.stack(layers, -1) @ colours


def _branches(rng: Generator, widest: float, jagged: float, forks: float) -> tuple[np.ndarray, np.ndarray]:
    """Trees of lines, as the share of each pixel that they cover, and their half width there."""
    cover, widths = np.zeros((2 * SIZE, 2 * SIZE), np.uint8), np.zeros((SIZE, SIZE), np.float32)
    curl, limbs = log_uniform(rng, 0.02, 0.25), []
    for _ in range(int(log_uniform(rng, 1, 9))):
        angle = rng.uniform(0, 7)
        start = rng.uniform(30, SIZE - 30, 2) - 90 * np.array([np.sin(angle), np.cos(angle)])
        limbs.append((start, angle, widest * log_uniform(rng, 0.35, 1), 65))
    for count, (start, angle, width, steps) in enumerate(limbs):
        turns = np.convolve(rng.normal(0, curl, steps), np.ones(3) / 2, "same").cumsum()
        angles = angle + turns + rng.normal(0, jagged, steps)
        path = start + 3.5 * np.c_[np.sin(angles), np.cos(angles)].cumsum(0)
        halves = width * np.linspace(1, rng.uniform(0.5, 1), steps) * np.exp(rng.normal(0, 0.6 * jagged, steps))
        points = (path[:, ::-1] * 2).astype(int).tolist()
        for first, second, half in zip(points, points[1:], halves.tolist(), strict=False):
            cv2.line(cover, first, second, 255, max(round(4 * half), 2))
        cv2.polylines(widths, [path[:, ::-1].astype(np.int32)], False, float(width), int(2 * width + 3))
        for at in rng.integers(steps, size=rng.poisson(forks * steps / 65) * (count < 12)):
            turn = either_sign(rng) * rng.uniform(0.4, 1.5)
            limbs.append(
                (path[at], angles[at] + turn, max(width * rng.uniform(0.3, 0.8), 0.5), int(rng.integers(8, 40)))
            )
    return cv2.resize(cover, (SIZE, SIZE), interpolation=cv2.INTER_AREA) / np.float32(255), widths


def lines(rng: Generator) -> Labelled:
    """Vessels, roots, neurites, cracks and grain boundaries, among clutter."""
    is_crack = rng.random() < 0.35
    widest = log_uniform(rng, 0.6, 2.2) if is_crack else log_uniform(rng, 0.6, 9)
    cover, widths = _branches(rng, widest, rng.uniform(0.2, 0.7) * is_crack, rng.uniform(0, 1.5 if is_crack else 3))
    if rng.random() < 0.1:
        cover = ramp(widest / 2 + 0.7 - looks.Objects(layouts.tissue(rng, rng.uniform(12, 40))).distance)
        widths[:] = widest
    truth = cover > 0.3
    strength = np.clip(widths / widest, 0.1, 1) ** rng.uniform(0.2, 1)
    strength *= np.clip(1 + noise(rng, log_uniform(rng, 3, 40)) * rng.uniform(0, 0.7 if is_crack else 0.3), 0.05, 3)
    depth = cv2.distanceTransform(truth.view(np.uint8), cv2.DIST_L2, 3)
    body = cover * strength * (1 - sometimes(rng, 0.3, 0.2, 0.8) * ramp(depth - 0.6 * widths - 1))  # a bright core
    layers = [blur(body, sometimes(rng, 0.6, 0.4, 0.6 + widest / 5))]
    if is_crack:  # people outline these loosely
        truth = blur(cover, 1.2) > rng.uniform(0.12, 0.3)
    layers.append(cloud(rng, 1.2, rng.uniform(1.5, 5)) * (rng.uniform(0.1, 0.4) if is_crack else 0.05 * rng.random()))
    layers.append(cloud(rng, rng.uniform(6, 20), 70) * log_uniform(rng, 0.02, 0.4))
    layers.append(blur(spots(rng, log_uniform(rng, 1, 6), log_uniform(rng, 0.003, 0.1)), 0.8) * rng.normal(0, 0.6))
    patch = blur(noise(rng, rng.uniform(50, 130)) > rng.uniform(0, 1.3), log_uniform(rng, 0.7, 10))
    layers.append(patch * sometimes(rng, 0.5, -2.5, 2.5))
    layers.append(blur(fibres(rng, rng.uniform(3, 12), rng.uniform(1, 4)), 1) * sometimes(rng, 0.3, 0, 0.12))
    light = np.exp(noise(rng, 110) * rng.uniform(0, 0.35))[..., None]
    return photographed(rng, _mixed(rng, layers) * light, 5, 0.35), truth.astype(np.uint8)


def _grain(rng: Generator, size: float) -> np.ndarray:
    kind = rng.random()
    if kind < 0.35:
        return cloud(rng, size / 2 + 0.6, size * 1.5)
    if kind < 0.6:
        return fibres(rng, max(size / 2, 1), rng.uniform(2, 12))
    return 3 * blur(spots(rng, max(size / 2, 1), log_uniform(rng, 0.03, 0.6), hollow=rng.random() < 0.15), 0.6)


def phases(rng: Generator) -> Labelled:
    """Pores, grains and precipitates, often with lit rims, and with small ones as a class of their own."""
    radius = log_uniform(rng, 7, 40)
    layout = [layouts.patches, layouts.patches, layouts.leaves, layouts.crystals, layouts.blobs][rng.integers(5)]
    labels = layout(rng, radius)
    if rng.random() < 0.3:
        labels = layouts.tissue(rng, radius)
        labels = labels * (looks.Objects(labels).distance > rng.uniform(1.5, radius / 4 + 1.5))
    grains, small = looks.Objects(labels), np.zeros((SIZE, SIZE), bool)
    classes = (1 + grains.some(rng, sometimes(rng, 0.25, 0.3, 0.6))) * grains.inside
    if rng.random() < 0.6:
        small = (spots(rng, log_uniform(rng, 1.3, max(radius / 5, 2)), log_uniform(rng, 0.03, 0.3)) > 0.2) & (
            grains.depth < -rng.uniform(2, 6)
        )
    levels = np.array([0, 1, rng.normal(0, 1.2), rng.uniform(0.4, 1.1)], np.float32) * log_uniform(rng, 0.15, 1)
    if (classes == 2).any() or rng.random() < 0.8:
        classes[small] = 3
    else:
        classes[small] = 1
    layers = [levels[value] * (classes == value) for value in (1, 2, 3)]
    width = log_uniform(rng, 0.8, 4)
    rim = bump(grains.depth + width * rng.uniform(0, 1), width) * np.exp(0.3 * noise(rng, radius))
    layers += [rim * sometimes(rng, 0.6, -1, 0.4), grains.each(rng, sometimes(rng, 0.5, 0, 0.15)) * levels[1]]
    layers.append(grains.dome * sometimes(rng, 0.4, -0.3, 0.3))
    for value in range(3):
        layers.append((classes == value) * _grain(rng, log_uniform(rng, 1.5, 8)) * sometimes(rng, 0.4, -0.15, 0.15))
    image = _mixed(rng, [each.astype(np.float32) for each in layers])
    return photographed(rng, image, min(radius, 18), 0.5), classes.astype(np.uint8)


def textures(rng: Generator) -> Labelled:
    """Tissues and materials that are made of the same things, in other amounts and sizes."""
    count, size = rng.choice([2, 2, 2, 3]), log_uniform(rng, 35, 130)
    classes = np.argmax([noise(rng, size) + rng.normal(0, 0.3) for _ in range(count)], 0).astype(np.uint8)
    classes = warp(rng, classes, sometimes(rng, 0.7, 0, 4), rng.uniform(10, 30))
    shares = [blur(classes == value, sometimes(rng, 0.5, 0.5, 3)) for value in range(count)]
    layers = []
    for _ in range(rng.integers(2, 5)):
        scale, layer, sign = log_uniform(rng, 2, 11), np.zeros((SIZE, SIZE), np.float32), either_sign(rng)
        shared, differs = _grain(rng, scale), rng.random() < 0.6
        for share in shares:
            grain = _grain(rng, scale * np.exp(rng.normal(0, 0.4))) if differs else shared
            layer += share * grain * float(sign * np.exp(rng.normal(0, 0.4)))
        layers.append(layer * np.exp(noise(rng, 50) * rng.uniform(0, 0.3)))
    layers += [share * rng.normal(0, log_uniform(rng, 0.2, 2.5)) for share in shares]
    layers.append(cloud(rng, 15, 80) * rng.uniform(0, 0.6))
    return photographed(rng, _mixed(rng, [each.astype(np.float32) for each in layers]), 5, 0.2), classes


def puncta(rng: Generator) -> Labelled:
    """Spots a few pixels wide on the haze of a cell, some of them in clusters. Here each has a label of its own."""
    width, count, reach = log_uniform(rng, 1.8, 3.8), int(log_uniform(rng, 15, 220)), rng.uniform(1.15, 1.9)
    places = rng.uniform(0, SIZE, (count, 2))
    for at in np.flatnonzero(rng.random(count - 1) < rng.uniform(0, 0.6)):
        angle = rng.uniform(0, 7)
        places[at + 1] = places[at] + width * rng.uniform(2.6, 4.5) * np.array([np.sin(angle), np.cos(angle)])
    image, nearest = np.zeros((SIZE, SIZE), np.float32), np.full((SIZE, SIZE), reach)
    labels, variety = np.zeros((SIZE, SIZE), np.int32), rng.uniform(0.1, 0.6)
    for label, (y, x) in enumerate(places.clip(0, SIZE - 1).tolist(), 1):
        box = np.s_[max(int(y) - 14, 0) : min(int(y) + 15, SIZE), max(int(x) - 14, 0) : min(int(x) + 15, SIZE)]
        rows, columns = np.ogrid[box]
        distance = np.hypot(rows - y, columns - x) / (width * np.exp(rng.normal(0, 0.15)))
        image[box] += np.exp(rng.normal(0, variety) - distance**2 / 2)
        labels[box][distance < nearest[box]] = label
        nearest[box] = np.minimum(nearest[box], distance)
    haze = blur(noise(rng, 80) > 0, 4) * (rng.uniform(0, 1.2) + cloud(rng, 10, 40) * rng.uniform(0, 0.12))
    grain = noise(rng, rng.uniform(1, 3.5)) * log_uniform(rng, 0.01, 0.15)
    return photographed(rng, image + haze + grain, 4, 0.2), labels
