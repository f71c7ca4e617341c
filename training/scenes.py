"""Images with true labels: drawn ones, and those of BBBC038."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage as ndi
from skimage.measure import label as connected

from napari_l1plus._model.intensities import Intensities
from training import layouts, looks
from training.layouts import (
    balls,
    blobs,
    colony,
    crystals,
    leaves,
    neuropil,
    nuclei,
    patches,
    rods,
    spread_cells,
    tissue,
    worms,
)
from training.textures import COLUMNS, ROWS, SIZE, blur, bump, log_uniform, noise, sometimes

SMALLEST_AREA = 14

# Each look, its share of the scenes, the range of its objects' radii, and the layouts that it is drawn on.
KINDS: list[tuple[looks.Look, float, tuple[float, float], list[layouts.Layout]]] = [
    (
        looks.anything,
        18,
        (6, 28),
        [blobs, blobs, blobs, tissue, tissue, rods, spread_cells, worms, worms, leaves, patches],
    ),
    (looks.anything, 4, (35, 65), [blobs, blobs, balls, crystals, patches]),
    (looks.histology, 15, (4.5, 14), [nuclei]),
    (looks.phase_contrast, 13, (11, 26), [spread_cells] * 6 + [blobs, tissue]),
    (looks.bright_field, 10, (6, 28), [balls, balls, balls, balls, blobs, blobs, rods, worms]),
    (looks.dense_bodies, 11, (6, 22), [rods, rods, rods, colony, colony, colony, balls, crystals, worms]),
    (looks.walls, 7, (7, 24), [tissue]),
    (looks.electron_section, 6, (10, 32), [neuropil, neuropil, tissue]),
    (looks.mitochondria, 3, (10, 28), [blobs, nuclei]),
    (looks.solids, 6, (8, 45), [balls, balls, crystals, crystals, blobs, leaves, rods, worms]),
    (looks.fluorescence, 6, (5, 22), [blobs, blobs, nuclei, balls, rods, colony, worms, spread_cells]),
    (looks.stained_cells, 4, (11, 40), [blobs, tissue, spread_cells]),
    (looks.specimens, 5, (12, 55), [leaves, leaves, worms, patches, blobs, spread_cells]),
]


@dataclass(frozen=True)
class Layer:
    """One true labelling of a scene. A scene with nuclei in cells has two."""

    labels: np.ndarray
    boxes: list[tuple[slice, ...]]
    areas: np.ndarray
    ids: np.ndarray  # of the objects that are large enough to click
    centres: np.ndarray  # of their boxes
    weight: float


@dataclass(frozen=True)
class Scene:
    image: np.ndarray  # (C, Y, X)
    layers: list[Layer]
    rim: tuple[float, float]

    @cached_property
    def channels(self) -> np.ndarray:
        """The image as the package prepares it for the network."""
        return Intensities(self.image[:, None], None).channels[:, 0]


def scene_of(image: np.ndarray, labellings: list[tuple[np.ndarray, float]], rim: tuple[float, float]) -> Scene:
    layers = []
    for labels, weight in labellings:
        boxes, areas = ndi.find_objects(labels), np.bincount(labels.ravel())
        ids = np.flatnonzero(areas[1:] >= SMALLEST_AREA) + 1
        centres = np.array([[(side.start + side.stop - 1) / 2 for side in boxes[each - 1]] for each in ids])
        if len(ids):
            layers.append(Layer(labels.astype(np.uint16), boxes, areas, ids, centres, weight))
    return Scene(np.moveaxis(np.atleast_3d(image), 2, 0), layers, rim)


def photographed(rng: Generator, image: np.ndarray, radius: float, most_noise: float) -> np.ndarray:
    """The image with a camera's faults: blur, uneven light, noise, saturation, sharpening and compression."""
    image = np.atleast_3d(blur(image, log_uniform(rng, 0.45, max(0.8, radius * 0.1))))
    if rng.random() < 0.12:  # an upright plane of a stack is blurred along one axis, and has few rows
        squeeze = rng.uniform(1.5, max(radius / 3, 2))
        few = cv2.resize(image, (image.shape[1], int(len(image) / squeeze)), interpolation=cv2.INTER_AREA)
        image = np.atleast_3d(cv2.resize(few, image.shape[1::-1]))
    spread = float(image.std((0, 1)).mean()) + 1e-6
    light = cv2.resize(noise(rng, log_uniform(rng, 50, 200)), image.shape[1::-1])[..., None]
    image = image + light * spread * sometimes(rng, 0.5, 0, 0.7)
    grain = rng.standard_normal(image.shape if rng.random() < 0.5 else (*image.shape[:2], 1), np.float32)
    grain = np.atleast_3d(blur(grain, sometimes(rng, 0.4, 0.4, 1)))
    grain *= spread * log_uniform(rng, most_noise / 15, most_noise) / grain.std()
    image = image + grain * ((image - image.min()) / (image.mean() - image.min() + 1e-6) + 0.1) ** sometimes(
        rng, 0.5, 0, 0.6
    )
    if rng.random() < 0.12:
        image = image + (image - np.atleast_3d(blur(image, rng.uniform(1, 3)))) * rng.uniform(0.5, 1.5)
    low, high = np.quantile(image[::3, ::3], [sometimes(rng, 0.1, 0, 0.3), 1 - sometimes(rng, 0.12, 0, 0.1)])
    image = np.clip((image - float(low)) / float(high - low + 1e-9), 0, 1) ** float(np.exp(rng.normal(0, 0.2)))
    if rng.random() < 0.15:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(35, 90))]
        image = cv2.imdecode(cv2.imencode(".jpg", (image * 255).astype(np.uint8), quality)[1], cv2.IMREAD_UNCHANGED)
    return image


