"""The training of the network that outlines one object from its marks."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from napari_l1plus._model.sources.patches import network_input
from training.network import Network
from training.samples import Sample, corrected, sample_of
from training.scenes import Scene, drawn_scene, real_scene
from training.train import Recipe, Trainer

RECIPE = Recipe(steps=29_500, batch=48, scenes=2000)
REAL_SHARE = 0.15  # of the scenes
CORRECTED_SHARE = 0.2  # of a batch
STEPS_A_SCENE = 3  # a new scene replaces the oldest this often, as drawing one costs as much as ten patches


def losses(logits: Tensor, overlaps: Tensor, samples: list[Sample]) -> tuple[Tensor, Tensor]:
    """The loss, and each sample's overlap with the truth in view."""
    masks = torch.from_numpy(np.array([sample.masks for sample in samples], np.float32))
    truth, chances, found = masks[:, 0], logits[:, 0].sigmoid(), (logits[:, 0] > 0).float()
    area = truth.sum((1, 2))
    dice = 1 - (2 * (chances * truth).sum((1, 2)) + 1) / (chances.sum((1, 2)) + area + 1)
    solid = (truth > 0.5).float()
    shared = (found * solid).sum((1, 2))
    union = (found + solid).sum((1, 2)) - shared + 1e-3
    true_overlaps = torch.stack(
        [shared / (union + torch.tensor([float(each.unseen) for each in samples])), shared / union], 1
    )
    errors = cross_entropy(logits, masks, reduction="none").mean((0, 2, 3))
    loss = 2.5 * errors[0] + 0.4 * (errors[1] + errors[2]) + dice.mean()
    return loss + 1.5 * cross_entropy(overlaps, true_overlaps), true_overlaps[:, 1]


class NetworkTrainer(Trainer):
    def __init__(self, recipe: Recipe, bbbc038: Path) -> None:
        super().__init__(recipe, bbbc038, Network)
        self._scene = lru_cache(2 * recipe.scenes)(self._new_scene)

    def _new_scene(self, number: int) -> Scene:
        rng = np.random.default_rng([self.recipe.seed, 0, number])
        return real_scene(rng, self.bbbc038) if rng.random() < REAL_SHARE else drawn_scene(rng)

    def try_batch(self, rng: np.random.Generator) -> tuple[Tensor, float]:
        recipe = self.recipe
        numbers = self.step // STEPS_A_SCENE + rng.integers(recipe.scenes, size=recipe.batch - len(self.carried))
        samples = self.carried + [sample_of(rng, self._scene(number)) for number in numbers.tolist()]
        logits, overlaps = self.run([network_input(sample.patch) for sample in samples])
        loss, true_overlaps = losses(logits, overlaps, samples)
        self._correct(rng, samples, (logits[:, 0] > 0).numpy(), true_overlaps.numpy())
        return loss, float(true_overlaps.mean())

    def _correct(
        self, rng: np.random.Generator, samples: list[Sample], found: np.ndarray, overlaps: np.ndarray
    ) -> None:
        """Some samples return in the next batch with a mark on the network's own mistake, which costs no extra pass."""
        wanted = [
            (1.15 - overlap) * (each.corrections < 4) * (each.unseen < 300)
            for each, overlap in zip(samples, overlaps, strict=True)
        ]
        chosen = np.argsort(-rng.random(len(samples)) * np.sqrt(wanted))[: int(CORRECTED_SHARE * len(samples))]
        self.carried = [again for at in chosen if (again := corrected(rng, samples[at], found[at]))]
