"""How the objects of a drawn scene look. Each look imitates a kind of microscopy, before the camera's faults."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import cv2
import numpy as np
from numpy.random import Generator

from training import layouts
from training.textures import (
    COLUMNS,
    ROWS,
    SIZE,
    blur,
    bump,
    cloud,
    either_sign,
    fibres,
    log_uniform,
    noise,
    ramp,
    ridges,
    slope,
    sometimes,
    spots,
    warp,
)


class Objects:
    """Labels, and the fields that looks are made of."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels, self.inside, self.count = labels, labels > 0, int(labels.max()) + 1
        values, cross = labels.astype(np.float32), cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
        interior = cv2.dilate(values, cross) == cv2.erode(values, cross)
        self.distance = np.minimum(cv2.distanceTransform(interior.view(np.uint8), cv2.DIST_L2, 5), SIZE) + 0.5
        self.depth = np.where(self.inside, self.distance, -self.distance)  # from the outline; negative outside
        self.radii = np.ones(self.count, np.float32)
        np.maximum.at(self.radii, labels.ravel(), self.distance.ravel())
        self.radius = max(float(np.median(self.radii[1:])), 2) if self.count > 1 else 5.0
        self.level = self.inside * self.distance / self.radii[labels]  # 0 at the outline, 1 in the middle
        self.dome = np.sqrt(ramp(self.level * (2 - self.level)))  # the height of a ball

    def each(self, rng: Generator, spread: float) -> np.ndarray:
        """A normal random number for each object, and 0 between them."""
        return (rng.standard_normal(self.count, np.float32) * float(spread))[self.labels] * self.inside

    def some(self, rng: Generator, share: float) -> np.ndarray:
        return (rng.random(self.count) < share)[self.labels] & self.inside

    def cores(self, rng: Generator, size: float) -> np.ndarray:
        """The labels of an oval near the middle of each object, such as a nucleus in its cell."""
        deep, canvas = self.level > 0.75, np.zeros((SIZE, SIZE), np.int32)
        owners = self.labels[deep]
        for label, first, count in zip(*np.unique(np.sort(owners), True, return_counts=True), strict=True):
            at = np.argsort(owners, kind="stable")[first + rng.integers(count)]
            radius, long = self.radii[label] * size * rng.uniform(0.8, 1.15), rng.uniform(1, 1.25)
            centre, axes = (
                (int(COLUMNS[deep][at]), int(ROWS[deep][at])),
                (int(radius * long) + 1, int(radius / long) + 1),
            )
            cv2.ellipse(canvas, centre, axes, rng.uniform(0, 180), 0, 360, int(label), -1)
        return np.where((canvas == self.labels) & (self.distance > 1), canvas, 0)


@dataclass
class Drawing:
    image: np.ndarray  # (Y, X), or (Y, X, C)
    rim: tuple[float, float] = (1.0, 1.0)  # how far inside and outside the outline another person might draw it
    others: list[tuple[np.ndarray, float]] = field(default_factory=list)  # other true labels, and their weights
    most_noise: float = 0.25  # as a share of the image's spread


Look = Callable[[Generator, Objects], Drawing]


def _patchy(rng: Generator, grain: float, amount: float) -> np.ndarray:
    """A factor near 1 that makes a wall strong here and faint there."""
    return np.clip(1 + noise(rng, grain) * rng.uniform(0, amount), 0.03, 2.2)


def _within_blur(objects: Objects, softness: float) -> np.ndarray:
    """Bodies a little smaller than their labels, since people draw around a blurred edge and not through it."""
    return ramp(objects.depth + 0.5 - 0.45 * softness) * objects.inside


def _texture(rng: Generator, radius: float) -> np.ndarray:
    """Some texture with a spread near 1, on a scale below that of the objects."""
    grain, kind = log_uniform(rng, 1.2, max(0.7 * radius, 2)), rng.random()
    if kind < 0.5:
        return cloud(rng, grain / 2 + 0.6, grain * 1.5)
    if kind < 0.7:
        return fibres(rng, max(grain / 2, 1), rng.uniform(2, 8))
    if kind < 0.9:
        return 3 * spots(rng, max(grain / 2.5, 0.8), log_uniform(rng, 0.02, 0.3), hollow=rng.random() < 0.15)
    return 3 * ridges(rng, 2 * grain + 2, 1)


