"""The published model: about 800 superpixels, B = 1 / (1 + |I_i - I_j|^2) + c, and no region term."""

from __future__ import annotations

from functools import partial

import numpy as np

from napari_l1plus._data.options import Options
from napari_l1plus._model.grids import Floats
from napari_l1plus._model.labelling import Labelling, Stopwatch
from napari_l1plus._model.memo import Cache
from napari_l1plus._model.picture import Picture
from napari_l1plus._model.regions.energy import Energy, minimise
from napari_l1plus._model.regions.geodesic import nearest_label
from napari_l1plus._model.regions.node_seeds import FREE, node_owners
from napari_l1plus._model.regions.partition import Partition
from napari_l1plus._model.regions.superpixels import count_at
from napari_l1plus._model.strokes import Strokes
from napari_l1plus._progress import checkpoint
from napari_l1plus.mrf._graph import Graph
from napari_l1plus.mrf._limits import check_graph

SUPERPIXELS = 800
C = 1e-5


class PaperModel(Cache):
    def __init__(self, picture: Picture) -> None:
        super().__init__()
        self._picture = picture

    def partition(self, options: Options) -> Partition:
        size = options.superpixel_size
        return self.get_or_make("partition", size, lambda: _slic_partition(self._picture, size))

    def prepare(self, options: Options) -> None:
        _graph(self.partition(options), options).prepare(options.method, options.solver, options.device)

    def labelling(self, strokes: Strokes, options: Options, watch: Stopwatch) -> Labelling:
        with watch("superpixels"):
            self.partition(options)
        with watch("energy"):
            energy = self.energy(strokes, options)
        with watch("solve"):
            relaxed = minimise(self._picture, energy, strokes, options)
        with watch("pixels"):
            fields = [relaxed.field(owner + 1) for owner in range(strokes.objects)]
        return Labelling(strokes, fields, [relaxed.solve], "step", partial(relaxed.least_sure, strokes))

    def energy(self, strokes: Strokes, options: Options) -> Energy:
        partition = self.partition(options).separating(strokes)
        regions = partition.regions
        owners = node_owners(strokes, regions)
        costs = 1 / weights(regions.means, regions.edges, options.contrast)
        nearest, _ = nearest_label(regions, costs.astype(np.float32), owners, owners > 0)
        open_nodes = np.flatnonzero(owners == FREE)
        check_graph(len(open_nodes) * strokes.objects, 0)
        nodes = [np.union1d(open_nodes, np.flatnonzero(owners == k + 1)) for k in range(strokes.objects)]
        objects = np.repeat(np.arange(1, len(nodes) + 1, dtype=np.int32), [len(some) for some in nodes])
        return Energy(
            regions=regions,
            graph=_graph(partition, options),
            edge_kind="step",
            owners=owners,
            objects=objects,
            nodes=np.concatenate(nodes).astype(np.int32),
            unary=np.zeros(len(objects)),
            nearest=np.maximum(nearest, 0),
            margins=np.full(len(regions), np.inf, np.float32),
            colours=None,
        )


def weights(colours: Floats, edges: np.ndarray, contrast: float = 1.0) -> np.ndarray:
    first, second = colours[edges.T].astype(np.float64)
    return 1 / (1 + contrast**2 * ((first - second) ** 2).sum(1)) + C


def _graph(partition: Partition, options: Options) -> Graph:
    colours, edges, contrast = partition.regions.means, partition.regions.edges, options.contrast
    return partition.get_or_make(
        "graph", contrast, lambda: Graph(len(colours), edges, weights(colours, edges, contrast))
    )


def _slic_partition(picture: Picture, size: float | None) -> Partition:
    checkpoint("superpixels")
    count = SUPERPIXELS if size is None else max(1, round(count_at(picture.grid, picture.spacing, size)))
    check_graph(count, 0)
    colours = _on_byte_scale(picture)
    from skimage.measure import label  # slow to import
    from skimage.segmentation import slic

    labels = slic(
        np.moveaxis(colours, 0, -1),
        n_segments=count,
        compactness=20 if len(colours) == 3 else 0.2,  # SLIC takes three channels to Lab, and others to [0, 1]
        spacing=picture.spacing,
        sigma=1,  # with the next line, keeps texture from shattering superpixels and so lowering their number
        min_size_factor=0.25,
        channel_axis=-1,
        start_label=1,
    )
    if picture.valid is not None:  # a superpixel must not bridge pixels that are left out
        labels = label(labels * picture.valid, connectivity=1)
    return Partition((labels - 1).astype(np.int32, order="C"), colours, picture.spacing)


def _on_byte_scale(picture: Picture) -> Floats:
    """Values in 0-255 as they are, values in 0-1 times 255, and any others stretched to 0-255."""
    usable = picture.channels if picture.valid is None else picture.channels[:, picture.valid]
    low, high = float(usable.min()), float(usable.max())
    if low >= 0 and high <= 255:
        low, high = 0, 1 if high <= 1 else 255
    colours = np.empty(picture.channels.shape, np.float32)
    for channel, out in zip(picture.channels, colours, strict=True):
        values = channel if picture.valid is None else np.where(picture.valid, channel, usable.min())
        out[:] = (np.multiply(values, 0.5, dtype=np.float64) - low / 2) / ((high / 2 - low / 2) or 1) * 255
    return colours
