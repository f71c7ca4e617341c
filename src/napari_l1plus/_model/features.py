"""The features of each pixel, from which the classifier learns: the encoder's outputs, and a bank of filters.

The encoder knows lines, textures and the outlines of objects, but sees one slice and three channels. The filters know
nothing, but see every channel, and in a volume they reach across slices.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._arrays.boxes import inside, shape_of, tiles, whole
from napari_l1plus._arrays.types import Box
from napari_l1plus._compiled import THREADS, run_concurrently
from napari_l1plus._model.exposure import blurred, filled, three_channels
from napari_l1plus._model.grids import Floats, Indices, Mask, Vector, widened
from napari_l1plus._model.onnx_files import session
from napari_l1plus._progress import checkpoint

# The first features are the encoder's. The coarse ones are of the image at half the size.
EMBEDDING, ZONE_CHANCES, COARSE_ZONE_CHANCES, COARSE_EMBEDDING = (
    slice(0, 12),
    slice(12, 17),
    slice(17, 22),
    slice(22, 34),
)
LOOKS = 8  # so many of a channel's filters give its levels and its finest detail
STRIDE = 32  # a part of an image gets the features of the whole only if it starts at a multiple of this
REACH = 96  # pixels further away than this hardly change a feature
BLURS, BROAD_BLURS = (1.0, 2.8), (8.0, 20.0)
_ENCODED_AT_ONCE = 1280  # pixels along a side, to bound the memory


@dataclass(frozen=True, eq=False)
class Features:
    """`values` are (F, Z, Y, X): the encoder's, and then as many filters for each channel."""

    values: Floats
    valid: Mask
    spacing: Vector
    channels: int
    context: bool

    @property
    def flat(self) -> Floats:
        return self.values.reshape(len(self.values), -1)

    @property
    def filters(self) -> Indices:
        """(channels, filters): which of the features they are. The first is the brightness under a slight blur."""
        return np.arange(encoded_count(self.context), len(self.values)).reshape(self.channels, -1)

    def colours_at(self, places: Indices) -> Floats:
        """(P, channels): the unblurred values at (P, 3) pixels, which are the sum of two filters."""
        roots = self.flat[self.filters[:, [0, 4], None], np.ravel_multi_index(places.T, self.valid.shape)]
        return (roots * np.abs(roots)).sum(1).T


def encoded_count(context: bool) -> int:
    return (COARSE_EMBEDDING if context else COARSE_ZONE_CHANCES).stop


def features_of(channels: Floats, spacing: Vector, wanted: Box | None = None, context: bool = False) -> Features:
    """Of (C, Z, Y, X) values after `Exposure.applied`, which are NaN where left out. Slices lie across Z.

    With `wanted`, only that box is described, and the rest is its surroundings. `context` adds features that look far,
    which textures need. Objects do better without: the classifier would learn where the examples lie. The encoder's
    chances of zones mean something only where objects have about the thickness `zones.THICKNESS`.
    """
    channels, valid = filled(channels)
    wanted, each = wanted or whole(valid.shape), len(filter_widths(len(valid) > 1, context))
    encoded = encoded_count(context)
    values = np.empty((encoded + each * len(channels), *shape_of(wanted)), np.float32)
    planes = three_channels(channels[:, wanted[0]])
    encodings = [partial(_encode, planes[:, z], wanted[1:], values[:encoded, z]) for z in range(planes.shape[1])]
    outs = values[encoded:].reshape(len(channels), each, *values.shape[1:])
    filterings = [
        partial(_filter, channel, spacing, wanted, context, out) for channel, out in zip(channels, outs, strict=True)
    ]
    jobs = [encodings[0], *filterings, *encodings[1:]]
    for first in range(0, len(jobs), 4 * THREADS):
        checkpoint("describing the image", first / len(jobs))
        run_concurrently([partial(_work_through, iter(jobs[first : first + 4 * THREADS]))] * THREADS)
    return Features(values, valid[wanted], spacing, len(channels), context)


def _work_through(jobs: Iterator[Callable[[], None]]) -> None:
    """Threads that share the iterator each take the next job as soon as they are free."""
    for job in jobs:
        job()


def _encode(plane: Floats, wanted: Box, out: Floats) -> None:
    for tile in tiles(wanted, (_ENCODED_AT_ONCE,) * 2):
        around = aligned(widened(tile, np.full(2, REACH), plane.shape[1:]))
        margins = [(0, max(-side % STRIDE, 3 * STRIDE - side)) for side in shape_of(around)]
        seen = np.pad(plane[:, *around], [(0, 0), *margins], "symmetric")
        part, here = out[:, *inside(tile, wanted)], inside(tile, around)
        part[: ZONE_CHANCES.stop] = _encoded(seen)[:, *here]
        coarse = _encoded(_halved(seen))
        for target, each in zip(part[ZONE_CHANCES.stop :], [*coarse[ZONE_CHANCES], *coarse[EMBEDDING]], strict=False):
            target[:] = _doubled(each)[here]


