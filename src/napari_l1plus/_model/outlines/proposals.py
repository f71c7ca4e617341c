"""All the outlines that one object may have in one plane, and how probable each is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from napari_l1plus._compiled import plain_kernel
from napari_l1plus._model import constants
from napari_l1plus._model.constants import PATCH_REACH
from napari_l1plus._model.grids import Bytes, Floats, Vector
from napari_l1plus._model.outlines.cues import Cues, Prompt, cues_of
from napari_l1plus._model.outlines.floods import flooded_outline
from napari_l1plus._model.outlines.lessons import Lesson
from napari_l1plus._model.outlines.outline_measures import measure
from napari_l1plus._model.outlines.patches import OFFSETS, SIDE
from napari_l1plus._model.outlines.rays import DIRECTIONS, TEMPLATES, star_outlines

LEARNT = "learnt"
_RINGS = 1.08 ** np.arange(96)  # the radii, in pixels, at which outlines from different patches are compared
_NEGLIGIBLE = 0.02  # of the most probable outline's probability


@dataclass(frozen=True, eq=False)
class PatchOutlines:
    """The outlines from one patch, whose centre is in the plane's coordinates."""

    centre: Vector
    step: float
    masks: Bytes
    kinds: NDArray[np.str_]
    measures: np.ndarray
    rings: NDArray[np.uint64]  # for each outline and each of `_RINGS` around the plane's origin, a bit for each ray

    def equals(self, other: PatchOutlines) -> bool:
        return np.array_equal(self.masks, other.masks) and self.measures.tobytes() == other.measures.tobytes()

    @cached_property
    def has_a_clean_outline(self) -> bool:
        """One with a clear edge all round, that holds its own stroke and no other."""
        each = self.measures
        closed = (each["gaps"] < constants.CLEAN_GAPS) & (each["alignment"] > constants.CLEAN_ALIGNMENT)
        return bool((closed & (each["stroke_outside"] + each["strokes_inside"] + each["at_patch_edge"] == 0)).any())


def propose(
    maps: Floats, marks: Bytes, centre: Vector, step: float, kinds: Sequence[str], lesson: Lesson
) -> PatchOutlines:
    names, templates = _templates(tuple(kinds))
    names = [*names, *[LEARNT] * len(lesson.templates), *kinds]
    masks, stars = np.empty((len(names), SIDE, SIDE), np.uint8), len(names) - len(kinds)
    biases = np.concatenate([np.zeros(len(templates), np.float32), lesson.biases])
    star_outlines(maps, marks, np.concatenate([templates, lesson.templates]), biases, masks[:stars])
    for kind, mask in zip(kinds, masks[stars:], strict=True):
        flooded_outline(maps, marks, kind, mask)
    measures = measure(masks, maps, marks, step)
    kept = measures["radius"] > 0
    masks, rings = masks[kept], np.zeros((kept.sum(), len(_RINGS)), np.uint64)
    _sample_rings(masks, PATCH_REACH - centre / step, _RINGS / step, DIRECTIONS, rings)
    return PatchOutlines(centre, step, masks, np.array(names)[kept], measures[kept], rings)


@cache
def _templates(kinds: tuple[str, ...]) -> tuple[list[str], Floats]:
    pairs = [(kind, template) for kind in kinds for template in TEMPLATES[kind]]
    return [kind for kind, _ in pairs], np.array([template for _, template in pairs])


