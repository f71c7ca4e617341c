"""An image with the finished objects of one kind, as exports and examples take them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_l1plus._arrays.labels import label_boxes
from napari_l1plus._arrays.sparse import stacked
from napari_l1plus._arrays.types import Array
from napari_l1plus._arrays.views import Patchwork, lazy_slice, split_channels
from napari_l1plus._data.axes import Frame, frame_index
from napari_l1plus._data.examples import Example, cut_examples
from napari_l1plus._data.kinds import Kind
from napari_l1plus._io import units
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.images import open_raster
from napari_l1plus._io.saved_layers import SavedLayer, layer_levels, saved_layers
from napari_l1plus._io.saved_work import SavedWork, load_work
from napari_l1plus._ops.measure import Columns, unit_name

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
    kind: Kind = field(default_factory=Kind)
    channel_names: Sequence[str] = ()
    unit: str = "pixel"
    time_unit: str = "frame"
    mask: Array | None = None  # of which regions have their shares

    @property
    def key(self) -> str:
        """By which a kind knows the examples of classes that were named on this image."""
        return f"{'/'.join(self.source[0].absolute().parts[-2:])} {self.source[1]}" if self.source else self.name

    def frame(self, frame: Frame) -> tuple[Array, Array]:
        """The image, with its channels first, and the objects. Neither is read."""
        index = frame_index(self.axes, frame)
        return stacked([lazy_slice(channel, index) for channel in self.channels]), lazy_slice(self.objects, index)

    def examples(self) -> list[Example]:
        """Cut from the frame that has the newest object."""
        found = label_boxes(self.objects, self.axes)
        if not found or self.kind.is_regions:
            return []
        own = replace(self, channels=self.kind.picked(self.channels))
        return cut_examples(*own.frame(max(found, key=lambda each: each[1])[0]), 0, self.spacing)


def read_annotations(name: str, folder: Path, image: Path | None = None) -> list[Annotation]:
    """One for each kind, from saved work and its image, which is searched for unless its file is given."""
    work = load_work(folder, image)
    if other := next((each.path for each in work.images if each.differs), None):
        raise FileFault(f"{folder.name} was drawn on another image than {other.name}.")
    if all(each.objects is None for each in work.kinds):
        raise FileFault(f"{folder} holds no objects; commit some, and save it again.")
    return annotations_of(name, work)


def annotations_of(name: str, work: SavedWork) -> list[Annotation]:
    """A kind with nothing committed has labels that are all 0."""
    channels, counts, layers = [], [], saved_layers(work)
    for layer in layers:
        if layer.role in ("image", "channels"):
            data, axes = layer_levels(layer)[0], (work.image_axes or work.axes).removesuffix("C" * layer.rgb)
            own = work.axes if len(data.shape) - layer.rgb == len(work.axes) else axes
            channels += (parts := split_channels(data, own + "C" * layer.rgb))
            counts.append((layer, len(parts)))
    if not channels or any(channel.shape != work.seeds.shape for channel in channels):
        raise FileFault(f"{name} was outlined on only a level or a window; open its work, and export it by itself.")
    space = [axis for axis in work.grid if axis.letter != "T"]
    spacing = np.abs([(axis.step or 1.0) * units.ratio(axis.unit, space[-1].unit) for axis in space]).tolist()
    source = layers[0].path and (layers[0].path, layers[0].series or 0, layers[0].rank)
    unit = unit_name(units.ome_zarr_name(space[-1].unit) or space[-1].unit, spacing[-1])
    time_unit = next((units.ome_zarr_name(axis.unit) for axis in work.grid if axis.letter == "T"), None) or "frame"
    common: Any = {"source": source, "channel_names": channel_names(counts), "unit": unit, "time_unit": time_unit}
    annotations = []
    for each in work.kinds:
        objects = Patchwork(work.seeds.shape, np.uint16, []) if each.objects is None else each.objects
        table = {} if each.features is None else table_columns(each.features)
        annotations.append(
            Annotation(
                name,
                channels,
                objects,
                work.axes,
                spacing,
                table,
                kind=each.kind,
                mask=each.other_labels.get("mask"),
                **common,
            )
        )
    return annotations


def channel_names(layers: Sequence[tuple[SavedLayer, int]]) -> tuple[str, ...]:
    """One for each channel of layers that have so many; or none, unless all have a name."""
    names: list[str] = []
    for layer, count in layers:
        if layer.rgb:
            names += "red", "green", "blue"
        elif count == 1 and layers[1:]:
            names.append(layer.name)
        elif count > 1 and layer.path:
            with suppress(ValueError):
                names += open_raster(layer.path, layer.series).channel_names
    return tuple(names) if len(names) == sum(count for _, count in layers) else ()


def table_columns(table: pd.DataFrame) -> Columns:
    """With None for every kind of gap."""
    return {str(name): column.astype(object).where(column.notna(), None).tolist() for name, column in table.items()}
