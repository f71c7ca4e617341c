"""Each frame's chances of inside and outline, from the classifier that was fitted on the painted frame.

No frame teaches the next, so errors of appearance do not add up.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._model.classifier import Classifier, training_set
from napari_l1plus._model.exposure import LEAST_GRAIN, Exposure, exposure_of, filled
from napari_l1plus._model.features import Features, features_of
from napari_l1plus._model.grids import Floats, Mask, Vector
from napari_l1plus._model.sources.sightings import Plane
from napari_l1plus._model.track.instances import Instances, depths_of, outlines_of
from napari_l1plus._model.track.outlines import painted_rim

# The classifier sees frames shrunk until the usual object has the fine radius. If the network redraws the objects, a
# frame of more than FEW_PIXELS is shrunk further to save time, but not below the coarse radius.
FINE_RADIUS, COARSE_RADIUS, FEW_PIXELS = 12.0, 5.0, 200**2
MOST_CHANNELS, SAMPLES, STEPS = 4, 8000, 300
FAR_SHARE = 0.08  # of the samples; more would teach that unpainted objects are background
# A frame's clarity is its contrast over its grain. Bleaching only lowers that, so a rise comes from bright debris.
NOISE_CLARITY, MOST_CLEARER = 2.5, 1.5


@dataclass(frozen=True, eq=False)
class FrameChances:
    image: Floats  # free of gain and offset, with channels first
    valid: Mask
    inside: Floats
    outline: Floats
    model: ObjectModel

    @cached_property
    def blobs(self) -> Instances:
        """The middles of whatever looks like an object, painted or not."""
        model = self.model
        labels = ndi.label((self.inside > 0.5) & (self.outline < 0.6 * model.usual_outline))[0]
        large = np.bincount(labels.reshape(-1)) > 0.06 * model.usual_size
        large[0] = False
        return Instances((large.cumsum() * large).astype(np.int32)[labels], int(large.sum()), model.spacing)

    @cached_property
    def blob_sizes(self) -> Vector:
        """Those of the objects that the blobs stand for, which have a rim as wide as the usual object's."""
        power = self.inside.ndim
        rim = (1 - self.model.blob_share ** (1 / power)) * self.model.usual_size ** (1 / power)
        return (self.blobs.sizes ** (1 / power) + rim) ** power


class ObjectModel:
    """What the objects of one frame are like. A frame's `pixels` are (C, Z, Y, X), and NaN where left out."""

    def __init__(self, pixels: np.ndarray, objects: Instances) -> None:
        self.spacing, self._shape, depths = (
            objects.spacing,
            objects.labels.shape,
            depths_of(objects.labels, objects.spacing),
        )
        self.radius = max(float(np.median(np.minimum(objects.radii, 1.5 * objects.most_of(depths)))), 2)
        self.usual_size = float(np.median(objects.sizes))
        self.shared = objects.sizes.sum() > 0.98 * np.count_nonzero(~np.isnan(pixels[0]))  # there is no background
        is_redrawn = len(self._shape) == 2 and not self.shared  # the network knows only planes, and needs a background
        coarser = min((depths.size / FEW_PIXELS) ** 0.5, self.radius / COARSE_RADIUS) if is_redrawn else 1
        step = max(self.radius / FINE_RADIUS, coarser, 1)
        spacing = np.append(step, self.spacing)[-3:] / step
        self._grid, self._steps = np.ceil(pixels.shape[1:] * np.minimum(spacing, 1)).astype(int), np.maximum(spacing, 1)

        shrunk, labels = self._shrunk(pixels), _resized(objects.labels.reshape(pixels.shape[1:]), self._grid)
        inside, depths = labels > 0, _resized(depths.reshape(pixels.shape[1:]), self._grid) / self.radius
        self._exposure = exposure_of([shrunk], self._steps).facing([(shrunk, inside)])
        features = features_of(_exposed(shrunk, self._exposure), self._steps)
        near = np.maximum(np.exp(-2 * depths), 0.2 * inside) * (inside | (depths < 1))
        weights = ((1 - FAR_SHARE) * near / near.sum() + FAR_SHARE / near.size) * features.valid
        known = training_set(features, inside + 2 * outlines_of(labels), weights, SAMPLES)
        self._classifier = Classifier.fitted([known], 4, features.channels, STEPS)

        frame, rims = self._chances(pixels, features, self._exposure), outlines_of(objects.labels)
        self.usual_outline = max(float(frame.outline[rims].mean()) if rims.any() else 0, 0.05)
        self.blob_share = max(float(np.median(objects.mean_of(frame.blobs.labels > 0))), 0.1)  # of the usual object
        self.rim = painted_rim(Plane(frame.image, self.spacing), objects.labels) if is_redrawn else None

    def chances(self, pixels: np.ndarray) -> FrameChances | None:
        """None if the frame is blank, or holds nothing but noise."""
        if is_blank(pixels):
            return None
        shrunk, learnt = self._shrunk(pixels), self._exposure
        own = exposure_of([shrunk], self._steps)
        clarity, usual = (each.contrast / np.maximum(each.grain, LEAST_GRAIN * each.contrast) for each in (own, learnt))
        if (clarity < NOISE_CLARITY).all() and (usual > 2 * clarity).any():
            return None
        exposure = own._replace(contrast=own.contrast * np.minimum(MOST_CLEARER * usual / clarity, 1)).beside(learnt)
        return self._chances(pixels, features_of(_exposed(shrunk, exposure), self._steps), exposure)

    def _chances(self, pixels: np.ndarray, features: Features, exposure: Exposure) -> FrameChances:
        _, interior, outer_rim, inner_rim = self._classifier.chances(features)
        inside, outline = (
            _resized(inner_rim + each, pixels.shape[1:]).reshape(self._shape) for each in (interior, outer_rim)
        )
        image, valid = filled(_exposed(pixels, exposure).reshape(-1, *self._shape))
        return FrameChances(image, valid, np.ones_like(inside) if self.shared else inside, outline, self)

    def _shrunk(self, pixels: np.ndarray) -> np.ndarray:
        (values, valid), widths = filled(pixels), (pixels.shape[1:] / self._grid - 1) / 2
        shrunk = np.array([_resized(ndi.gaussian_filter(each, widths, truncate=2), self._grid) for each in values])
        return np.where(_resized(valid, self._grid), shrunk, np.nan)


def is_blank(pixels: np.ndarray) -> bool:
    flat = pixels.reshape(len(pixels), -1)
    return not (np.fmax.reduce(flat, 1) > np.fmin.reduce(flat, 1)).any()


def _exposed(pixels: np.ndarray, exposure: Exposure) -> Floats:
    groups = np.array_split(exposure.applied(pixels), min(len(pixels), MOST_CHANNELS))
    return np.array([group.mean(0) for group in groups])


def _resized(values: np.ndarray, shape: np.ndarray | tuple[int, ...]) -> np.ndarray:
    """Floats are interpolated, and any other type takes the nearest value. SciPy's `zoom` is several times slower."""
    for axis, (old, new) in enumerate(zip(values.shape, shape, strict=True)):
        places = np.clip((np.arange(new) + 0.5) * old / new - 0.5, 0, old - 1)
        if old != new and values.dtype.kind == "f":
            low, high = (values.take(each(places).astype(int), axis) for each in (np.floor, np.ceil))
            values = low + (high - low) * (places % 1).astype(values.dtype).reshape(-1, *[1] * (2 - axis))
        elif old != new:
            values = values.take(np.rint(places).astype(int), axis)
    return values