def _in_a_dish(rng: Generator, image: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put the scene in a round dish or droplet, which a click on a small object does not mean."""
    y, x = rng.uniform(0.35, 0.65, 2) * SIZE
    beyond = np.hypot(ROWS - y, COLUMNS - x) - rng.uniform(0.3, 0.55) * SIZE
    image, spread = np.atleast_3d(image), image.std()
    image = np.where(beyond[..., None] > 0, image.mean((0, 1)) + rng.normal(0, 3) * spread, image)
    return image + bump(beyond, rng.uniform(1, 4))[..., None] * rng.normal(0, 3) * spread, labels * (beyond < 0)


def drawn_scene(rng: Generator, largest_radius: float = np.inf) -> Scene:
    shares = np.array([kind[1] for kind in KINDS])
    look, _, radii, choices = KINDS[rng.choice(len(KINDS), p=shares / shares.sum())]
    radii = min(radii[0], largest_radius), min(radii[1], largest_radius)
    while True:
        objects = looks.Objects(choices[rng.integers(len(choices))](rng, log_uniform(rng, *radii)))
        drawing = look(rng, objects)
        image, labellings = drawing.image, [(objects.labels, 1.0), *drawing.others]
        if not drawing.others and objects.radius < 10 and rng.random() < 0.07:
            image, labels = _in_a_dish(rng, image, objects.labels)
            labellings = [(labels, 1.0)]
        image = photographed(rng, image, objects.radius, drawing.most_noise)
        scene = scene_of(image, [(connected(labels), weight) for labels, weight in labellings], drawing.rim)
        if scene.layers:
            return scene


def real_scene(rng: Generator, folder: Path) -> Scene:
    """A turned and photographed crop of one image in `folder`, which holds `images/` and `masks/`."""
    names = sorted(path.name for path in (folder / "images").iterdir())
    while True:
        # Stained sections are a sixth of BBBC038, and its hardest images, so a colour image gets a second chance.
        for _ in range(2):
            name = names[rng.integers(len(names))]
            image = np.array(Image.open(folder / "images" / name), np.float32)
            if image.ndim == 3 and np.ptp(image[..., :3], axis=2).any():
                break
        image = image[..., :3] if image.ndim == 3 else image
        labels = np.array(Image.open(folder / "masks" / name), np.float32)
        inside = np.argwhere(labels > 0)
        if not len(inside):
            continue
        centre = inside[rng.integers(len(inside))][::-1].astype(float)
        turn = cv2.getRotationMatrix2D(centre.tolist(), rng.uniform(0, 360), log_uniform(rng, 0.8, 1.25))
        turn[:, 2] += SIZE / 2 - centre
        image = cv2.warpAffine(image, turn, (SIZE, SIZE), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
        labels = cv2.warpAffine(labels, turn, (SIZE, SIZE), flags=cv2.INTER_NEAREST, borderMode=cv2.BORDER_REFLECT)
        if rng.random() < 0.4:
            image = photographed(rng, image, 8, 0.3)
        scene = scene_of(image, [(connected(labels.astype(np.int32)), 1.0)], (1.2, 1.2))
        if scene.layers:
            return scene
