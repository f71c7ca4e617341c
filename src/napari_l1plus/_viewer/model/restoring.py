"""Saved work -> layers, and the choices that go with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import AVAILABLE_COLORMAPS

from napari_l1plus import _samples
from napari_l1plus._arrays.sparse import is_lazy
from napari_l1plus._io.images import read_image
from napari_l1plus._io.saved_work import SavedWork
from napari_l1plus._viewer.model import own_layers
from napari_l1plus._viewer.model.axes import checked_axes
from napari_l1plus._viewer.model.choices import Choices
from napari_l1plus._viewer.model.label_array import LabelArray, zeros
from napari_l1plus._viewer.model.parts import SCOPES
from napari_l1plus._viewer.model.saving import origin_of, origins
from napari_l1plus._viewer.model.transforms import place

_SAMPLES = {("napari-l1plus", "glands"): _samples.micrograph, ("napari-l1plus", "nuclei"): _samples.stack}


@dataclass(frozen=True)
class Restored:
    choices: Choices
    folder: Path
    live: bool
    preview: Any  # its data, if it had been edited by hand
    notes: tuple[str, ...]


# By seeds layer, until a widget takes it. Its `choices.seeds` is left out, since that would keep the key alive.
_waiting: WeakKeyDictionary[Any, Restored] = WeakKeyDictionary()


def take_restored(viewer: Any) -> Restored | None:
    """The work that was last reopened in this viewer, once."""
    found = [(layer, _waiting.pop(layer)) for layer in viewer.layers if layer in _waiting]
    return replace(found[-1][1], choices=replace(found[-1][1].choices, seeds=found[-1][0])) if found else None


def restore(work: SavedWork, folder: Path, viewer: Any) -> tuple[list[Any], tuple[str, ...]]:
    """The layers to add, and what could not be restored. Images that are open in `viewer` are not opened again."""
    state, layers, notes = work.widget, [], []
    chosen: dict[str, Any] = {"channels": ()}
    for at, entry in enumerate(state.get("layers") or _plain_entries(work)):
        path = work.images[at].path if at < len(work.images) else entry["path"]
        layer = _already_open(entry, path, viewer)
        if layer is None:
            try:
                layers.append(layer := _reopened(entry, path))
            except ValueError as error:
                notes.append(f"{entry['name']!r} was not reopened. {error} Open it, and drop the saved work again.")
                continue
        elif entry["placement"]:
            place(layer, entry["placement"])
        chosen[entry["role"]] = (*chosen["channels"], layer) if entry["role"] == "channels" else layer
    axes = state.get("axes", work.axes)
    on_grid = state.get("placement") or {"scale": work.scale or (1,) * len(axes), "translate": work.translate}
    arrays = {"objects": work.objects, **work.other_labels}
    preview = arrays.pop("preview", None)
    arrays["seeds"] = arrays.pop("strokes", work.seeds)
    if "seeds" not in work.names and state.get("points"):
        arrays["seeds"] = zeros(work.seeds.shape, np.uint16)
    for role in ("mask", "boundary_map", "objects", "background", "seeds"):
        if arrays.get(role) is not None:
            style = "seeds" if role in ("seeds", "background") else "objects"
            chosen[role] = own_layers.styled(style, _for_layer(arrays[role], axes), work.names.get(role, role), on_grid)
            layers.append(chosen[role])
    if work.features and "objects" in chosen:
        chosen["objects"].features = work.features
    if points := state.get("points"):
        chosen["points"] = _points(points, work.names.get("points", "points"))
        layers.insert(-1, chosen["points"])
    seeds = chosen.pop("seeds")
    seeds.brush_size = state.get("brush_size") or seeds.brush_size
    seeds.selected_label = state.get("object_value") or seeds.selected_label
    choices = Choices(
        axes=checked_axes(axes, chosen["image"]) if "image" in chosen else "",
        scope=state["scope"] if state.get("scope") in SCOPES else "frame",
        keep_objects=bool(state.get("keep_objects", True)),
        options=work.options.changed(background=state.get("background", work.options.background)),
        **chosen,
    )
    preview = None if preview is None else _for_layer(preview, axes)
    _waiting[seeds] = Restored(choices, folder, bool(state.get("live", True)), preview, tuple(notes))
    return layers, tuple(notes)


def _plain_entries(work: SavedWork) -> list[dict[str, Any]]:
    """For work that the widget did not save."""
    rgb = (work.image_axes or "").endswith("C")
    return [
        {"role": "channels" if at else "image", "name": image.name, "shape": image.shape, "rgb": rgb, "placement": {}}
        for at, image in enumerate(work.images)
    ]


def _already_open(entry: dict[str, Any], path: Any, viewer: Any) -> Any:
    """A layer from the same file; or of the same name, if one of the two has no file."""
    for layer in reversed(viewer.layers) if viewer is not None else ():
        if isinstance(layer, Image) and list(layer.data.shape) == list(entry["shape"]):
            origin = origin_of(layer, viewer)
            if path and origin["path"] and Path(path).exists():
                if Path(origin["path"]).resolve() == Path(path).resolve() and origin["rank"] == entry.get("rank", 0):
                    return layer
            elif layer.name == entry["name"]:
                return layer
    return None


def _reopened(entry: dict[str, Any], path: Any) -> Any:
    sample, rank, shape = tuple(entry.get("sample") or ()), entry.get("rank", 0), tuple(entry["shape"])
    if sample in _SAMPLES:
        levels = [_SAMPLES[sample]().image]
    elif path:
        raster = read_image(path)
        levels = [_as_shaped(level, raster.axes, shape, rank, entry["rgb"]) for level in raster.levels]
    else:
        raise ValueError("It did not come from a file.")
    if tuple(levels[0].shape)[: len(shape) - entry["rgb"]] != shape[: len(shape) - entry["rgb"]]:
        raise ValueError(f"It had the shape {shape}, but {path} has {tuple(levels[0].shape)}.")
    look = dict(entry.get("look", {}))
    if look.get("colormap") not in AVAILABLE_COLORMAPS:
        look.pop("colormap", None)
    data = levels if len(levels) > 1 else levels[0]
    layer = Image(data, name=entry["name"], rgb=entry["rgb"], **look, **entry["placement"])
    origins[layer] = {"path": path and str(path), "sample": sample or None, "rank": rank}
    return layer


def _as_shaped(data: Any, axes: str, shape: tuple[int, ...], rank: int, rgb: bool) -> Any:
    """Take the channel that the layer was split from, and give back the axes of length 1 that the reader drops."""
    if (
        "C" in axes
        and not rgb
        and sum(length > 1 for length in shape) < data.ndim
        and rank < data.shape[axes.index("C")]
    ):
        data = data[(slice(None),) * axes.index("C") + (rank,)]
    if data.ndim < len(shape) and sum(length > 1 for length in shape) == data.ndim:
        data = data[tuple(slice(None) if length > 1 else None for length in shape)]
    return data


def _for_layer(array: Any, axes: str) -> Any:
    """With the channel axis of length 1 that `Grid.layer_channel` explains."""
    channel = axes.find("C")
    if channel <= 0:
        return array
    if not is_lazy(array):
        return np.expand_dims(array, channel)
    expanded = LabelArray(zeros((*array.shape[:channel], 1, *array.shape[channel:]), array.dtype), channel)
    expanded.paste(LabelArray(array).blocks())
    return expanded.data


def _points(saved: dict[str, Any], name: str) -> Any:
    layer = own_layers.styled("points", np.array(saved["data"]) if saved["data"] else None, name, saved["placement"])
    layer.size = layer.current_size = saved["size"]
    if saved["labels"]:
        layer.features = {"label": saved["labels"]}
    return layer
