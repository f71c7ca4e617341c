"""The layers that the plugin makes. They are known by identity, so the user may rename, copy or delete them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from weakref import WeakKeyDictionary, WeakSet

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points, Surface, Tracks, Vectors
from napari.utils.events import Event

from napari_l1plus._arrays.types import Array
from napari_l1plus._data.kinds import UNNAMED, Kind
from napari_l1plus._viewer.layers.colours import label_colours, match_colours
from napari_l1plus._viewer.layers.grid import Grid, grid_of
from napari_l1plus._viewer.layers.transforms import Placement, place

# Roles whose layers are never offered as inputs. A viewer has one of each, but for an image's channels.
OUTPUTS = ("preview", "continuous", "marker", "bounds", "tracks", "surfaces", "channel")

_STYLES: dict[str, tuple[type[Layer], dict[str, object]]] = {
    "seeds": (Labels, {"opacity": 1.0}),
    "objects": (Labels, {"opacity": 0.35}),
    "preview": (Labels, {"opacity": 0.55}),
    "continuous": (Image, {"rgb": False, "contrast_limits": (0, 1), "colormap": "inferno", "visible": False}),
    "points": (Points, {"face_color": "yellow", "border_color": "black"}),
    "marker": (Points, {"face_color": "transparent", "border_color": "yellow", "border_width": 0.08}),
    "surfaces": (Surface, {"shading": "smooth"}),
    "tracks": (Tracks, {"blending": "translucent", "tail_length": 20}),
    "bounds": (Vectors, {"vector_style": "line", "edge_color": "yellow"}),  # a first Shapes layer takes seconds
}


@dataclass(frozen=True)
class Purpose:
    role: str
    image_id: object
    grid: Grid


_purposes: WeakKeyDictionary[Layer, Purpose] = WeakKeyDictionary()
_painted: WeakSet[Labels] = WeakSet()  # previews with hand edits that no widget has taken up yet


def role_of(layer: Layer) -> str | None:
    return _purposes[layer].role if layer in _purposes else None


def take_painted(preview: Labels) -> bool:
    """Whether it was painted on since this was last asked. A script's preview may be, before the widget opens."""
    was_painted = preview in _painted
    _painted.discard(preview)
    return was_painted


def made_for(viewer: ViewerModel, image: Image) -> list[Layer]:
    return [layer for layer in viewer.layers if layer in _purposes and _purposes[layer].image_id == image.unique_id]


def bring_forward(viewer: ViewerModel, image: Image, painted: Collection[Layer]) -> None:
    """Put an image and its layers over whatever would cover them, and hide the layers made for other images."""
    layers, made = viewer.layers, made_for(viewer, image)
    channels = [layer for layer in made if role_of(layer) == "channel"]  # they show the image in its place
    own = [layer for layer in layers if (layer in made and layer not in channels) or layer in painted]
    above = (layer for layer in layers[layers.index(image) + 1 :] if isinstance(layer, Image) and layer not in own)
    if any(layer.visible and layer.blending != "additive" for layer in above):
        for layer in (*channels, image, *own):
            layers.move(layers.index(layer), len(layers))
    for layer in layers:
        if layer in channels or (layer is image and channels):
            continue
        if layer is image or role_of(layer) not in (None, "continuous", "marker"):
            layer.visible = (layer is image or layer in own) and (role_of(layer) != "bounds" or len(layer.data) > 0)
    if not any(layer.visible for layer in channels):
        for layer in channels:
            layer.visible = True
    if isinstance(active := layers.selection.active, Labels | Points) and active not in own:
        layers.selection.active = image  # or a click would paint on another image's layer


def adopt(layer: Layer, role: str, image: Image, grid: Grid) -> None:
    _purposes[layer] = Purpose(role, image.unique_id, grid)


def find(viewer: ViewerModel, role: str, image: Image | None = None, grid: Grid | None = None) -> Layer:
    """The top layer of that role; if an image and a grid are given, one that was made for them."""
    for layer in reversed(viewer.layers):
        if role_of(layer) == role and (image is None or grid is None or _is_for(layer, image, grid)):
            return layer
    return None


