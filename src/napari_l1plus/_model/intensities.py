"""Raw pixels -> channels that do not depend on type, gain, offset or hot pixels."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage as ndi

from napari_l1plus._compiled import in_parallel, plain_kernel, run_concurrently
from napari_l1plus._model.grids import Floats, Mask
from napari_l1plus._progress import checkpoint

BRIGHTNESS = 0.4  # weight against colour, since shading changes brightness most
BLUR_PER_NOISE, MOST_BLUR = 4.5, 2.5  # in pixels
MOST_CHANGE = 3  # standard deviations; blurring that moves a pixel further is smearing an edge, not noise
SAMPLE = 2**16  # pixels that statistics are taken from
SLAB = 2**18  # pixels converted at a time, to keep float64 copies small
LEVELS = 2**16  # steps across the usual range; rounding to them hides the float error of a gain or offset
REACH = 32  # values are clipped this many usual ranges out
MAX_CHANNELS = 6


def _sample_of(count: int) -> NDArray[np.intp]:
    """A fixed scatter of indices. A stride would line up with the image's columns."""
    if count <= SAMPLE:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).integers(count, size=SAMPLE))


class Intensities:
    """`channels` are (C, Z, Y, X): brightness, then the main axes of colour, without isolated outliers."""

    def __init__(self, image: np.ndarray, valid: Mask | None) -> None:
        channels, scaled = np.empty(image.shape, np.float32), np.empty(image.shape[1:], np.float32)
        self.count, self._half_ranges = len(image), np.empty(len(image))
        for index, channel in enumerate(image):
            checkpoint("intensities", index / len(image))
            self._half_ranges[index] = _rescale(channel, valid, scaled)
            in_parallel(_despeckle, image.shape[-2], scaled, channels[index])
        self._axes = colour_axes(channels)
        self.channels: Floats = channels if self.count == 1 else np.einsum("kc,czyx->kzyx", self._axes, channels)

    def to_rgb(self, values: Floats) -> Floats:
        """A (C, Y, X) part of `channels` as (Y, X, 3). Channels beyond the third take turns at the colours."""
        own = np.linalg.pinv(self._axes)
        mixture = [own[colour::3].mean(0) if colour < self.count else own.mean(0) for colour in range(3)]
        return np.einsum("ck,kyx->yxc", np.array(mixture, np.float32), values)

    def of_crop(self, pixels: np.ndarray) -> Floats:
        """(C, Y, X) pixels of this or a like image on the same axes of colour, with a gain and offset of their own."""
        values = np.where(np.isfinite(pixels).all(0), pixels / 2, np.nan) / self._half_ranges[:, None, None]
        if not np.isnan(values).all():
            values -= np.nanmedian(values, (1, 2), keepdims=True)
            values /= np.nanmax(np.abs(values)) or 1
        return np.einsum("kc,cyx->kyx", self._axes, values).astype(np.float32, order="C")[:, None]


