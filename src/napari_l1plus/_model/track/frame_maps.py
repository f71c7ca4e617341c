"""What a painted frame teaches, and what that says of each pixel of another: is it inside, and is it on an outline?

Every frame is judged by the painted one and never by the frame before, so errors do not add up.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import ndimage as ndi
from scipy.special import expit

from napari_l1plus._model import constants
from napari_l1plus._model.grids import Floats, Mask, Vector
from napari_l1plus._model.track.instances import Instances, covers, depths_of, outlines_of
from napari_l1plus._progress import checkpoint

_MOST_CHANNELS = 4
_SAMPLES, _BATCH, _STEPS, _HIDDEN = 16000, 250, 480, 16
_IS_BRIGHTNESS = np.isin(range(15), (0, 7, 11))  # of the features of one channel
_CHUNK = 2**14  # pixels that stay in the processor's cache


class Levelled(NamedTuple):
    image: Floats  # with channels first
    clarity: list[float]  # of each channel as given: its spread over its noise


def levelled(channels: list[np.ndarray], valid: Mask | None, like: Sequence[float] | None = None) -> Levelled | None:
    """Pixels free of gain and offset, and so of bleaching, or None for a blank frame.

    `like` is the painted frame's clarity. Bleaching only lowers that: a frame with far more holds bright debris, and
    one with none holds nothing, so neither's own spread is a guide to its gain.
    """
    levels, clarity, is_blank = [], [], True
    for channel, usual in zip(channels, like or [math.inf] * len(channels), strict=True):
        known = channel if valid is None else channel[valid]
        sample = known.reshape(-1)[:: max(1, known.size // 2**14) | 1].astype(np.float64)
        middle = np.median(sample) if sample.size else 0.0
        values = np.subtract(channel, middle, dtype=np.float64)
        if valid is not None:
            values[~valid] = 0
        values = (values / (max(values.max(), -values.min()) or 1)).astype(np.float32)
        # The fourth power heeds objects that fill little of the frame; the opening hides hot pixels from it.
        squares = np.square(values)
        squares = np.minimum(squares[..., 1:], squares[..., :-1]) if squares.shape[-1] > 1 else squares
        spread, noise = 3 * float(np.square(squares, dtype=np.float64).mean()) ** 0.25, _noise_of(values)
        clarity.append(spread / noise if noise else math.inf)
        is_noise = clarity[-1] < constants.NOISE_CLARITY and usual > 2 * constants.NOISE_CLARITY and like is not None
        is_blank &= spread < 1e-12 or is_noise
        if noise and usual < constants.NOISELESS:
            least = min(usual / 3, constants.LEAST_CLARITY)
            spread = noise * min(max(clarity[-1], least), constants.CLARITY_RISE * usual)
        levels.append(np.clip(values / np.float32(spread), -8, 8) if spread > 1e-12 else 0 * values)
    groups = np.array_split(np.array(levels), min(len(levels), _MOST_CHANNELS))
    return None if is_blank else Levelled(np.array([group.mean(0) for group in groups]), clarity)


def _noise_of(values: Floats) -> float:
    """Its deviation, from the smaller steps between neighbours, or 0 where most of the frame is flat."""
    steps = np.abs(np.diff(values.reshape(-1, values.shape[-1])[::3]))
    small = steps[steps <= 3 * np.median(steps)] if steps.size else steps  # their mean is finer than grey levels are
    return float(small.mean()) if small.size else 0.0


def blurred(image: Floats, sigma: float, spacing: Vector) -> Floats:
    for axis, width in enumerate((sigma / spacing).tolist()):
        if width > 3:  # two boxes cost the same at any width
            size = 2 * round(math.sqrt(6 * width**2 + 1) / 2 - 0.5) + 1
            image = ndi.uniform_filter1d(ndi.uniform_filter1d(image, size, axis), size, axis)
        elif width > 0.3:
            image = ndi.gaussian_filter1d(image, width, axis, truncate=2.5)
    return image


def _slope(image: Floats, axis: int, scale: float) -> Floats:
    slope = np.zeros_like(image)
    along, out = image.swapaxes(0, axis), slope.swapaxes(0, axis)
    if len(along) > 2:
        np.subtract(along[2:], along[:-2], out=out[1:-1])
        out[0], out[-1] = out[1], out[-2]
    slope *= np.float32(scale / 2)
    return slope


def _features(image: Floats, radius: float, spacing: Vector) -> list[Floats]:
    """Brightness, slope and two curvatures at three scales, and texture. Each is flat, and none heeds direction."""
    finest, axes, found = max(constants.FINEST_BLUR * radius, 0.8), range(len(spacing)), []
    for channel in image:
        smooth = channel
        for level in range(3):
            checkpoint("describing the frame")
            sigma = finest * 2**level
            smooth, scales = blurred(smooth, sigma * (0.75**0.5 if level else 1), spacing), sigma / spacing
            slopes = [_slope(smooth, axis, scales[axis]) for axis in axes]
            bends = {(a, b): _slope(slopes[a], b, scales[b]) for a, b in combinations_with_replacement(axes, 2)}
            mean = sum(bends[axis, axis] for axis in axes) / np.float32(len(axes))
            uneven = np.sqrt(sum((bend - mean) ** 2 / 2 if a == b else bend**2 for (a, b), bend in bends.items()))
            steepness = np.sqrt(sum(slope**2 for slope in slopes))
            found += [smooth, steepness, mean + uneven, mean - uneven]
            if not level:
                texture = blurred(np.abs(channel - smooth) + 2 * np.abs(mean), 2 * finest, spacing)
                found += [texture, blurred(texture, 4 * finest, spacing), blurred(steepness, 4 * finest, spacing)]
    return [feature.reshape(-1) for feature in found]


@dataclass(frozen=True, eq=False)
class Maps:
    """One frame, as the painted frame sees it."""

    image: Floats  # levelled, with channels first
    inside: Floats
    outline: Floats
    valid: Mask | None  # None if no pixel is left out
    looks: Looks

    @cached_property
    def blobs(self) -> Instances:
        """The middles of whatever looks like an object, painted or not."""
        looks = self.looks
        labels = ndi.label((self.inside > 0.5) & (self.outline < 0.6 * looks.usual_outline))[0]
        large = np.bincount(labels.reshape(-1)) > 0.06 * looks.usual_size
        large[0] = False
        return Instances((large.cumsum() * large).astype(np.int32)[labels], int(large.sum()), looks.spacing)


class Looks:
    """A small network, fitted in a moment to the objects of one frame."""

    def __init__(self, frame: Levelled, objects: Instances, valid: Mask | None) -> None:
        image, self.clarity = frame
        self.spacing, present = objects.spacing, objects.sizes > 0
        self.shared = objects.sizes.sum() > 0.98 * (objects.labels.size if valid is None else valid.sum())
        depths = depths_of(objects.labels, self.spacing)
        self.radius = max(float(np.median(np.minimum(objects.radii, 1.5 * objects.most_of(depths))[present])), 2)
        self.usual_size = float(np.median(objects.sizes[present]))
        inside, depths, random = objects.labels.reshape(-1) > 0, depths.reshape(-1), np.random.default_rng(0)
        near = np.maximum(np.exp(-2 * depths / self.radius), 0.2 * inside) * (inside | (depths < self.radius))
        chances = (1 - constants.FAR_SHARE) * near / near.sum() + constants.FAR_SHARE / near.size
        picks = random.choice(near.size, _SAMPLES, p=chances / chances.sum())
        samples = np.column_stack([feature[picks] for feature in _features(image, self.radius, self.spacing)])
        self._knees = np.median(np.abs(samples), 0) / 2 + np.float32(1e-3)
        # Objects dim and brighten, and move to where the background differs as much as it does on this frame.
        gains, hazes = np.exp(random.normal(0, constants.DIMMING, (_SAMPLES, 1))), random.normal(0, 1, (_SAMPLES, 1))
        behind = samples[~inside[picks] & (depths[picks] > self.radius / 3)]
        unevenness = np.median(np.abs(behind - np.median(behind, 0)), 0) if len(behind) > 50 else 0
        haze = hazes * constants.HAZE * unevenness * np.tile(_IS_BRIGHTNESS, len(image))
        on_outline = np.exp(-((depths[picks] / max(1, 0.1 * self.radius)) ** 2) / 2)
        targets = np.column_stack([inside[picks], on_outline]).astype(np.float32)
        self._layers = _fitted(np.arcsinh((samples * gains + haze).astype(np.float32) / self._knees), targets, random)

        maps, rims = self.maps(image, valid), outlines_of(objects.labels)
        self.usual_outline = max(float(maps.outline[rims].mean()) if rims.any() else 0, 0.05)
        # How seldom a painted object comes out as two like blobs says how much it means when another does.
        homes, largest = covers(maps.blobs, objects.labels)[0], np.zeros(objects.count + 1)
        np.maximum.at(largest, homes, maps.blobs.sizes)
        parts = np.bincount(homes, maps.blobs.sizes > constants.SISTER_RATIO / 2 * largest[homes], objects.count + 1)
        whole = np.mean(parts[1:][present] < 2)
        self.stays_whole = bool(whole >= constants.WHOLE_ENOUGH and self.usual_outline >= constants.SHARP_ENOUGH)

    def maps(self, image: Floats, valid: Mask | None) -> Maps:
        features, (first, first_bias, second, second_bias) = _features(image, self.radius, self.spacing), self._layers
        chances = np.empty((2, image[0].size), np.float32)
        for start in range(0, image[0].size, _CHUNK):
            part = slice(start, start + _CHUNK)
            inputs = np.arcsinh(np.array([feature[part] for feature in features]) / self._knees[:, None])
            hidden = first.T @ inputs
            hidden += first_bias[:, None]
            chances[:, part] = (
                0.5 + np.tanh((second.T @ np.maximum(hidden, 0, out=hidden) + second_bias[:, None]) / 2) / 2
            )
        inside, outline = chances.reshape(2, *image.shape[1:])
        return Maps(image, np.ones_like(inside) if self.shared else inside, outline, valid, self)


def _fitted(inputs: Floats, targets: Floats, random: np.random.Generator) -> list[Floats]:
    """The weights and biases of one hidden layer and a logistic one, by Adam."""
    middle, spread = inputs.mean(0), inputs.std(0) + np.float32(0.05)
    inputs, count = (inputs - middle) / spread, inputs.shape[1]
    first, second = random.normal(0, count**-0.5, (count, _HIDDEN)), random.normal(0, 0.1, (_HIDDEN, 2))
    layers = [each.astype(np.float32) for each in (first, np.zeros(_HIDDEN), second, np.zeros(2))]
    means, squares = [0 * each for each in layers], [0 * each for each in layers]
    for step in range(_STEPS):
        batch = slice(start := step * _BATCH % _SAMPLES, start + _BATCH)
        hidden = np.maximum(inputs[batch] @ layers[0] + layers[1], 0)
        errors = (expit(hidden @ layers[2] + layers[3]) - targets[batch]) / _BATCH
        blame = (errors @ layers[2].T) * (hidden > 0)
        slopes = inputs[batch].T @ blame + layers[0] / 1000, blame.sum(0), hidden.T @ errors + layers[2] / 1000
        for layer, mean, square, slope in zip(layers, means, squares, (*slopes, errors.sum(0)), strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            layer -= 0.03 * (1 - step / _STEPS) * mean / (np.sqrt(square / (1 - 0.99 ** (step + 1))) + 1e-6)
    layers[0] /= spread[:, None]
    layers[1] -= middle @ layers[0]
    return layers
