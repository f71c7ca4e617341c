"""Star-shaped outlines: one radius on each ray from the patch's centre, by dynamic programming around the circle."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import plain_kernel
from napari_l1plus._model.constants import (
    BENDING_COST,
    BORDER_WORTH,
    CROSSING_COST,
    NOMINAL_RADIUS,
    PATCH_REACH,
    PROFILE_REACH,
    RADIUS_COST,
    RAY_STEP,
    RAYS,
)
from napari_l1plus._model.grids import Bytes, Floats
from napari_l1plus._model.outlines.patches import (
    BLOCKED,
    MAPS,
    OFFSETS,
    OTHER,
    OWN,
    RADII,
    SIDE,
    TEXTURE,
    interpolate,
)

STEPS = int(PATCH_REACH / RAY_STEP)  # along a ray
SPAN = 2 * PROFILE_REACH + 1  # of a template
# A ray's profiles: three colours, then how fast they change, texture, and how far they are from the stroke's.
CHANGE, UNLIKENESS, PROFILES = 3, 5, 6
_JUMP = 5  # steps, at most, from one ray's radius to the next's

_PRIORS = (RADIUS_COST * np.log((np.arange(STEPS) + 0.5) * RAY_STEP / NOMINAL_RADIUS) ** 2).astype(np.float32)
_STIFFNESS = (BENDING_COST / ((np.arange(STEPS) + 4) * 2 * np.pi / RAYS) ** 2).astype(np.float32)
_JUMPS = np.array([size**2 if size < 3 else 4 * size - 4 for size in abs(np.arange(-_JUMP, _JUMP + 1))], np.float32)

_ANGLES = np.arange(RAYS) * 2 * np.pi / RAYS
DIRECTIONS = np.column_stack([np.sin(_ANGLES), np.cos(_ANGLES)])
_RAY_OF = (np.arctan2(OFFSETS[:, None], OFFSETS) / (2 * np.pi) * RAYS % RAYS).astype(np.float32)


def _template(profile: int, weights: dict[int, float]) -> Floats:
    template = np.zeros((PROFILES, SPAN), np.float32)
    template[profile, PROFILE_REACH + np.array(list(weights))] = list(weights.values())
    return template


_RISE, _FADE, _DIP = {-1: -0.67, 1: 0.67}, {-3: 0.5, 3: -0.5}, {-3: 0.4, 0: -0.8, 3: 0.4}
# What each kind of edge looks like from inside to outside.
TEMPLATES = {
    "step": [_template(0, _RISE), -_template(0, _RISE), _template(UNLIKENESS, _RISE), _template(TEXTURE, _FADE)],
    "dark": [_template(0, _DIP)],
    "bright": [-_template(0, _DIP)],
}


def ray_profiles(maps: Floats, marks: Bytes) -> tuple[Floats, NDArray[np.int64]]:
    """(PROFILES, RAYS, STEPS + SPAN - 1) values, and each ray's least step, greatest step and first blocked step."""
    profiles, limits = np.empty((PROFILES, RAYS, STEPS + SPAN - 1), np.float32), np.empty((RAYS, 3), np.int64)
    stroke = maps[(marks == OWN) | (RADII < 3)].mean(0)
    _follow_rays(maps, marks, stroke, DIRECTIONS, np.empty((STEPS + SPAN, MAPS), np.float32), profiles, limits)
    return profiles, limits