def _any_channel(rng: Generator, objects: Objects, wall: tuple[float, float] | None) -> np.ndarray:
    radius, inside = objects.radius, objects.inside
    body = inside * np.exp(objects.each(rng, rng.uniform(0.02, 0.4)))
    body = body * (1 + sometimes(rng, 0.6, -0.6, 1) * (objects.dome - 0.7))
    body *= 1 - sometimes(rng, 0.6, 0.1, 0.8) * bump(objects.distance, rng.uniform(0.8, 2))
    image = body * (sometimes(rng, 0.6, -0.6, 0.6) if wall else 1) + objects.each(rng, sometimes(rng, 0.4, 0, 0.25))
    if wall:
        strength = either_sign(rng) * rng.uniform(0.5, 1.2) * _patchy(rng, radius * rng.uniform(0.5, 2), 0.55)
        image += bump(objects.depth - wall[0], wall[1]) * strength
    for where, chance in (inside, 0.7), (inside, 0.4), (~inside, 0.5), (1, 0.25):
        if rng.random() < chance:
            image += where * _texture(rng, radius) * rng.uniform(-0.22, 0.22)
    if rng.random() < 0.25:
        image += (
            blur(objects.level + 0.13 * noise(rng, radius) > rng.uniform(0.45, 0.75), 1) * inside * rng.normal(0, 0.4)
        )
    optics = rng.random()
    if optics < 0.15:  # a halo
        image = image - blur(image, radius * rng.uniform(0.3, 1.2)) * rng.uniform(0.6, 1.1)
    elif optics < 0.27:  # differential interference contrast
        image = image * rng.uniform(0, 0.4) + 3 * slope(rng, blur(image, 1))
    elif optics < 0.42:  # haze from other planes
        image = image + blur(image, radius * rng.uniform(0.4, 1.5)) * rng.uniform(0.2, 1)
    return image


def anything(rng: Generator, objects: Objects) -> Drawing:
    """A random mixture of bodies, walls, textures and optics, for the kinds of image that no other look imitates."""
    wall, rim = None, (1.0, 1.0)
    if objects.inside.mean() > 0.8 or rng.random() < 0.35:
        width = rng.uniform(0.8, max(1.2, objects.radius * 0.22))
        depth = 0 if objects.inside.mean() > 0.8 else width * rng.uniform(-0.1, 0.9)
        wall, rim = (depth, width), (depth + width, width - depth + 0.5)
    image = _any_channel(rng, objects, wall)
    if rng.random() < 0.3:
        second = _any_channel(rng, objects, wall) if rng.random() < 0.6 else cloud(rng, 2, objects.radius * 2) * 0.5
        image = image[..., None] * rng.normal(0.5, 0.6, 3) + second[..., None] * rng.normal(0, 0.4, 3)
    return Drawing(image, rim)


def fluorescence(rng: Generator, objects: Objects) -> Drawing:
    """Glowing objects with nucleoli or speckles, in haze, and at times with very few photons."""
    radius, softness = objects.radius, objects.radius * sometimes(rng, 0.6, 0, 0.18)
    image = _within_blur(objects, softness) * np.exp(objects.each(rng, rng.uniform(0.1, 0.55)))
    image *= 1 + rng.uniform(-0.2, 0.9) * (objects.dome - 0.8) + sometimes(rng, 0.2, 0, 0.8) * bump(objects.distance, 2)
    image *= np.exp(cloud(rng, 1.5, radius * 0.8) * rng.uniform(0.02, 0.3))
    image *= 1 + sometimes(rng, 0.5, -0.8, 2) * spots(rng, radius * rng.uniform(0.08, 0.25), rng.uniform(0.02, 0.15))
    image *= 1 - rng.uniform(0, 0.6) * bump(objects.distance, 1.3)
    image += blur(image, radius * rng.uniform(0.4, 1.5)) * sometimes(rng, 0.7, 0, 1)
    if rng.random() < 0.4:
        image += blur(layouts.blobs(rng, radius) > 0, radius * rng.uniform(0.25, 0.6)) * rng.uniform(0.1, 0.5)
    image += np.exp(cloud(rng, 3, radius * 4) * 0.4) * sometimes(rng, 0.5, 0, 0.3)
    return Drawing(blur(image, softness), (1.5, 1.5), most_noise=1.3)


