"""Write a trained network as the ONNX file that the package runs."""

from __future__ import annotations

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

from napari_l1plus._model.sources.patches import SIDE
from training.encoder import EMBEDDING, ZONES


def export_network(network: nn.Module, path: Path) -> None:
    axes = {name: {0: "count"} for name in ("patches", "masks", "overlaps")}
    _export(network, torch.zeros(1, 8, SIDE, SIDE), axes, path)


class _AsFeatures(nn.Module):
    """The encoder's outputs as the package uses them: bounded, and with a plane for each."""

    def forward(self, outputs: Tensor) -> Tensor:
        embedding, logits = outputs.permute(0, 3, 1, 2).split([EMBEDDING, ZONES], 1)
        odds = logits.clamp(-30, 30).exp()  # ONNX Runtime's softmax is slow across planes
        return torch.cat([embedding.tanh(), odds / odds.sum(1, keepdim=True)], 1)


def export_encoder(encoder: nn.Module, path: Path) -> None:
    axes = {name: {2: "rows", 3: "columns"} for name in ("planes", "features")}
    _export(nn.Sequential(encoder, _AsFeatures()), torch.zeros(1, 3, 64, 96), axes, path)


def export_judge(judge: nn.Module, path: Path) -> None:
    example = torch.zeros(2, judge.get_parameter("0.weight").shape[1])
    _export(nn.Sequential(judge, nn.Sigmoid()), example, {name: {0: "count"} for name in ("cues", "chances")}, path)


def _export(network: nn.Module, example: Tensor, free_axes: dict[str, dict[int, str]], path: Path) -> None:
    """`free_axes` names the input and then the outputs, each with the axes that may have any length."""
    written = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # the newer exporter records this machine's paths
        torch.onnx.export(
            network.eval(),
            (example,),
            written,
            input_names=list(free_axes)[:1],
            output_names=list(free_axes)[1:],
            dynamic_axes=free_axes,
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
