"""The training loop. Every step's data follows from the seed, so a resumed run equals an unbroken one."""

from __future__ import annotations

import time
from dataclasses import dataclass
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

REAL_SHARE = 0.15  # of the scenes
CORRECTED_SHARE = 0.2  # of a batch
STEPS_A_SCENE = 3  # a new scene replaces the oldest this often, as drawing one costs as much as ten patches
LEARNING_RATE = 4e-3
DECAY_SHARE = 0.7  # of the steps, at the end, over which the rate falls to 0


@dataclass(frozen=True)
class Recipe:
    steps: int = 29_500
    batch: int = 48
    scenes: int = 2000  # in use at one time
    seed: int = 0
    bfloat16: bool = True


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


class Trainer:
    def __init__(self, recipe: Recipe, bbbc038: Path) -> None:
        torch.manual_seed(recipe.seed)
        self.recipe, self._bbbc038, self.step = recipe, bbbc038, 0
        self.network = Network().to(memory_format=torch.channels_last)
        self._scene = lru_cache(2 * recipe.scenes)(self._new_scene)
        self._corrected: list[Sample] = []
        # Muon learns faster than Adam here, but takes only matrices, so it gets flat views of the filters.
        self._filters = [each for each in self.network.parameters() if each.ndim == 4 and len(each) >= 32]
        self._matrices = [each.detach().permute(0, 2, 3, 1).view(len(each), -1) for each in self._filters]
        others = [each for each in self.network.parameters() if not any(each is known for known in self._filters)]
        self._optimisers = [
            torch.optim.Muon(self._matrices, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(others, weight_decay=0.01, fused=True),
        ]

    def _new_scene(self, number: int) -> Scene:
        rng = np.random.default_rng([self.recipe.seed, 0, number])
        return real_scene(rng, self._bbbc038) if rng.random() < REAL_SHARE else drawn_scene(rng)

    def learn(self) -> float:
        """Take one step, and return the batch's mean overlap."""
        recipe, rng = self.recipe, np.random.default_rng([self.recipe.seed, 1, self.step])
        numbers = self.step // STEPS_A_SCENE + rng.integers(recipe.scenes, size=recipe.batch - len(self._corrected))
        samples = self._corrected + [sample_of(rng, self._scene(number)) for number in numbers.tolist()]
        inputs = torch.stack([torch.from_numpy(network_input(sample.patch)).permute(1, 2, 0) for sample in samples])
        with torch.autocast("cpu", torch.bfloat16, enabled=recipe.bfloat16):
            logits, overlaps = self.network(inputs.permute(0, 3, 1, 2))
        loss, true_overlaps = losses(logits, overlaps, samples)
        self.network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 2.0)
        for matrix, weights in zip(self._matrices, self._filters, strict=True):
            matrix.grad = weights.grad.permute(0, 2, 3, 1).reshape(matrix.shape)
        self.step += 1
        rate = LEARNING_RATE * min(self.step / 100, 1, (1 - self.step / recipe.steps) / DECAY_SHARE + 0.005)
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        self._correct(rng, samples, (logits[:, 0] > 0).numpy(), true_overlaps.numpy())
        return float(true_overlaps.mean())

    def _correct(
        self, rng: np.random.Generator, samples: list[Sample], found: np.ndarray, overlaps: np.ndarray
    ) -> None:
        """Some samples return in the next batch with a mark on the network's own mistake, which costs no extra pass."""
        wanted = [
            (1.15 - overlap) * (each.corrections < 4) * (each.unseen < 300)
            for each, overlap in zip(samples, overlaps, strict=True)
        ]
        chosen = np.argsort(-rng.random(len(samples)) * np.sqrt(wanted))[: int(CORRECTED_SHARE * len(samples))]
        self._corrected = [again for at in chosen if (again := corrected(rng, samples[at], found[at]))]

    def save(self, path: Path) -> None:
        state = {
            "step": self.step,
            "network": self.network.state_dict(),
            "optimisers": [optimiser.state_dict() for optimiser in self._optimisers],
            "corrected": self._corrected,
        }
        torch.save(state, path.with_suffix(".part"))
        path.with_suffix(".part").replace(path)

    def resume(self, path: Path) -> None:
        state = torch.load(path, weights_only=False)  # a file that `save` wrote
        self.step, self._corrected = state["step"], state["corrected"]
        self.network.load_state_dict(state["network"])
        for optimiser, saved in zip(self._optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(saved)


def train(recipe: Recipe, bbbc038: Path, checkpoint: Path) -> Network:
    trainer = Trainer(recipe, bbbc038)
    if checkpoint.exists():
        trainer.resume(checkpoint)
    overlaps, start = [], time.monotonic()
    while trainer.step < recipe.steps:
        overlaps.append(trainer.learn())
        if trainer.step % 250 == 0 or trainer.step == recipe.steps:
            trainer.save(checkpoint)
            minutes = (time.monotonic() - start) / 60
            print(
                f"step {trainer.step} of {recipe.steps}, {minutes:.1f} min, overlap {np.mean(overlaps):.3f}", flush=True
            )
            overlaps = []
    return trainer.network
