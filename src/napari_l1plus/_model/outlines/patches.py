"""Square patches of a plane through the image, at any scale, with contrast measured within the patch alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_l1plus._compiled import plain_kernel, subroutine
from napari_l1plus._model.constants import PATCH_REACH
from napari_l1plus._model.grids import Bytes, Floats, Indices, Ints, Vector

Line = tuple[Indices, Indices, Floats]

SIDE = 2 * PATCH_REACH + 1
OFFSETS = np.arange(SIDE) - PATCH_REACH
RADII = np.hypot(OFFSETS[:, None], OFFSETS).astype(np.float32)

# What a sample is marked as: the object's own stroke, another stroke, or out of reach.
OWN, OTHER, BLOCKED = 1, 2, 3
# The maps of a patch: three colours, the gradient's length, fine texture, and the gradient's outer product.
SLOPE, TEXTURE, TENSOR, MAPS = 3, 4, 5, 8


class Plane(NamedTuple):
    """A point and two perpendicular unit vectors, as (z, y, x) in units of the finest pixel."""

    origin: Vector
    down: Vector
    right: Vector

    def at(self, place: Vector) -> Vector:
        """The point or points with these coordinates in the plane."""
        return self.origin + place[..., :1] * self.down + place[..., 1:] * self.right


@dataclass(frozen=True)
class Canvas:
    """What patches are cut from. `paint` is 0 where free, -1 on finished objects, and else a stroke's number."""

    channels: Floats  # (C, Z, Y, X)
    paint: Ints  # (Z, Y, X)
    spacing: Vector

    def patch(self, plane: Plane, centre: Vector, step: float, number: int) -> tuple[Floats, Bytes]:
        """(SIDE, SIDE, MAPS) maps in units of the usual slope near the centre, and (SIDE, SIDE) marks."""
        shape, middle = np.array(self.paint.shape), plane.at(centre) / self.spacing
        strides, along_rows = np.array([shape[1] * shape[2], shape[2], 1]), plane.down != 0
        # The axes that the rows do not move along belong to the columns, so a pixel's index is a sum of two parts.
        parts, slab = min(int(step + 0.7), 4) or 1, step * ((plane.down == 0) & (plane.right == 0)) / self.spacing
        lines = []
        for direction, axes, thickness in (plane.down, along_rows, 0 * slab), (plane.right, ~along_rows, slab):
            line = np.empty((SIDE, parts), np.int64), np.empty((SIDE, 48), np.int64), np.zeros((SIDE, 49), np.float32)
            _line_taps(middle * axes, step * direction / self.spacing, thickness, shape, strides, *line)
            lines.append(line)
        colours, marks = np.empty((3, SIDE, SIDE), np.float32), np.empty((SIDE, SIDE), np.uint8)
        _sample(
            self.channels[:3].reshape(-1, self.paint.size),
            self.paint.reshape(-1),
            number,
            lines[0],
            lines[1],
            colours,
            marks,
        )
        maps = np.zeros((SIDE, SIDE, MAPS), np.float32)
        work = np.empty((3, SIDE, SIDE), np.float32)
        _measure(colours, min(len(self.channels), 3), marks, RADII, work[0], work[1], work[2], maps)
        return maps, marks


def mark(marks: Bytes, places: Vector, value: int) -> None:
    """Mark the samples nearest to (P, 2) places, which are counted in samples from the centre."""
    cells = np.rint(places[np.abs(places).max(1) < PATCH_REACH]).astype(np.intp) + PATCH_REACH
    marks[cells[:, 0], cells[:, 1]] = value


