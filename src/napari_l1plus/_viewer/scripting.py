"""The widget's solve as one blocking call."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from napari.layers import Image, Labels, Points

from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Result
from napari_l1plus._viewer.model import own_layers
from napari_l1plus._viewer.model.axes import checked_axes, guess_axes
from napari_l1plus._viewer.model.choices import Choices
from napari_l1plus._viewer.model.parts import SCOPES
from napari_l1plus._viewer.model.pixels import picked
from napari_l1plus._viewer.model.request import make_request
from napari_l1plus._viewer.model.solver import Solver


def segment_layers(
    viewer: Any,
    image_layer: Any,
    seeds_layer: Any,
    *,
    background_layer: Any = None,
    points_layer: Any = None,
    mask: Any = None,
    boundary_map: Any = None,
    occupied: Any = None,
    axes: str | None = None,
    scope: str = "all",
    **options: Any,
) -> Result:
    """Segment an image layer, and show the labels and the continuous labels in two layers that later calls update.

    Parameters
    ----------
    viewer : napari.Viewer or napari.components.ViewerModel
        A `ViewerModel` needs no window and no Qt.
    image_layer : Image, or a list of them as channels
        Its transform gives the spacing. Of a multiscale image, the level that the seeds lie on is used.
    seeds_layer : Labels or Points
        Seed values as in `segment`. Each point is an object of its own, unless a feature `label` gives its value.
    background_layer : Labels
        Strokes on the background. Every value in `seeds_layer` is then an object.
    points_layer : Points
        Points that add to the strokes of `seeds_layer`.
    mask, boundary_map : Image or Labels
    occupied : Labels
        As in `segment`, but layers.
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
    """
    viewer = unwrapped(viewer)
    listed = image_layer if isinstance(image_layer, list | tuple) and image_layer else [image_layer]
    image, *channels = (_checked(layer, "image_layer", Image, needed=True) for layer in listed)
    seeds = _checked(seeds_layer, "seeds_layer", Labels, Points, needed=True)
    points = _checked(points_layer, "points_layer", Points)
    if isinstance(seeds, Points):
        if points is not None:
            raise ValueError("seeds_layer and points_layer are both Points layers; pass only one.")
        seeds, points = None, seeds
    if image not in viewer.layers:
        raise ValueError(f"The layer {image.name!r} is not in this viewer; add it with viewer.add_layer.")
    if scope not in SCOPES:
        raise ValueError(f"scope is {scope!r}; use one of {', '.join(map(repr, SCOPES))}.")
    choices = Choices(
        image,
        tuple(channels),
        seeds,
        points,
        background=_checked(background_layer, "background_layer", Labels),
        objects=_checked(occupied, "occupied", Labels),
        mask=_checked(mask, "mask", Image, Labels),
        boundary_map=_checked(boundary_map, "boundary_map", Image, Labels),
        axes=guess_axes(image, seeds) if axes is None else checked_axes(axes, image),
        scope=scope,
        options=Options().changed(**options),
    )
    answer = Solver().solve(make_request(viewer, choices))
    painted = seeds if seeds is not None else points
    own_layers.show_preview(viewer, answer.labels, image, answer.request.grid, painted)
    own_layers.show_continuous(viewer, answer, image)
    if painted in viewer.layers:
        viewer.layers.selection.active = painted
    channel = answer.request.grid.layer_channel

    def on_grid(array: Any) -> Any:
        return array if channel is None else picked(array, (slice(None),) * channel + (0,))

    def labels_at(threshold: float) -> Any:
        return on_grid(answer.at(threshold).labels)

    return Result(labels_at(answer.threshold), on_grid(answer.continuous), answer.report, labels_at, answer.least_sure)


def python_call(viewer: Any, choices: Choices) -> str:
    """The lines that repeat the widget's result in napari's console."""

    def named(layer: Any) -> str:
        return f"viewer.layers[{layer.name!r}]"

    make_request(viewer, choices)
    if choices.seeds is None and choices.points is None:
        raise ValueError("There are no seeds yet, so there is no call to copy; paint some first.")
    images = ", ".join(map(named, (choices.image, *choices.channels)))
    first = choices.seeds if choices.seeds is not None else choices.points
    arguments = ["viewer", f"[{images}]" if choices.channels else images, named(first)]
    layers = {
        "background_layer": choices.background,
        "points_layer": None if first is choices.points else choices.points,
        "mask": choices.mask,
        "boundary_map": choices.boundary_map,
        "occupied": choices.objects if choices.keep_objects else None,
    }
    arguments += [f"{name}={named(layer)}" for name, layer in layers.items() if layer is not None]
    lines = ["from napari_l1plus import segment_layers", ""]
    if len(choices.axes) > 2:
        arguments.append(f"axes={choices.axes!r}")
    if choices.scope == "slice" or (choices.scope == "frame" and "T" in choices.axes):
        arguments.append(f"scope={choices.scope!r}")
        lines.append(f"viewer.dims.order = {tuple(map(int, viewer.dims.order))}")
        lines.append(f"viewer.dims.point = {tuple(map(float, viewer.dims.point))}")
    settings = {option: getattr(choices.options, option.name) for option in fields(Options)}
    arguments += [f"{option.name}={value!r}" for option, value in settings.items() if value != option.default]
    return "\n".join([*lines, "result = segment_layers(", *(f"    {argument}," for argument in arguments), ")", ""])


def unwrapped(thing: Any) -> Any:
    """napari hands plugins proxies, which are slow and are not the objects that its events carry."""
    return getattr(thing, "__wrapped__", thing)


def _checked(layer: Any, name: str, *kinds: type, needed: bool = False) -> Any:
    if not isinstance(layer, kinds) and (needed or layer is not None):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise ValueError(f"{name} has type {type(layer).__name__}; pass a napari {wanted} layer.")
    return unwrapped(layer)
