"""The training loop. Every step's data follows from the seed, so a resumed run equals an unbroken one."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

LEARNING_RATE = 4e-3
DECAY_SHARE = 0.7  # of the steps, at the end, over which the rate falls to 0


@dataclass(frozen=True)
class Recipe:
    steps: int
    batch: int
    scenes: int  # in use at one time
    seed: int = 0
    bfloat16: bool = False


class Muon(torch.optim.Optimizer):
    """Momentum whose step is made orthogonal (Jordan et al., 2024). It learns faster than Adam here.

    Torch's own takes no filters, and works in bfloat16, which is very slow on a processor that lacks it.
    """

    def __init__(self, filters: list[nn.Parameter]) -> None:
        super().__init__(filters, {"lr": 0.0})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:
        rate = self.param_groups[0]["lr"]
        for weights in self.param_groups[0]["params"]:
            momentum = self.state[weights].setdefault("momentum", torch.zeros_like(weights)).lerp_(weights.grad, 0.05)
            change = weights.grad.lerp(momentum, 0.95).flatten(1)
            change /= change.norm() + 1e-7
            for _ in range(5):  # Newton-Schulz iterations
                gram = change @ change.T
                change = 3.4445 * change + (2.0315 * gram @ gram - 4.775 * gram) @ change
            weights.mul_(1 - 0.05 * rate).sub_(change.view(weights.shape), alpha=0.2 * rate * max(change.shape) ** 0.5)


class Trainer(ABC):
    """What the training of both networks shares."""

    def __init__(self, recipe: Recipe, bbbc038: Path, make_network: Callable[[], nn.Module]) -> None:
        torch.manual_seed(recipe.seed)
        self.recipe, self.bbbc038, self.step = recipe, bbbc038, 0
        self.network = make_network().to(memory_format=torch.channels_last)
        self.carried: list = []  # samples that one step hands to the next
        filters = [each for each in self.network.parameters() if each.ndim == 4 and len(each) >= 24]
        others = [each for each in self.network.parameters() if not any(each is known for known in filters)]
        self._optimisers = [Muon(filters), torch.optim.AdamW(others, weight_decay=0.01, fused=True)]

    @abstractmethod
    def try_batch(self, rng: np.random.Generator) -> tuple[Tensor, float]:
        """The loss on a new batch, and the batch's mean overlap with the truth."""

    def run(self, inputs: Sequence[np.ndarray]) -> Any:
        batch = torch.stack([torch.from_numpy(each).permute(1, 2, 0) for each in inputs]).permute(0, 3, 1, 2)
        with torch.autocast("cpu", torch.bfloat16, enabled=self.recipe.bfloat16):
            return self.network(batch)

    def learn(self) -> float:
        """Take one step, and return the batch's mean overlap."""
        loss, overlap = self.try_batch(np.random.default_rng([self.recipe.seed, 1, self.step]))
        self.network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 2.0)
        self.step += 1
        rate = LEARNING_RATE * min(self.step / 100, 1, (1 - self.step / self.recipe.steps) / DECAY_SHARE + 0.005)
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        return overlap

    def save(self, path: Path) -> None:
        state = {
            "step": self.step,
            "network": self.network.state_dict(),
            "optimisers": [optimiser.state_dict() for optimiser in self._optimisers],
            "carried": self.carried,
        }
        torch.save(state, path.with_suffix(".part"))
        path.with_suffix(".part").replace(path)

    def resume(self, path: Path) -> None:
        state = torch.load(path, weights_only=False)  # a file that `save` wrote
        self.step, self.carried = state["step"], state["carried"]
        self.network.load_state_dict(state["network"])
        for optimiser, saved in zip(self._optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(saved)

    def train(self, checkpoint: Path) -> nn.Module:
        if checkpoint.exists():
            self.resume(checkpoint)
        overlaps, start, steps = [], time.monotonic(), self.recipe.steps
        while self.step < steps:
            overlaps.append(self.learn())
            if self.step % 250 == 0 or self.step == steps:
                self.save(checkpoint)
                minutes = (time.monotonic() - start) / 60
                print(f"step {self.step} of {steps}, {minutes:.1f} min, overlap {np.mean(overlaps):.3f}", flush=True)
                overlaps = []
        return self.network
