"""The classical ways to label all objects from a few, each with the settings that are tried for it."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage
from skimage import feature, filters, morphology, segmentation

from benchmarks.peers import blurred, parted, relief_of
from benchmarks.suite import Task

Peer = Callable[[Task, np.ndarray, Task], np.ndarray]  # the examples' image, the examples, and the image to search
INSIDE, OUTLINE, BACKGROUND = 1, 2, 3


def forest_on_examples(task: Task, examples: np.ndarray, target: Task, sure: float = 0.5) -> np.ndarray:
    """A pixel classifier as in ilastik, and a watershed from the sure insides."""
    from sklearn.ensemble import RandomForestClassifier

    def described(each: Task) -> np.ndarray:
        axis = each.geometry["channel_axis"]
        maps = feature.multiscale_basic_features(each.image, sigma_min=1, sigma_max=8, channel_axis=axis)
        return maps.reshape(each.truth.size, -1)

    classes = np.where(examples > 0, INSIDE, BACKGROUND * (task.seeds == 1))
    classes[segmentation.find_boundaries(examples)] = OUTLINE
    features, known = described(task), np.flatnonzero(classes)
    forest = RandomForestClassifier(
        20, max_depth=10, max_samples=min(len(known), 20_000), class_weight="balanced", random_state=0
    )
    forest.fit(features[known], classes.flat[known])
    maps = forest.predict_proba(features if target is task else described(target)).T
    inside, outline, *background = (ndimage.gaussian_filter(each.reshape(target.truth.shape), 1) for each in maps)
    cores, _ = ndimage.label(ndimage.binary_fill_holes(inside > sure))
    is_large = np.bincount(cores.ravel()) >= np.count_nonzero(examples) / len(np.unique(examples)[1:]) / 8
    markers = np.where((cores > 0) & is_large[cores], cores + 1, background[0] > 0.5 if background else 0)
    return np.maximum(segmentation.watershed(outline - inside, markers) - 1, 0)


def threshold(task: Task, examples: np.ndarray, target: Task, sigma: float, least: int) -> np.ndarray:
    """Otsu's threshold, and clumps parted at their necks. Objects with a radius below `least` are dropped."""
    own, grey = (blurred(each, sigma).mean(-1) for each in (task, target))
    inside = (grey > filters.threshold_otsu(grey)) == (own[examples > 0].mean() > np.median(own))
    labels = parted(target, ndimage.binary_fill_holes(inside))
    return labels * (np.bincount(labels.ravel())[labels] >= np.pi * least**2)


def basins(_task: Task, _examples: np.ndarray, target: Task, relief: str, sigma: float) -> np.ndarray:
    """For cells within walls: a watershed from every minimum of some depth."""
    height = relief_of(target, relief, sigma)
    return segmentation.watershed(morphology.reconstruction(height + 0.04, height, "erosion"))


PEERS: dict[str, Peer] = {
    **{f"forest, {sure}": partial(forest_on_examples, sure=sure) for sure in (0.5, 0.7)},
    **{f"threshold, {s}, {r}": partial(threshold, sigma=s, least=r) for s in (1, 3) for r in (3, 8)},
    **{f"basins, {r}, {s}": partial(basins, relief=r, sigma=s) for r in ("dark", "bright") for s in (2, 4)},
}