def stained_cells(rng: Generator, objects: Objects) -> Drawing:
    """Cells with their nuclei, in fluorescent channels or in a smear. A click may mean either."""
    radius, cores = objects.radius, objects.cores(rng, rng.uniform(0.4, 0.75))
    nucleus = (cores > 0) * np.exp(objects.each(rng, 0.2) + cloud(rng, 1.5, radius * 0.4) * rng.uniform(0.02, 0.2))
    nucleus *= 1 + sometimes(rng, 0.5, -0.7, 0.7) * spots(rng, max(radius * 0.1, 1), 0.08)
    body = objects.inside * np.exp(objects.each(rng, 0.3) + _texture(rng, radius * 0.6) * rng.uniform(0.03, 0.25))
    body *= (1 + sometimes(rng, 0.6, 0, 1.2) * (objects.level - 0.4)) * (
        1 - (cores > 0) * sometimes(rng, 0.6, 0.2, 0.9)
    )
    wall = bump(objects.distance, rng.uniform(0.9, 2)) * _patchy(rng, radius, 0.5)
    body = body * (1 - 0.5 * wall) if rng.random() < 0.6 else body * rng.uniform(0.1, 0.8) + wall
    if rng.random() < 0.45:
        share = sometimes(rng, 0.6, 0.5, 4)
        return Drawing(body + share * nucleus, (1.5, 1.5), [(cores, 0.1 + 0.4 * share)])
    colours = np.eye(3) + rng.uniform(0, 1, (3, 3)) * sometimes(rng, 0.5, 0, 0.8)
    image = body[..., None] * colours[0] + nucleus[..., None] * colours[1] * rng.uniform(0.6, 2)
    return Drawing(image + _texture(rng, radius)[..., None] * colours[2] * 0.06, (1.5, 1.5), [(cores, 0.8)])


def histology(rng: Generator, objects: Objects) -> Drawing:
    """Nuclei in a stained section, solid or hollow, among fibres, cytoplasm and white gaps."""
    radius, margin = objects.radius, rng.uniform(-0.04, 0.08) * objects.radius
    depth = objects.depth - margin + noise(rng, max(radius * 0.6, 2)) * rng.uniform(0.1, 0.6)
    body = ramp(depth / rng.uniform(1, 2.5) + 0.5)
    hollow = objects.some(rng, rng.choice([0, 0.3, 0.7, 1])) * rng.uniform(0.3, 0.85) * ramp(depth / 1.5 - 0.8)
    chromatin = np.exp(cloud(rng, 1.5, max(radius * 0.5, 2)) * rng.uniform(0.06, 0.35))
    blue = body * np.exp(objects.each(rng, rng.uniform(0.15, 0.45))) * (1 - hollow) * chromatin
    blue += body * spots(rng, rng.uniform(0.9, max(radius * 0.22, 1)), rng.uniform(0.01, 0.12)) * rng.uniform(0, 1)
    blue *= _patchy(rng, radius * 1.5, 0.25) * rng.uniform(0.5, 1.7)
    stroma = fibres(rng, rng.uniform(1.5, 5), rng.uniform(1.5, 7)) * rng.uniform(0, 0.45)
    stroma = np.exp(stroma + cloud(rng, 1.8, radius * 3) * rng.uniform(0.1, 0.4))
    gaps = cloud(rng, radius * 0.7, radius * 5) + sometimes(rng, 0.5, 0, 0.8) * fibres(rng, rng.uniform(3, 8), 5)
    present = ramp((rng.uniform(0.2, 2.2) - gaps) * rng.uniform(1.5, 5))
    present *= 1 - bump(objects.depth + 1.5, rng.uniform(1, 4)) * sometimes(rng, 0.4, 0.2, 1) * ramp(
        noise(rng, radius * 2)
    )
    present *= 1 - ridges(rng, radius * 3, 1.5) * sometimes(rng, 0.5, -1, 1)
    pink = stroma * present * rng.uniform(0.25, 1.1) * (1 - body * rng.uniform(0.2, 0.9))
    cytoplasm = ramp(blur(objects.inside, radius * rng.uniform(0.5, 1.5)) * 3) * sometimes(rng, 0.7, 0, 0.35)
    blue += (rng.uniform(0.03, 0.3) + cytoplasm) * stroma * present * (1 - body) * chromatin**0.6
    if rng.random() < 0.6:  # nuclei that the section only grazed
        blue += blur(layouts.nuclei(rng, radius * 0.8) > 0, rng.uniform(1.2, 3)) * rng.uniform(0.05, 0.3) * (1 - body)
    if rng.random() < 0.25:  # red blood cells
        pink += blur(spots(rng, radius * 0.6, 0.04), 0.8) * (1 - body) * rng.uniform(0.3, 1.2)
    first = [0.65, 0.75, 0.3] if rng.random() < 0.85 else [0.3, 0.57, 0.8]  # haematoxylin, or a brown immunostain
    stains = np.abs(np.array([first, [0.12, 0.95, 0.3]]) + rng.normal(0, 0.08, (2, 3)))
    image = np.exp(-(blur(blue, rng.uniform(0.5, 1.2))[..., None] * stains[0] + pink[..., None] * stains[1]) * 1.3)
    return Drawing(image.mean(2) if rng.random() < 0.12 else image, (margin + 1, 1.2), most_noise=0.12)


