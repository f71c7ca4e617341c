"""What filters of several widths say of each sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._model import constants
from napari_l1plus._model.grids import Floats, Mask, Vector


@dataclass(frozen=True, eq=False)
class Filtered:
    """`features` are (F, Z, Y, X), with as many for each channel. The first of a channel is its level."""

    features: Floats
    valid: Mask
    spacing: Vector

    @property
    def flat(self) -> Floats:
        return self.features.reshape(len(self.features), -1)


def filtered(channels: Floats, spacing: Vector) -> Filtered:
    """Of (C, Z, Y, X) samples, which are NaN where left out."""
    channels, valid = filled(channels)
    maps = [each for channel in channels for each in _filtered(channel, spacing)]
    features = np.empty((len(maps), *valid.shape), np.float32)
    for out in features[::-1]:  # roots, so that a few strong edges do not outweigh all else
        each = maps.pop()
        np.copysign(np.sqrt(np.abs(each)), each, out=out)
    return Filtered(features, valid, spacing)


def filled(channels: np.ndarray) -> tuple[np.ndarray, Mask]:
    """With the nearest value in place of each NaN, which must not look like an edge; and where there was none."""
    valid = ~np.isnan(channels).any(0)
    if valid.all() or not valid.any():
        return np.nan_to_num(channels), valid
    nearest = ndi.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return channels[(slice(None), *nearest)], valid


def blurred(values: np.ndarray, width: float, spacing: Vector) -> np.ndarray:
    widths = [width / step if count > 1 else 0 for step, count in zip(spacing, values.shape, strict=True)]
    return ndi.gaussian_filter(values, widths, truncate=2.5)


def feature_widths(count: int) -> Floats:
    """How far each of a channel's features looks, as a share of an object's thickness."""
    derivatives = np.repeat(constants.BLURS, (count - 8) // len(constants.BLURS))
    return np.array([8, 4, 8, 2, *derivatives, 2.8, 5.6, 2.8, 5.6], np.float32) / constants.THICKNESS


def _filtered(channel: Floats, spacing: Vector) -> list[Floats]:
    maps, levels, before = [], [channel], 0.0
    for width in constants.BLURS:
        levels.append(blurred(levels[-1], (width**2 - before**2) ** 0.5, spacing))
        before = width
        maps += _derivatives(levels[-1], width, spacing)
    fine, edges = np.abs(channel - levels[1]), maps[0]
    for texture in fine, edges:
        near = blurred(texture, 1.5, spacing)
        maps += [near, broad(near, 9, spacing)]
    around = broad(levels[-1], 25, spacing)
    return [levels[2], levels[1] - around, levels[3] - around, levels[1] - levels[3], *maps]


def broad(values: Floats, width: float, spacing: Vector) -> Floats:
    sizes = [
        2 * int(width / step / 2) + 1 if count > 1 else 1 for step, count in zip(spacing, values.shape, strict=True)
    ]
    return ndi.uniform_filter(values, sizes)


def _derivatives(level: Floats, width: float, spacing: Vector) -> list[Floats]:
    """The slope, the two curvatures in a slice, that along the slope, and in a volume that across slices."""
    padded = np.pad(level, [(int(len(level) > 1),) * 2, (1, 1), (1, 1)], "edge")
    plane = padded[1:-1] if len(level) > 1 else padded
    up, down, left, right = plane[:, :-2, 1:-1], plane[:, 2:, 1:-1], plane[:, 1:-1, :-2], plane[:, 1:-1, 2:]
    dz, dy, dx = (width / spacing).tolist()
    y, x, twice = (down - up) * (dy / 2), (right - left) * (dx / 2), 2 * level
    yy, xx = (down + up - twice) * dy**2, (right + left - twice) * dx**2
    xy = (plane[:, 2:, 2:] + plane[:, :-2, :-2] - plane[:, 2:, :-2] - plane[:, :-2, 2:]) * (dx * dy / 4)
    slope, mean, spread = y * y + x * x, (yy + xx) / 2, np.sqrt((yy - xx) ** 2 / 4 + xy * xy)
    maps = [mean + spread, mean - spread, (y * y * yy + 2 * x * y * xy + x * x * xx) / (slope + 1e-9)]
    if len(level) > 1:
        below, above = padded[:-2, 1:-1, 1:-1], padded[2:, 1:-1, 1:-1]
        slope += ((above - below) * (dz / 2)) ** 2
        maps.append((above + below - twice) * dz**2)
    return [np.sqrt(slope), *maps]
