"""Runs the bundled network. docs/network.md describes it, and `training/` makes its weights."""

from __future__ import annotations

from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from napari_l1plus._model.grids import Floats
from napari_l1plus._model.sources.patches import Patch, network_input


class Answer(NamedTuple):
    """What the network makes of one patch."""

    logits: Floats  # (3, SIDE, SIDE): of the object, of the object without its wall, and with all of its wall
    confidence: float  # the overlap that it expects with the whole object
    confidence_in_view: float  # the same, with only the part of the object that is in view


@cache
def session() -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # its builds for Windows would otherwise send some
    settings = onnxruntime.SessionOptions()
    # With one thread a call, sums are rounded alike on any number of cores. Objects run side by side instead.
    settings.intra_op_num_threads = settings.inter_op_num_threads = 1
    weights = files(__package__).joinpath("network.onnx").read_bytes()
    return onnxruntime.InferenceSession(weights, settings, providers=["CPUExecutionProvider"])


def answer(patch: Patch, turn: int = 0) -> Answer:
    """`turn` is a number up to 7, for the eight ways to flip and transpose a patch. Each gives another opinion."""
    flipped, order = tuple(axis for axis in (1, 2) if turn & axis), (0, 2, 1) if turn & 4 else (0, 1, 2)
    inputs = np.ascontiguousarray(np.flip(network_input(patch), flipped).transpose(order))
    logits, overlaps = session().run(None, {"patches": inputs[None]})
    return Answer(np.flip(logits[0].transpose(order), flipped), *expit(overlaps[0]).tolist())