def phase_contrast(rng: Generator, objects: Objects) -> Drawing:
    """Flat cells that are hardly darker than the dish, with halos, nuclei and granules."""
    radius, inside = objects.radius, objects.inside
    cores = objects.cores(rng, rng.uniform(0.45, 0.75)) > 0
    thick = ramp(blur(cores, radius * 0.5) * 1.6)
    phase = inside * (log_uniform(rng, 0.05, 0.6) + rng.uniform(0.2, 1.2) * objects.dome * (0.2 + thick))
    if rng.random() < 0.5:  # a thick middle with a sharp edge of its own, within a skirt that can hardly be seen
        middle = objects.level + 0.12 * noise(rng, radius) + 0.5 * thick - rng.uniform(0.4, 0.8)
        phase += inside * ramp(middle * rng.uniform(3, 12)) * rng.uniform(0.2, 0.9) * objects.some(rng, 0.75)
    phase *= np.exp(objects.each(rng, rng.uniform(0.1, 0.55))) * _patchy(rng, radius * 1.2, 0.45)
    phase *= 1 - sometimes(rng, 0.8, 0.2, 0.9) * bump(objects.distance, rng.uniform(1, 2.5))
    phase += cores * (rng.uniform(-0.55, 0.3) + spots(rng, max(radius * 0.11, 1), 0.14) * rng.uniform(0.2, 1))
    phase += inside * ~cores * (0.5 + thick) * cloud(rng, 1.3, 4) * rng.uniform(0.04, 0.24)
    phase += inside * ~cores * spots(rng, rng.uniform(0.8, 1.6), rng.uniform(0.005, 0.06)) * rng.normal(0, 0.4)
    phase += bump(objects.depth - 1, 1.3) * ramp(noise(rng, radius * 0.7)) * sometimes(rng, 0.6, 0, 0.4)  # ruffles
    phase += spots(rng, rng.uniform(0.8, 2), 0.004) * sometimes(rng, 0.5, 0, 0.6)
    phase, optics = blur(phase, rng.uniform(0.5, 1.1)), rng.random()
    if optics < 0.5:
        image = blur(phase, log_uniform(rng, 1.8, max(radius * 0.7, 3))) * rng.uniform(0.8, 1) - phase
        image = np.where(image > 0, image * rng.uniform(1, 2), image)
    elif optics < 0.8:  # bright field, a little out of focus
        phase = blur(phase, sometimes(rng, 0.6, 0.5, 1.4))
        image = phase - blur(phase, rng.uniform(1.2, 3)) + phase * rng.uniform(-0.06, 0.06)
    else:
        image = slope(rng, phase) + phase * rng.uniform(-0.1, 0.1)
    return Drawing(image, (1.5, 2.0), most_noise=0.45)