def _rescale(channel: np.ndarray, valid: Mask | None, out: Floats) -> float:
    """Put the usual range on [0, 1], and return half its width."""
    picks = np.unravel_index(_sample_of(channel.size), channel.shape)
    sample = channel[picks] if valid is None else channel[picks][valid[picks]]
    sample = np.sort(sample.astype(np.float64))
    tail = -(-sample.size // 1000) if sample.size > 16 else 0
    low, high = (sample[tail], sample[-1 - tail]) if sample.size else (0.0, 0.0)
    if low == high:  # nearly flat: the few pixels that differ are the signal
        values = channel if valid is None else channel[valid]
        if (others := values[values != low].astype(np.float64)).size:  # a few of them may be hot
            ends = np.quantile(others, [0.1, 0.9], method="nearest")
            low, high = min(low, ends[0]), max(high, ends[1])
    half_range = (high / 2 - low / 2) or 1.0  # halves cannot overflow
    rows = max(1, SLAB // out.shape[-1])
    with np.errstate(over="ignore", invalid="ignore"):
        for z in range(len(out)):
            for y in range(0, out.shape[-2], rows):
                slab = np.multiply(channel[z, y : y + rows], 0.5, dtype=np.float64)
                slab -= low / 2
                slab /= half_range
                slab *= LEVELS
                slab += 0.0618  # keeps integer data away from rounding ties
                np.clip(np.rint(slab, out=slab), -REACH * LEVELS, REACH * LEVELS, out=slab)
                np.divide(slab, LEVELS, out=out[z, y : y + rows], casting="unsafe")
    if valid is not None:
        out[~valid] = np.nan
    return float(half_range)


def without_hot_pixels(channel: np.ndarray) -> NDArray[np.float64]:
    """A (Z, Y, X) channel in its own units, with no pixel beyond the range of its neighbours. NaN stays NaN."""
    sample = channel[np.unravel_index(_sample_of(channel.size)[::16], channel.shape)].astype(np.float64)
    sample = sample[~np.isnan(sample)]
    middle = np.sort(sample)[len(sample) // 2] if sample.size else 0.0
    # The kernel works in 32 bits, so the offset is taken out first. Scaling by a power of two rounds nothing.
    unit = 2.0 ** np.frexp(np.abs(sample / 2 - middle / 2).max(initial=0) or np.nanmax(np.abs(channel), initial=0))[1]
    with np.errstate(over="ignore"):
        scaled = np.clip(channel / unit - middle / unit, -1e30, 1e30).astype(np.float32, order="C")
    _despeckle(0, channel.shape[1], scaled, clamped := np.empty_like(scaled))
    return (clamped + np.float64(middle / unit)) * unit


def _despeckle(start: int, stop: int, image: Floats, out: Floats) -> None:
    """Clamp each pixel to the range of its neighbours: a hot pixel goes, and a line one pixel wide stays."""
    low, high = np.empty((2, image.shape[-1]), np.float32)
    _clamp_rows(start, stop, image, low, high, out)


@plain_kernel
def _clamp_rows(start: int, stop: int, image: Floats, low: Floats, high: Floats, out: Floats) -> None:
    depth, height, width = image.shape
    for z in range(depth):
        for y in range(start, stop):
            for x in range(width):
                low[x], high[x] = np.inf, -np.inf
            for k in range(11):
                dz, dy, dx = (0, k // 3 - 1, k % 3 - 1) if k < 9 else (2 * k - 19, 0, 0)
                if k == 4 or not (0 <= z + dz < depth and 0 <= y + dy < height):
                    continue
                first = max(0, -dx)
                for step in range(width - abs(dx)):
                    at, near = np.uint64(first + step), image[z + dz, y + dy, np.uint64(first + dx + step)]
                    low[at] = near if near < low[at] else low[at]
                    high[at] = near if near > high[at] else high[at]
            for x in range(width):
                value = image[z, y, x]
                if low[x] <= high[x]:
                    value = low[x] if value < low[x] else value
                    value = high[x] if value > high[x] else value
                out[z, y, x] = value


def colour_axes(channels: Floats) -> Floats:
    """The matrix that turns channels into brightness and the main axes of colour."""
    count = len(channels)
    if count == 1:
        return np.ones((1, 1), np.float32)
    flat = channels.reshape(count, -1)
    sample = flat[:, _sample_of(flat.shape[1])].astype(np.float64)
    sample = sample[:, ~np.isnan(sample[0])]
    grey = np.full(count, count**-0.5)
    colours = np.linalg.svd(grey[None])[2][1:]
    if count > 3:  # outlines look at the first three only
        spread = colours @ (sample - sample.sum(1, keepdims=True) / max(1, sample.shape[1]))
        colours = np.linalg.eigh(spread @ spread.T)[1][:, :-MAX_CHANNELS:-1].T @ colours
    return np.vstack([BRIGHTNESS * grey, colours]).astype(np.float32)


def _noise_share(channels: Floats) -> float:
    """The noise's standard deviation as a share of the image's spread."""
    flat = channels.reshape(len(channels), -1)
    if flat.shape[1] < 3:
        return 0.0
    picks = _sample_of(flat.shape[1] - 2)
    here, curvature = flat[:, picks + 1], flat[:, picks] - 2 * flat[:, picks + 1] + flat[:, picks + 2]
    known = ~np.isnan(curvature[0])
    if not known.any():
        return 0.0
    deviations = np.linalg.norm(here[:, known] - here[:, known].mean(1, keepdims=True), axis=0)
    # A few bright objects on an empty field hardly raise the standard deviation, but they do raise the peak.
    spread = float(max(np.sqrt((deviations**2).mean()), np.quantile(deviations, 0.9998) / 5))
    if spread == 0:
        return 0.0
    noise = np.median(np.abs(curvature[:, known]), axis=1) * 1.4826 / 6**0.5
    return float(np.linalg.norm(noise)) / spread


def denoised(channels: Floats, spacing: tuple[float, ...]) -> Floats:
    """The channels blurred as far as their noise calls for, with sharp edges kept."""
    sigma = round(min(0.2 + BLUR_PER_NOISE * _noise_share(channels), MOST_BLUR), 1)
    sigmas = [sigma / step if size > 1 else 0.0 for step, size in zip(spacing, channels.shape[1:], strict=True)]
    out = np.empty_like(channels)
    run_concurrently(partial(_denoise, channel, sigmas, target) for channel, target in zip(channels, out, strict=True))
    return out


def _denoise(image: Floats, sigmas: list[float], out: Floats) -> None:
    _blur(image, sigmas, out)
    out -= image
    changes = np.abs(out.reshape(-1)[_sample_of(out.size)])
    changes = changes[~np.isnan(changes)]
    most = MOST_CHANGE * 1.4826 * float(np.median(changes)) if changes.size else 0.0
    np.clip(out, -most, most, out=out)
    out += image


def _blur(image: Floats, sigmas: list[float], out: Floats) -> None:
    blur = partial(ndi.gaussian_filter, sigma=[sigma if sigma > 0.3 else 0 for sigma in sigmas], truncate=3)
    missing = np.isnan(image)
    if not missing.any():
        blur(image, output=out)
        return
    blur(np.where(missing, np.float32(0), image), output=out)
    weight = (~missing).astype(np.float32)
    blur(weight, output=weight)
    weight[missing] = np.nan
    out /= weight
