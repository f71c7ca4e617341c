"""The training of the encoder.

It learns two things. Its embedding must let a linear classifier, fitted to a few strokes, label the whole image: the
fit has a closed form, so the loss reaches the encoder through it (Bertinetto et al., ICLR 2019). And where objects have
the thickness at which a search looks at them, it must tell their zones apart with no example at all.
"""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from napari_l1plus._model.exposure import exposure_of, three_channels
from napari_l1plus._model.finding.zones import BEYOND, INNER_RIM, OUTER_RIM, THICKNESS, UNKNOWN, ZONES, zones_of
from training import looks, region_scenes
from training.encoder import EMBEDDING, Encoder
from training.scenes import drawn_scene, real_scene
from training.textures import SIZE, log_uniform
from training.train import Recipe, Trainer

RECIPE = Recipe(steps=7000, batch=10, scenes=1200)
SIDE, MOST_CLASSES, PAINTED = 128, 4, 64  # PAINTED pixels of each class are learnt from
RIDGE, SHARPNESS = 0.1, 6.0  # of the linear classifier: its penalty, and the factor from its scores to logits
_REGION_KINDS = [region_scenes.lines] * 4 + [region_scenes.phases] * 3 + [region_scenes.textures] * 3
_EVEN = np.ones(3)


class Plane(NamedTuple):
    channels: np.ndarray  # (C, Y, X), with its exposure taken out
    classes: np.ndarray
    zones: np.ndarray  # UNKNOWN in a scene of regions


def object_image(rng: Generator, bbbc038: Path) -> tuple[np.ndarray, np.ndarray]:
    """A (C, Y, X) image of objects, and their labels."""
    kind = rng.random()
    if kind < 0.06:
        image, labels = region_scenes.puncta(rng)
        return np.moveaxis(np.atleast_3d(image), 2, 0), labels
    scene = real_scene(rng, bbbc038) if kind < 0.2 else drawn_scene(rng, largest_radius=17)
    weights = np.array([layer.weight for layer in scene.layers])
    return scene.image, scene.layers[rng.choice(len(weights), p=weights / weights.sum())].labels.astype(np.int32)


def object_plane(rng: Generator, bbbc038: Path) -> Plane:
    """Scaled and exposed as a search would, after three examples."""
    image, labels = object_image(rng, bbbc038)
    radii = looks.Objects(labels).radii
    present = np.unique(labels)[1:] if labels.min() == 0 else np.unique(labels)
    examples = rng.choice(present, 3, p=radii[present].astype(float) / radii[present].astype(float).sum())
    zoom = THICKNESS / np.exp(np.log(radii[examples] + 0.5).mean() + rng.normal(0, 0.15))
    side = int(SIZE * np.clip(zoom, 0.34, 1.5))
    method = cv2.INTER_AREA if side < SIZE else cv2.INTER_LINEAR
    image = np.array([cv2.resize(each.astype(np.float32), (side, side), interpolation=method) for each in image])
    labels = cv2.resize(labels, (side, side), interpolation=cv2.INTER_NEAREST_EXACT)
    exposure = exposure_of([image[:, None]], _EVEN).facing([(image[:, None], np.isin(labels, examples)[None])])
    zones = zones_of(labels[None], _EVEN)[0][0]
    zones = np.where(zones == UNKNOWN, BEYOND, zones).astype(np.int8)
    planes = exposure.applied(image[:, None])[:, 0], (labels > 0).astype(np.uint8), zones
    margins = [(0, max(SIDE - side, 0))] * 2
    return Plane(*(np.pad(each, [(0, 0)] * (each.ndim - 2) + margins, "reflect") for each in planes))


def region_plane(rng: Generator) -> Plane:
    image, classes = _REGION_KINDS[rng.integers(len(_REGION_KINDS))](rng)
    image = np.moveaxis(np.atleast_3d(image), 2, 0)[:, None].astype(np.float32)
    return Plane(exposure_of([image], _EVEN).applied(image)[:, 0], classes, np.full(classes.shape, UNKNOWN, np.int8))


def cropped(rng: Generator, plane: Plane) -> Plane:
    """A part of the plane, turned, with other gains and offsets."""
    top, left = rng.integers(len(plane.classes) - SIDE + 1, size=2)
    down, across, transposed = rng.choice([-1, 1], 3)
    parts = [each[..., top : top + SIDE, left : left + SIDE][..., ::down, ::across] for each in plane]
    channels, classes, zones = (
        np.ascontiguousarray(each.swapaxes(-1, -2) if transposed < 0 else each) for each in parts
    )
    channels = three_channels(rng.permutation(channels)) * np.float32(np.exp(rng.normal(0, 0.25)))
    return Plane(channels + np.float32(rng.normal(0, 0.5)), classes, zones)


