"""The samples as layers, for File > Open Sample."""

from __future__ import annotations

from napari.types import LayerData

from napari_l1plus import _samples
from napari_l1plus._viewer.layers.colours import label_colours


def glands() -> list[LayerData]:
    return _layers(_samples.micrograph())


def nuclei() -> list[LayerData]:
    return _layers(_samples.stack())


def crowd() -> list[LayerData]:
    return [(_samples.culture(1)[0][0], {"name": "crowd"}, "image")]


def movie() -> list[LayerData]:
    return [(_samples.culture(10)[0], {"name": "movie", "axis_labels": tuple("tyx")}, "image")]


def _layers(sample: _samples.Sample) -> list[LayerData]:
    grid = (
        {} if sample.spacing is None else {"scale": sample.spacing, "units": ("um",) * 3, "axis_labels": tuple("zyx")}
    )
    return [
        (sample.image, {"name": sample.name, "rgb": sample.channel_axis is not None, **grid}, "image"),
        (
            sample.seeds,
            {"name": f"{sample.name} seeds", "opacity": 1.0, "colormap": label_colours(True), **grid},
            "labels",
        ),
    ]
