"""The widget's solve as one blocking call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, Unpack

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points, Shapes

from napari_l1plus._data.hints import Hints
from napari_l1plus._data.options import OptionKeywords, Options
from napari_l1plus._data.result import Result
from napari_l1plus._ops.frames import FrameCache
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.header import axes_of, checked_axes
from napari_l1plus._viewer.layers.inputs import SCOPES, Inputs
from napari_l1plus._viewer.layers.request import make_request
from napari_l1plus._viewer.layers.solving import solve


def segment_layers(
    viewer: ViewerModel,
    image_layer: Image | Sequence[Image],
    seeds_layer: Labels | Points | Shapes,
    *,
    background_layer: Labels | None = None,
    points_layer: Points | Shapes | None = None,
    mask: Image | Labels | None = None,
    boundary_map: Image | Labels | None = None,
    occupied: Labels | None = None,
    examples: Labels | None = None,
    readings: Mapping[int, int] | None = None,
    axes: str | None = None,
    scope: str = "all",
    **options: Unpack[OptionKeywords],
) -> Result:
    """Segment an image layer, and show the labels and the continuous labels in two layers that later calls update.

    Parameters
    ----------
    viewer : napari.Viewer or napari.components.ViewerModel
        A `ViewerModel` needs no window and no Qt.
    image_layer : Image, or a list of them as channels
        Its transform gives the spacing. Of a multiscale image, the level that the seeds lie on is used.
    seeds_layer : Labels, Points or Shapes
        Seed values as in `segment`. Each point or shape is an object of its own, unless a feature `label` gives its
        value or says "background". Seeds with no time axis serve every frame.
    background_layer : Labels
        Strokes on the background. Every value in `seeds_layer` is then an object.
    points_layer : Points or Shapes
        They add to the strokes of `seeds_layer`.
    mask, boundary_map : Image or Labels
    occupied, examples : Labels
        As in `segment`, but layers.
    readings : dict
        As in `segment`. A seed value's reading holds on every frame.
    axes
        One letter for each axis of the layer, such as "TZYX" or "ZCYX". By default they are guessed.
    scope
        "all" frames that have seeds, the "frame" in view, or the "slice" in view.
    **options
        As in `segment`.

    Returns
    -------
    Result
        Its arrays have the image's shape, without channels.

    Examples
    --------
    >>> from napari.components import ViewerModel
    >>> viewer = ViewerModel()
    >>> image, seeds = viewer.open_sample("napari-l1plus", "glands")
    >>> segment_layers(viewer, image, seeds).report.objects
    4
    """
    viewer = unwrapped(viewer)
    listed = image_layer if isinstance(image_layer, list | tuple) and image_layer else [image_layer]
    image, *channels = (_checked(layer, "image_layer", Image, needed=True) for layer in listed)
    seeds = _checked(seeds_layer, "seeds_layer", Labels, Points, Shapes, needed=True)
    points = _checked(points_layer, "points_layer", Points, Shapes)
    if isinstance(seeds, Points | Shapes):
        if points is not None:
            raise ValueError("seeds_layer and points_layer both hold points or shapes; pass only one.")
        seeds, points = None, seeds
    if image not in viewer.layers:
        raise ValueError(f"The layer {image.name!r} is not in this viewer; add it with viewer.add_layer.")
    if scope not in SCOPES:
        raise ValueError(f"scope is {scope!r}; use one of {', '.join(map(repr, SCOPES))}.")
    inputs = Inputs(
        image=image,
        channels=tuple(channels),
        seeds=seeds,
        points=points,
        background=_checked(background_layer, "background_layer", Labels),
        objects=_checked(occupied, "occupied", Labels),
        mask=_checked(mask, "mask", Image, Labels),
        boundary_map=_checked(boundary_map, "boundary_map", Image, Labels),
        axes=axes_of(image, seeds or points) if axes is None else checked_axes(axes, image),
        scope=scope,
        options=Options().changed(**options),
        hints=Hints(readings=readings or {}),
    )
    request, painted = make_request(viewer, inputs), seeds or points
    taught = _checked(examples, "examples", Labels)
    request = replace(request, examples=taught and inputs.labels(taught, request.grid))
    shown = solve(request, FrameCache())
    own_layers.show_preview(viewer, shown.labels, image, request.grid, painted)
    own_layers.show_continuous(viewer, shown.continuous, image, request.grid)
    if painted in viewer.layers:
        viewer.layers.selection.active = painted
    frames, axes = shown.frames, request.stack.label_axes
    labels_at: Any = partial(frames.labels, dtype=shown.labels.dtype, axes=axes)
    continuous: Any = frames.continuous(axes)
    return Result(labels_at(shown.threshold), continuous, frames.report, labels_at, frames.least_sure)


def python_call(viewer: ViewerModel, inputs: Inputs) -> str:
    """The lines that repeat the widget's result in napari's console."""

    def named(layer: Layer) -> str:
        return f"viewer.layers[{layer.name!r}]"

    make_request(viewer, inputs)
    if inputs.kind.is_regions or inputs.kind.within or inputs.kind.channels:
        raise ValueError("segment_layers cannot repeat this kind; save the work, and give it to `l1plus segment`.")
    if inputs.seeds is None and inputs.points is None:
        raise ValueError("There are no seeds yet, so there is no call to copy; paint some first.")
    images = ", ".join(map(named, (inputs.image, *inputs.channels)))
    first = inputs.seeds if inputs.seeds is not None else inputs.points
    arguments = ["viewer", f"[{images}]" if inputs.channels else images, named(first)]
    layers = {
        "background_layer": inputs.background,
        "points_layer": None if first is inputs.points else inputs.points,
        "mask": inputs.mask,
        "boundary_map": inputs.boundary_map,
        **dict.fromkeys(("occupied", "examples"), inputs.objects if inputs.keep_objects else None),
    }
    arguments += [f"{name}={named(layer)}" for name, layer in layers.items() if layer is not None]
    lines = ["from napari_l1plus import segment_layers", ""]
    if inputs.hints.bounds or inputs.examples:
        lines.append(
            "# Boxes, lassos and examples from other images are left out; `l1plus segment` on saved work has them."
        )
    if inputs.hints.readings:
        arguments.append(f"readings={dict(inputs.hints.readings)}")
    if len(inputs.axes) > 2:
        arguments.append(f"axes={inputs.axes!r}")
    if inputs.scope == "slice" or (inputs.scope == "frame" and "T" in inputs.axes):
        arguments.append(f"scope={inputs.scope!r}")
        lines.append(f"viewer.dims.order = {tuple(map(int, viewer.dims.order))}")
        lines.append(f"viewer.dims.point = {tuple(map(float, viewer.dims.point))}")
    settings = {option: getattr(inputs.options, option.name) for option in fields(Options)}
    arguments += [f"{option.name}={value!r}" for option, value in settings.items() if value != option.default]
    return "\n".join([*lines, "result = segment_layers(", *(f"    {argument}," for argument in arguments), ")", ""])


def unwrapped(thing: Any) -> Any:
    """napari hands plugins proxies, which are slow and are not the objects that its events carry."""
    return getattr(thing, "__wrapped__", thing)


def _checked(layer: Layer, name: str, *kinds: type, needed: bool = False) -> Layer:
    if not isinstance(layer, kinds) and (needed or layer is not None):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise ValueError(f"{name} has type {type(layer).__name__}; pass a napari {wanted} layer.")
    return unwrapped(layer)
