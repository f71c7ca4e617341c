"""Seeded segmentation by the compact l1+ LP relaxation of Wang and Yeung (arXiv:1404.2268)."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from napari_l1plus._data.result import Result
    from napari_l1plus._ops.classify import classify_objects
    from napari_l1plus._ops.find import find_similar
    from napari_l1plus._ops.measure import measure
    from napari_l1plus._ops.regions import segment_regions
    from napari_l1plus._ops.segment import Segmenter, segment
    from napari_l1plus._ops.track import track
    from napari_l1plus._viewer.scripting import segment_layers

__all__ = [
    "Result",
    "Segmenter",
    "classify_objects",
    "find_similar",
    "measure",
    "segment",
    "segment_layers",
    "segment_regions",
    "track",
]

# Each is imported on first use, so that a script pays only for what it calls, and none loads napari unasked.
_HOMES = {
    "Result": "_data.result",
    "Segmenter": "_ops.segment",
    "classify_objects": "_ops.classify",
    "find_similar": "_ops.find",
    "measure": "_ops.measure",
    "segment": "_ops.segment",
    "segment_layers": "_viewer.scripting",
    "segment_regions": "_ops.regions",
    "track": "_ops.track",
}


def __getattr__(name: str) -> object:
    if name == "mrf":
        return importlib.import_module(f"{__name__}.mrf")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
