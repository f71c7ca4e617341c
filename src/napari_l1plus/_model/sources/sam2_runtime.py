"""Runs SAM 2. It is the one module that uses torch, which it imports only when a model is loaded."""

from __future__ import annotations

import hashlib
import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus._model.grids import Bytes, Floats
from napari_l1plus._model.sources.sam2_files import CONFIG, INSTALL, check_installed, model_folder
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._devices import DeviceError, one_line

KEPT_EMBEDDINGS = 32  # of 8 MB each
OUTSIDE, INSIDE, FIRST_CORNER, LAST_CORNER = range(4)  # SAM's labels of points; the corners are those of a box
_MEAN, _SPREAD = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], np.float32)  # as in SAM's training
_lock = threading.RLock()  # frames that are solved side by side share one model


class Sam2:
    def __init__(self, model: Any, device: str) -> None:
        self._model, self.device, self._side = model, device, model.config.prompt_encoder_config.image_size
        self._embeddings: dict[object, list[Any]] = {}  # the most recently used last
        blocks = model.vision_encoder.backbone.blocks
        for index, block in enumerate(blocks):
            block.register_forward_pre_hook(lambda *_, done=index: checkpoint("encoding the image", done / len(blocks)))

    def embedding(self, rgb: Bytes) -> list[Any]:
        """Of a (Y, X, 3) picture. It is kept by the picture's content, so that each is encoded only once."""
        key = rgb.shape, hashlib.sha1(rgb.tobytes(), usedforsecurity=False).digest()
        with self._running():
            self._embeddings[key] = found = self._embeddings.pop(key, None) or self._encoded(rgb)
            if len(self._embeddings) > KEPT_EMBEDDINGS:
                del self._embeddings[next(iter(self._embeddings))]
        return found

    def masks(self, rgb: Bytes, points: np.ndarray, labels: np.ndarray) -> tuple[Floats, Floats]:
        """The logits of three masks that span the picture, and the overlap with the truth that SAM expects of each.

        `points` are (P, 2), as shares of the picture's height and width.
        """
        import torch

        with self._running():
            answer = self._model(
                image_embeddings=[level.float() for level in self.embedding(rgb)],
                input_points=torch.tensor(np.float32(points[None, None, :, ::-1] * self._side - 0.5)).to(self.device),
                input_labels=torch.tensor(labels[None, None]).to(self.device),
            )
            return answer.pred_masks[0, 0].cpu().numpy(), answer.iou_scores[0, 0].cpu().numpy()

    def _encoded(self, rgb: Bytes) -> list[Any]:
        import torch

        pixels = torch.tensor((rgb / np.float32(255) - _MEAN) / _SPREAD).permute(2, 0, 1)[None].to(self.device)
        pixels = torch.nn.functional.interpolate(pixels, (self._side, self._side), mode="bilinear", antialias=True)
        return [level.half() for level in self._model.get_image_embeddings(pixels)]

    @contextmanager
    def _running(self) -> Iterator[None]:
        import torch

        with _lock, torch.inference_mode(), _device_errors(self.device):
            yield


def load_sam2(name: str, device: str) -> Sam2:
    """`name` is a folder or a name on the hub. The last model that was asked for stays loaded."""
    with _lock:
        return _loaded(name, device)


@lru_cache(maxsize=1)
def _loaded(name: str, device: str) -> Sam2:
    check_installed()
    checkpoint("loading SAM 2")
    try:
        import torch
        from transformers import Sam2Model
    except Exception as error:  # a broken install fails in many ways
        raise RuntimeError(f"SAM 2 does not load ({one_line(error)}); run {INSTALL}.") from error
    device = _usable_device(device, torch.cuda.device_count() if device != "cpu" and torch.cuda.is_available() else 0)
    folder = model_folder(name)
    checkpoint("loading SAM 2", 0.8)
    try:
        model = _read(Sam2Model, folder)
    except Exception as error:  # and so does a damaged file
        raise ValueError(f"{folder} holds no usable SAM 2 model ({one_line(error)}); check sam_model.") from error
    with _device_errors(device):
        return Sam2(model.float().to(device), device)


def _read(model_class: Any, folder: Path) -> Any:
    from transformers.utils import logging

    kind = json.loads((folder / CONFIG).read_bytes()).get("model_type")
    if kind not in ("sam2", "sam2_video"):
        raise ValueError(f"its type is {kind!r}")
    # The published weights include parts for video, which the library would list at length as unused.
    verbosity, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        # Attention is named here because a model's own settings could name code on the hub for it.
        model, report = model_class.from_pretrained(
            folder, use_safetensors=True, local_files_only=True, attn_implementation="sdpa", output_loading_info=True
        )
    finally:
        logging.set_verbosity(verbosity)
        if had_bars:
            logging.enable_progress_bar()
    if report["missing_keys"]:
        raise ValueError(f"{len(report['missing_keys'])} of its tensors are missing")
    return model


def _usable_device(device: str, gpus: int) -> str:
    usable = ["cpu", *(f"cuda:{index}" for index in range(gpus))]
    wanted = {"auto": "cuda:0" if gpus else "cpu", "cuda": "cuda:0"}.get(device, device)
    if wanted not in usable:
        advice = f"use one of {', '.join(usable)}" if gpus else "torch finds no GPU; use 'cpu', or a torch with CUDA"
        raise DeviceError(f"SAM 2 cannot use device {device!r}: {advice}.")
    return wanted


@contextmanager
def _device_errors(device: str) -> Iterator[None]:
    try:
        yield
    except DeviceError:
        raise
    except RuntimeError as error:  # torch finds only now that a GPU is full, or too old for it
        advice = "free some memory" if device == "cpu" else "use device='cpu'"
        raise DeviceError(f"SAM 2 failed on device {device!r} ({one_line(error)}); {advice}.") from error
