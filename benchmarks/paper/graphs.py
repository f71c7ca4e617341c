"""The graph that model="paper" builds, for the experiments that vary its size, its neighbourhood or its order."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from napari_l1plus._data.options import Options
from napari_l1plus._model import picture, strokes
from napari_l1plus._model.regions import node_seeds, paper

from .photos import OBJECT


@dataclass(frozen=True)
class PaperGraph:
    superpixels: np.ndarray
    colours: np.ndarray
    edges: np.ndarray
    seeds: np.ndarray

    @property
    def weights(self):
        return paper.weights(self.colours, self.edges)

    @property
    def adjacency(self):
        one_way = csr_array((np.ones(len(self.edges)), tuple(self.edges.T)), shape=(len(self.seeds),) * 2)
        return one_way + one_way.T

    def widened(self, reach):
        """The same nodes, joined wherever they are at most `reach` steps apart."""
        if reach == 1:
            return self
        return replace(self, edges=np.argwhere(np.triu(shortest_path(self.adjacency, unweighted=True) <= reach, 1)))

    def found(self, chosen, painted):
        """The pixels of the chosen nodes. Painted pixels keep their labels."""
        return np.where(painted > 0, painted == OBJECT, chosen[self.superpixels])


def paper_graph(photo, nodes=paper.SUPERPIXELS):
    size = None if nodes == paper.SUPERPIXELS else math.sqrt(photo.seeds.size / nodes)
    options = Options(model="paper", superpixel_size=size)
    checked = picture.checked_picture(photo.image, -1, None, None, None)
    painted = strokes.read_strokes(checked, photo.seeds, None, None, options)
    regions = paper.PaperModel(checked).partition(options).separating(painted).regions
    seeds = node_seeds.node_owners(painted, regions)
    return PaperGraph(regions.labels[0], regions.means, regions.edges, seeds)
