"""The chance that a candidate is one whole object like the examples. `python -m training judge` fits its weights.

No cue says what an object looks like, only how it compares with the examples, so one judge serves every kind of image.
"""

from __future__ import annotations

import numpy as np

from napari_l1plus._model.features import EMBEDDING
from napari_l1plus._model.finding.basins import Measures
from napari_l1plus._model.grids import Floats, Vector
from napari_l1plus._model.onnx_files import session

_PLAIN = (
    "hollowness raggedness elongation at_border peak outline_height open pass_out seam_dip seam_length lesser_part"
    " crowding zones encoder_zones outline_rims seam_rims pass_rims"
)
_LEAST_SPREADS = {"size": 0.25, "thickness": 0.25, "elongation": 0.25, "hollowness": 0.1}
_MOST_COMPARED = 32  # examples


def candidate_cues(candidates: Measures, examples: Measures, sizes: Vector, spread: Floats) -> Measures:
    """By name, with a row for each candidate. `sizes` are those of the finds so far, and `spread` is that of a look."""
    cues = {name: candidates[name] for name in _PLAIN.split()}
    for name, least in _LEAST_SPREADS.items():
        cues[f"{name} against the examples"] = _against(candidates[name], examples[name], least)
    cues["size against the finds"] = _against(candidates["size"], sizes, 0.15)
    cues["is a volume"] = candidates["is_volume"]
    cues["number of examples"] = np.full(len(cues["peak"]), np.log(min(len(examples["size"]), 10)))
    # How well the encoder does on the examples says how far it can be trusted on this kind of image.
    for name in "encoder_zones", "outline_rims":
        usual = examples[name].mean(0)[name == "outline_rims" :]
        cues[f"{name} of the examples"] = np.tile(usual, (len(cues["peak"]), 1))

    for kind, part in {"embedding": EMBEDDING, "filters": slice(EMBEDDING.stop, None)}.items():
        found, known = (
            {name: each[name][:, part] / spread[part] for name in each if name.endswith("looks")}
            for each in (candidates, examples)
        )
        cues |= {f"{kind}: {name}": values for name, values in _look_cues(found, known).items()}
    return cues


def _look_cues(found: Measures, known: Measures) -> Measures:
    """How the candidates' insides and outlines compare with those of the examples."""
    cues = {}
    for name in "looks", "outline_looks":
        variance = (known[name].var(0) * len(known[name]) + 0.2) / (len(known[name]) + 1)
        cues[f"distance of {name}"] = np.log(((found[name] - known[name].mean(0)) ** 2 / variance).mean(1) + 0.3)
    inner, nearest = found["looks"], known["looks"][-_MOST_COMPARED:]
    squares = (inner**2).sum(1)[:, None] - 2 * np.einsum("cf,ef->ce", inner, nearest) + (nearest**2).sum(1)
    cues["distance from the nearest example"] = np.log(np.maximum(squares.min(1), 0) / inner.shape[1] + 0.05)
    usual = (known["looks"] - known["outline_looks"]).mean(0)  # the step from an example's outline to its inside
    length, steps = np.linalg.norm(usual) + 0.1, inner - found["outline_looks"]
    cues["direction of the step"] = (steps * usual).sum(1) / length / (np.linalg.norm(steps, axis=1) + 0.1)
    for name in "outline_looks", "pass_looks", "seam_looks":  # 1 for a border as marked as the examples' outlines
        cues[f"step from {name}"] = np.clip(((inner - found[name]) * usual).sum(1) / length**2, -1, 3)
    return cues


def _against(values: Vector, known: Vector, least: float) -> Vector:
    difference, variance = values - known.mean(), (known.var() * len(known) + 2 * least**2) / (len(known) + 1)
    return np.column_stack([difference, np.log1p(difference**2 / variance)])


def cue_table(cues: Measures) -> Floats:
    return np.column_stack(list(cues.values())).astype(np.float32)


def judged(cues: Measures) -> Vector:
    chances = session("finding/judge.onnx").run(None, {"cues": cue_table(cues)})[0][:, 0].astype(np.float64)
    chances[0] = 0
    return chances
