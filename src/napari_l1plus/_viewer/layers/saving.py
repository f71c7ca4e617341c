"""Layers -> saved work. `restoring` reads what this puts in `SavedWork.widget`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._arrays.labels import copy_labels, label_type, labels_in
from napari_l1plus._arrays.types import Array
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._data.axes import without
from napari_l1plus._io.image_references import ImageReference
from napari_l1plus._io.saved_table import as_json
from napari_l1plus._io.saved_work import SavedWork
from napari_l1plus._ops.own_columns import keyed, with_own_columns
from napari_l1plus._viewer.layers.inputs import PIXEL_LAYERS, Inputs
from napari_l1plus._viewer.layers.origins import fingerprinting, origin_of
from napari_l1plus._viewer.layers.preview_state import Edited, PreviewState, Proposed, Tracked
from napari_l1plus._viewer.layers.request import Request, make_request, point_labels
from napari_l1plus._viewer.layers.transforms import placement


def gather(viewer: ViewerModel, inputs: Inputs, state: Mapping[str, object], measured: bool) -> Callable[[], SavedWork]:
    """Read the layers now. The function that comes back copies their pixels, and may run on another thread."""
    state = {**state, "chosen_kind": inputs.place}
    copiers = [_gather_kind(viewer, each, state, measured) for each in inputs.each_kind()]
    references = [(_reference(layer), fingerprinting(layer)) for layer in (inputs.image, *inputs.channels)]

    def copied() -> SavedWork:
        marked = tuple(replace(reference, fingerprint=fingerprint()) for reference, fingerprint in references)
        first, *others = (replace(copy(), images=marked) for copy in copiers)
        return replace(first, other_kinds=tuple(others))

    return copied


def _gather_kind(
    viewer: ViewerModel, inputs: Inputs, state: Mapping[str, object], measured: bool
) -> Callable[[], SavedWork]:
    request = make_request(viewer, replace(inputs, kind=replace(inputs.kind, channels=())))  # the image may lack some
    grid = request.grid
    labels = {"objects": inputs.objects, "background": inputs.background}
    labels |= {"strokes": inputs.seeds} if inputs.background is not None or inputs.points is not None else {}
    painted = {role: layer for role in PIXEL_LAYERS if _is_painted(layer := getattr(inputs, role))}
    arrays: dict[str, Array] = {
        role: inputs.labels(layer, grid) for role, layer in (labels | painted).items() if layer is not None
    }
    preview_labels, preview_state = _preview(inputs.preview, grid.shape)
    arrays |= preview_labels
    images = [("image", inputs.image), *(("channels", layer) for layer in inputs.channels)]
    others = [(role, layer) for role in PIXEL_LAYERS if (layer := getattr(inputs, role)) and role not in painted]
    named = {"seeds": inputs.seeds, "points": inputs.points, **labels, **painted}
    own = grid.image_axes.removeprefix("C")
    on_grid: Any = {name: without("C", own, grid.placement[name]) for name in ("scale", "translate", "units")}
    work = SavedWork(
        seeds=np.zeros(0),
        axes=grid.axes,
        features=None if inputs.objects is None else keyed(inputs.objects.features),
        image_axes=grid.image_axes + "C" * inputs.image.rgb,
        affine=inputs.image.affine.affine_matrix.tolist(),
        names={role: layer.name for role, layer in named.items() if layer is not None and role != "strokes"},
        points=inputs.points and _points(inputs.points, request),
        examples=inputs.examples,
        lineage={**inputs.lineage},
        kind=inputs.kind,
        widget={
            "layers": [_described(role, layer) for role, layer in images + others],
            "axes": grid.image_axes,
            "placement": grid.placement,
            "scope": inputs.scope,
            "keep_objects": inputs.keep_objects,
            "entering": inputs.entering,
            "is_committed": inputs.is_committed,
            "find_threshold": inputs.find_threshold,
            **preview_state,
            "background": inputs.options.background,
            **state,
            "brush_size": None if inputs.seeds is None else inputs.seeds.brush_size,
        },
        **on_grid,
    )
    return partial(_with_pixels, work, request, arrays, measured)


def _preview(state: PreviewState, shape: tuple[int, ...]) -> tuple[dict[str, Array], dict[str, object]]:
    """Its labels by role, and its entries under `widget`."""
    if isinstance(state, Edited):
        (labels, entries), basis = _preview(state.before, shape), state.basis
        labels |= {"preview": state.labels} | ({} if basis.seeds is None else {"preview_seeds": basis.seeds})
        lineage = None if basis.parents is None else [*basis.parents.items()]
        return labels, entries | {"held_lineage": lineage, "held_joins": [*basis.renamed.items()]}
    if isinstance(state, Proposed):
        blocks, scores = state.proposals.blocks, list(state.proposals.scores)
        return {"proposals": Patchwork(shape, label_type(len(scores)), blocks)}, {"proposal_scores": scores}
    return {}, {"tracking": state == Tracked()}


def _with_pixels(work: SavedWork, request: Request, arrays: Mapping[str, Array], measured: bool) -> SavedWork:
    """Strokes are copied before objects, so that a commit made meanwhile cannot go missing from both."""
    seeds = request.read_seeds(whole(request.grid.shape))
    copies = {role: copy_labels(arrays[role]) for role in sorted(arrays, key=lambda role: role == "objects")}
    objects = copies.pop("objects", None)
    hints, table = request.hints.without(request.hints.labels - labels_in(seeds.array)), work.features
    if objects is not None and measured:
        table = with_own_columns(request.measure(objects), table, set(hints.reopened.values()))
    return replace(
        work,
        seeds=copy_labels(seeds.array, 2**16 - 1),
        objects=objects,
        features=table,
        hints=hints,
        other_labels=copies,
        options=request.options.changed(background=seeds.background),
    )


def _is_painted(layer: Layer) -> bool:
    return isinstance(layer, Labels) and (layer.editable or origin_of(layer).path is None)


def _reference(layer: Layer) -> ImageReference:
    origin = origin_of(layer)
    return ImageReference(layer.name, origin.path, tuple(layer.data.shape), origin.rank, layer.metadata.get("series"))


def _described(role: str, layer: Layer) -> dict[str, Any]:
    return {
        **{name: getattr(origin_of(layer), name) for name in ("path", "sample", "rank")},
        "series": layer.metadata.get("series"),
        "role": role,
        "name": layer.name,
        "shape": list(layer.data.shape),
        "rgb": bool(getattr(layer, "rgb", False)),
        "placement": placement(layer),
        "look": {} if isinstance(layer, Labels) else _look(layer),
    }


def _look(image: Image) -> dict[str, Any]:
    limits = [float(limit) for limit in image.contrast_limits]
    return {"contrast_limits": limits, "blending": str(image.blending), "colormap": image.colormap.name}


def _points(layer: Points, request: Request) -> dict[str, Any]:
    labels = point_labels(layer)
    return {
        "pixels": request.points.pixels[: len(labels)].tolist(),
        "data": layer.data.tolist(),
        "labels": [label or 0 for label in labels] if any(labels) else None,
        "features": as_json(layer.features),
        "size": float(layer.current_size),
        "placement": placement(layer),
    }