def dense_bodies(rng: Generator, objects: Objects) -> Drawing:
    """Smooth dark objects with a shared halo, as bacteria are in phase contrast and particles in transmission."""
    radius, softness = objects.radius, objects.radius * rng.uniform(0.05, 0.4)
    mass = (objects.dome * rng.uniform(0.3, 1) + rng.uniform(0, 0.6)) * np.exp(objects.each(rng, 0.12))
    mass *= _within_blur(objects, softness * rng.uniform(0.3, 1.3))
    mass *= 1 + cloud(rng, radius * 0.7 + 1, radius * 2) * sometimes(rng, 0.7, 0, 0.14)
    if rng.random() < 0.3:  # the wall of a chamber
        mass = np.maximum(mass, ramp(noise(rng, 110) * 30 - 25) * (objects.depth < -1) * rng.uniform(0.3, 1))
    mass = blur(mass, softness)
    image = blur(mass, radius * rng.uniform(0.8, 4)) * sometimes(rng, 0.7, 0.3, 1) - mass
    return Drawing(np.exp(image * rng.uniform(0.3, 2)), (0.25 * radius, 0.2 * radius))


def _rings(rng: Generator, objects: Objects, width: float, depth: float, fringe: float) -> np.ndarray:
    widths = width * np.exp(objects.each(rng, 0.25)) * (1 + 0.2 * np.tanh(noise(rng, objects.radius * 1.5)))
    place = objects.depth - depth * widths
    image = -bump(place, widths) * _patchy(rng, objects.radius * 1.5, 0.4) * np.exp(objects.each(rng, 0.3))
    image += fringe * (
        bump(place + 2 * widths, widths) * rng.random() + bump(place - 2 * widths, widths) * rng.random()
    )
    image += objects.inside * rng.uniform(-0.45, 0.2) + objects.each(rng, rng.uniform(0, 0.15))
    image += objects.dome**3 * sometimes(rng, 0.5, 0, 0.5) + slope(rng, blur(objects.dome, 1)) * sometimes(
        rng, 0.3, 0, 3
    )
    filled = objects.some(rng, rng.uniform(0.1, 1))
    image += filled * (_texture(rng, objects.radius) * rng.uniform(0, 0.25) - sometimes(rng, 0.4, 0, 0.5))
    if rng.random() < 0.35:  # a lumen or a vacuole
        inner = Objects(objects.cores(rng, rng.uniform(0.35, 0.8)) * objects.some(rng, 0.6))
        image += inner.inside * rng.uniform(0, 0.3) - bump(inner.distance, width) * rng.uniform(0.1, 0.6)
    return image


def bright_field(rng: Generator, objects: Objects) -> Drawing:
    """Clear objects with a dark wall and fringes, which can overlap, among debris and objects out of focus."""
    radius, others = objects.radius, []
    width, fringe = max(radius * log_uniform(rng, 0.04, 0.22), 0.8), sometimes(rng, 0.6, 0.1, 1)
    depth = rng.uniform(0.1, 1.1)
    image = _rings(rng, objects, width, depth, fringe)
    if rng.random() < 0.55:
        labels = layouts.balls(rng, radius * log_uniform(rng, 0.6, 1.8))
        behind = Objects(labels * (rng.random(labels.max() + 1) < 0.5)[labels])
        defocus = sometimes(rng, 0.6, 1.5, 5)
        image += blur(_rings(rng, behind, width, depth, fringe), defocus) * rng.uniform(0.5, 1)
        others = [] if defocus else [(behind.labels, 0.4)]
    image -= blur(spots(rng, rng.uniform(0.8, 2.5), 0.01), rng.uniform(0.5, 2)) * sometimes(rng, 0.5, 0, 0.8)
    image -= blur(ridges(rng, 120, rng.uniform(2, 10)), 2) * sometimes(rng, 0.25, 0, 0.8)
    return Drawing(np.exp(image * rng.uniform(0.3, 1)), (width * (depth + 1), width * (1.2 - depth) + 0.5), others)


