"""The gain and offset that bring an image to the range that the classifier's features expect.

They are judged from a few windows, so that every tile of a large image gets the same. Training uses this module too.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._model.grids import Floats, Mask, Vector

CONTRAST_BLUR, CONTRAST_QUANTILE = 5.0, 0.99  # contrast is that of the strongest details finer than this blur
MOST_CONTRAST = 16.0  # values are clipped this many contrasts from the offset
LEAST_GRAIN = 0.003  # of the contrast; an image without noise is taken to have this much
MOST_NOISIER = 3.0  # another image is stretched only until it is this much noisier than the one that was learnt from

NOISE_CONTRAST = 1.4  # times its grain; white noise has less contrast than this
SAME_GAIN, SAME_OFFSET = 0.3, 0.6  # in the log of the contrast, and in contrasts


class Exposure(NamedTuple):
    """Each array has a value for each channel, in the image's own units."""

    offset: Vector
    contrast: Vector
    grain: Vector  # the size of the finest detail, which on an empty field is the noise
    signs: Vector  # -1 for a channel that is inverted, so that the things in it are bright

    def applied(self, values: np.ndarray) -> Floats:
        """(C, Z, Y, X) values with this offset and contrast taken out."""
        scaled = (values - self.offset[:, None, None, None]) / (self.signs * self.contrast)[:, None, None, None]
        return np.clip(scaled, -MOST_CONTRAST, MOST_CONTRAST).astype(np.float32)

    def beside(self, learnt: Exposure) -> Exposure:
        """For an image that is labelled from another. An empty one is not stretched until its noise looks real."""
        least = learnt.contrast * self.grain / np.maximum(learnt.grain, learnt.contrast * LEAST_GRAIN)
        return self._replace(contrast=np.maximum(self.contrast, least / MOST_NOISIER), signs=learnt.signs)

    def near(self, learnt: Exposure) -> Exposure:
        """The learnt exposure, changed only as far as this one clearly differs from it.

        An image's statistics change with how much of each region it holds, so a small difference says nothing of the
        camera. One gain serves all channels, which keeps the colours.
        """
        varies = learnt.contrast != np.abs(learnt.offset) + 1  # a flat channel is given this contrast
        change = np.median(np.log(self.beside(learnt).contrast / learnt.contrast)[varies]) if varies.any() else 0.0
        # An empty field has little contrast, but the same noise.
        is_noisy = (learnt.grain > LEAST_GRAIN * learnt.contrast).any()
        is_as_noisy = is_noisy and np.allclose(self.grain, learnt.grain, rtol=SAME_GAIN, atol=0)
        contrast = learnt.contrast * np.exp(change * (abs(change) > SAME_GAIN and not is_as_noisy))
        has_moved = (np.abs(self.offset - learnt.offset) > SAME_OFFSET * contrast).any()
        return Exposure(self.offset if has_moved else learnt.offset, contrast, self.grain, learnt.signs)

    def facing(self, windows: Sequence[tuple[np.ndarray, Mask]]) -> Exposure:
        """With the signs that make objects brighter than what lies around them. A window is its values and a mask."""
        steps = np.zeros(len(self.signs))
        for values, inside in windows:
            around = ndi.maximum_filter(inside, (1, 7, 7)) & ~inside
            known = ~np.isnan(values).any(0)
            if (inside & known).any() and (around & known).any():
                steps += inside.sum() * (values[:, inside & known].mean(1) - values[:, around & known].mean(1))
        return self._replace(signs=np.where(steps < 0, -1.0, 1.0))


def exposure_of(windows: Sequence[np.ndarray], spacing: Vector) -> Exposure:
    """Of windows of (C, Z, Y, X) values, which are NaN where left out. The signs make rare details bright."""
    pooled = []
    for window in windows:
        values, valid = filled(window)
        fine = np.array([blurred(channel, 1.0, spacing) for channel in values])
        coarse = np.array([blurred(channel, CONTRAST_BLUR, spacing) for channel in fine])
        picks = np.flatnonzero(valid)[:: 1 + valid.size // 2**16 * 2]
        values, fine, coarse = (each.reshape(len(each), -1)[:, picks] for each in (values, fine, coarse))
        pooled.append(np.array([fine, fine - coarse, np.abs(values - fine)], np.float64))
    levels, bands, details = np.concatenate(pooled, -1)
    if not levels.size:
        return Exposure(np.zeros(len(levels)), np.ones(len(levels)), np.zeros(len(levels)), np.ones(len(levels)))
    offset, contrast = np.median(levels, 1), np.quantile(np.abs(bands), CONTRAST_QUANTILE, 1)
    contrast = np.maximum(contrast, np.abs(bands).max(1) / MOST_CONTRAST * 2)  # a few objects on an empty field
    contrast = np.where(contrast > 1e-9 * np.abs(offset), contrast, np.abs(offset) + 1)  # flat but for rounding
    skew = (np.clip(bands / contrast[:, None], -1, 1) ** 3).sum()
    grain = np.median(details, 1)
    is_noise = contrast < NOISE_CONTRAST * grain
    if (contrast > 2 * NOISE_CONTRAST * grain)[grain > 0].any():  # channels of noise must not drown a clear one
        contrast = np.where(is_noise, 8 * contrast, contrast)
    return Exposure(offset, contrast, grain, np.full(len(levels), -1.0 if skew < 0 else 1.0))


def filled(channels: np.ndarray) -> tuple[np.ndarray, Mask]:
    """The channels with the nearest value in place of each NaN, which must not look like an edge, and the others."""
    valid = ~np.isnan(channels).any(0)
    if valid.all() or not valid.any():
        return channels if valid.all() else np.nan_to_num(channels), valid
    nearest = ndi.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return channels[(slice(None), *nearest)], valid


def blurred(values: np.ndarray, width: float, spacing: Vector) -> np.ndarray:
    """A (Z, Y, X) array under a Gaussian whose width is in the units of `spacing`."""
    widths = [width / step if count > 1 else 0 for step, count in zip(spacing, values.shape, strict=True)]
    return ndi.gaussian_filter(values, widths, truncate=2.5)


def three_channels(channels: np.ndarray) -> np.ndarray:
    """Any number of channels as the three that the encoder takes."""
    if len(channels) > 3:
        return np.array([group.mean(0) for group in np.array_split(channels, 3)])
    return channels[[0, 0, 0]] if len(channels) == 1 else np.array([*channels, channels.mean(0)][:3])
