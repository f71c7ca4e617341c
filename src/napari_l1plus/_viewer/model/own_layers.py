"""The layers that the plugin makes. They are known by identity, so the user may rename, copy or delete them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from napari.layers import Image, Labels, Points

from napari_l1plus._viewer.model.answer import Answer
from napari_l1plus._viewer.model.colours import label_colours, match_colours
from napari_l1plus._viewer.model.grid import Grid, grid_of
from napari_l1plus._viewer.model.transforms import place

# Roles whose layers are never offered as inputs. A viewer has one of each.
OUTPUTS = ("preview", "continuous", "marker")

_STYLES: dict[str, tuple[Any, dict[str, Any]]] = {
    "seeds": (Labels, {"opacity": 1.0}),
    "objects": (Labels, {"opacity": 0.55}),
    "preview": (Labels, {"opacity": 0.45}),
    "continuous": (Image, {"rgb": False, "contrast_limits": (0, 1), "colormap": "inferno", "visible": False}),
    "points": (Points, {"face_color": "yellow", "border_color": "black"}),
    "marker": (Points, {"face_color": "transparent", "border_color": "yellow", "border_width": 0.08}),
}


@dataclass(frozen=True)
class Purpose:
    role: str
    image_id: Any
    grid: Grid


_purposes: WeakKeyDictionary[Any, Purpose] = WeakKeyDictionary()
_edited: WeakSet[Any] = WeakSet()  # previews with hand edits, which outlast the widget and the choice of image


def role_of(layer: Any) -> str | None:
    return _purposes[layer].role if layer in _purposes else None


def is_edited(preview: Any) -> bool:
    return preview in _edited


def adopt(layer: Any, role: str, image: Any, grid: Grid) -> None:
    _purposes[layer] = Purpose(role, image.unique_id, grid)


def find(viewer: Any, role: str, image: Any = None, grid: Grid | None = None) -> Any:
    """The top layer of that role; if an image and a grid are given, one that was made for them."""
    for layer in reversed(viewer.layers):
        if role_of(layer) == role and (image is None or grid is None or _is_for(layer, image, grid)):
            return layer
    return None


def styled(role: str, data: Any, name: str, placement: dict[str, Any]) -> Any:
    kind, style = _STYLES[role]
    extra: dict[str, Any] = {"ndim": len(placement["scale"])} if kind is Points else {"multiscale": False}
    if kind is Labels:
        extra["colormap"] = label_colours(red_background=role != "objects")
    return kind(data, name=name, **style, **extra, **placement)


def add(viewer: Any, role: str, data: Any, image: Any, grid: Grid, below: Any = None) -> Any:
    """Add a layer on the grid. The active layer stays active, so that painting goes on."""
    layer = styled(role, data, f"{'l1plus' if role in OUTPUTS else image.name} {role}", grid.placement)
    adopt(layer, role, image, grid)
    active, top = viewer.layers.selection.active, len(viewer.layers)
    index = viewer.layers.index(below) if below is not None and below in viewer.layers else top
    viewer.layers.insert(index if index > viewer.layers.index(image) else top, layer)
    if active is not None:
        viewer.layers.selection.active = active
    return layer


def show(viewer: Any, role: str, data: Any, image: Any, grid: Grid, below: Any = None) -> Any:
    """Update an output in place, or add it if it is not there."""
    layer = find(viewer, role)
    if layer is not None and layer.ndim != len(grid.layer_shape):
        viewer.layers.remove(layer)
        layer = None
    if layer is None:
        return add(viewer, role, data, image, grid, below)
    moves, visible = _purposes[layer].grid != grid, layer.visible
    adopt(layer, role, image, grid)
    layer.data = data
    place(layer, grid.placement)
    if moves and not visible:  # a hidden layer would keep its old extent
        layer.visible = True
        layer.visible = False
    if viewer.layers.index(layer) < viewer.layers.index(image):
        viewer.layers.move(viewer.layers.index(layer), viewer.layers.index(image) + 1)
    return layer


def show_preview(viewer: Any, labels: Any, image: Any, grid: Grid, seeds: Any, edited: bool = False) -> Any:
    layer = show(viewer, "preview", labels, image, grid, below=seeds)
    match_colours(layer, seeds)
    (_edited.add if edited else _edited.discard)(layer)
    layer.events.paint.connect(_on_paint)
    return layer


def show_continuous(viewer: Any, answer: Answer, image: Any) -> None:
    show(viewer, "continuous", answer.continuous, image, answer.request.grid, find(viewer, "preview"))


def follow(viewer: Any, image: Any) -> None:
    """Keep the layers made for an image on it, after its transform has changed."""
    for layer in viewer.layers:
        purpose = _purposes.get(layer)
        if purpose and purpose.image_id == image.unique_id and len(purpose.grid.image_axes) == image.ndim:
            grid = grid_of(image, purpose.grid.image_axes, purpose.grid.level, purpose.grid.window)
            adopt(layer, purpose.role, image, grid)
            place(layer, grid.placement)


def _on_paint(event: Any) -> None:
    _edited.add(event.source)


def _is_for(layer: Any, image: Any, grid: Grid) -> bool:
    purpose = _purposes[layer]
    made = purpose.grid
    return purpose.image_id == image.unique_id and (made.level, made.window) == (grid.level, grid.window)
