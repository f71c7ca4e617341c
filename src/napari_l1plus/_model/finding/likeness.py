"""What examples teach: a classifier of zones, and the measures of the examples. Sure finds then teach it more."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._model.classifier import Classifier, TrainingSet, training_set
from napari_l1plus._model.features import ZONE_CHANCES, Features
from napari_l1plus._model.finding import judge
from napari_l1plus._model.finding.basins import Measures, Tree, look_features, measured, tree_of
from napari_l1plus._model.finding.zones import BEYOND, UNKNOWN, ZONES, zones_of
from napari_l1plus._model.grids import Floats, Indices, Ints, Mask, Vector
from napari_l1plus._progress import checkpoint

# Unlabelled pixels make up a little of what is first learnt from. Most get the zone that the encoder gives them, and
# the others count as background.
UNKNOWN_SHARE, ENCODER_TRUST = 0.08, 0.7
MOVED_SHARE = 0.3  # their share on an image without examples
SURE, HOPELESS = 0.5, 0.2  # a find above the first is learnt from, and one below the second counts as background
OWN_SHARE, OWN_STEPS = 0.5, 100  # of learning from the search's own finds
LEAST_BEYOND = 0.3  # of an image; less background than this is not inflated to its usual share of a batch
WORTH = 0.25  # a candidate with a lower chance is taken only where no better one lies
SIZE_POWER = 0.7  # a candidate's worth grows with its size to this power, or two fair halves would beat a good whole
_DRAWN, _MOST_PARTS = 4096, 16
_ZONE_SHARES = 0.15, 0.2, 0.2, 0.2, 0.25


class Marked(NamedTuple):
    """A part of an image with numbered objects, and whatever is known to be background."""

    image: Features
    objects: Ints
    background: Mask


class Taught(NamedTuple):
    """What one part of an image shows of the objects."""

    known: TrainingSet
    unknown: TrainingSet
    examples: Measures


class Candidates(NamedTuple):
    zones: Floats  # the chance of each, at each sample
    tree: Tree
    cues: Measures
    chances: Vector  # of each candidate
    objects: Ints  # the candidate that holds each sample, or 0

    def sure(self) -> Indices:
        chosen = np.flatnonzero(np.bincount(self.objects.ravel()))
        return chosen[self.chances[chosen] > SURE]


@dataclass(frozen=True, eq=False)
class Likeness:
    known: tuple[TrainingSet, ...]
    examples: Measures
    sizes: Vector  # of the examples and the sure finds
    classifier: Classifier

    @property
    def channels(self) -> int:
        return self.classifier.channels

    def candidates(self, part: Marked) -> Candidates:
        image = part.image
        zones = self.classifier.chances(image)
        tree = tree_of(image, zones, (part.objects == 0) & image.valid, part.background)
        spread = self.classifier.spread[look_features(image)]
        cues = judge.candidate_cues(tree.measures, self.examples, self.sizes, spread)
        chances = judge.judged(cues) * (tree.measures["refused"] == 0)
        # Doubtful candidates fill in where no likely one lies, for those who would rather miss nothing.
        worth = np.maximum(chances - WORTH, 1e-3 * (chances - 0.02)) * tree.measures["samples"] ** SIZE_POWER
        return Candidates(zones, tree, cues, chances, tree.best(worth).astype(np.int32)[tree.basins])

    def moved_to(self, parts: Sequence[Marked]) -> Likeness:
        """For an image without examples, whose filters may read differently. The encoder's guesses show how."""
        guesses = [_guessed(part.image, part.objects == 0, MOVED_SHARE / len(parts)) for part in parts]
        return replace(self, classifier=self.classifier.refitted([*self.known, *guesses], OWN_STEPS))

    def adapted(self, parts: Sequence[Marked]) -> Likeness:
        """Having learnt from its own sure finds in these parts, and from what it finds nothing in."""
        checkpoint("learning", 0.5)
        found = [self.candidates(part) for part in parts]
        if max(each.chances.max() for each in found) < SURE:
            return self
        own = [_own_set(*pair, OWN_SHARE / len(parts)) for pair in zip(parts, found, strict=True)]
        sizes = np.concatenate([self.examples["size"], *(each.tree.measures["size"][each.sure()] for each in found)])
        return replace(self, sizes=sizes, classifier=self.classifier.refitted([*self.known, *own], OWN_STEPS))


