"""The classical methods that a user would run instead, each with the settings that are tried for it."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage
from skimage import feature, filters, morphology, segmentation

from benchmarks.suite import Task

Peer = Callable[[Task, np.ndarray], np.ndarray]
RELIEFS = "gradient", "dark", "bright"


def pixel_size(task: Task) -> np.ndarray:
    return np.divide(task.spacing, min(task.spacing)) if task.spacing else np.ones(task.truth.ndim)


def blurred(task: Task, sigma: float, box: tuple = ()) -> np.ndarray:
    """With channels last, and about 1 from darkest to brightest."""
    pixels = task.image.reshape(*task.truth.shape, -1)[box] / np.ptp(task.image.astype(float))
    return ndimage.gaussian_filter(pixels, (*(sigma / pixel_size(task)), 0))


def relief_of(task: Task, relief: str, sigma: float, box: tuple = ()) -> np.ndarray:
    pixels = blurred(task, sigma, box)
    if relief == "gradient":
        return np.square(np.gradient(pixels, *pixel_size(task), axis=range(task.truth.ndim))).sum((0, -1))
    return pixels.mean(-1) * (-1 if relief == "dark" else 1)


def watershed(task: Task, seeds: np.ndarray, relief: str, sigma: float) -> np.ndarray:
    return segmentation.watershed(relief_of(task, relief, sigma), seeds.astype(np.int32))


def watershed_in_ring(task: Task, seeds: np.ndarray, relief: str, radius: int) -> np.ndarray:
    """All that is further than `radius` from the object's stroke is background."""
    (stroke,) = ndimage.find_objects((seeds > 1).view(np.uint8))
    margins = (radius / pixel_size(task)).astype(int) + 2
    box = tuple(slice(max(side.start - by, 0), side.stop + by) for side, by in zip(stroke, margins, strict=True))
    markers, labels = seeds[box].astype(np.int32), np.zeros_like(seeds)
    markers[ndimage.distance_transform_edt(markers < 2, pixel_size(task)) > radius] = 1
    labels[box] = segmentation.watershed(relief_of(task, relief, 1.5, box), markers)
    return labels


def random_walker(task: Task, seeds: np.ndarray) -> np.ndarray:
    values, numbered = np.unique(seeds, return_inverse=True)
    return values[segmentation.random_walker(blurred(task, 1), numbered, mode="bf", channel_axis=-1)]


def forest(task: Task, seeds: np.ndarray) -> np.ndarray:
    """A pixel classifier. With more than two objects, it finds them as one class, and a watershed parts them."""
    from sklearn.ensemble import RandomForestClassifier

    axis, many = task.geometry["channel_axis"], seeds.max() > 3
    features = feature.multiscale_basic_features(task.image, texture=False, sigma_max=4, channel_axis=axis)
    classifier = RandomForestClassifier(30, max_depth=10, random_state=0)
    classifier.fit(features[seeds > 0], seeds[seeds > 0].clip(max=2 if many else 3))
    classes = classifier.predict(features.reshape(seeds.size, -1)).reshape(seeds.shape)
    return parted(task, classes > 1, seeds * (seeds > 1)) if many else classes


def parted(task: Task, inside: np.ndarray, markers: np.ndarray | None = None) -> np.ndarray:
    """Clumps parted at their necks, from the markers or else from their deepest points."""
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(inside, pixel_size(task)), 1)
    if markers is None:
        markers = ndimage.label(morphology.h_maxima(depth, 0.5), np.ones((3,) * depth.ndim))[0]
    return segmentation.watershed(-depth, markers.astype(np.int32), mask=inside)


def threshold(task: Task, seeds: np.ndarray, sigma: float) -> np.ndarray:
    """Otsu's threshold. A lone stroke picks one of the parts that the clumps fall into."""
    grey, objects = blurred(task, sigma).mean(-1), seeds * (seeds > 1)
    above = grey > filters.threshold_otsu(grey)
    inside = ndimage.binary_fill_holes(above == (above[seeds > 1].mean() > 0.5))
    return parted(task, inside, objects) if len(np.unique(objects)) > 2 else picked(parted(task, inside), seeds)


def basin(task: Task, seeds: np.ndarray, relief: str, depth: float) -> np.ndarray:
    """The stroke picks one basin of a watershed from all minima of this depth."""
    height = relief_of(task, relief, 2)
    return picked(segmentation.watershed(morphology.reconstruction(height + depth, height, "erosion")), seeds)


def picked(parts: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    return seeds.max() * ((parts == np.bincount(parts[seeds > 1]).argmax()) & (parts > 0))


def peers_for(job: str, task: Task) -> dict[str, Peer]:
    peers: dict[str, Peer] = {f"threshold, sigma {sigma}": partial(threshold, sigma=sigma) for sigma in (1, 3)}
    if job == "all" or (job == "one" and (task.seeds == 1).any()):
        peers |= {f"watershed, {r}, sigma {s}": partial(watershed, relief=r, sigma=s) for r in RELIEFS for s in (1, 2)}
    if job == "all":
        slow = {"random walker": random_walker, "forest": forest}
        return peers | (slow if task.truth.ndim == 2 else {})
    for relief in RELIEFS:
        for radius in 8, 16, 32, 64:
            peers[f"ring, {relief}, radius {radius}"] = partial(watershed_in_ring, relief=relief, radius=radius)
    return peers | {f"basin, {r}, {d}": partial(basin, relief=r, depth=d) for r in RELIEFS[1:] for d in (0.01, 0.04)}
