"""The features of each pixel, from which the classifier learns: the encoder's outputs, and a bank of filters.

The encoder knows lines, textures and the outlines of objects, but sees one slice and three channels. The filters know
nothing, but see every channel, and in a volume they reach across slices.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._compiled import in_parallel, run_concurrently
from napari_l1plus._model.exposure import blurred, filled, three_channels
from napari_l1plus._model.grids import Floats, Mask, Vector
from napari_l1plus._model.onnx_files import session
from napari_l1plus._progress import checkpoint

EMBEDDING, ZONE_CHANCES = slice(0, 12), slice(12, 17)  # the first features are the encoder's
ENCODED = ZONE_CHANCES.stop
STRIDE = 16  # a part of an image gets the features of the whole only if it starts at a multiple of this
REACH = 96  # no feature depends on pixels further away
BLURS = 0.7, 1.4, 2.8, 5.6
_ENCODED_AT_ONCE = 1024  # pixels along a side, to bound the memory


@dataclass(frozen=True, eq=False)
class Features:
    """`values` are (F, Z, Y, X): the encoder's, and then as many filters for each channel."""

    values: Floats
    valid: Mask
    spacing: Vector
    channels: int

    @property
    def flat(self) -> Floats:
        return self.values.reshape(len(self.values), -1)


def features_of(channels: Floats, spacing: Vector) -> Features:
    """Of (C, Z, Y, X) values after `Exposure.applied`, which are NaN where left out. Slices lie across Z.

    The encoder's chances of zones mean something only where objects have about the thickness `zones.THICKNESS`.
    """
    channels, valid = filled(channels)
    each = len(filter_widths(valid.shape[0] > 1))
    values = np.empty((ENCODED + each * len(channels), *valid.shape), np.float32)
    checkpoint("describing the image")
    outs = values[ENCODED:].reshape(len(channels), each, *valid.shape)

    def filter_all() -> None:
        for channel, out in zip(channels, outs, strict=True):
            _filter(channel, spacing, out)

    if len(valid) == 1:
        run_concurrently([partial(_encode, 0, 1, three_channels(channels), values), filter_all])
    else:
        in_parallel(_encode, len(valid), three_channels(channels), values)
        checkpoint("describing the image", 0.5)
        run_concurrently(partial(_filter, channel, spacing, out) for channel, out in zip(channels, outs, strict=True))
    return Features(values, valid, spacing, len(channels))


def _encode(start: int, stop: int, channels: Floats, out: Floats) -> None:
    """Write the encoder's outputs for these slices."""
    rows, columns = channels.shape[2:]
    for z, top, left in product(
        range(start, stop), range(0, rows, _ENCODED_AT_ONCE), range(0, columns, _ENCODED_AT_ONCE)
    ):
        above, before = min(top, REACH), min(left, REACH)
        seen = channels[
            :, z, top - above : top + _ENCODED_AT_ONCE + REACH, left - before : left + _ENCODED_AT_ONCE + REACH
        ]
        margins = [(0, 0), *((0, max(-side % STRIDE, 3 * STRIDE - side)) for side in seen.shape[1:])]
        (outputs,) = session("encoder.onnx").run(None, {"planes": np.pad(seen, margins, "symmetric")[None]})
        part = out[:ENCODED, z, top : top + _ENCODED_AT_ONCE, left : left + _ENCODED_AT_ONCE]
        part[:] = outputs[0, :, above : above + part.shape[1], before : before + part.shape[2]]


def filter_widths(is_volume: bool) -> Floats:
    """How far each filter of a channel looks, in pixels."""
    return np.array([8, 4, 8, 2, *np.repeat(BLURS, 4 + is_volume), 2.8, 5.6, 2.8, 5.6], np.float32)


def _filter(channel: Floats, spacing: Vector, out: Floats) -> None:
    maps, levels, before = [], [channel], 0.0
    for width in BLURS:
        levels.append(blurred(levels[-1], (width**2 - before**2) ** 0.5, spacing))
        before = width
        maps += _derivatives(levels[-1], width, spacing)
    fine, edges = np.abs(channel - levels[1]), maps[0]
    for texture in fine, edges:
        near = blurred(texture, 1.5, spacing)
        maps += [near, box_mean(near, 9, spacing)]
    around = box_mean(levels[-1], 25, spacing)
    maps = [levels[2], levels[1] - around, levels[3] - around, levels[1] - levels[3], *maps]
    for each, target in zip(maps, out, strict=True):  # roots, so that a few strong edges do not outweigh all else
        np.copysign(np.sqrt(np.abs(each)), each, out=target)


def box_mean(values: Floats, width: float, spacing: Vector) -> Floats:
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
