"""The fitting of the judge: searches are run on drawn scenes and BBBC038, and it learns which candidates were right."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage as ndi
from scipy import special
from torch import nn

from napari_l1plus._model.finding import judge, search
from napari_l1plus._model.finding.basins import Tree
from napari_l1plus._model.finding.likeness import learn
from napari_l1plus._ops.finder import Annotated, object_boxes, places_of
from napari_l1plus._ops.image_source import ImageSource
from training.textures import log_uniform
from training.train_encoder import object_image

SEARCHES, STEPS, BATCH, HIDDEN_UNITS, NOISE = 700, 3000, 512, 48, 0.25
RIGHT_OVERLAP = 0.56  # a candidate is right above about this overlap with an object


class Judged(NamedTuple):
    cues: np.ndarray  # (candidates, cues)
    overlaps: np.ndarray


def volume(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """A (1, Z, Y, X) image of bright balls or of cells with walls, and their labels."""
    shape, radius, has_walls = (24, 48, 48), rng.uniform(4.5, 7), rng.random() < 0.5
    centres = np.zeros(shape, np.int32)
    for label, place in enumerate(rng.integers(shape, size=(int(rng.integers(10, 50)), 3)).tolist(), 1):
        if not centres[tuple(slice(max(at - int(radius), 0), at + int(radius)) for at in place)].any():
            centres[tuple(place)] = label
    distances, nearest = ndi.distance_transform_edt(centres == 0, rng.uniform(0.8, 1.25, 3), return_indices=True)
    labels = centres[tuple(nearest)]
    labels *= has_walls | (distances < radius * np.exp(rng.normal(0, 0.12, 100))[labels])
    walls = ndi.maximum_filter(labels, 2) != ndi.minimum_filter(labels, 2)
    bodies = np.exp(rng.normal(0, 0.25, 100))[labels] * (labels > 0) * (1 - rng.random() * walls)
    image = ndi.gaussian_filter(walls * 1.0 if has_walls else bodies, (rng.uniform(0.7, 2), 0.8, 0.8))
    return (image + rng.normal(0, log_uniform(rng, 0.03, 0.4) * image.max() / 2, shape))[None], labels


def with_strangers(
    rng: Generator, image: np.ndarray, labels: np.ndarray, bbbc038: Path
) -> tuple[np.ndarray, np.ndarray]:
    """The scene with unwanted things: some of its own objects in another colour, or those of another scene."""
    behind = np.median(image[:, labels == 0], 1)[:, None, None]
    if rng.random() < 0.5:
        is_other = (rng.random(labels.max() + 1) < 0.4)[labels] & (labels > 0)
        gains = -np.ones(1) if len(image) == 1 else rng.permutation(np.r_[1.0, rng.uniform(-0.3, 0.2, len(image) - 1)])
        other, labels = (image - behind) * gains[:, None, None], labels * ~is_other
    else:
        other, theirs = object_image(rng, bbbc038)
        other = other.mean(0) - np.median(other.mean(0))
        other = other * (image - behind)[:, labels > 0].mean(1)[:, None, None] * rng.uniform(0.5, 1.3) / other.std() / 2
        is_other = (theirs > 0) & ~np.isin(theirs, theirs[ndi.maximum_filter(labels, 5) > 0])
    share = ndi.gaussian_filter(1.0 * (ndi.maximum_filter(is_other, 5) & (labels == 0)), 0.8)
    return image + share * (behind + other - image), labels


def overlaps(tree: Tree, truth: np.ndarray) -> np.ndarray:
    """Of each candidate with the object that it matches best."""
    shared = np.zeros((len(tree.measures["size"]), truth.max() + 2))
    np.add.at(shared, (tree.basins.ravel(), truth.ravel()), 1)
    areas = shared.sum(0)
    for union, (left, right) in enumerate(tree.children, len(shared) - len(tree.children)):
        shared[union] = shared[left] + shared[right]
    return (shared / np.maximum(shared.sum(1)[:, None] + areas - shared, 1))[:, 1:].max(1)


def searched(rng: Generator, bbbc038: Path) -> Iterator[Judged]:
    """The candidates of one search, before and after it has learnt from its own finds."""
    image, labels = volume(rng) if rng.random() < 0.07 else object_image(rng, bbbc038)
    if labels.ndim == 2 and 0 < np.mean(labels > 0) < 0.5 and rng.random() < 0.35:
        image, labels = with_strangers(rng, image, labels, bbbc038)
    areas = np.bincount(labels.ravel())
    areas[0] = 0
    chances = (areas > 12) * np.where(
        np.isin(range(len(areas)), [labels[..., [0, -1]], labels[..., [0, -1], :].swapaxes(-1, -2)]), 0.01, 1
    )
    chances = chances * np.maximum(areas, 1.0) ** rng.choice([0, 0, -1])  # at times, the examples are on the small side
    if np.count_nonzero(chances) < 2:
        return
    count = min(rng.choice([1, 3, 3, 3, 3, 10]), np.count_nonzero(chances) - 1)
    examples = labels * np.isin(labels, rng.choice(len(areas), count, replace=False, p=chances / chances.sum()))
    painted = np.zeros(labels.shape, bool)
    painted[..., rng.integers(labels.shape[-2], size=rng.integers(4)), :] = True
    painted &= ndi.maximum_filter(labels, 5) == 0
    source = ImageSource(image, 0, None, None, None)
    taught = Annotated(source, examples, places_of([(tuple(slice(0, side) for side in labels.shape), painted)]))
    study = search.study(taught.scene(), taught.marks(), object_boxes(examples))
    likeness, scene = learn([study.parts], len(image)), taught.scene(study.step)
    tile = search.tiles_of(scene)[0]
    truth = scene.nearest(dataclasses.replace(taught, objects=labels).marks().objects, tile)  # type: ignore[arg-type]
    part = search.marked(scene, study.exposure, taught.marks(), tile)
    found = likeness.candidates(part)
    yield Judged(judge.cue_table(found.cues)[1:], overlaps(found.tree, truth)[1:])
    found = likeness.adapted([part]).candidates(part)
    yield Judged(judge.cue_table(found.cues)[1:], overlaps(found.tree, truth)[1:])


def searches(bbbc038: Path, count: int, seed: int) -> list[Judged]:
    rngs = (np.random.default_rng([seed, 3, number]) for number in range(count))
    return [each for rng in rngs for each in searched(rng, bbbc038) if len(each.overlaps)]


def fitted_judge(cases: list[Judged], steps: int = STEPS, seed: int = 0) -> nn.Module:
    """A network with one hidden layer, which gives the logit that a candidate is right."""
    torch.manual_seed(seed)
    cues = torch.from_numpy(np.concatenate([each.cues for each in cases]))
    right = torch.from_numpy(special.expit((np.concatenate([each.overlaps for each in cases]) - RIGHT_OVERLAP) / 0.06))
    weights = torch.cat([torch.full([len(each.overlaps)], len(each.overlaps) ** -0.5) for each in cases])
    centre, spread = cues.mean(0), cues.std(0) + 1e-3
    first = nn.Linear(cues.shape[1], HIDDEN_UNITS)
    network = nn.Sequential(first, nn.ReLU(), nn.Linear(HIDDEN_UNITS, 1))
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1)
    for step, picks in enumerate(torch.multinomial(weights, steps * BATCH, True).view(steps, BATCH)):
        # Real images differ from drawn ones, and the noise keeps the judge from leaning on any one cue.
        inputs = (cues[picks] - centre) / spread + NOISE * torch.randn(BATCH, len(centre))
        optimiser.zero_grad()
        nn.functional.binary_cross_entropy_with_logits(network(inputs)[:, 0], right[picks].float()).backward()
        optimiser.param_groups[0]["lr"] = 0.01 * (1 - step / steps)
        optimiser.step()
    with torch.no_grad():
        first.weight /= spread
        first.bias -= first.weight @ centre
    return network
