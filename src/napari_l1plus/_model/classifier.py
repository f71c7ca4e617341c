"""The one classifier of pixels, for finding, tracking and regions. It fits in milliseconds, and always alike.

It is a linear model beside one hidden layer. The linear part starts as a ridge regression on the encoder's embedding,
which is the fit that the encoder was trained for, and gradient descent then brings in the other features.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from napari_l1plus._compiled import in_parallel
from napari_l1plus._model.features import EMBEDDING, Features, encoded_count, filter_widths
from napari_l1plus._model.grids import Floats

RIDGE, SHARPNESS = 0.1, 6.0  # the regression's penalty, and the factor from its scores to logits
HIDDEN_UNITS, STEPS, BATCH, RATE, DECAY = 32, 150, 256, 0.03, 0.002
# A few marks never show how much the features vary, so they are disturbed: by a gain, and by noise. The noise is in
# spreads of a filter, and grows with its width, since broad filters vary most from place to place.
GAIN_JITTER, ENCODER_JITTER, FILTER_JITTER, JITTER_PER_WIDTH = 0.2, 0.2, 0.2, 0.11
ENCODER_SPREAD = 0.5  # the encoder's outputs are bounded, and are all taken to vary this much
_AT_ONCE = 2**12  # pixels, so that the hidden layer stays in the processor's cache


class TrainingSet(NamedTuple):
    """Pixels whose classes are known, and the share of each batch that they make up."""

    features: Floats  # (pixels, F)
    classes: np.ndarray
    share: float


def training_set(
    image: Features, classes: np.ndarray, weights: np.ndarray, count: int, share: float = 1
) -> TrainingSet:
    """An even draw of `count` pixels in proportion to their weights. Both arrays have the image's shape."""
    where = np.flatnonzero(weights)
    if where.size:
        ends = np.cumsum(weights.reshape(-1)[where], dtype=np.float64)
        where = where[ends.searchsorted((np.arange(count) + 0.5) / count * ends[-1])]
    return TrainingSet(np.ascontiguousarray(image.flat[:, where].T), classes.reshape(-1)[where], share)


