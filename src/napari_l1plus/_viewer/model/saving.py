"""Layers -> saved work. `restoring` reads what this puts in `SavedWork.widget`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Labels

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._io.saved_work import ImageReference, SavedWork
from napari_l1plus._viewer.model.choices import PIXEL_LAYERS, Choices
from napari_l1plus._viewer.model.grid import without_channel
from napari_l1plus._viewer.model.label_array import LabelArray, zeros
from napari_l1plus._viewer.model.request import Request, labels_on, make_request
from napari_l1plus._viewer.model.seeds import snapshot
from napari_l1plus._viewer.model.transforms import placement

# napari takes the saved work for the source of an image that came with it. These are the true ones.
origins: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()


def origin_of(layer: Any, viewer: Any) -> dict[str, Any]:
    """The file or the sample that a layer came from, and its rank among the layers of that file."""
    if layer in origins:
        return origins[layer]
    source = layer.source
    siblings = [other for other in viewer.layers if other.source == source and type(other) is type(layer)]
    path = None if source.path is None or "://" in source.path else source.path
    return {"path": path, "sample": source.sample, "rank": siblings.index(layer)}


def gather(
    viewer: Any, choices: Choices, edited_preview: Any, live: bool, object_value: int
) -> Callable[[], SavedWork]:
    """Read the layers now. The function that comes back copies their pixels, and may run on another thread."""
    request = make_request(viewer, choices)
    grid = request.grid
    labels = {"objects": choices.objects, "background": choices.background, "preview": edited_preview}
    labels |= {"strokes": choices.seeds} if choices.background is not None or choices.points is not None else {}
    painted = {role: layer for role in PIXEL_LAYERS if _is_painted(layer := getattr(choices, role), viewer)}
    arrays = {role: labels_on(grid, layer, choices) for role, layer in (labels | painted).items() if layer is not None}
    images = [("image", choices.image), *(("channels", layer) for layer in choices.channels)]
    others = [(role, layer) for role in PIXEL_LAYERS if (layer := getattr(choices, role)) and role not in painted]
    named = {"seeds": choices.seeds, "points": choices.points, **labels, **painted}
    own = without_channel(grid.image_axes[grid.image_axes.startswith("C") :])
    on_grid: Any = {name: tuple(grid.placement[name][axis] for axis in own) for name in ("scale", "translate", "units")}
    work = SavedWork(
        seeds=None,
        axes=grid.axes,
        features={} if choices.objects is None else choices.objects.features.to_dict("list"),
        images=tuple(_reference(layer, viewer) for _, layer in images),
        image_axes=grid.image_axes + "C" * choices.image.rgb,
        affine=choices.image.affine.affine_matrix.tolist(),
        names={role: layer.name for role, layer in named.items() if layer is not None and role != "strokes"},
        widget={
            "layers": [_described(role, layer, viewer) for role, layer in images + others],
            "axes": grid.image_axes,
            "placement": grid.placement,
            "points": None if choices.points is None else _points(choices.points),
            "scope": choices.scope,
            "keep_objects": choices.keep_objects,
            "background": choices.options.background,
            "live": live,
            "object_value": object_value,
            "brush_size": None if choices.seeds is None else choices.seeds.brush_size,
        },
        **on_grid,
    )
    return lambda: _with_pixels(work, request, arrays)


def _with_pixels(work: SavedWork, request: Request, arrays: dict[str, Any]) -> SavedWork:
    """Strokes are copied before objects, so that a commit made meanwhile cannot go missing from both."""
    seeds = snapshot(replace(request, occupied=None), whole(request.grid.shape))
    copies = {role: _copied(arrays[role]) for role in sorted(arrays, key=lambda role: role == "objects")}
    options = request.options.changed(background=seeds.background)
    objects = copies.pop("objects", None)
    return replace(work, seeds=seeds.seed_array(), objects=objects, other_labels=copies, options=options)


def _copied(array: LabelArray) -> Any:
    copy = LabelArray(zeros(array.shape, array.data.dtype))
    copy.paste(array.blocks())
    return copy.data


def _is_painted(layer: Any, viewer: Any) -> bool:
    return isinstance(layer, Labels) and (layer.editable or origin_of(layer, viewer)["path"] is None)


def _reference(layer: Any, viewer: Any) -> ImageReference:
    path = origin_of(layer, viewer)["path"]
    return ImageReference(layer.name, path and Path(path), tuple(layer.data.shape))


def _described(role: str, layer: Any, viewer: Any) -> dict[str, Any]:
    origin = origin_of(layer, viewer)
    return {
        **origin,
        "path": origin["path"] and str(Path(origin["path"]).absolute()),
        "role": role,
        "name": layer.name,
        "shape": list(layer.data.shape),
        "rgb": bool(getattr(layer, "rgb", False)),
        "placement": placement(layer),
        "look": {} if isinstance(layer, Labels) else _look(layer),
    }


def _look(image: Any) -> dict[str, Any]:
    limits = [float(limit) for limit in image.contrast_limits]
    return {"contrast_limits": limits, "blending": str(image.blending), "colormap": image.colormap.name}


def _points(layer: Any) -> dict[str, Any]:
    labels = np.asarray(layer.features.get("label", ()))
    return {
        "data": layer.data.tolist(),
        "labels": np.nan_to_num(labels).tolist() if labels.size and labels.dtype.kind in "iuf" else None,
        "size": float(layer.current_size),
        "placement": placement(layer),
    }