def walls(rng: Generator, objects: Objects) -> Drawing:
    """Cells that are known by their walls alone. Walls fade, and smear where the plane grazes them."""
    radius = objects.radius
    width = max(radius * log_uniform(rng, 0.06, 0.3), 0.8)
    widths = width * np.exp(noise(rng, radius * 2) * sometimes(rng, 0.6, 0, 0.5))
    image = bump(objects.distance, widths) * _patchy(rng, radius * rng.uniform(0.3, 1.5), 0.6)
    if rng.random() < 0.35:
        image = warp(rng, image, rng.uniform(0.3, 1), rng.uniform(1.5, 3))  # interlocking walls
    if rng.random() < 0.4:
        grazed = objects.some(rng, rng.uniform(0.1, 0.5)) * ramp(
            0.5 + objects.each(rng, 0.2) + noise(rng, radius) * 0.2
        )
        image = np.maximum(image, blur(grazed * 0.85, 1))
    image += objects.each(rng, rng.uniform(0, 0.2)) - objects.dome * sometimes(rng, 0.5, 0, 0.5)
    image += _texture(rng, radius) * sometimes(rng, 0.8, 0, 0.25) + noise(rng, radius * 3) * sometimes(rng, 0.6, 0, 0.3)
    image += blur(spots(rng, radius * 0.25, 0.03), 1) * sometimes(rng, 0.3, -1, 1)
    if rng.random() < 0.25:
        image = np.tanh((image - 0.5) * rng.uniform(1, 3))
    return Drawing(image, (width, width * 0.7), most_noise=0.8)


def _cytoplasm(rng: Generator, cells: Objects, width: float) -> np.ndarray:
    """Dark membranes of this width around grainy cytoplasm with vesicles."""
    widths = width * np.exp(noise(rng, cells.radius * 1.5) * rng.uniform(0.1, 0.45))
    image = cells.each(rng, rng.uniform(0.03, 0.18)) + cloud(rng, 1.3, 6) * rng.uniform(0.08, 0.22)
    vesicles = spots(rng, rng.uniform(1.2, 3), rng.uniform(0.1, 0.5), hollow=rng.random() < 0.7)
    image -= vesicles * cells.some(rng, rng.uniform(0.1, 0.8)) * rng.uniform(0.3, 0.8)
    image -= ridges(rng, rng.uniform(6, 16), 1) * sometimes(rng, 0.6, 0, 0.5) + spots(rng, 1.5, 0.01) * rng.random()
    return image - bump(cells.distance, widths) * _patchy(rng, cells.radius, 0.4) * np.minimum(
        1.2 * width / widths, 1.1
    )


def _with_mitochondria(rng: Generator, image: np.ndarray, organelles: Objects) -> np.ndarray:
    stripes = [fibres(rng, max(organelles.radius * rng.uniform(0.05, 0.16), 1), rng.uniform(1.5, 9)) for _ in range(3)]
    cristae = np.choose(organelles.labels % 3, stripes) - rng.uniform(0, 0.8)
    cristae = np.tanh(2.5 * cristae) * rng.uniform(0.05, 0.4) * ramp(organelles.distance / 2 - 0.5)
    body = cristae - rng.uniform(0.15, 0.6) + cloud(rng, 1.3, 5) * rng.uniform(0.03, 0.12) + organelles.each(rng, 0.07)
    membrane = bump(organelles.depth - 0.8, 1.1) * rng.uniform(0.15, 0.6) * _patchy(rng, organelles.radius, 0.5)
    return np.where(organelles.inside, body, image) - membrane


