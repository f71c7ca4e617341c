"""An image with its finished objects, as exports and examples take them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from napari_l1plus._arrays.labels import label_boxes
from napari_l1plus._arrays.sparse import stacked
from napari_l1plus._arrays.types import Array
from napari_l1plus._arrays.views import lazy_slice, split_channels
from napari_l1plus._data.axes import Frame, frame_index
from napari_l1plus._data.examples import Example, cut_examples
from napari_l1plus._io import units
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.saved_layers import layer_levels, saved_layers
from napari_l1plus._io.saved_work import load_work
from napari_l1plus._ops.measure import Columns

if TYPE_CHECKING:
    import pandas as pd

EXPORT_MARK = ".l1plus-export"  # a file that tells an export from a folder of the user's own images


@dataclass(frozen=True, eq=False)
class Annotation:
    """The channels and the objects all have the `axes`. `spacing` leaves out T, and is in the unit of X."""

    name: str
    channels: Sequence[Array]
    objects: Array
    axes: str
    spacing: Sequence[float]
    table: Columns
    zoom: tuple[float, float] = (1.0, 1.0)  # of a level or a window: the full image's pixels in one of these, X first
    corner: Sequence[float] = (0.0, 0.0)  # and where it starts, in its own pixels
    source: tuple[Path, int, int] | None = None  # the image's file, its series there, and its layer of that series

    def frame(self, frame: Frame) -> tuple[Array, Array]:
        """The image, with its channels first, and the objects. Neither is read."""
        index = frame_index(self.axes, frame)
        return stacked([lazy_slice(channel, index) for channel in self.channels]), lazy_slice(self.objects, index)

    def examples(self) -> list[Example]:
        """Cut from the frame that has the newest object."""
        found = label_boxes(self.objects, self.axes)
        return cut_examples(*self.frame(max(found, key=lambda each: each[1])[0]), 0, self.spacing) if found else []


def read_annotation(name: str, folder: Path, image: Path | None = None) -> Annotation:
    """From saved work and its image, which is searched for unless its file is given."""
    work = load_work(folder, image)
    if other := next((each.path for each in work.images if each.differs), None):
        raise FileFault(f"{folder.name} was drawn on another image than {other.name}.")
    if work.objects is None:
        raise FileFault(f"{folder} holds no objects; commit some, and save it again.")
    channels = []
    for layer in saved_layers(work):
        if layer.role in ("image", "channels"):
            data, axes = layer_levels(layer)[0], (work.image_axes or work.axes).removesuffix("C" * layer.rgb)
            own = work.axes if len(data.shape) - layer.rgb == len(work.axes) else axes
            channels += split_channels(data, own + "C" * layer.rgb)
    if not channels or any(channel.shape != work.objects.shape for channel in channels):
        raise FileFault(f"{folder} covers only a level or a window of its image; open it, and export it by itself.")
    space = [axis for axis in work.grid if axis.letter != "T"]
    spacing = [(axis.step or 1.0) * units.ratio(axis.unit, space[-1].unit) for axis in space]
    table = {} if work.features is None else table_columns(work.features)
    first = saved_layers(work)[0]
    source = first.path and (first.path, first.series or 0, first.rank)
    return Annotation(name, channels, work.objects, work.axes, np.abs(spacing).tolist(), table, source=source)


def table_columns(table: pd.DataFrame) -> Columns:
    """With None for every kind of gap."""
    return {str(name): column.astype(object).where(column.notna(), None).tolist() for name, column in table.items()}
