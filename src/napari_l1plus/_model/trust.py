"""How far to trust an object's outlines, from 0 to 1, against its region of like appearance.

Outlines suit what is compact and has a short stroke. Regions suit what is large, thin or ragged.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._arrays.boxes import hull
from napari_l1plus._model import constants
from napari_l1plus._model.grids import Field, Floats, Mask, widened
from napari_l1plus._model.outlines.fields import sampled_section, section_box
from napari_l1plus._model.outlines.outliner import Outline


def trust(cues: dict[str, float]) -> float:
    """Cues that are not given count as usual."""
    odds = sum(weight * (cues[name] - usual) for name, (weight, usual) in constants.TRUST_CUES.items() if name in cues)
    return float(np.interp(odds, *constants.TRUST_BY_ODDS))


def outline_cues(outline: Outline, inferred: bool) -> dict[str, float]:
    """The cues that are known before any region is."""
    posterior, seed, canvas = outline.posterior, outline.search.seed, outline.search.canvas
    assert posterior is not None
    is_volume = canvas.paint.shape[seed.axis] > 1
    return {
        "always": 1,
        "size": math.log(posterior.mean(posterior.measures["radius"])),
        "stroke_length": math.log(seed.prompt.stroke_length + 10),
        "at_border": posterior.mean(posterior.measures["at_border"]),
        "sure": posterior.mean(posterior.overlaps @ posterior.probabilities),
        "volume": is_volume,
        "thick_slices": is_volume * math.log(canvas.spacing[seed.axis]),
        "inferred": inferred,
    }


def region_cues(outline: Outline, region: Field) -> dict[str, float]:
    """A region that has flooded has gaps in its rim and edges within. Both are sought in the slice of the strokes."""
    search, posterior = outline.search, outline.posterior
    assert posterior is not None
    axis, channels, around = search.seed.axis, search.canvas.channels, section_box(search, posterior)
    stride = max(1, round(math.sqrt(math.pi) * posterior.mean(posterior.measures["radius"]) / 40))
    box = list(widened(hull([around, region.box]), np.full(3, 2), channels.shape[1:]))
    box[axis] = around[axis]
    outlined = sampled_section(search, posterior, tuple(box), stride) > 0.5
    grown = region.on(tuple(box)).squeeze(axis)[::stride, ::stride] > 0.5
    smooth = ndi.uniform_filter(_binned(channels[(slice(3), *box)].squeeze(axis + 1), stride), 3, axes=(1, 2))
    steps = np.linalg.norm(ndi.morphological_gradient(smooth, (1, 5, 5)), axis=0)

    def mean_step(where: Mask, prior: float) -> float:
        return float(steps[where].sum() + 3 * prior) / (np.count_nonzero(where) + 3)

    edge = mean_step(outlined & ~ndi.minimum_filter(outlined, 3), 1e-9)
    rim = grown & ~ndi.minimum_filter(grown, 3)
    return {
        "uneven_rim": float(np.log(steps[rim] / edge + 0.05).std()) if rim.any() else 1.0,
        "edges_within": math.log(mean_step(ndi.minimum_filter(grown, 7), edge / 3) / mean_step(rim, edge) + 0.03),
        "calm_around": min(
            math.log(mean_step(~ndi.maximum_filter(grown, 7), edge) / mean_step(outlined, edge) + 0.03), 0
        ),
        "overgrown": min(math.log((np.count_nonzero(grown) + 1) / (np.count_nonzero(grown & outlined) + 1)), 1.5),
    }


def _binned(pixels: Floats, stride: int) -> Floats:
    """For each square of this side, the mean of up to nine of its pixels."""
    rows, columns = (np.arange(0, size, stride) for size in pixels.shape[1:])
    offsets = np.unique(np.rint(np.array([-1, 0, 1]) * stride / 3).astype(int))
    across = sum(pixels[:, (rows + offset).clip(0, pixels.shape[1] - 1)] for offset in offsets)
    total = sum(np.take(across, columns + offset, 2, mode="clip") for offset in offsets)
    return np.nan_to_num(np.divide(total, np.float32(len(offsets) ** 2)))
