"""The gain and offset of an image, judged from a few windows so that every tile gets the same."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_l1plus._model import constants
from napari_l1plus._model.finding.filters import blurred, filled
from napari_l1plus._model.grids import Floats, Vector


class Exposure(NamedTuple):
    """Each has a value for each channel, in the image's own units."""

    offset: Vector
    contrast: Vector  # of the strongest things that are as large as an object
    grain: Vector  # of the finest detail, which on an empty field is the noise

    def applied(self, values: np.ndarray) -> Floats:
        """To (C, Z, Y, X) values."""
        scaled = (values - self.offset[:, None, None, None]) / self.contrast[:, None, None, None]
        return np.clip(scaled, -constants.MOST_CONTRAST, constants.MOST_CONTRAST).astype(np.float32)

    def beside(self, taught: Exposure) -> Exposure:
        """An empty image must not be stretched until its noise looks like the objects of the `taught` one."""
        least = taught.contrast * self.grain / np.maximum(taught.grain, taught.contrast * constants.LEAST_GRAIN)
        return self._replace(contrast=np.maximum(self.contrast, least / constants.MOST_NOISIER))


def exposure_of(windows: Sequence[Vector], spacing: Vector) -> Exposure:
    """Of windows of (C, Z, Y, X) samples."""
    pooled = []
    for window in windows:
        values, valid = filled(window)
        fine = np.array([blurred(channel, 1.0, spacing) for channel in values])
        coarse = np.array([blurred(channel, constants.CONTRAST_BLUR, spacing) for channel in fine])
        maps = np.stack([fine, np.abs(fine - coarse), np.abs(values - fine)])[:, :, valid]
        pooled.append(maps[..., :: 1 + maps.shape[-1] // 2**16 * 2])
    levels, bands, details = np.concatenate(pooled, -1)
    if not levels.size:
        return Exposure(np.zeros(len(levels)), np.ones(len(levels)), np.zeros(len(levels)))
    offset, contrast = np.median(levels, 1), np.quantile(bands, constants.CONTRAST_QUANTILE, 1)
    contrast = np.maximum(contrast, bands.max(1) / constants.MOST_CONTRAST * 2)  # a few objects on an empty field
    contrast = np.where(contrast > 1e-9 * np.abs(offset), contrast, np.abs(offset) + 1)  # flat but for rounding
    return Exposure(offset, contrast, np.median(details, 1))
