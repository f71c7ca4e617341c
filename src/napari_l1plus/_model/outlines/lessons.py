"""What finished objects teach: their measures, and a template of the image across their outlines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage as ndi

from napari_l1plus._model.constants import NOMINAL_RADIUS, PATCH_REACH, RAY_STEP
from napari_l1plus._model.grids import Floats, Vector
from napari_l1plus._model.outlines.outline_measures import MEASURES, measure
from napari_l1plus._model.outlines.patches import OFFSETS, Canvas, Plane
from napari_l1plus._model.outlines.rays import DIRECTIONS, PROFILES, SPAN, STEPS, ray_profiles

_TAPS = PROFILES * (SPAN // 2 + 1)  # a template reads every second step
_ON_RAYS = DIRECTIONS.T[:, :, None] * np.arange(STEPS) * RAY_STEP
_ON_PATCH = np.array(np.meshgrid(OFFSETS, OFFSETS, indexing="ij"))


@dataclass(frozen=True, eq=False)
class ExampleOutline:
    """One object. `moments` are the weighted products of (profiles, 1, nearness to the outline) along its rays."""

    measures: np.ndarray
    moments: Vector
    step: float


@dataclass(frozen=True, eq=False)
class Lesson:
    measures: np.ndarray  # a record for each example
    steps: tuple[float, ...]  # of the patches that fit the examples
    templates: Floats  # one, or none if there is too little to learn from
    biases: Floats


def study(canvas: Canvas, plane: Plane, mask: NDArray[np.bool_], pixel: Vector) -> ExampleOutline:
    """`mask` lies in `plane` with its first pixel at the origin, and `pixel` is the size of its pixels."""
    places = np.argwhere(mask) * pixel
    depths = ndi.distance_transform_edt(np.pad(mask, 1), pixel)[1:-1, 1:-1][mask]
    deep = places[depths >= depths.max() / 2]
    centre = deep[np.linalg.norm(deep - places.mean(0), axis=1).argmin()]
    radius, extent = np.sqrt(len(places) * pixel.prod() / np.pi), np.linalg.norm(places - centre, axis=1).max()
    fitting = float(max(radius / NOMINAL_RADIUS, extent / (PATCH_REACH - 2)))

    def inside(samples: np.ndarray, step: float) -> NDArray[np.bool_]:
        where = (centre[:, None, None] + samples * step) / pixel[:, None, None]
        return ndi.map_coordinates(mask, where, np.float32, order=1, mode="grid-constant") > 0.5

    moments = np.zeros((_TAPS + 2, _TAPS + 2))
    for step in fitting * 2**0.25, fitting / 2**0.25, fitting:
        maps, marks = canvas.patch(plane, centre, step, -2)
        profiles, limits = ray_profiles(maps, marks)
        outside, blocked = ~inside(_ON_RAYS, step), limits[:, 2:]
        edge = np.where(outside.any(1), outside.argmax(1), 2 * STEPS)[:, None] - 0.5
        usable = (np.arange(STEPS) > 2) & (np.arange(STEPS) < blocked - 1) & (edge < blocked - 2)
        taps = sliding_window_view(profiles, SPAN, 2)[..., ::2].transpose(1, 2, 0, 3)[usable].reshape(-1, _TAPS)
        nearness = np.exp(-((np.arange(STEPS) - edge)[usable] ** 2) / 4)
        rows = np.column_stack([taps, np.ones_like(nearness), nearness])
        moments += (rows.T * (1 + 4 * nearness)) @ rows
    return ExampleOutline(
        measure(inside(_ON_PATCH, fitting)[None].astype(np.uint8), maps, marks, fitting), moments, fitting
    )


def lesson_of(studies: Sequence[ExampleOutline]) -> Lesson:
    """The template is a ridge regression of nearness to the outline on the profiles around each step of a ray."""
    studies = [each for each in studies if each.measures["radius"][0] > 0]
    measures = np.concatenate([np.empty(0, MEASURES), *(each.measures for each in studies)])
    steps, moments = tuple(each.step for each in studies), sum(each.moments for each in studies)
    templates, biases = np.zeros((1, PROFILES, SPAN), np.float32), np.zeros(1, np.float32)
    if not isinstance(moments, np.ndarray) or moments[-2, -1] < 20:
        return Lesson(measures, steps, templates[:0], biases[:0])
    means = moments[-2] / moments[-2, -2]
    covariance = moments / moments[-2, -2] - np.outer(means, means)
    spread, with_outline = covariance[:-2, :-2], covariance[:-2, -1]
    weights = np.linalg.solve(spread + np.diag(0.05 + 0.01 * spread.diagonal()), with_outline)
    weights *= 1.3 * means[-1] / (weights @ with_outline + 1e-6)  # an outline responds as strongly as a clear edge
    templates[0, :, ::2], biases[0] = weights.reshape(PROFILES, -1), -weights @ means[:-2]
    return Lesson(measures, steps, templates, biases)


NO_LESSON = lesson_of([])
