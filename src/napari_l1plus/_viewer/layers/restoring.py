"""Saved work -> layers, and the inputs that go with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points
from napari.utils.colormaps import AVAILABLE_COLORMAPS

from napari_l1plus._arrays.labels import highest_label, pieces, snapshot
from napari_l1plus._arrays.sparse import filled_blocks, zeros
from napari_l1plus._arrays.types import Array, WritableArray
from napari_l1plus._io.fingerprints import pixels_digest
from napari_l1plus._io.raster import Axis
from napari_l1plus._io.saved_layers import SavedLayer, layer_levels, saved_layers
from napari_l1plus._io.saved_table import from_json
from napari_l1plus._io.saved_work import SavedWork
from napari_l1plus._ops.own_columns import with_unique_names
from napari_l1plus._ops.proposed import Proposals
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.header import calibration, checked_axes
from napari_l1plus._viewer.layers.inputs import PIXEL_LAYERS, SCOPES, Inputs, KindInputs
from napari_l1plus._viewer.layers.origins import Origin, note_origins, origin_of, origins
from napari_l1plus._viewer.layers.pixels import WithoutChannel
from napari_l1plus._viewer.layers.preview_state import Basis, Edited, PreviewState, Proposed, Solved, Tracked
from napari_l1plus._viewer.layers.transforms import Placement, place, placement


@dataclass(frozen=True)
class Restored:
    inputs: Inputs
    folder: Path
    live: bool
    notes: tuple[str, ...]
    doubt: str  # a warning, if the image is not the one that the work was drawn on
    was_open: bool  # its seeds were in the viewer already, perhaps with later changes
    is_fresh: bool  # none of its layers was
    stamp: str | None
    place: int  # of the kind that was chosen. In `inputs`, the first is.


# By seeds layer, until a widget takes it. Its `inputs.seeds` is left out, since that would keep the key alive.
_waiting: WeakKeyDictionary[Labels, Restored] = WeakKeyDictionary()
opened_from: WeakKeyDictionary[Layer, tuple[Path, str]] = WeakKeyDictionary()  # a save's folder, and the role there


def role_in_save(role: str, place: int) -> str:
    """As `opened_from` has it, for the kind at this place."""
    return f"{role} {place}"


def take_restored(viewer: ViewerModel) -> Restored | None:
    """The work that was last reopened in this viewer, once."""
    found = [(layer, _waiting.pop(layer)) for layer in viewer.layers if layer in _waiting]
    return replace(found[-1][1], inputs=replace(found[-1][1].inputs, seeds=found[-1][0])) if found else None


def restore(work: SavedWork, folder: Path, viewer: ViewerModel | None) -> tuple[list[Layer], tuple[str, ...]]:
    """The layers to add, and what could not be restored. What is open in `viewer` is not opened again."""
    state, layers, notes, doubt = work.widget, list[Layer](), [], ""
    chosen: list[dict[str, Any]] = [{} for _ in work.kinds]
    images: dict[str, Any] = {"channels": ()}
    if viewer is not None:
        note_origins(viewer)
    for own, each in zip(chosen, work.kinds, strict=True):
        for saved in (saved for saved in saved_layers(each) if own is chosen[0] or saved.role in PIXEL_LAYERS):
            earlier = () if own is chosen[0] else layers  # two kinds may have one mask
            layer = _already_open(saved, [*(viewer.layers if viewer is not None else ()), *earlier])
            if layer is None:
                try:
                    layers.append(layer := _reopened(saved))
                except ValueError as error:
                    notes.append(f"{saved.name!r} was not reopened. {error} Open it, and drop the saved work again.")
                    continue
            elif saved.placement:
                place(layer, saved.placement)
            if _differs(saved, layer):
                doubt = f"{layer.name!r} is not the image that this work was drawn on; check the outlines."
            if saved.role in PIXEL_LAYERS:
                own[saved.role] = layer
            else:
                images[saved.role] = (*images["channels"], layer) if saved.role == "channels" else layer
    image = images.get("image")
    axes = state.get("axes") or (work.image_axes[: image.ndim] if image and work.image_axes else work.axes)
    if image in layers and "placement" not in state:
        place(image, placement(image) | _plain_placement(work, axes))
    present = {opened_from.get(layer): layer for layer in (viewer.layers if viewer is not None else ())}
    kinds = []
    for at, each in enumerate(work.kinds):
        for role in ("mask", "boundary_map", "objects", "background", "points", "seeds"):
            key = folder.resolve(), role_in_save(role, at)
            if (layer := present.get(key)) is None and (layer := _painted_layer(each, role, axes)) is not None:
                opened_from[layer], origins[layer] = key, Origin()
                layers.append(layer)
            chosen[at] |= {} if layer is None else {role: layer}
        kinds.append(replace(settings_of(each), hints=each.hints, examples=each.examples, **chosen[at]))
        kinds[at] = replace(
            kinds[at], preview=_preview(each), lineage=each.lineage, is_committed=bool(each.widget.get("is_committed"))
        )
    inputs = Inputs(
        axes="" if image is None else checked_axes(axes, image),
        scope=state["scope"] if state.get("scope") in SCOPES else "frame",
        **images,
    ).with_kinds(kinds)
    is_fresh = all(layer in (None, *layers) for each in kinds for layer in (each.seeds, each.points, each.objects))
    live, was_open = bool(state.get("live", True)), inputs.seeds not in layers
    at = state["chosen_kind"] if state.get("chosen_kind") in range(len(kinds)) else 0
    restored = Restored(
        replace(inputs, seeds=None), folder, live, tuple(notes), doubt, was_open, is_fresh, work.stamp, at
    )
    _waiting[inputs.seeds] = restored
    return layers, tuple(filter(None, (*notes, doubt)))


def settings_of(work: SavedWork) -> KindInputs:
    state = work.widget
    return KindInputs(
        kind=work.kind,
        keep_objects=bool(state.get("keep_objects", True)),
        options=work.options.changed(background=state.get("background", work.options.background)),
        find_threshold=float(state.get("find_threshold") or KindInputs.find_threshold),
        entering=bool(state.get("entering")),
    )


def _painted_layer(work: SavedWork, role: str, axes: str) -> Layer:
    """The layer of one role, or None if the kind has none."""
    state, name = work.widget, work.names.get(role, role)
    if role == "points":
        return _points(work.points, name) if work.points else None
    arrays = {"objects": work.objects, **work.other_labels, "seeds": work.other_labels.get("strokes", work.seeds)}
    if "seeds" not in work.names and work.points:
        arrays["seeds"] = zeros(work.seeds.shape, np.uint16)
    if (array := arrays.get(role)) is None:
        return None
    on_grid = state.get("placement") or _plain_placement(work, axes.removeprefix("C"))
    style = "seeds" if role in ("seeds", "background") else "objects"
    name = name if role in work.names else own_layers.name_for(role, work.kind, role)
    layer = own_layers.styled(style, _for_layer(array, axes), name, on_grid)
    if role == "objects" and work.features is not None:
        layer.features = with_unique_names(work.features)
    if role == "seeds":
        layer.brush_size = state.get("brush_size") or layer.brush_size
        layer.selected_label = state.get("object_value") or layer.selected_label
    return layer


def _preview(work: SavedWork) -> PreviewState:
    labels, entries = work.other_labels, work.widget
    state: Solved | Proposed | Tracked = Solved()
    if entries.get("tracking"):
        state = Tracked()
    elif "proposals" in labels and highest_label(labels["proposals"]) <= len(entries.get("proposal_scores", ())):
        state = Proposed(Proposals(list(pieces(labels["proposals"], work.axes)), entries.get("proposal_scores", [])))
    if "preview" not in labels:
        return state
    lineage = entries.get("held_lineage") if state == Tracked() else None
    seeds = snapshot(labels.get("preview_seeds", work.seeds), work.axes)
    basis = Basis(seeds, None if lineage is None else dict(lineage), dict(entries.get("held_joins", ())))
    return Edited(snapshot(labels["preview"], work.axes), basis, state)


def _plain_placement(work: SavedWork, axes: str) -> Placement:
    """For work that the widget did not save."""
    saved = iter(work.grid)
    grid = tuple(Axis("C") if letter == "C" else next(saved) for letter in axes)
    return {**calibration(grid), "translate": [axis.origin for axis in grid]}


def _already_open(saved: SavedLayer, layers: list[Layer]) -> Image | None:
    """A layer from the same file; or of the same name, if one of the two has no file."""
    for layer in reversed(layers):
        if isinstance(layer, Image) and tuple(layer.data.shape) == saved.shape:
            origin = origin_of(layer)
            if saved.path and origin.path and saved.path.exists():
                if origin.path.resolve() == saved.path.resolve() and (
                    origin.rank,
                    layer.metadata.get("series") or 0,
                ) == (saved.rank, saved.series or 0):
                    return layer
            elif layer.name == saved.name:
                return layer
    return None


def _differs(saved: SavedLayer, layer: Image) -> bool:
    """A layer that was taken for its name alone is compared too, unless it may be only a part of the saved file."""
    path = origin_of(layer).path
    if saved.path and path and path.resolve() == saved.path.resolve():
        return saved.differs
    if saved.path:
        return bool(path and saved.fingerprint and not saved.fingerprint.fits(path, saved.series))
    data = layer.data[0] if layer.multiscale else layer.data
    return bool(saved.fingerprint.pixels) and saved.fingerprint.pixels != pixels_digest(data)


def _reopened(saved: SavedLayer) -> Image:
    levels = layer_levels(replace(saved, differs=False))
    look = {name: value for name, value in saved.look.items() if name != "colormap" or value in AVAILABLE_COLORMAPS}
    layer = Image(levels if len(levels) > 1 else levels[0], name=saved.name, rgb=saved.rgb, **look, **saved.placement)
    layer.metadata["series"] = saved.series
    origins[layer] = Origin(saved.path, saved.sample, saved.rank)  # napari would take the saved work for its source
    return layer


def _for_layer(array: Array, axes: str) -> WritableArray:
    """With the channel axis of length 1 that `Grid.for_layer` explains."""
    if (channel := axes.find("C")) <= 0:
        return cast(WritableArray, array)
    data = zeros((*array.shape[:channel], 1, *array.shape[channel:]), array.dtype)
    for box, values in filled_blocks(array):
        WithoutChannel(data, channel)[box] = values
    return data


def _points(saved: dict[str, Any], name: str) -> Points:
    layer = own_layers.styled("points", np.array(saved["data"]) if saved["data"] else None, name, saved["placement"])
    layer.size = layer.current_size = saved["size"]
    if saved.get("features"):
        layer.features = with_unique_names(from_json(saved["features"]))
    elif saved["labels"]:
        layer.features = {"label": saved["labels"]}
    return layer
