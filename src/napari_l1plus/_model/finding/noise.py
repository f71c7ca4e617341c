"""Tells an empty field from one with objects. A classifier that has seen only the latter finds shapes in noise too."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._model.exposure import filled

# A band of noise has a skew below the first plus so many standard errors, and no peak above the third.
NOISE_SKEW, NOISE_ERRORS, NOISE_PEAK = 0.1, 4.0, 6.0
COARSE_NOISE = 0.6  # of its fine band, at most; white noise has a quarter
_WIDTHS = 1.0, 2.0, 4.0, 8.0  # of the blurs between which the bands lie, in samples
_LEAST_SIDE = 64


def is_only_noise(samples: np.ndarray) -> bool:
    """Whether each band of each channel of (C, Z, Y, X) samples is Gaussian, and the coarse one is weak."""
    if min(samples.shape[-2:]) < _LEAST_SIDE:
        return False
    for channel in filled(samples)[0]:
        level, spreads = ndi.gaussian_filter(channel, (0, _WIDTHS[0], _WIDTHS[0])), []
        for finer, width in pairwise(_WIDTHS):
            more, margin = (width**2 - finer**2) ** 0.5, int(2.5 * width)  # at the sides, shading would show in a band
            band, level = level, ndi.gaussian_filter(level, (0, more, more))
            band = (band - level)[:, margin:-margin, margin:-margin]
            spreads.append(band.std())
            if spreads[-1] and not _is_gaussian((band - band.mean()) / spreads[-1], band.size / width**2):
                return False
        if spreads[-1] > COARSE_NOISE * spreads[0]:
            return False
    return True


def _is_gaussian(scores: np.ndarray, independent: float) -> bool:
    """Walls and crowds are skewed or heavy-tailed, and a lone object is an outlier."""
    squares = scores**2
    skew, kurtosis = np.abs((squares * scores).mean()), np.abs((squares**2).mean() - 3)
    allowed = NOISE_SKEW + NOISE_ERRORS * (6 / independent) ** 0.5
    return bool(skew < allowed and kurtosis < 2 * allowed and squares.max() < NOISE_PEAK**2)