class _Layers(NamedTuple):
    """The rows of `first` are the hidden units, and then the linear score of each class."""

    first: Floats
    bias: Floats
    second: Floats

    def apply(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The hidden layer and the chances, for inputs with a column for each pixel."""
        sums = self.first @ inputs
        sums += self.bias
        hidden, scores = sums[: self.second.shape[1]], sums[self.second.shape[1] :]
        scores += self.second @ np.maximum(hidden, 0, out=hidden)
        scores -= scores.max(0)
        odds = np.exp(np.maximum(scores, -30, out=scores), out=scores)
        return hidden, odds / odds.sum(0)


@dataclass(frozen=True, eq=False)
class Classifier:
    """Its classes count from 0. It holds no pixels, so it is small enough to send to every worker."""

    channels: int
    encoded: int  # how many of the features are the encoder's
    centre: Floats  # of each feature
    spread: Floats
    jitter: Floats
    layers: _Layers

    @classmethod
    def fitted(
        cls,
        sets: Sequence[TrainingSet],
        classes: int,
        channels: int,
        steps: int = STEPS,
        doubt: float = 1.0,
        context: bool = False,
    ) -> Classifier:
        """`doubt` scales the noise on the filters: the less the pixels are like those to come, the more it needs.

        `channels` and `context` are those of the `Features` that the sets were drawn from.
        """
        encoded = encoded_count(context)
        features, known, weights = _pooled(sets)
        filters = features[:, encoded:].std(0).reshape(channels, -1)
        # Channels share their spreads, so that one with little in it stays small.
        spread = np.r_[np.full(encoded, ENCODER_SPREAD), np.tile(filters.max(0), channels) + 1e-3].astype(np.float32)
        widths = filter_widths(filters.shape[1] > len(filter_widths(False, context)), context)
        jitter = np.r_[
            np.full(encoded, ENCODER_JITTER), np.tile(doubt * (FILTER_JITTER + JITTER_PER_WIDTH * widths), channels)
        ]
        random, count = np.random.default_rng(0), len(spread)
        first, second = (
            random.normal(0, count**-0.5, (HIDDEN_UNITS + classes, count)),
            random.normal(0, 0.1, (classes, HIDDEN_UNITS)),
        )
        with _one_blas_thread():
            centre = weights @ features
            embedding = (features - centre)[:, EMBEDDING]
            weighted = embedding.T * weights
            slopes = np.linalg.solve(
                weighted @ embedding + RIDGE * np.eye(len(weighted)), weighted @ np.eye(classes)[known]
            )
        first[HIDDEN_UNITS:] = 0
        first[HIDDEN_UNITS:, EMBEDDING] = SHARPNESS * ENCODER_SPREAD * slopes.T
        layers = _Layers(*(each.astype(np.float32) for each in (first, np.zeros((len(first), 1)), second)))
        return cls(channels, encoded, centre.astype(np.float32), spread, jitter.astype(np.float32), layers).refitted(
            sets, steps
        )

    def refitted(self, sets: Sequence[TrainingSet], steps: int) -> Classifier:
        """After more steps of Adam on the cross-entropy."""
        layers = _Layers(*(each.copy() for each in self.layers))
        means, squares = [np.zeros_like(each) for each in layers], [np.zeros_like(each) for each in layers]
        with _one_blas_thread():
            for step, (inputs, wanted) in zip(range(1, steps + 1), self._batches(sets), strict=False):
                hidden, chances = layers.apply(inputs)
                errors = (chances - wanted) / np.float32(BATCH)
                back = np.vstack([(layers.second.T @ errors) * (hidden > 0), errors])
                slopes = (
                    back @ inputs.T + DECAY * layers.first,
                    back.sum(1, keepdims=True),
                    errors @ hidden.T + DECAY * layers.second,
                )
                rate = RATE * (1.02 - step / steps) * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
                for weights, slope, mean, square in zip(layers, slopes, means, squares, strict=True):
                    mean += 0.1 * (slope - mean)
                    square += 0.01 * (slope**2 - square)
                    weights -= rate * mean / (np.sqrt(square) + 1e-6)
        return replace(self, layers=layers)

    def chances(self, image: Features) -> Floats:
        """(classes, Z, Y, X)"""
        first, flat = self.layers.first / self.spread, image.flat
        layers = self.layers._replace(first=first, bias=self.layers.bias - (first * self.centre).sum(1, keepdims=True))
        chances = np.empty((len(layers.second), flat.shape[1]), np.float32)

        def classify(start: int, stop: int) -> None:
            for at in range(start * _AT_ONCE, stop * _AT_ONCE, _AT_ONCE):
                chances[:, at : at + _AT_ONCE] = layers.apply(flat[:, at : at + _AT_ONCE])[1]

        with _one_blas_thread():
            in_parallel(classify, -(-flat.shape[1] // _AT_ONCE))
        return chances.reshape(-1, *image.valid.shape)

    def _batches(self, sets: Sequence[TrainingSet]) -> Iterator[tuple[Floats, Floats]]:
        random, (features, classes, weights) = np.random.default_rng(0), _pooled(sets)
        ends, wanted = weights.cumsum(), np.eye(len(self.layers.second), dtype=np.float32)
        noise = random.standard_normal((8 * BATCH, len(self.jitter)), np.float32) * self.jitter
        while True:
            picks, start = ends.searchsorted(random.random(BATCH) * ends[-1]), random.integers(7 * BATCH)
            inputs = features[picks]
            inputs[:, self.encoded :] *= np.exp(GAIN_JITTER * random.standard_normal((BATCH, 1), np.float32))
            yield ((inputs - self.centre) / self.spread + noise[start : start + BATCH]).T, wanted[:, classes[picks]]


def _pooled(sets: Sequence[TrainingSet]) -> tuple[Floats, np.ndarray, np.ndarray]:
    """The features and classes of all the pixels, and weights that sum to 1."""
    weights = np.concatenate([np.full(len(each.classes), each.share / max(len(each.classes), 1)) for each in sets])
    features, classes = (np.concatenate([each[at] for each in sets]) for at in (0, 1))
    return features, classes, weights / weights.sum()


_blas_users: list[Any] = []  # each holds the limit that the first of them set
_blas_lock = threading.Lock()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """BLAS rounds a product differently on more threads, and a fit would magnify that until counts differ."""
    with _blas_lock:
        _blas_users.append(_blas_users[0] if _blas_users else _blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_users.pop()
            if not _blas_users:
                limit.restore_original_limits()