@plain_kernel
def _line_taps(
    middle: Vector,
    move: Vector,
    thickness: Vector,
    shape: Indices,
    strides: Indices,
    nearest: Indices,
    taps: Indices,
    weights: Floats,
) -> None:
    """For each sample on a line, the flat indices of the pixels that it covers, which are -1 outside the image.

    `taps` are the pixels to average and `weights` their shares, ended by a 0. Along an axis on which samples are
    closer than pixels, they interpolate. In a volume they also span the `thickness` of a sample.
    """
    parts = nearest.shape[1]
    for sample in range(SIDE):
        count = 0
        for part in range(parts):
            way, first = sample - PATCH_REACH + (part + 0.5) / parts - 0.5, count
            nearest[sample, part], taps[sample, count], weights[sample, count] = 0, 0, 1 / parts
            count += 1
            for axis in range(3):
                at, last, stride = middle[axis] + way * move[axis], shape[axis] - 1, strides[axis]
                inside = nearest[sample, part] >= 0 and -0.5 <= at < last + 0.5
                nearest[sample, part] = nearest[sample, part] + int(at + 0.5) * stride if inside else -1
                at = min(max(at, 0.0), float(last))
                low, high, share = int(at + 0.5), 0, 0.0
                if 0 < abs(move[axis]) < 1.3:
                    low, high, share = int(at), int(at) + 1, at - int(at)
                elif thickness[axis] >= 1 and last:
                    away = int(thickness[axis] * (0.5 if part % 2 else -0.5) + (0.5 if part % 2 else -0.5))
                    high, share = min(max(low + away, 0), last), 0.5
                for tap in range(first, count):
                    if share > 1e-6:
                        taps[sample, count] = taps[sample, tap] + high * stride
                        weights[sample, count] = weights[sample, tap] * share
                        count += 1
                    taps[sample, tap] += low * stride
                    weights[sample, tap] *= 1 - share


@plain_kernel
def _sample(channels: Floats, paint: Ints, own: int, rows: Line, columns: Line, colours: Floats, marks: Bytes) -> None:
    (row_pixels, row_taps, row_weights), (column_pixels, column_taps, column_weights) = rows, columns
    parts = row_pixels.shape[1]
    for i in range(SIDE):
        for j in range(SIDE):
            seen, blocked = 0, 0
            for a in range(parts):
                for b in range(parts):
                    row, column = row_pixels[i, a], column_pixels[j, b]
                    painted = paint[np.uint64(row + column)] if row >= 0 and column >= 0 else -1
                    blocked += painted < 0
                    if painted > 0 and seen != OWN:
                        seen = OWN if painted == own else OTHER
            marks[i, j] = BLOCKED if seen == 0 and 2 * blocked > parts * parts else seen
    for channel in range(len(channels)):
        values, out, mean, known = channels[channel], colours[channel], 0.0, 0
        for i in range(SIDE):
            for j in range(SIDE):
                total = shares = np.float32(0)
                a = 0
                while row_weights[i, a] > 0:
                    b = 0
                    while column_weights[j, b] > 0:
                        value = values[np.uint64(row_taps[i, a] + column_taps[j, b])]
                        if value == value:
                            share = row_weights[i, a] * column_weights[j, b]
                            total, shares = total + share * value, shares + share
                        b += 1
                    a += 1
                out[i, j] = total / shares if shares > 0 else np.inf
                if shares > 0:
                    mean, known = mean + out[i, j], known + 1
                if shares < 0.5 and marks[i, j] == 0:
                    marks[i, j] = BLOCKED
        for i in range(SIDE if known < SIDE * SIDE else 0):
            for j in range(SIDE):
                out[i, j] = mean / max(known, 1) if out[i, j] == np.inf else out[i, j]


@subroutine
def blur(source: Floats, scratch: Floats, out: Floats) -> None:
    """By about one sample."""
    four, six, sixteenth = np.float32(4), np.float32(6), np.float32(1 / 16)
    for i in range(SIDE):
        up2, up, down, down2 = max(i - 2, 0), max(i - 1, 0), min(i + 1, SIDE - 1), min(i + 2, SIDE - 1)
        for j in range(SIDE):
            near = four * (source[up, j] + source[down, j]) + six * source[i, j]
            scratch[i, j] = (source[up2, j] + source[down2, j] + near) * sixteenth
    for i in range(SIDE):
        for j in range(SIDE - 4):
            near = four * (scratch[i, j + 1] + scratch[i, j + 3]) + six * scratch[i, j + 2]
            out[i, j + 2] = (scratch[i, j] + scratch[i, j + 4] + near) * sixteenth
        out[i, 0] = out[i, 1] = out[i, 2]
        out[i, SIDE - 1] = out[i, SIDE - 2] = out[i, SIDE - 3]