def styled(role: str, data: object, name: str, placement: Placement) -> Layer:
    kind, style = _STYLES[role]
    extra: dict[str, object] = {"ndim": len(placement["scale"])} if kind in (Points, Vectors) else {"multiscale": False}
    if kind is Labels:
        extra["colormap"] = label_colours(red_background=role != "objects")
    return kind(data, name=name, **style, **({} if kind in (Tracks, Surface) else extra), **placement)


def name_for(role: str, kind: Kind | None, otherwise: str) -> str:
    """The layers of a kind are called after it, once it has a name."""
    if kind is None or kind.name == UNNAMED[0]:
        return otherwise
    return kind.name if role == "objects" else f"{kind.name} {role}"


def add(
    viewer: ViewerModel,
    role: str,
    data: object,
    image: Image,
    grid: Grid,
    below: Layer = None,
    kind: Kind | None = None,
) -> Layer:
    """Add a layer on the grid. The active layer stays active, so that painting goes on."""
    owner = "l1plus" if role in OUTPUTS else image.name
    name = f"{owner} {role}" if len(owner) <= 14 else f"{role} of {owner}"  # napari's list cuts long names short
    layer = styled(role, data, name_for(role, kind, name), grid.placement)
    adopt(layer, role, image, grid)
    active, top = viewer.layers.selection.active, len(viewer.layers)
    index = viewer.layers.index(below) if below is not None and below in viewer.layers else top
    viewer.layers.insert(index if index > viewer.layers.index(image) else top, layer)
    if active is not None:
        viewer.layers.selection.active = active
    return layer


def show(viewer: ViewerModel, role: str, data: Array, image: Image, grid: Grid, below: Layer = None) -> Layer:
    """Update an output in place, or add it if it is not there."""
    layer = find(viewer, role)
    if layer is not None and layer.ndim != len(grid.layer_shape):
        viewer.layers.remove(layer)
        layer = None
    if layer is None:
        return add(viewer, role, data, image, grid, below)
    unhidden = _purposes[layer].grid != grid and not layer.visible  # or it would keep its old extent
    was_anothers = _purposes[layer].image_id != image.unique_id and role != "continuous"
    adopt(layer, role, image, grid)
    if unhidden or was_anothers:
        layer.visible = True
    layer.data = data
    place(layer, grid.placement)
    if unhidden and not was_anothers:
        layer.visible = False
    if viewer.layers.index(layer) < viewer.layers.index(image):
        viewer.layers.move(viewer.layers.index(layer), viewer.layers.index(image) + 1)
    return layer


def show_preview(
    viewer: ViewerModel, labels: Array, image: Image, grid: Grid, seeds: Layer, like: Layer = None
) -> Layer:
    """It takes the colours of the layer `like`, or else those of the seeds."""
    layer = show(viewer, "preview", labels, image, grid, below=seeds)
    match_colours(layer, seeds if like is None else like)
    _painted.discard(layer)
    layer.events.paint.connect(_on_paint)
    return layer


def show_continuous(viewer: ViewerModel, data: Array, image: Image, grid: Grid) -> None:
    show(viewer, "continuous", data, image, grid, find(viewer, "preview"))


def follow(viewer: ViewerModel, image: Image) -> None:
    """Keep the layers made for an image on it, after its transform has changed."""
    for layer in viewer.layers:
        purpose = _purposes.get(layer)
        if purpose and purpose.image_id == image.unique_id and len(purpose.grid.image_axes) == image.ndim:
            grid = grid_of(image, purpose.grid.image_axes, purpose.grid.level, purpose.grid.window)
            adopt(layer, purpose.role, image, grid)
            place(layer, grid.placement)


def _on_paint(event: Event) -> None:
    _painted.add(event.source)


def _is_for(layer: Layer, image: Image, grid: Grid) -> bool:
    purpose = _purposes[layer]
    made = purpose.grid
    return purpose.image_id == image.unique_id and (made.level, made.window) == (grid.level, grid.window)