def painted_pixels(rng: Generator, region: np.ndarray) -> np.ndarray:
    """Some flat indices of a few strokes in a region, which keep clear of its edge where there is room."""
    inner = cv2.erode(region.view(np.uint8), np.ones((rng.choice([2, 3, 3, 5]),) * 2, np.uint8)) > 0
    inner = inner if inner.sum() > 0.15 * region.sum() else region
    strokes, places = np.zeros((SIDE, SIDE), np.uint8), np.flatnonzero(inner)
    for place in rng.choice(places, rng.integers(1, 4)).tolist():
        middle, angle = np.array([place % SIDE, place // SIDE]), rng.uniform(0, 7)
        half = log_uniform(rng, 5, 30) * np.array([np.sin(angle), np.cos(angle)])
        cv2.line(strokes, (middle - half).astype(int).tolist(), (middle + half).astype(int).tolist(), 1, 3)
        cv2.circle(strokes, middle.tolist(), 8 if len(places) < 0.15 * SIDE**2 else 2, 1, -1)
    return rng.choice(np.flatnonzero(strokes & inner), PAINTED)


def strokes_of(rng: Generator, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """The painted pixels of each class, and which classes are present."""
    picks, present = np.zeros((MOST_CLASSES, PAINTED), np.int64), np.zeros(MOST_CLASSES, bool)
    for value in np.flatnonzero(np.bincount(plane.classes.ravel()) >= 12):
        picks[value], present[value] = painted_pixels(rng, plane.classes == value), True
    return picks.ravel(), present


def stroke_loss(painted: Tensor, present: Tensor, others: Tensor, classes: Tensor) -> tuple[Tensor, Tensor]:
    """How badly a ridge regression on each plane's painted pixels labels its others, and the mean overlap."""
    weights = (present / present.sum(1, keepdim=True) / PAINTED).repeat_interleave(PAINTED, 1)[..., None]
    middle = (painted * weights).sum(1, keepdim=True)
    weighted, wanted = ((painted - middle) * weights).mT, torch.eye(MOST_CLASSES).repeat_interleave(PAINTED, 0)
    slopes = torch.linalg.solve(weighted @ (painted - middle) + RIDGE * torch.eye(EMBEDDING), weighted @ wanted)
    logs = (SHARPNESS * slopes.mT @ (others - middle).mT - 30.0 * ~present[..., None]).log_softmax(1)
    true, chances = ((classes[:, None] == torch.arange(MOST_CLASSES)[:, None]) & present[..., None]).float(), logs.exp()
    shared = (chances * true).sum(2)
    overlaps = (shared / (chances.sum(2) + true.sum(2) - shared + 1))[present & (present.sum(1, keepdim=True) > 1)]
    overlap = overlaps.sum() / max(len(overlaps), 1)
    return 0.5 * -(logs * true).sum(1).mean() + 1 - overlap, overlap.detach()


def zone_loss(logits: Tensor, zones: Tensor) -> Tensor:
    weights = torch.ones(ZONES)
    weights[[INNER_RIM, OUTER_RIM]], weights[BEYOND] = 1.2, 0.7  # rims are what parts neighbours
    return functional.cross_entropy(logits.mT.contiguous(), zones.long(), weights, ignore_index=UNKNOWN)


class EncoderTrainer(Trainer):
    def __init__(self, recipe: Recipe, bbbc038: Path) -> None:
        super().__init__(recipe, bbbc038, Encoder)
        self._plane = lru_cache(2 * recipe.scenes)(self._new_plane)

    def _new_plane(self, number: int) -> Plane:
        rng = np.random.default_rng([self.recipe.seed, 2, number])
        return region_plane(rng) if number % 2 else object_plane(rng, self.bbbc038)

    def try_batch(self, rng: Generator) -> tuple[Tensor, float]:
        """The first planes are of objects, and the others of regions. One new plane comes in at each step."""
        batch, objects = self.recipe.batch, (self.recipe.batch + 1) // 2
        pairs = self.step // 2 + 8 - rng.integers(min(self.step // 2 + 8, self.recipe.scenes // 2), size=batch)
        planes = [cropped(rng, self._plane(2 * int(pair) + (at >= objects))) for at, pair in enumerate(pairs)]
        picks, present = map(np.array, zip(*(strokes_of(rng, plane) for plane in planes), strict=True))
        scored = np.sort(rng.permutation(SIDE**2)[: SIDE**2 // 3])  # the losses are quicker on some of the pixels
        places = np.hstack([picks, np.tile(scored, (batch, 1))]) + SIDE**2 * np.arange(batch)[:, None]
        outputs = self.run([plane.channels for plane in planes]).flatten(0, 2)
        outputs = outputs.index_select(0, torch.from_numpy(places.ravel())).view(*places.shape, -1)
        embedding, logits = outputs.split([EMBEDDING, ZONES], 2)
        classes, zones = (torch.from_numpy(np.array([each[at].ravel()[scored] for each in planes])) for at in (1, 2))
        painted, others = embedding[objects // 2 :].tanh().split([picks.shape[1], len(scored)], 1)
        loss, overlap = stroke_loss(painted, torch.from_numpy(present[objects // 2 :]), others, classes[objects // 2 :])
        return loss + zone_loss(logits[:objects, picks.shape[1] :], zones[:objects]), float(overlap)