class Posterior:
    """The probability of each proposed outline. There must be at least one."""

    def __init__(self, patches: Sequence[PatchOutlines], prompt: Prompt, lesson: Lesson) -> None:
        self.patches = patches
        self.kinds = np.concatenate([patch.kinds for patch in patches])
        self.measures = np.frombuffer(
            b"".join(patch.measures.tobytes() for patch in patches), patches[0].measures.dtype
        )
        self.overlaps = np.empty((len(self.kinds),) * 2, np.float32)
        _overlaps(np.concatenate([patch.rings for patch in patches]), _RINGS**2, self.overlaps)
        self.cues: Cues = cues_of(self.measures, self.overlaps, prompt, lesson.measures, self.kinds == LEARNT)
        weights = np.array([constants.OUTLINE_CUES.get(name, 0) for name in self.cues])
        self.scores = weights @ np.array(list(self.cues.values()))
        odds = np.exp(constants.SHARPNESS * (self.scores - self.scores.max()))
        odds[odds < _NEGLIGIBLE] = 0
        self.probabilities = odds / odds.sum()

    def mean(self, values: np.ndarray) -> float:
        return float(self.probabilities @ values)

    @cached_property
    def _layers(self) -> list[tuple[PatchOutlines, Floats]]:
        """For each patch that matters, the sum of its masks by probability."""
        shares = np.split(self.probabilities.astype(np.float32), np.cumsum([len(each.masks) for each in self.patches]))
        pairs = zip(self.patches, shares, strict=False)
        return [(patch, np.einsum("k,kij->ij", share, patch.masks)) for patch, share in pairs if share.any()]

    @cached_property
    def extent(self) -> Vector:
        """(2, 2): the least and the greatest coordinates of any probable outline."""
        ends = []
        for patch, layer in self._layers:
            samples = np.argwhere(layer) - PATCH_REACH
            ends.append(patch.centre + patch.step * np.array([samples.min(0) - 1, samples.max(0) + 1]))
        return np.array([np.min(ends, (0, 1)), np.max(ends, (0, 1))])

    def inside(self, downs: Vector, rights: Vector) -> Floats:
        """The probability of lying within the outline, on a grid of these coordinates."""

        def weights(places: Vector) -> Floats:
            return np.maximum(1 - np.abs(places[:, None] - OFFSETS), 0).astype(np.float32)

        total = np.zeros((len(downs), len(rights)), np.float32)
        for patch, layer in self._layers:
            (y, x), step = patch.centre, patch.step
            total += weights((downs - y) / step) @ layer @ weights((rights - x) / step).T
        return total


def posterior_of(
    proposals_at: Callable[[Vector, float], PatchOutlines], steps: Sequence[float], prompt: Prompt, lesson: Lesson
) -> Posterior | None:
    """Look around the plane's origin at each of `steps`, then once more around the middle of what was found."""
    patches = [patch for step in steps if len((patch := proposals_at(np.zeros(2), step)).masks)]
    if not patches:
        return None
    first = Posterior(patches, prompt, lesson)
    likeliest = int((first.overlaps @ first.probabilities).argmax())
    patch, mask = [(patch, mask) for patch in patches for mask in patch.masks][likeliest]
    middle = np.rint(np.argwhere(mask).mean(0) - PATCH_REACH) * patch.step
    if np.linalg.norm(middle) < constants.OFF_CENTRE * first.measures["radius"][likeliest]:
        return first
    more = [proposals_at(middle, patch.step * ratio) for ratio in (2**-0.25, 2**0.25)]
    return Posterior([*patches, *(patch for patch in more if len(patch.masks))], prompt, lesson)


@plain_kernel
def _sample_rings(masks: Bytes, origin: Vector, radii: Vector, directions: Vector, rings: NDArray[np.uint64]) -> None:
    for ring in range(len(radii)):
        if radii[ring] > 1.5 * PATCH_REACH:
            break
        for ray in range(len(directions)):
            y, x = origin[0] + radii[ring] * directions[ray, 0], origin[1] + radii[ring] * directions[ray, 1]
            if 0 <= y < SIDE - 1 and 0 <= x < SIDE - 1:
                for outline in range(len(masks)):
                    rings[outline, ring] |= np.uint64(masks[outline, int(y + 0.5), int(x + 0.5)]) << np.uint64(ray)


@plain_kernel
def _overlaps(rings: NDArray[np.uint64], areas: Vector, out: Floats) -> None:
    """Intersection over union, of every pair."""
    pairs, nibbles = np.uint64(0x5555555555555555), np.uint64(0x3333333333333333)
    octets, all_octets = np.uint64(0x0F0F0F0F0F0F0F0F), np.uint64(0x0101010101010101)
    for first in range(len(rings)):
        for second in range(first + 1):
            shared = 0.0
            for ring in range(len(areas)):  # these four lines count bits
                bits = rings[first, ring] & rings[second, ring]
                bits -= (bits >> np.uint64(1)) & pairs
                bits = (bits & nibbles) + ((bits >> np.uint64(2)) & nibbles)
                shared += areas[ring] * np.int32(
                    (((bits + (bits >> np.uint64(4))) & octets) * all_octets) >> np.uint64(56)
                )
            out[first, second] = shared
    for first in range(len(rings)):
        for second in range(first):
            shared = out[first, second]
            out[first, second] = out[second, first] = shared / (out[first, first] + out[second, second] - shared + 1e-6)
    for first in range(len(rings)):
        out[first, first] = 1
