"""The cues by which outlines are weighed. An outline's score is their sum, by `constants.OUTLINE_CUES`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_l1plus._model.grids import Floats
from napari_l1plus._model.outlines.patches import SLOPE, TEXTURE

Cues = dict[str, Floats]


@dataclass(frozen=True)
class Prompt:
    """What the user's own marks say of an object's size, in pixels."""

    stroke_length: float  # 0 for a click or a dab
    bound_radius: float  # of a disc as large as the box or lasso, and 0 with none


def cues_of(outlines: np.ndarray, overlaps: Floats, prompt: Prompt, examples: np.ndarray, learnt: np.ndarray) -> Cues:
    """`outlines` and `examples` are records of `MEASURES`. `learnt` marks outlines traced as the examples taught."""
    cues = _edge_cues(outlines) | _stroke_cues(outlines, prompt)
    for name in ("elongation", "raggedness", "at_patch_edge", "at_border", "stroke_outside", "strokes_inside"):
        cues[name] = outlines[name]
    cues["agreement"] = np.log(np.maximum((overlaps**4).sum(1), 1))
    if len(examples):
        return cues | _example_cues(outlines, examples) | {"near_learnt": (overlaps * learnt).max(1)}
    size = np.log(outlines["radius"] / 14)
    return cues | {"size": size, "odd_size": _surprise(size)}


def _surprise(deviations: Floats) -> Floats:
    """Heavy-tailed, so that clear edges can outvote any expectation."""
    return np.log1p(deviations**2)


def _edge_cues(outlines: np.ndarray) -> Cues:
    slopes = outlines["profile"][:, :, SLOPE] + np.float32(0.05)
    edge = slopes[:, 2:5].max(1)
    return {name: outlines[name] for name in ("rise", "gaps", "alignment", "dark_wall", "bright_wall")} | {
        "dip": np.maximum(outlines["dip"], 0),
        "on_the_edge": np.log(slopes[:, 3] / edge),
        "slope_outside": np.log(slopes[:, -1] / edge),
        "slope_inside": np.log((outlines["inner_slope"] + 0.05) / edge),
        "edges_inside": np.log(np.cbrt(outlines["inner_edges"]) / edge + 0.03),
        "ridges_inside": np.log(np.sqrt(outlines["inner_ridges"]) / edge + 0.03),
        "texture_inside": outlines["inner_texture"] - outlines["profile"][:, -1, TEXTURE],
    }


def _stroke_cues(outlines: np.ndarray, prompt: Prompt) -> Cues:
    cues = {}
    if prompt.bound_radius:
        cues["odd_for_bound"] = _surprise(4 * np.log(outlines["radius"] / (0.75 * prompt.bound_radius)))
    if not (length := prompt.stroke_length):
        return cues | {"shallow_click": np.maximum(0.55 - outlines["least_depth"], 0)}
    radius, thickness = np.log(outlines["radius"] / (0.76 * length)), np.log(outlines["thickness"] / (0.65 * length))
    return cues | {
        "odd_for_stroke": _surprise(2 * radius),
        "thickness_for_stroke": thickness,
        "odd_thickness_for_stroke": _surprise(3 * thickness),
        "reach_from_stroke": np.log((outlines["reach"] + 1) / length),
        "stroke_depth": outlines["mean_depth"],
        "shallow_stroke": np.maximum(0.25 - outlines["least_depth"], 0),
    }


def _example_cues(outlines: np.ndarray, examples: np.ndarray) -> Cues:
    def deviations(found: Floats, known: Floats) -> Floats:
        return (found - known.mean()) / np.sqrt(2 * known.var() + np.float32(0.08))

    def correlations(maps: slice) -> Floats:
        found, known = (_unit_rows(each["profile"][:, :, maps]) for each in (outlines, examples))
        return found @ known.mean(0)

    size = deviations(np.log(outlines["radius"]), np.log(examples["radius"]))
    return {
        "size_for_examples": np.tanh(size),
        "odd_size_for_examples": _surprise(size),
        "odd_shape_for_examples": _surprise(deviations(outlines["elongation"], examples["elongation"])),
        "colours_like_examples": -np.log(1.03 - correlations(slice(SLOPE))),
        "slopes_like_examples": correlations(slice(SLOPE, TEXTURE)),
        "texture_like_examples": correlations(slice(TEXTURE, None)),
    }


def _unit_rows(profiles: Floats) -> Floats:
    rows = (profiles - profiles.mean(1, keepdims=True)).reshape(len(profiles), -1)
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.float32(1e-9))
