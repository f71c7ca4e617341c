"""A classifier with one hidden layer. It fits in milliseconds, and reads an image in two matrix products."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from napari_l1plus._model.grids import Floats

_AT_ONCE = 2**13  # columns, so that the hidden layer stays in the processor's cache


class Network(NamedTuple):
    """Inputs and outputs have a column for each case."""

    first: Floats
    first_bias: Floats
    second: Floats
    second_bias: Floats

    @classmethod
    def untrained(cls, inputs: int, hidden: int, classes: int) -> Network:
        normal = np.random.default_rng(0).normal
        first, second = normal(0, inputs**-0.5, (hidden, inputs)), normal(0, 0.1, (classes, hidden))
        return cls(
            *(each.astype(np.float32) for each in (first, np.zeros((hidden, 1)), second, np.zeros((classes, 1))))
        )

    def chances(self, inputs: Floats) -> Floats:
        chances = np.empty((len(self.second), inputs.shape[1]), np.float32)
        for start in range(0, inputs.shape[1], _AT_ONCE):
            chances[:, start : start + _AT_ONCE] = self._layers(inputs[:, start : start + _AT_ONCE])[1]
        return chances

    def unscaled(self, centre: Floats, spread: Floats) -> Network:
        """For raw inputs, where this one takes `(inputs - centre) / spread`."""
        first = self.first / spread
        return self._replace(first=first, first_bias=self.first_bias - first @ centre[:, None])

    def trained(self, batches: Iterable[tuple[Floats, Floats]], steps: int, decay: float) -> Network:
        """After a step of Adam on the cross-entropy of each batch of inputs and true chances."""
        network = Network(*(each.copy() for each in self))
        means, squares = [np.zeros_like(each) for each in self], [np.zeros_like(each) for each in self]
        for step, (inputs, wanted) in zip(range(1, steps + 1), batches, strict=False):
            hidden, chances = network._layers(inputs)
            errors = (chances - wanted) / inputs.shape[1]
            back = (network.second.T @ errors) * (hidden > 0)
            slopes = (
                back @ inputs.T + decay * network.first,
                back.sum(1, keepdims=True),
                errors @ hidden.T + decay * network.second,
                errors.sum(1, keepdims=True),
            )
            rate = 0.03 * (1.02 - step / steps) * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
            for weights, slope, mean, square in zip(network, slopes, means, squares, strict=True):
                mean += 0.1 * (slope - mean)
                square += 0.01 * (slope**2 - square)
                weights -= rate * mean / (np.sqrt(square) + 1e-6)
        return network

    def _layers(self, inputs: Floats) -> tuple[Floats, Floats]:
        hidden = self.first @ inputs
        hidden += self.first_bias
        scores = self.second @ np.maximum(hidden, 0, out=hidden) + self.second_bias
        odds = np.exp(np.maximum(scores - scores.max(0), -30))
        return hidden, odds / odds.sum(0)