def star_outlines(maps: Floats, marks: Bytes, templates: Floats, biases: Floats, masks: Bytes) -> None:
    """Fill in a mask for each template: the closed outline that matches it best."""
    profiles, limits = ray_profiles(maps, marks)
    costs, radii = np.empty((RAYS, STEPS), np.float32), np.empty(RAYS + 3, np.float32)
    for template, bias, mask in zip(templates, biases, masks, strict=True):
        _edge_costs(profiles, limits, template, float(bias), np.empty(STEPS, np.float32), costs)
        _cheapest_circuit(costs, np.full((RAYS * 3 // 2 + 1, STEPS + 2 * _JUMP), 1e9, np.float32), radii)
        _fill(radii, RADII, _RAY_OF, mask)


@plain_kernel
def _follow_rays(
    maps: Floats,
    marks: Bytes,
    stroke: Floats,
    directions: NDArray[np.float64],
    along: Floats,
    profiles: Floats,
    limits: NDArray[np.int64],
) -> None:
    length = profiles.shape[2]
    for ray in range(RAYS):
        down, right = RAY_STEP * directions[ray, 0], RAY_STEP * directions[ray, 1]
        for at in range(length):
            step = at - PROFILE_REACH
            interpolate(maps, PATCH_REACH + step * down, PATCH_REACH + step * right, along, at)
        for at in range(length):
            change = unlikeness = np.float32(0)
            for colour in range(3):
                profiles[colour, ray, at] = along[at, colour] - stroke[colour]
                unlikeness += (along[at, colour] - stroke[colour]) ** 2
                change += (along[min(at + 1, length - 1), colour] - along[max(at - 1, 0), colour]) ** 2
            profiles[CHANGE, ray, at] = math.sqrt(change) / (2 * RAY_STEP)
            profiles[TEXTURE, ray, at] = along[at, TEXTURE]
            profiles[UNLIKENESS, ray, at] = math.sqrt(unlikeness)
        least, greatest, blocked, run = 2, STEPS - 1, STEPS, 0
        for step in range(STEPS - 1, 1, -1):
            seen = marks[int(PATCH_REACH + step * down + 0.5), int(PATCH_REACH + step * right + 0.5)]
            if seen == OWN:
                least = step
                break
            run = run + 1 if seen == BLOCKED else 0
            if run > 2 or run == STEPS - step:  # a speck of missing pixels does not end a ray
                blocked = step
            if seen == OTHER:
                greatest = step - 1
        limits[ray, 0], limits[ray, 1], limits[ray, 2] = least, min(greatest, blocked + 1), blocked


@plain_kernel
def _edge_costs(
    profiles: Floats, limits: NDArray[np.int64], template: Floats, bias: float, worth: Floats, costs: Floats
) -> None:
    """A response is worth less than 1 however strong, so that a closed outline beats a partly sharp one."""
    for ray in range(RAYS):
        for step in range(STEPS):
            worth[step] = bias
        for profile in range(PROFILES):
            for offset in range(SPAN):
                weight = template[profile, offset]
                if weight != 0:
                    for step in range(STEPS):
                        worth[step] += weight * profiles[profile, ray, step + offset]
        for step in range(STEPS):
            worth[step] /= abs(worth[step]) + np.float32(1)
        least, greatest, blocked = limits[ray, 0], limits[ray, 1], limits[ray, 2]
        crossed = 0.0
        for step in range(STEPS):
            if least + 4 < step < blocked:
                crossed = max(crossed, worth[step - 4])
            cost = _PRIORS[step] + CROSSING_COST * crossed - (worth[step] if step < blocked else BORDER_WORTH)
            costs[ray, step] = cost + (0 if least <= step <= greatest else 3)


@plain_kernel
def _cheapest_circuit(costs: Floats, totals: Floats, radii: Floats) -> None:
    """Go round one and a half times and keep the middle lap, whose ends then meet. `radii[1]` is the first ray's."""
    for step in range(STEPS):
        totals[0, _JUMP + step] = 0
    turns = len(totals) - 1
    for turn in range(turns):
        before, after = totals[turn], totals[turn + 1]
        for step in range(STEPS):
            lowest = before[step] + _JUMPS[0] * _STIFFNESS[step]
            for jump in range(1, 2 * _JUMP + 1):
                total = before[step + jump] + _JUMPS[jump] * _STIFFNESS[step]
                lowest = total if total < lowest else lowest
            after[_JUMP + step] = lowest + costs[turn % RAYS, step]
    step = 0
    for other in range(STEPS):
        step = other if totals[turns, _JUMP + other] < totals[turns, _JUMP + step] else step
    for turn in range(turns - 1, RAYS // 4 - 1, -1):
        if turn < RAYS + RAYS // 4:
            radii[1 + turn % RAYS] = step * RAY_STEP
        lowest, best = np.float32(np.inf), step
        for jump in range(2 * _JUMP + 1):
            total = totals[turn, step + jump] + _JUMPS[jump] * _STIFFNESS[step]
            if total < lowest:
                lowest, best = total, step + jump - _JUMP
        step = best
    radii[0], radii[RAYS + 1], radii[RAYS + 2] = radii[RAYS], radii[1], radii[2]


@plain_kernel
def _fill(radii: Floats, distances: Floats, ray_of: Floats, mask: Bytes) -> None:
    for ray in range(RAYS + 1):
        radii[ray] = (radii[ray] + 2 * radii[ray + 1] + radii[ray + 2]) / 4
    for i in range(SIDE):
        for j in range(SIDE):
            ray = int(ray_of[i, j])
            mask[i, j] = distances[i, j] <= radii[ray] + (ray_of[i, j] - np.float32(ray)) * (
                radii[ray + 1] - radii[ray]
            )
