"""Write a trained network as the ONNX file that the package runs."""

from __future__ import annotations

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper

from napari_l1plus._model.sources.patches import SIDE
from training.network import Network


def export(network: Network, path: Path) -> None:
    written = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # the newer exporter records this machine's paths
        torch.onnx.export(
            network.eval(),
            (torch.zeros(1, 8, SIDE, SIDE),),
            written,
            input_names=["patches"],
            output_names=["masks", "overlaps"],
            dynamic_axes={name: {0: "count"} for name in ("patches", "masks", "overlaps")},
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(written.getvalue())
    _halve(model.graph)
    onnx.checker.check_model(model)
    path.write_bytes(model.SerializeToString())


def _halve(graph: onnx.GraphProto) -> None:
    """Store the filters in 16 bits. ONNX Runtime widens them once, when it loads the file."""
    for weights in graph.initializer:
        if len(weights.dims) == 4:
            name = weights.name
            weights.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(weights).astype(np.float16), f"{name}.half"))
            graph.node.insert(0, helper.make_node("Cast", [weights.name], [name], to=onnx.TensorProto.FLOAT))
