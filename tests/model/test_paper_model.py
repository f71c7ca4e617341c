import numpy as np
from skimage import data

from napari_l1plus import segment
from napari_l1plus._data.options import Options
from napari_l1plus._model.picture import checked_picture
from napari_l1plus._model.regions import paper
from napari_l1plus.mrf import solve


def test_the_published_model_rebuilt_from_its_superpixels():
    image = data.immunohistochemistry()[:256, :256]
    superpixels = paper.PaperModel(checked_picture(image, -1, None, None, None)).partition(Options()).regions.labels[0]
    count = superpixels.max() + 1
    assert 500 < count < 1000

    colours = np.array([image[superpixels == node].mean(0) for node in range(count)])
    pairs = np.hstack([[grid[1:].ravel(), grid[:-1].ravel()] for grid in (superpixels, superpixels.T)])
    edges = np.unique(np.sort(pairs[:, pairs[0] != pairs[1]], 0), axis=1).T
    weights = 1 / (1 + ((colours[edges[:, 0]] - colours[edges[:, 1]]) ** 2).sum(1)) + 1e-5
    seeds = np.zeros(superpixels.shape, np.uint8)
    seeds[20, 20:200], seeds[150, 100:160] = 1, 2
    node_seeds = np.full(count, -1)
    node_seeds[superpixels[seeds > 0]] = seeds[seeds > 0] - 1

    result = segment(image, seeds, channel_axis=-1, model="paper")
    assert np.allclose(result.continuous, solve(edges, weights, node_seeds).x[superpixels], atol=1e-3)
    assert np.array_equal(result.labels == 2, result.continuous > 0.08)
