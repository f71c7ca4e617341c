"""From the outlines of an object to the probability that each pixel around it is inside."""

from __future__ import annotations

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._arrays.types import Box
from napari_l1plus._model.constants import CLEAR_STEP, EMPTY_SLICE, MERIDIANS, STEP_RATIO
from napari_l1plus._model.grids import Field, Floats, Vector
from napari_l1plus._model.outlines.lessons import lesson_of, study
from napari_l1plus._model.outlines.patches import Plane
from napari_l1plus._model.outlines.proposals import Posterior
from napari_l1plus._model.outlines.sections import Search

_TURNS = 32  # directions in which a section's radius is measured


def section_box(search: Search, posterior: Posterior) -> Box:
    """Around the probable outlines, in the slice of the strokes."""
    return _grid(search, search.seed.plane.at(posterior.extent))[0]


def sampled_section(search: Search, posterior: Posterior, box: Box, stride: int = 1) -> Floats:
    """On every `stride`-th row and column of a box in that slice."""
    seed, spacing = search.seed, search.canvas.spacing
    downs, rights = (
        np.arange(side.start, side.stop, stride) * spacing[axis] - seed.plane.origin[axis]
        for axis, side in enumerate(box)
        if axis != seed.axis
    )
    return posterior.inside(downs, rights)


def section_field(search: Search, posterior: Posterior) -> Field:
    box = section_box(search, posterior)
    return Field(box, np.expand_dims(sampled_section(search, posterior, box), search.seed.axis))


def volume_field(search: Search, section: Field) -> Field:
    """Outline the object in planes that stand upright on its section, as the section teaches, and fill in between."""
    seed, spacing = search.seed, search.canvas.spacing
    axis, flat, pixel = seed.axis, section.values.squeeze(seed.axis), np.delete(spacing, seed.axis)
    mask, corner = flat >= min(0.5, flat.max()), np.array([side.start for side in section.box]) * spacing
    taught = study(search.canvas, seed.plane._replace(origin=corner), mask, pixel)
    lesson, middle = lesson_of([taught]), np.argwhere(mask).mean(0) * pixel
    centre = seed.plane._replace(origin=corner).at(middle)

    angles = np.arange(_TURNS + 1) * 2 * np.pi / _TURNS
    directions = np.column_stack([np.sin(angles), np.cos(angles)])
    ways = np.arange(0.25, np.linalg.norm(flat.shape * pixel), 0.5)
    on_rays = (middle + directions[:, None] * ways[:, None]) / pixel
    radii = np.maximum(ndi.map_coordinates(flat, np.moveaxis(on_rays, -1, 0), order=1).sum(1) / 2, 1)

    uprights, turns = [], range(0, _TURNS // 2, _TURNS // 2 // MERIDIANS)
    for turn in turns:
        plane = Plane(centre, np.eye(3)[axis], np.insert(directions[turn].round(12), axis, 0))
        ahead, behind = np.array([0, radii[turn]]), np.array([0, -radii[turn + _TURNS // 2]])
        chord = np.linspace(0.75 * behind, 0.75 * ahead, 64)
        beyond = np.concatenate([np.linspace(1.25 * end, 1.5 * end, 8) for end in (behind, ahead)])
        steps = [taught.step * STEP_RATIO**power for power in (-1, 0, 1)]
        uprights.append(search.upright(plane, steps, chord, beyond, lesson))
    found = [each.extent for each in uprights if each is not None]
    if not found:
        return section

    corners = np.array([[side.start, side.stop - 1] for side in section.box]).T * spacing
    corners += (corners - centre) * 0.15
    corners[:, axis] = centre[axis] + np.array([np.min(found, 0)[0, 0], np.max(found, 0)[1, 0]])
    box, places = _grid(search, corners)
    heights, (downs, rights) = places[axis] - centre[axis], [places[a] - centre[a] for a in range(3) if a != axis]
    bearings = np.arctan2(downs[:, None], rights) % (2 * np.pi)
    # Positions are relative to the section's radius, so that a section that is not round keeps its shape.
    shares = np.hypot(downs[:, None], rights) / np.interp(bearings, angles, radii)
    rungs = np.linspace(0, 2, 65)
    halves = np.zeros((2 * MERIDIANS + 1, len(rungs) + 1, len(heights)), np.float32)
    for index, (turn, upright) in enumerate(zip(turns, uprights, strict=True)):
        if upright is not None:
            halves[index, :-1] = upright.inside(heights, rungs * radii[turn]).T
            halves[index + MERIDIANS, :-1] = upright.inside(heights, -rungs * radii[turn + _TURNS // 2]).T
    halves[-1] = halves[0]
    values = _bilinear(halves, bearings / np.pi * MERIDIANS, np.minimum(shares, 2.02) / rungs[1])
    field = Field(box, np.ascontiguousarray(np.moveaxis(values, -1, axis)))
    _clear_empty_slices(search, field, section.box[axis].start - box[axis].start)
    return field


def _clear_empty_slices(search: Search, field: Field, own: int) -> None:
    """Round outlines overshoot a flat object. End it at the first slices that look like its surroundings."""
    chances = np.moveaxis(field.values, search.seed.axis, 0)
    pixels = np.moveaxis(search.canvas.channels[(slice(3), *field.box)], search.seed.axis + 1, 0)
    known = ~np.isnan(pixels[:, 0])
    masks = (chances > 0.5) & known
    if not (0 <= own < len(masks) and masks[own].any() and (around := (chances[own] < 0.1) & known[own]).any()):
        return
    inside, outside = pixels[own][:, masks[own]], pixels[own][:, around]
    ground = np.median(outside, 1)
    step = inside.mean(1) - ground
    if step @ step <= CLEAR_STEP**2 * inside.var(1).sum():
        return
    for way in range(own + 1, len(masks)), range(own - 1, -1, -1):
        for count, at in enumerate(way):
            if masks[at].any() and (pixels[at][:, masks[at]].mean(1) - ground) @ step < EMPTY_SLICE * (step @ step):
                chances[way[count:]] = 0
                break


def _bilinear(table: Floats, rows: Vector, columns: Vector) -> Floats:
    i, j = np.minimum(rows.astype(np.intp), len(table) - 2), columns.astype(np.intp)
    down, right = (rows - i).astype(np.float32)[..., None], (columns - j).astype(np.float32)[..., None]
    top, bottom = ((1 - right) * table[row, j] + right * table[row, j + 1] for row in (i, i + 1))
    return (1 - down) * top + down * bottom


def _grid(search: Search, corners: Vector) -> tuple[Box, list[Vector]]:
    """The pixels between two corners, and their positions along each axis."""
    spacing, last = search.canvas.spacing, np.array(search.canvas.paint.shape) - 1
    low, high = np.clip(np.rint(corners / spacing), 0, last).astype(int)
    box = tuple(slice(int(start), int(end) + 1) for start, end in zip(low, high, strict=True))
    return box, [np.arange(side.start, side.stop) * step for side, step in zip(box, spacing, strict=True)]
