"""What an outline looks like: its shape, how it lies to the stroke, and the image across it."""

from __future__ import annotations

import math

import numpy as np

from napari_l1plus._compiled import plain_kernel
from napari_l1plus._model.constants import PATCH_REACH
from napari_l1plus._model.grids import Bytes, Floats
from napari_l1plus._model.outlines.patches import (
    BLOCKED,
    MAPS,
    OTHER,
    OWN,
    SIDE,
    SLOPE,
    TENSOR,
    TEXTURE,
    interpolate,
    spread_distances,
)

_ACROSS = (-5.0, -3.0, -1.5, 0.0, 1.5, 3.0, 5.0)  # where the profile is read, in samples outwards from the outline

# Lengths are in samples until `measure` turns them into pixels. `radius` is 0 for a mask too small to measure.
MEASURES = np.dtype(
    [
        (name, np.float32)
        for name in (
            *("radius", "thickness", "reach", "elongation", "raggedness"),  # reach: the furthest from the stroke
            *("mean_depth", "least_depth", "stroke_outside", "strokes_inside"),  # of the strokes, in the mask
            *("at_patch_edge", "at_border"),  # shares of the outline
            *("rise", "gaps", "alignment", "dark_wall", "bright_wall", "dip"),  # means along the outline
            *("inner_slope", "inner_edges", "inner_ridges", "inner_texture"),  # means over the inside
        )
    ]
    + [("profile", np.float32, (len(_ACROSS), TENSOR))]
)
_OFF_THE_SIDES = np.pad(np.ones((SIDE - 2, SIDE - 2), bool), 1)
_PROFILE = len(MEASURES.names or ()) - 1