def aligned(box: Box) -> Box:
    """The box, begun a little earlier so that its rows and columns start at multiples of STRIDE."""
    return *box[:-2], *(slice(side.start - side.start % STRIDE, side.stop) for side in box[-2:])


def _encoded(plane: Floats) -> Floats:
    return session("encoder.onnx").run(None, {"planes": plane[None]})[0][0]


def _halved(values: np.ndarray) -> np.ndarray:
    """The means of squares of four pixels."""
    if values.shape[-2] % 2 or values.shape[-1] % 2:
        values = np.pad(values, [(0, 0), (0, values.shape[-2] % 2), (0, values.shape[-1] % 2)], "edge")
    rows = values[:, ::2] + values[:, 1::2]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def _doubled(values: Floats) -> Floats:
    """Linear interpolation to twice the rows and columns."""
    for axis in -1, -2:
        near = np.moveaxis(values, axis, 0)
        values = np.repeat(values, 2, axis)
        fine, steps = np.moveaxis(values, axis, 0), (near[1:] - near[:-1]) / 4
        fine[1:-1:2] += steps
        fine[2::2] -= steps
    return values


def filter_widths(is_volume: bool, context: bool) -> Floats:
    """About how far each filter of a channel looks, in pixels."""
    return np.array(
        [6, 2, 4, 6, 0, *np.repeat(BLURS, 3 + is_volume), 2.8, *np.repeat([5.0, 7.0], 3 * context)], np.float32
    )


def _filter(channel: Floats, spacing: Vector, wanted: Box, context: bool, out: Floats) -> None:
    for each, target in zip(_filtered(channel, spacing, context), out, strict=True):
        # Roots, so that a few strong edges do not outweigh all else.
        np.copysign(np.sqrt(np.abs(each[wanted], out=target), out=target), each[wanted], out=target)


def _filtered(channel: Floats, spacing: Vector, context: bool) -> Iterator[Floats]:
    fine = blurred(channel, BLURS[0], spacing)
    coarse = blurred(fine, (BLURS[1] ** 2 - BLURS[0] ** 2) ** 0.5, spacing)
    arounds = list(broad_blurs(fine, BROAD_BLURS, spacing))
    yield from (fine, fine - coarse, fine - arounds[0], coarse - arounds[1], channel - fine)
    slope, *curvatures = _derivatives(fine, BLURS[0], spacing)
    yield from (slope, *curvatures, *_derivatives(coarse, BLURS[1], spacing))
    grain = np.abs(channel - fine)
    yield box_mean(grain, 5, spacing)
    if context:
        for maps in zip(arounds, *(broad_blurs(each, BROAD_BLURS, spacing) for each in (slope, grain)), strict=True):
            yield from maps


def broad_blurs(values: Floats, widths: tuple[float, ...], spacing: Vector) -> Iterator[Floats]:
    """Wide Gaussians, which are much quicker on a quarter of the rows and columns."""
    small = _halved(_halved(values))
    for width in widths:
        smooth = blurred(small, width, spacing * [1, 4, 4])
        yield _doubled(_doubled(smooth))[whole(values.shape)]


def box_mean(values: Floats, width: float, spacing: Vector) -> Floats:
    sizes = [
        2 * int(width / step / 2) + 1 if count > 1 else 1 for step, count in zip(spacing, values.shape, strict=True)
    ]
    return ndi.uniform_filter(values, sizes)


def _derivatives(level: Floats, width: float, spacing: Vector) -> list[Floats]:
    """The slope, the two curvatures in a slice, and in a volume the curvature across slices."""
    padded = np.pad(level, [(int(len(level) > 1),) * 2, (1, 1), (1, 1)], "edge")
    plane = padded[1:-1] if len(level) > 1 else padded
    up, down, left, right = plane[:, :-2, 1:-1], plane[:, 2:, 1:-1], plane[:, 1:-1, :-2], plane[:, 1:-1, 2:]
    dz, dy, dx = (width / spacing).tolist()
    slope, twice = ((down - up) * (dy / 2)) ** 2 + ((right - left) * (dx / 2)) ** 2, 2 * level
    yy, xx = (down + up - twice) * (dy**2 / 2), (right + left - twice) * (dx**2 / 2)
    xy = (plane[:, 2:, 2:] + plane[:, :-2, :-2] - plane[:, 2:, :-2] - plane[:, :-2, 2:]) * (dx * dy / 4)
    mean, spread = yy + xx, np.sqrt((yy - xx) ** 2 + xy * xy)
    maps = [mean + spread, mean - spread]
    if len(level) > 1:
        below, above = padded[:-2, 1:-1, 1:-1], padded[2:, 1:-1, 1:-1]
        slope += ((above - below) * (dz / 2)) ** 2
        maps.append((above + below - twice) * dz**2)
    return [np.sqrt(slope), *maps]
