"""A set of superpixels with all that is derived from it, and its variant for strokes that share a superpixel."""

from __future__ import annotations

from napari_l1plus._model.grids import Floats, Ints
from napari_l1plus._model.memo import Cache
from napari_l1plus._model.regions.node_seeds import contested_pixels, split_labels
from napari_l1plus._model.regions.region_graph import regions_of
from napari_l1plus._model.strokes import Strokes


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
