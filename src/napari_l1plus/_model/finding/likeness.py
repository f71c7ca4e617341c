"""What examples teach: a classifier of zones, and the measures of the examples. Sure finds then teach it more."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage as ndi

from napari_l1plus._model import constants
from napari_l1plus._model.finding import judge
from napari_l1plus._model.finding.basins import Measures, Tree, measured, tree_of
from napari_l1plus._model.finding.filters import Filtered, feature_widths
from napari_l1plus._model.finding.network import Network
from napari_l1plus._model.finding.zones import BEYOND, UNKNOWN, ZONES, zones_of
from napari_l1plus._model.grids import Floats, Indices, Ints, Mask, Vector
from napari_l1plus._progress import checkpoint

_DRAWN, _BATCH, _MOST_PARTS = 4096, 256, 16
_ZONE_SHARES = 0.15, 0.2, 0.2, 0.2, 0.25


class Cases(NamedTuple):
    """Samples whose zones are known, as (cases, features), and the share of each batch that they make up."""

    features: Floats
    zones: np.ndarray
    share: float


class Marked(NamedTuple):
    """A part of an image with numbered objects, and whatever is known to be background."""

    image: Filtered
    objects: Ints
    background: Mask


class Taught(NamedTuple):
    """What one part of an image shows of the objects."""

    known: Cases
    unknown: Cases | None
    examples: Measures


class Candidates(NamedTuple):
    zones: Floats  # the chance of each, at each sample
    tree: Tree
    cues: Floats
    chances: Vector  # of each candidate
    objects: Ints  # the candidate that holds each sample, or 0

    def sure(self) -> Indices:
        chosen = np.flatnonzero(np.bincount(self.objects.ravel()))
        return chosen[self.chances[chosen] > constants.SURE]


@dataclass(frozen=True, eq=False)
class Likeness:
    cases: tuple[Cases, ...]
    examples: Measures
    sizes: Vector  # of the examples and the sure finds
    centre: Floats
    spread: Floats
    channels: int
    network: Network

    def candidates(self, part: Marked) -> Candidates:
        image = part.image
        zones = self.network.unscaled(self.centre, self.spread).chances(image.flat).reshape(ZONES, *image.valid.shape)
        tree = tree_of(image, zones, (part.objects == 0) & image.valid, part.background)
        cues = judge.candidate_cues(tree.measures, self.examples, self.sizes, self.spread, self.channels)
        chances = judge.judged(cues) * (tree.measures["refused"] == 0)
        # Doubtful candidates fill in where no likely one lies, for those who would rather miss nothing.
        worth = np.maximum(chances - constants.WORTH, 1e-3 * (chances - 0.02))
        return Candidates(zones, tree, cues, chances, tree.best(worth).astype(np.int32)[tree.basins])

    def adapted(self, parts: Sequence[Marked]) -> Likeness:
        """Having learnt from its own sure finds in these parts, and from what it finds nothing in."""
        checkpoint("learning", 0.5)
        found = [self.candidates(part) for part in parts]
        if max(each.chances.max() for each in found) < constants.SURE:
            return self
        own = [_own_cases(*pair, constants.OWN_SHARE / len(parts)) for pair in zip(parts, found, strict=True)]
        sizes = np.concatenate([self.examples["size"], *(each.tree.measures["size"][each.sure()] for each in found)])
        return replace(self, sizes=sizes)._trained([*self.cases, *own], constants.LATER_STEPS)

    def _trained(self, cases: Sequence[Cases], steps: int) -> Likeness:
        return replace(self, network=self.network.trained(self._batches(cases), steps, constants.DECAY))

    def _batches(self, cases: Sequence[Cases]) -> Iterator[tuple[Floats, Floats]]:
        """With gain, offset and noise changed at random, since three objects never show how much those vary."""
        random = np.random.default_rng(0)
        features, zones = (np.concatenate(each) for each in zip(*(each[:2] for each in cases), strict=True))
        ends = np.concatenate([np.full(len(c.zones), c.share / max(len(c.zones), 1)) for c in cases]).cumsum()
        noise = random.standard_normal((8 * _BATCH, features.shape[1]), np.float32) * constants.NOISE_JITTER
        widths = feature_widths(features.shape[1] // self.channels)
        noise *= np.tile(1 + constants.BROAD_JITTER * widths / constants.NOISE_JITTER, self.channels)
        wanted = np.eye(ZONES, dtype=np.float32)
        while True:
            picks, start = ends.searchsorted(random.random(_BATCH) * ends[-1]), random.integers(7 * _BATCH)
            gains = np.exp(constants.GAIN_JITTER * random.standard_normal((_BATCH, 1), np.float32))
            inputs = (features[picks] * gains - self.centre) / self.spread + noise[start : start + _BATCH]
            yield inputs.T, wanted[:, zones[picks]]


def taught_by(part: Marked, whole: Indices) -> Taught:
    """`whole` are the numbers of the examples that this part is to measure."""
    image, objects, background = part
    zones, weights = _known_zones(part)
    unknown = _cases(image, np.full_like(zones, BEYOND), (zones == UNKNOWN) * image.valid, 1)
    measures = measured(objects, image, np.zeros((ZONES, *objects.shape), np.float32), background).measures
    examples = {name: values[whole] for name, values in measures.items()}
    return Taught(_cases(image, zones, weights, max(len(whole), 0.5)), unknown, examples)


def rescaled_by(part: Marked, share: float) -> Taught:
    """Of a small part at another scale, which shows zones but measures nothing."""
    return Taught(_cases(part.image, *_known_zones(part), share, drawn=_DRAWN // 4), None, {})


def _known_zones(part: Marked) -> tuple[np.ndarray, np.ndarray]:
    """The zone of each sample, and its weight."""
    image, objects, background = part
    zones, owners = zones_of(objects, image.spacing)
    zones[background & (objects == 0)] = BEYOND
    # A small object, or a dab on a false find, must not be drowned by a large one or by a long stroke.
    owners = np.where(zones == BEYOND, ndi.label(background, np.ones((3, 3, 3)))[0] + owners.max(), owners)
    return zones, (zones != UNKNOWN) * image.valid / np.sqrt(np.bincount(owners.ravel())[owners])


def learn(images: Sequence[Sequence[Taught]], channels: int) -> Likeness:
    """Each image counts the same, so that a few corrections on one are not drowned by the hundreds of another."""
    checkpoint("learning")
    parts = [part for image in images for part in image]
    totals = [len(images) * sum(part.known.share for part in image) for image in images for _ in image]

    def thinned(cases: Cases, share: float) -> Cases:
        kept = slice(None, None, 1 + len(parts) // _MOST_PARTS)
        return Cases(cases.features[kept], cases.zones[kept], share)

    cases = [thinned(part.known, part.known.share / total) for part, total in zip(parts, totals, strict=True)]
    unknown = [part.unknown for part in parts if part.unknown]
    unknown = [thinned(each, constants.UNKNOWN_SHARE / len(unknown)) for each in unknown]
    features = np.concatenate([each.features for each in cases])
    # Channels share their scales, so that one with little in it stays small.
    spread = np.tile(features.std(0).reshape(channels, -1).max(0), channels) + np.float32(1e-3)
    measures = [part.examples for part in parts if part.examples]
    examples = {name: np.concatenate([each[name] for each in measures]) for name in measures[0]}
    network = Network.untrained(len(spread), constants.HIDDEN_UNITS, ZONES)
    likeness = Likeness(tuple(cases), examples, examples["size"], features.mean(0), spread, channels, network)
    return likeness._trained([*cases, *unknown], constants.FIRST_STEPS)


def _own_cases(part: Marked, found: Candidates, share: float) -> Cases:
    plausible = np.where(found.chances[found.objects] > constants.HOPELESS, found.objects, 0)
    zones, owners = zones_of(plausible, part.image.spacing)
    zones[zones == UNKNOWN] = BEYOND
    weights = np.where(owners, np.maximum(found.chances[owners] - constants.SURE, 0), found.zones[BEYOND])
    return _cases(part.image, zones, weights * (part.objects == 0) * part.image.valid, share, constants.LEAST_BEYOND)


def _cases(
    image: Filtered, zones: np.ndarray, weights: np.ndarray, share: float, least_beyond: float = 0, drawn: int = _DRAWN
) -> Cases:
    """A draw in which each zone that is present has its fixed share."""
    where = np.flatnonzero(weights)
    zones, weights = zones.reshape(-1)[where], weights.reshape(-1)[where].astype(np.float64)
    totals = np.bincount(zones, weights, ZONES)
    ends = np.cumsum(
        weights
        * (_ZONE_SHARES / np.maximum(totals, 1e-9 + least_beyond * image.valid.size * np.eye(ZONES)[BEYOND]))[zones]
    )
    picks = ends.searchsorted((np.arange(drawn) + 0.5) / drawn * ends[-1]) if where.size else where
    return Cases(np.ascontiguousarray(image.flat[:, where[picks]].T), zones[picks], share)
