"""From a candidate on the coarse grid to its outline on the pixels, by the relaxation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_l1plus._arrays.boxes import bounds, outside, shape_of
from napari_l1plus._arrays.types import Box
from napari_l1plus._data.options import Options
from napari_l1plus._model import constants
from napari_l1plus._model.band import relax
from napari_l1plus._model.finding.exposure import Exposure
from napari_l1plus._model.finding.scene import Scene, left_out
from napari_l1plus._model.grids import Floats, Mask
from napari_l1plus._model.labelling import Solve


class Find(NamedTuple):
    """One object that was found. Its mask is packed, since a slide may hold a million."""

    score: float
    box: Box
    bits: bytes

    @property
    def mask(self) -> Mask:
        shape = shape_of(self.box)
        return np.unpackbits(np.frombuffer(self.bits, np.uint8), count=np.prod(shape)).view(bool).reshape(shape)


def packed(score: float, box: Box, mask: Mask) -> Find | None:
    tight = bounds(mask)
    return Find(score, outside(tight, box), np.packbits(mask[tight]).tobytes()) if tight else None


def traced(
    scene: Scene, exposure: Exposure, box: Box, lead: Floats, taken: Mask, options: Options
) -> tuple[Mask, Solve]:
    """`lead` is the object's chance less its best rival's, on the samples of `box`. `taken` is on their pixels."""
    pixels = scene.pixels_of(box)
    for axis, (side, among, step) in enumerate(zip(box, pixels, scene.pixels, strict=True)):
        if step != 1:
            places = np.clip((np.arange(among.start, among.stop) + 0.5) / step - 0.5, side.start, side.stop - 1)
            weights = np.maximum(1 - np.abs(places[:, None] - np.arange(side.start, side.stop)), 0)
            lead = (lead.swapaxes(axis, 2) @ weights.T.astype(np.float32)).swapaxes(axis, 2)
    values = scene.read(pixels)
    colours, missing = exposure.applied(np.asarray(values)), left_out(values)
    if missing is not None:
        colours[:, missing], taken = np.nan, taken | missing
    if len(colours) > 3:  # the relaxation reads three
        colours = np.array([part.mean(0) for part in np.array_split(colours, 3)])
    seed = lead >= constants.SEED_LEAD * lead.max()
    lead[seed], lead[taken] = 1, -1
    across = int(np.argmax(np.where(np.equal(scene.shape, 1), np.inf, scene.spacing)))
    relaxed, solve = relax(lead, seed | taken, colours, across, constants.FOUND_AT_STEPS, options)
    return relaxed > 0.5, solve
