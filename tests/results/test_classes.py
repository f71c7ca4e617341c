"""Classes from a few named objects."""

import dask.array as da
import numpy as np
import pytest

from napari_l1plus import classify_objects
from napari_l1plus._arrays.labels import label_boxes
from napari_l1plus._ops import object_features as features_module
from napari_l1plus._ops.classify import classify, examples_of
from napari_l1plus._ops.object_features import object_features


def scene(seed=0):
    """A grid of discs. Those of the class "positive" are brighter in the second of three channels."""
    random, (y, x) = np.random.default_rng(seed), np.indices((160, 160))
    objects = (y // 20 * 8 + x // 20 + 1) * (np.hypot(y % 20 - 10, x % 20 - 10) < 7)
    positive, gains = random.random(65) < 0.4, random.uniform(0.8, 1.2, (65, 3))
    gains[positive, 1] *= 3
    image = gains[objects] * (objects > 0)[..., None] + random.normal(0, 0.1, (160, 160, 3))
    return image, objects, {label: "positive" if positive[label] else "negative" for label in range(1, 65)}


def three_of_each(truth):
    return {label: name for name in {*truth.values()} for label in [at for at in truth if truth[at] == name][:3]}


def features_of(image, objects):
    boxes = dict(sorted(label_boxes(objects, "YX").items()))
    return object_features(objects, list(np.moveaxis(image, -1, 0)), "YX", boxes, (1, 1))


@pytest.mark.parametrize("form", ["plain", "gain", "gaps", "lazy", "volume"])
def test_the_rest_is_named(form, monkeypatch):
    image, objects, truth = scene()
    spacing = None
    if form == "gain":
        image = (1000 * image + 2000).astype(np.uint16)
    elif form == "gaps":
        image[::7, ::5, 0], image[..., 2] = np.nan, 0
    elif form == "lazy":
        monkeypatch.setattr(features_module, "_GROUP_PIXELS", 90**2)
        image, objects = da.from_array(image, 100), da.from_array(objects, 100)
    elif form == "volume":
        image, objects, spacing = np.stack([image] * 3), np.stack([objects] * 3), (4, 1, 1)
    assert classify_objects(image, objects, three_of_each(truth), -1, spacing) == truth


def test_a_named_object_keeps_its_class_and_one_class_takes_all():
    image, objects, truth = scene()
    odd = max(label for label in truth if truth[label] == "positive")
    assert classify_objects(image, objects, three_of_each(truth) | {odd: "negative"}, -1)[odd] == "negative"
    assert {*classify_objects(image, objects, {1: "a"}, -1).values()} == {"a"}
    assert classify_objects(image, 1 * (objects == 1), {1: "a"}, -1) == {1: "a"}


def test_examples_carry_over_to_the_next_image():
    (*first, truth), (*second, wanted) = scene(), scene(1)
    examples = examples_of(features_of(*first), [three_of_each(truth).get(label) for label in truth])
    assert classify(features_of(*second), [None] * 64, examples) == list(wanted.values())


@pytest.mark.parametrize(("known", "cause"), [({}, "names no object"), ({99: "a"}, "names 99")])
def test_bad_names(known, cause):
    with pytest.raises(ValueError, match=cause):
        classify_objects(*scene()[:2], known, -1)