def measure(masks: Bytes, maps: Floats, marks: Bytes, step: float) -> np.ndarray:
    """A record of `MEASURES` for each mask. Blocked samples are cleared from the masks."""
    masks &= (marks != BLOCKED) & _OFF_THE_SIDES
    from_stroke = np.where(marks == OWN, np.float32(0), np.float32(SIDE))
    spread_distances(from_stroke)
    table = np.zeros((len(masks), MEASURES.itemsize // 4), np.float32)
    across = np.empty((len(_ACROSS), MAPS), np.float32)
    for mask, row in zip(masks, table, strict=True):
        depths = mask * np.float32(SIDE)
        spread_distances(depths)
        if _measure_shape(mask, marks, from_stroke, depths, row):
            _measure_image(depths, maps, marks, across, row)
    table[:, :3] *= step
    return table.view(MEASURES)[:, 0]


@plain_kernel
def _measure_shape(mask: Bytes, marks: Bytes, from_stroke: Floats, depths: Floats, out: Floats) -> bool:
    """Fill in the first nine measures."""
    area = own = own_inside = others = sum_y = sum_x = sum_yy = sum_xx = sum_xy = 0
    reach, thickness, own_depth, least_depth = 0.0, 0.0, 0.0, float(SIDE)
    for i in range(1, SIDE - 1):
        for j in range(1, SIDE - 1):
            own += marks[i, j] == OWN
            if mask[i, j]:
                area, sum_y, sum_x = area + 1, sum_y + i, sum_x + j
                sum_yy, sum_xx, sum_xy = sum_yy + i * i, sum_xx + j * j, sum_xy + i * j
                others += marks[i, j] == OTHER
                reach, thickness = max(reach, from_stroke[i, j]), max(thickness, depths[i, j])
                if marks[i, j] == OWN:
                    own_inside, own_depth = own_inside + 1, own_depth + depths[i, j]
                    least_depth = min(least_depth, depths[i, j])
    if area < 20:
        return False
    spread_y, spread_x = sum_yy / area - (sum_y / area) ** 2 + 0.1, sum_xx / area - (sum_x / area) ** 2 + 0.1
    skew, mean = sum_xy / area - sum_y * sum_x / area**2, (spread_y + spread_x) / 2
    difference = math.sqrt((spread_y - spread_x) ** 2 / 4 + skew**2)
    out[0], out[1], out[2] = math.sqrt(area / math.pi), thickness, reach
    out[3] = math.log((mean + difference) / (mean - difference)) / 2
    out[4] = math.log(4 * math.pi * math.sqrt(mean**2 - difference**2) / area)  # 0 for an ellipse
    out[5], out[6] = own_depth / max(own, 1) / thickness, least_depth / thickness if own_inside else 0
    out[7], out[8] = 1 - own_inside / max(own, 1), min(others / 10, 1.0)
    return True


@plain_kernel
def _measure_image(depths: Floats, maps: Floats, marks: Bytes, across: Floats, out: Floats) -> None:
    """Fill in the other measures. Each edge measure is bounded at each point, so no strong part hides a gap."""
    unit, core = min(max(out[1] / 9, 0.6), 1.6), min(2.5, 0.6 * out[1])
    length, blocked, inside = 0.0, 0.0, 0
    for i in range(1, SIDE - 1):
        for j in range(1, SIDE - 1):
            if depths[i, j] == 0:
                continue
            if depths[i, j] >= core:
                around = maps[i - 1, j, 0] + maps[i + 1, j, 0] + maps[i, j - 1, 0] + maps[i, j + 1, 0]
                inside += 1
                out[17] += maps[i, j, SLOPE]
                out[18] += maps[i, j, SLOPE] ** 3
                out[19] += min(around - 4 * maps[i, j, 0], 0.0) ** 2
                out[20] += maps[i, j, TEXTURE]
            if depths[i, j] > 1 or (out[0] > 7 and (i + j) % 2):
                continue
            down, right = 1e-3, 0.0
            for a in range(max(i - 2, 0), min(i + 3, SIDE)):
                for b in range(max(j - 2, 0), min(j + 3, SIDE)):
                    if depths[a, b] > 0:
                        weight = (3 - abs(a - i)) * (3 - abs(b - j))
                        down, right = down + weight * (i - a), right + weight * (j - b)
            norm = math.sqrt(down * down + right * right)
            down, right = down / norm, right / norm
            share = 1 / max(abs(down), abs(right))
            if max(max(marks[i - 1, j], marks[i + 1, j]), max(marks[i, j - 1], marks[i, j + 1])) == BLOCKED:
                blocked += share
                continue
            length += share
            for at in range(len(_ACROSS)):
                way = 0.5 + unit * _ACROSS[at]
                interpolate(maps, i + way * down, j + way * right, across, at)
                for which in range(TENSOR):
                    out[_PROFILE + at * TENSOR + which] += share * across[at, which]
            change, along_normal, in_all = 0.0, 0.0, 1e-3
            for k in range(3):
                change += (across[4, k] - across[2, k]) ** 2
                yy, xy, xx = across[2 + k, TENSOR], across[2 + k, TENSOR + 1], across[2 + k, TENSOR + 2]
                along_normal += yy * down * down + 2 * xy * down * right + xx * right * right
                in_all += yy + xx
            rise, level = (across[4, 0] - across[2, 0]) / (3 * unit), across[3, 0]
            dark = max(min(across[1, 0], across[5, 0]) - level, 0.0)
            bright = max(level - max(across[1, 0], across[5, 0]), 0.0)
            dip = (across[1, 0] + across[5, 0]) / 2 - level
            out[9] += share * ((i - PATCH_REACH) ** 2 + (j - PATCH_REACH) ** 2 > (PATCH_REACH - 4) ** 2)
            out[11] += share * rise / (abs(rise) + 1)
            out[12] += share * math.exp(-2 * math.sqrt(change) / (3 * unit))
            out[13] += share * along_normal / in_all
            out[14] += share * dark / (dark + 1)
            out[15] += share * bright / (bright + 1)
            out[16] += share * dip / (abs(dip) + 1)
    for at in range(9, len(out)):
        out[at] /= max(inside if 17 <= at < _PROFILE else length, 1.0)
    out[10] = blocked / max(blocked + length, 1.0)
