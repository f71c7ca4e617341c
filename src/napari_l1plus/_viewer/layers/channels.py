"""The channels of the chosen image layers, in the order of `Request.channels`. A kind uses some of them."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from napari.components import ViewerModel
from napari.layers import Image

from napari_l1plus._viewer.layers.composite import channel_layers
from napari_l1plus._viewer.layers.grid import own_axes
from napari_l1plus._viewer.layers.inputs import Inputs


class LayerChannel(NamedTuple):
    layer: Image
    number: int  # within that layer
    total: int

    @property
    def name(self) -> str:
        if self.total == 1:
            return self.layer.name
        stated = ("red", "green", "blue") if self.layer.rgb else self.layer.metadata.get("channel_names", ())
        return stated[self.number] if len(stated) == self.total else f"channel {self.number + 1}"


def channels_of(inputs: Inputs) -> list[LayerChannel]:
    layers = () if inputs.image is None else (inputs.image, *inputs.channels)
    counts = ((layer, _planes(layer, inputs.axes) * (3 if layer.rgb else 1)) for layer in layers)
    return [LayerChannel(layer, number, count) for layer, count in counts for number in range(count)]


def channels_in_view(viewer: ViewerModel, inputs: Inputs) -> list[LayerChannel]:
    """Those of the visible layers. Of a layer with a slider for its channels, that is the one on display."""

    def is_shown(channel: LayerChannel) -> bool:
        layer, planes = channel.layer, _planes(channel.layer, inputs.axes)
        if not layer.visible:
            return any(
                each.visible and each.metadata["channel"] == channel.number for each in channel_layers(viewer, layer)
            )
        axis = inputs.axes.find("C") - len(inputs.axes)
        if planes == 1 or viewer.dims.ndim + axis in viewer.dims.displayed:
            return True
        at = min(max(round(layer.world_to_data(viewer.dims.point)[axis]), 0), planes - 1)
        return at == channel.number * planes // channel.total

    return list(filter(is_shown, channels_of(inputs)))


def numbers_of(wanted: Collection[LayerChannel], inputs: Inputs) -> tuple[int, ...]:
    """As `Kind.channels` has them: none, if they are all."""
    channels = channels_of(inputs)
    numbers = tuple(at for at, channel in enumerate(channels) if channel in wanted)
    return numbers if len(numbers) < len(channels) else ()


def renumbered(before: Inputs, now: Inputs) -> Inputs:
    """Each kind keeps its channels as layers are added and taken away."""
    old, kinds = channels_of(before), now.kinds
    for place, each in enumerate(kinds):
        if each.kind.channels:
            numbers = numbers_of([old[at] for at in each.kind.channels if at < len(old)], now)
            kinds[place] = replace(each, kind=replace(each.kind, channels=numbers))
    return now.with_kinds(kinds)


def _planes(layer: Image, image_axes: str) -> int:
    lengths = zip(own_axes(layer.ndim, image_axes) or "", layer.level_shapes[0], strict=False)
    return math.prod(int(length) for letter, length in lengths if letter == "C")
