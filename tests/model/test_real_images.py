"""Accuracy on images that scikit-image bundles, so that a change to the constants is noticed.

The strokes and the reference masks are model-labelled: the masks by a recipe for each image, checked in pictures.
"""

import numpy as np
import pytest
from model_scenes import overlap
from scipy import ndimage as ndi
from skimage import data, filters, segmentation

from napari_l1plus import Segmenter


def coins():
    image = data.coins()
    markers = np.where(image < 30, 1, 2 * (image > 150))
    truth = ndi.label(
        ndi.binary_opening(
            ndi.binary_fill_holes(segmentation.watershed(filters.sobel(image), markers) == 2), iterations=4
        )
    )[0]
    return image, truth


def cell():
    image = data.cell()
    parts = ndi.label(ndi.binary_fill_holes(ndi.gaussian_filter(image, 2) > 125))[0]
    return image, 1 * (parts == np.bincount(parts[parts > 0]).argmax())


def stroke_in(mask, half_length):
    y, x = np.rint(ndi.center_of_mass(mask)).astype(int)
    stroke = np.zeros(mask.shape, np.uint8)
    stroke[y + 4, x - 3 - half_length : x - 2 + half_length] = 1
    return stroke


def mean_overlap(image, truth, job):
    segmenter, masks = Segmenter(image), [truth == value for value in range(1, truth.max() + 1)]
    if job == "all":
        seeds = sum(value * stroke_in(mask, 8) for value, mask in enumerate(masks, 2))
        seeds[-8:-5, 20:200] = 1
        labels = segmenter.segment(seeds).labels
        return np.mean([overlap(labels == value, mask) for value, mask in enumerate(masks, 2)])
    examples = truth * (truth <= 3) if job == "taught" else None
    masks, length = masks[3:] if job == "taught" else masks, 8 * (job == "stroke")
    return np.mean(
        [overlap(segmenter.segment(2 * stroke_in(mask, length), examples=examples).labels > 0, mask) for mask in masks]
    )


@pytest.mark.parametrize(
    ("scene", "job", "least"),
    [
        (coins, "all", 0.97),
        (coins, "stroke", 0.97),
        (coins, "click", 0.97),
        (coins, "taught", 0.97),
        (cell, "all", 0.8),
        (cell, "click", 0.8),
    ],
)
def test_accuracy(scene, job, least):
    assert mean_overlap(*scene(), job) > least


def with_a_scale_bar(image):
    image[-22:-16, -90:-20] = 20 * image.max()
    return image


def vignetted(image):
    y, x = np.ogrid[-1 : 1 : image.shape[0] * 1j, -1 : 1 : image.shape[1] * 1j]
    return image * (1 - 0.35 * (y**2 + x**2))


def in_sloping_light(image):
    return image + np.linspace(0, 2 * image.max(), len(image))[:, None]


def padded(image):
    return np.pad(image + 2000, ((0, 60), (0, 80)))


@pytest.mark.parametrize("spoilt", [with_a_scale_bar, vignetted, in_sloping_light, padded])
def test_what_lies_elsewhere_changes_little(spoilt):
    image, truth = coins()
    other = spoilt(image.astype(float))
    wider = np.pad(truth, [(0, extra) for extra in np.subtract(other.shape, image.shape)])
    assert mean_overlap(other, wider, "all") > mean_overlap(image, truth, "all") - 0.055
