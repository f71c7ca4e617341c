"""The chance that a candidate is one whole object like the examples. benchmarks/fit_judge.py fits the weights.

No cue says what an object looks like, only how it compares with the examples, so one judge serves every kind of image.
"""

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
_LEAST_SPREADS = {"size": 0.25, "thickness": 0.25, "elongation": 0.25, "hollowness": 0.1}
_LEVELS = 4  # the first features of a channel, which have a sign
_MOST_COMPARED = 32


def candidate_cues(candidates: Measures, examples: Measures, sizes: Vector, spread: Floats, channels: int) -> Floats:
    """(cues, candidates). `sizes` are those of the finds so far, and `spread` is the usual range of each feature."""
    cues = [*(candidates[name] for name in _PLAIN.split()), *candidates["zones"].T]
    for name, least in _LEAST_SPREADS.items():
        cues += _against(candidates[name], examples[name], least)
    for name in "looks", "outline_looks":
        found, known = candidates[name] / spread, examples[name] / spread
        variance = (known.var(0) * len(known) + 0.2) / (len(known) + 1)
        cues.append(np.log(((found - known.mean(0)) ** 2 / variance).mean(1) + 0.3))
        cues.append(np.log((np.linalg.norm(found, axis=1) + 0.1) / (np.linalg.norm(known, axis=1).mean() + 0.1)))
    cues += [*_against(candidates["size"], sizes, 0.15), candidates["crowding"]]
    cues.append(np.full(len(cues[0]), np.log(min(len(examples["size"]), 10))))

    found, known = (each["looks"] / spread for each in (candidates, examples))
    steps, known_steps = found - candidates["outline_looks"] / spread, known - examples["outline_looks"] / spread
    usual, levels = known_steps.mean(0), np.arange(len(spread)) % (len(spread) // channels) < _LEVELS
    along = steps @ usual / (np.linalg.norm(usual) + 0.1)
    cues += [along / (np.linalg.norm(steps, axis=1) + 0.1), np.minimum(along / (np.linalg.norm(usual) + 0.1), 3)]
    for name in "pass_looks", "seam_looks":  # 1 for a border that is as marked as the examples' outlines
        cues.append(np.clip((found - candidates[name] / spread) @ usual / (np.linalg.norm(usual) + 0.1) ** 2, -1, 3))
    for part in levels, ~levels:  # how far from the nearest example, in colour and then in texture
        here, there = found[:, part], known[-_MOST_COMPARED:, part]
        squares = (here**2).sum(1)[:, None] - 2 * here @ there.T + (there**2).sum(1)
        cues.append(np.log(np.maximum(squares.min(1), 0) / part.sum() + 0.05))
    return np.array(cues, np.float32)


def _against(values: Vector, known: Vector, least: float) -> list[Vector]:
    difference, variance = values - known.mean(), (known.var() * len(known) + 2 * least**2) / (len(known) + 1)
    return [difference, np.log1p(difference**2 / variance)]


def judged(cues: Floats) -> Vector:
    chances = _judge(WEIGHTS).chances(cues)[1].astype(np.float64)
    chances[0] = 0
    return chances


@cache
def _judge(weights: Path) -> Network:
    return Network(*(np.array(each, np.float32) for each in json.loads(weights.read_text())))
