"""A set of superpixels with all that is derived from it, and its variant for strokes that share a superpixel."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeVar, cast

from napari_l1plus._model.grids import Floats, Ints
from napari_l1plus._model.regions.node_seeds import contested_pixels, split_labels
from napari_l1plus._model.regions.region_graph import regions_of
from napari_l1plus._model.strokes import Strokes

Value = TypeVar("Value")


class Cache:
    """Keeps the latest value under each name. A computation that is cancelled leaves nothing behind."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[Hashable, object]] = {}

    def get_or_make(self, name: str, key: Hashable, make: Callable[[], Value]) -> Value:
        if name not in self._kept or self._kept[name][0] != key:
            self._kept.pop(name, None)  # free the old value before making the new
            self._kept[name] = key, make()
        return cast(Value, self._kept[name][1])


class Partition(Cache):
    def __init__(self, labels: Ints, channels: Floats, spacing: tuple[float, ...], wall_sign: int = 0) -> None:
        super().__init__()
        self.regions = regions_of(labels, channels, spacing)
        self.channels, self.spacing, self.wall_sign = channels, spacing, wall_sign

    def separating(self, strokes: Strokes) -> Partition:
        """This partition, or one like it in which no superpixel holds two labels."""
        contested = contested_pixels(strokes, self.regions)
        if not contested.size:
            return self

        def split() -> Partition:
            labels = split_labels(self.regions.labels, contested, self.channels[0], self.wall_sign)
            return Partition(labels, self.channels, self.spacing, self.wall_sign)

        return self.get_or_make("split", contested.tobytes(), split)