def electron_section(rng: Generator, objects: Objects) -> Drawing:
    """Cells in an electron micrograph. Their mitochondria are objects as well."""
    width = rng.uniform(0.9, 2.4)
    kept = objects.some(rng, rng.uniform(0.1, 0.5)) & (objects.radii[objects.labels] > 9)
    cores = warp(rng, objects.cores(rng, rng.uniform(0.45, 0.8)), objects.radius * 0.06, objects.radius)
    organelles = Objects(cores * (kept & (cores == objects.labels)))
    image = _with_mitochondria(rng, _cytoplasm(rng, objects, width), organelles)
    return Drawing(image, (width, width * 0.7), [(organelles.labels, 0.15)], most_noise=0.4)


def mitochondria(rng: Generator, objects: Objects) -> Drawing:
    """Striped organelles that touch each other and the membranes of the cells around them."""
    cells = Objects(layouts.tissue(rng, objects.radius * log_uniform(rng, 0.6, 2.2) + 3))
    image = _cytoplasm(rng, cells, rng.uniform(0.8, 1.6))
    image *= ramp(objects.distance / rng.uniform(0.5, 4) + 0.2)
    return Drawing(_with_mitochondria(rng, image, objects), (1.5, 1.5), most_noise=0.4)


def solids(rng: Generator, objects: Objects) -> Drawing:
    """Opaque objects with shading, bright edges and shadows, as in scanning microscopy and photographs."""
    radius, inside = objects.radius, objects.inside
    height = blur(np.minimum(objects.dome, rng.uniform(0.5, 1.3)) * objects.radii[objects.labels], 0.8)
    image = 1 + objects.each(rng, rng.uniform(0.03, 0.25)) + np.tanh(slope(rng, height)) * rng.uniform(0, 0.45)
    image += (1 - objects.dome) * rng.uniform(-0.6, 0.7) + _texture(rng, radius) * sometimes(rng, 0.7, 0, 0.12)
    image += bump(objects.distance, 1.5) * sometimes(rng, 0.5, 0, 0.6) * _patchy(rng, radius, 0.6)
    floor = rng.uniform(0.05, 0.8) * np.exp(_texture(rng, radius * 2) * sometimes(rng, 0.7, 0, 0.25))
    # Later objects lie on top, and darken what is beside them.
    order, reach = objects.labels.astype(np.float32), int(rng.integers(1, 4)) * 2 + 1
    above = np.roll(cv2.dilate(order, np.ones((reach, reach))), rng.integers(-2, 3, 2), (0, 1)) > order
    shade = 1 - blur(above, reach / 3) * rng.uniform(0.2, 0.9) * (above | (objects.distance > 2))
    image = np.where(inside, image, floor) * shade
    if rng.random() < 0.3:
        tints = np.abs(rng.normal(1, 0.3, 3) + rng.normal(0, sometimes(rng, 0.7, 0, 0.25), (objects.count, 3)))
        tints[0] = np.abs(rng.normal(1, 0.3, 3))
        image = image[..., None] * tints[objects.labels]
    return Drawing(image, (1.0, 1.0))


def specimens(rng: Generator, objects: Objects) -> Drawing:
    """Objects with parts and patterns of their own, such as organisms and organs, on a ground with other parts."""
    radius, count = objects.radius, 3 if rng.random() < 0.5 else 1

    def material(variety: float) -> np.ndarray:
        parts = np.tanh(noise(rng, max(radius * rng.uniform(0.7, 3), 3)) * rng.uniform(1, 8))
        pattern = _texture(rng, radius)
        return (
            parts[..., None] * rng.normal(0, variety, count) + pattern[..., None] * rng.normal(0, 0.13, count)
        ).astype(np.float32)

    colour = rng.normal(0, 1, count)
    body = material(0.17) + colour / np.linalg.norm(colour) * rng.uniform(0.4, 1.2) + objects.each(rng, 0.12)[..., None]
    image = np.where(objects.inside[..., None], body, material(rng.uniform(0, 0.3)))
    image -= (bump(objects.depth - 0.7, 1.2) * _patchy(rng, radius, 0.5) * sometimes(rng, 0.7, 0.1, 0.8))[..., None]
    return Drawing(image if count > 1 else image[..., 0], (1.5, 1.0))