def taught_by(part: Marked, whole: Indices) -> Taught:
    """`whole` are the numbers of the examples that this part is to measure."""
    image, objects, background = part
    zones, owners = zones_of(objects, image.spacing)
    zones[background & (objects == 0)] = BEYOND
    # A small object, or a dab on a false find, must not be drowned by a large one or by a long stroke.
    owners = np.where(zones == BEYOND, ndi.label(background, np.ones((3, 3, 3)))[0] + owners.max(), owners)
    weights = (zones != UNKNOWN) * image.valid / np.sqrt(np.bincount(owners.ravel())[owners])
    unknown = _guessed(image, zones == UNKNOWN)
    measures = measured(objects, image, np.zeros((ZONES, *objects.shape), np.float32), background).measures
    examples = {name: values[whole] for name, values in measures.items()}
    return Taught(_zone_set(image, zones, weights, max(len(whole), 0.5)), unknown, examples)


def _guessed(image: Features, where: Mask, share: float = 1) -> TrainingSet:
    """Some of these pixels, with zones drawn from the encoder's chances."""
    pixels = training_set(image, np.zeros(where.shape, np.intp), where & image.valid, _DRAWN, share)
    draws = np.random.default_rng(0).random((len(pixels.classes), 1)) / ENCODER_TRUST
    return pixels._replace(classes=(pixels.features[:, ZONE_CHANCES].cumsum(1)[:, :BEYOND] < draws).sum(1))


def learn(images: Sequence[Sequence[Taught]], channels: int) -> Likeness:
    """Each image counts the same, so that a few corrections on one are not drowned by the hundreds of another."""
    checkpoint("learning")
    parts = [part for image in images for part in image]
    totals = [len(images) * sum(part.known.share for part in image) for image in images for _ in image]

    def thinned(pixels: TrainingSet, share: float) -> TrainingSet:
        kept = slice(None, None, 1 + len(parts) // _MOST_PARTS)
        return TrainingSet(pixels.features[kept], pixels.classes[kept], share)

    known = [thinned(part.known, part.known.share / total) for part, total in zip(parts, totals, strict=True)]
    unknown = [thinned(part.unknown, UNKNOWN_SHARE / len(parts)) for part in parts]
    examples = {name: np.concatenate([part.examples[name] for part in parts]) for name in parts[0].examples}
    return Likeness(tuple(known), examples, examples["size"], Classifier.fitted([*known, *unknown], ZONES, channels))


def _own_set(part: Marked, found: Candidates, share: float) -> TrainingSet:
    plausible = np.where(found.chances[found.objects] > HOPELESS, found.objects, 0)
    zones, owners = zones_of(plausible, part.image.spacing)
    zones[zones == UNKNOWN] = BEYOND
    weights = np.where(owners, np.maximum(found.chances[owners] - SURE, 0), found.zones[BEYOND])
    return _zone_set(part.image, zones, weights * (part.objects == 0) * part.image.valid, share, LEAST_BEYOND)


def _zone_set(
    image: Features, zones: np.ndarray, weights: np.ndarray, share: float, least_beyond: float = 0
) -> TrainingSet:
    """A draw in which each zone that is present has its fixed share."""
    totals = np.bincount(np.maximum(zones, 0).ravel(), weights.ravel(), ZONES)
    totals[BEYOND] = max(totals[BEYOND], least_beyond * image.valid.size)
    return training_set(image, zones, weights * (_ZONE_SHARES / np.maximum(totals, 1e-9))[zones], _DRAWN, share)
