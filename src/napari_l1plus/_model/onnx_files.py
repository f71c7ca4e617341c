"""Opens the bundled networks. docs/network.md describes them, and `training/` makes their weights."""

from __future__ import annotations

from functools import cache
from importlib.resources import files
from typing import Any


@cache
def session(name: str) -> Any:
    """`name` is the file's path within `_model`."""
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # its builds for Windows would otherwise send some
    settings = onnxruntime.SessionOptions()
    # With one thread a call, sums are rounded alike on any number of cores. Calls run side by side instead.
    settings.intra_op_num_threads = settings.inter_op_num_threads = 1
    weights = files(__package__).joinpath(name).read_bytes()
    return onnxruntime.InferenceSession(weights, settings, providers=["CPUExecutionProvider"])