@plain_kernel
def _measure(
    colours: Floats,
    used: int,
    marks: Bytes,
    radii: Floats,
    scratch: Floats,
    smooth: Floats,
    grain: Floats,
    maps: Floats,
) -> None:
    half = np.float32(0.5)
    for channel in range(used):
        blur(colours[channel], scratch, smooth)
        for i in range(SIDE):
            for j in range(SIDE):
                down = half * (smooth[min(i + 1, SIDE - 1), j] - smooth[max(i - 1, 0), j])
                right = half * (smooth[i, min(j + 1, SIDE - 1)] - smooth[i, max(j - 1, 0)])
                maps[i, j, channel] = smooth[i, j] - smooth[PATCH_REACH, PATCH_REACH]
                maps[i, j, TEXTURE] += (colours[channel, i, j] - smooth[i, j]) ** 2
                maps[i, j, TENSOR] += down * down
                maps[i, j, TENSOR + 1] += down * right
                maps[i, j, TENSOR + 2] += right * right
    slopes, weights = 0.0, 1e-9
    for i in range(SIDE):
        for j in range(SIDE):
            maps[i, j, SLOPE] = math.sqrt(maps[i, j, TENSOR] + maps[i, j, TENSOR + 2])
            grain[i, j] = math.sqrt(maps[i, j, TEXTURE])
            weight = max(24 - radii[i, j], 0) * (marks[i, j] != BLOCKED)
            slopes += weight * maps[i, j, SLOPE]
            weights += weight
    gain = np.float32(1 / (slopes / weights + 1e-6))
    blur(grain, scratch, grain)
    blur(grain, scratch, grain)
    for i in range(SIDE):
        for j in range(SIDE):
            for which in range(MAPS):
                maps[i, j, which] *= gain if which < TENSOR else gain * gain
            maps[i, j, TEXTURE] = 2 * math.log(gain * grain[i, j] + np.float32(0.05))


@subroutine
def interpolate(maps: Floats, y: float, x: float, out: Floats, row: int) -> None:
    """Write all maps at (y, x) into `out[row]`."""
    y, x = min(max(y, 0.0), SIDE - 1.001), min(max(x, 0.0), SIDE - 1.001)
    i, j = int(y), int(x)
    down, right = np.float32(y - i), np.float32(x - j)
    for which in range(MAPS):
        top = maps[i, j, which] + right * (maps[i, j + 1, which] - maps[i, j, which])
        bottom = maps[i + 1, j, which] + right * (maps[i + 1, j + 1, which] - maps[i + 1, j, which])
        out[row, which] = top + down * (bottom - top)


@plain_kernel
def spread_distances(distances: Floats) -> None:
    """Lower each value off the sides to a neighbour's plus the way there."""
    one, diagonal = np.float32(1), np.float32(1.4)
    for turn in range(2):
        sign = 1 - 2 * turn
        for row in range(1, SIDE - 1):
            i, total = SIDE - 1 - row if turn else row, np.float32(0)
            for j in range(1, SIDE - 1):
                corners = min(distances[i - sign, j - 1], distances[i - sign, j + 1]) + diagonal
                distances[i, j] = min(distances[i, j], min(distances[i - sign, j] + one, corners))
                total += distances[i, j]
            for column in range(1, SIDE - 1 if total else 0):
                j = SIDE - 1 - column if turn else column
                if distances[i, j]:
                    distances[i, j] = min(distances[i, j], distances[i, j - sign] + one)
