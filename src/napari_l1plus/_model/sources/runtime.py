"""Asks the bundled network about one patch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from napari_l1plus._model.grids import Floats
from napari_l1plus._model.onnx_files import session
from napari_l1plus._model.sources.patches import Patch, network_input


class Answer(NamedTuple):
    """What the network makes of one patch."""

    logits: Floats  # (3, SIDE, SIDE): of the object, of the object without its wall, and with all of its wall
    confidence: float  # the overlap that it expects with the whole object
    confidence_in_view: float  # the same, with only the part of the object that is in view


def answer(patch: Patch, turn: int = 0) -> Answer:
    """`turn` is a number up to 7, for the eight ways to flip and transpose a patch. Each gives another opinion."""
    flipped, order = tuple(axis for axis in (1, 2) if turn & axis), (0, 2, 1) if turn & 4 else (0, 1, 2)
    inputs = np.ascontiguousarray(np.flip(network_input(patch), flipped).transpose(order))
    logits, overlaps = session("sources/network.onnx").run(None, {"patches": inputs[None]})
    return Answer(np.flip(logits[0].transpose(order), flipped), *expit(overlaps[0]).tolist())
