"""The chance that a candidate is one whole object like the examples. benchmarks/fit_judge.py fits the weights."""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path

import numpy as np

from napari_l1plus._model.finding.basins import Measures
from napari_l1plus._model.finding.network import Network
from napari_l1plus._model.grids import Floats, Vector

WEIGHTS = Path(__file__).with_name("judge.json")
_PLAIN = (
    "hollowness raggedness elongation at_border peak outline_height outline_rim open pass_out "
    "seam_dip seam_rim seam_length lesser_part"
)


def candidate_cues(candidates: Measures, examples: Measures, spread: Floats) -> Floats:
    """(cues, candidates). `spread` is the usual range of each feature."""
    cues = [*(candidates[name] for name in _PLAIN.split()), *candidates["zones"].T]
    for name, least in ("size", 0.25), ("thickness", 0.25), ("elongation", 0.25), ("hollowness", 0.1):
        known = examples[name]
        difference = candidates[name] - known.mean()
        variance = (known.var() * len(known) + 2 * least**2) / (len(known) + 1)
        cues += [difference, np.log1p(difference**2 / variance)]
    for name in "looks", "outline_looks":
        found, known = candidates[name] / spread, examples[name] / spread
        variance = (known.var(0) * len(known) + 0.2) / (len(known) + 1)
        cues.append(np.log(((found - known.mean(0)) ** 2 / variance).mean(1) + 0.3))
        cues.append(np.log((np.linalg.norm(found, axis=1) + 0.1) / (np.linalg.norm(known, axis=1).mean() + 0.1)))
    return np.array(cues, np.float32)


def judged(cues: Floats) -> Vector:
    chances = _judge().chances(cues)[1].astype(np.float64)
    chances[0] = 0
    return chances


@cache
def _judge() -> Network:
    return Network(*(np.array(each, np.float32) for each in json.loads(WEIGHTS.read_text())))
