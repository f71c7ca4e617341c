"""Seeded segmentation by the compact l1+ LP relaxation of Wang and Yeung (arXiv:1404.2268)."""

from typing import TYPE_CHECKING

from napari_l1plus._data.result import Result
from napari_l1plus._ops.find import find_similar
from napari_l1plus._ops.segment import Segmenter, segment
from napari_l1plus._ops.track import track

if TYPE_CHECKING:
    from napari_l1plus._viewer.scripting import segment_layers

__all__ = ["Result", "Segmenter", "find_similar", "segment", "segment_layers", "track"]


def __getattr__(name: str) -> object:
    if name != "segment_layers":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from napari_l1plus._viewer.scripting import segment_layers  # loads napari, which importing the package must not

    return segment_layers


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
