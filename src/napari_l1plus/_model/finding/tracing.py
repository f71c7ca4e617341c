"""From a candidate on the coarse grid to its outline on the pixels, by the relaxation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage as ndi
from scipy.special import expit, logit

from napari_l1plus._arrays.boxes import bounds, outside, shape_of, whole
from napari_l1plus._arrays.types import Box
from napari_l1plus._data.options import Options
from napari_l1plus._model.band import Band, band_of, relax_together
from napari_l1plus._model.exposure import Exposure
from napari_l1plus._model.finding.scene import Scene, left_out
from napari_l1plus._model.grids import Field, Floats, Mask, Vector
from napari_l1plus._model.intensities import colour_axes
from napari_l1plus._model.labelling import Solve
from napari_l1plus._model.sources.sightings import PLAIN_RIM, Plane

SEED_LEAD = 0.9  # pixels with this share of a candidate's greatest lead are held inside
FOUND_AT_STEPS = 0.5  # how far a find is thought to end at a step in brightness
DOUBTFUL_SCORES = 0.3, 0.9
NETWORK_SHARE = 0.7  # of the outline of a doubtful find
NETWORK_SAY, USUAL_CONFIDENCE = 5.0, 0.75  # its confidence beyond the usual moves the logit of the score by this factor
_BATCH_NODES = 12_000


class Find(NamedTuple):
    """One object that was found. Its mask is packed, since a slide may hold a million."""

    score: float
    box: Box
    bits: bytes

    @property
    def mask(self) -> Mask:
        shape = shape_of(self.box)
        return np.unpackbits(np.frombuffer(self.bits, np.uint8), count=np.prod(shape)).view(bool).reshape(shape)


def packed(score: float, box: Box, mask: Mask) -> Find | None:
    tight = bounds(mask)
    return Find(score, outside(tight, box), np.packbits(mask[tight]).tobytes()) if tight else None


class Draft(NamedTuple):
    """A candidate that awaits its outline."""

    score: float
    pixels: Box
    band: Band


def drafted(
    scene: Scene, exposure: Exposure, box: Box, lead: Floats, taken: Mask, score: float, options: Options
) -> Draft:
    """`lead` is the object's chance less its best rival's, on the samples of `box`. `taken` is on their pixels."""
    pixels = scene.pixels_of(box)
    for axis, (side, among, step) in enumerate(zip(box, pixels, scene.pixels.tolist(), strict=True)):
        if step != 1:
            weights = _interpolation(side.start, side.stop, among.start, among.stop, step)
            lead = (lead.swapaxes(axis, 2) @ weights).swapaxes(axis, 2)
    values = scene.read(pixels)
    colours, missing = exposure.applied(np.asarray(values)), left_out(values)
    if missing is not None:
        colours[:, missing], taken = np.nan, taken | missing
    if len(colours) > 3:  # the relaxation reads three
        colours = np.array([part.mean(0) for part in np.array_split(colours, 3)])
    if is_doubtful(scene, score):
        lead, score = _redrawn(lead, score, colours, scene.spacing)
    seed = lead >= SEED_LEAD * lead.max()
    lead[seed], lead[taken] = 1, -1
    return Draft(score, pixels, band_of(lead, seed | taken, colours, scene.across, FOUND_AT_STEPS, options))


def is_doubtful(scene: Scene, score: float) -> bool:
    """Whether the bundled network is asked about a find. It knows only planes, and sure finds gain nothing."""
    return scene.shape[0] == 1 and DOUBTFUL_SCORES[0] < score < DOUBTFUL_SCORES[1]


def _redrawn(lead: Floats, score: float, colours: Floats, spacing: Vector) -> tuple[Floats, float]:
    """The lead and the score after the network has seen the find as a rough mask."""
    mask = lead[0] > 0
    if not (box := bounds(mask)):
        return lead, score
    middle = np.unravel_index(ndi.distance_transform_cdt(np.pad(mask, 1)).argmax(), np.add(mask.shape, 2))
    plane = Plane(np.einsum("kc,cyx->kyx", colour_axes(colours), colours[:, 0]), spacing[1:], np.array([middle]) - 1)
    seen = plane.look(plane.view_of(box), earlier=Field(whole(mask.shape), mask.astype(np.float32)))
    theirs = 2 * seen.field(PLAIN_RIM).on(whole(mask.shape)) - 1
    score = float(expit(logit(score) + NETWORK_SAY * (seen.answer.confidence - USUAL_CONFIDENCE)))
    if 2 * np.count_nonzero(mask & (theirs > 0)) < np.count_nonzero(mask | (theirs > 0)):
        return lead, score  # it has seen another object
    return lead + np.float32(NETWORK_SHARE) * (theirs - lead), score


def traced(drafts: Iterable[Draft], options: Options) -> tuple[list[Find], list[Solve]]:
    """A second thread solves each batch of drafts while this one draws up the next."""
    finds: list[Find] = []
    solves: list[Solve] = []

    def collect(batch: list[Draft], solving: Future[tuple[list[Floats], Solve]]) -> None:
        fields, solve = solving.result()
        found = (packed(draft.score, draft.pixels, field > 0.5) for draft, field in zip(batch, fields, strict=True))
        finds.extend(filter(None, found))
        solves.append(solve._replace(solution=replace(solve.solution, x=np.empty(0))))

    with ThreadPoolExecutor(1, "l1plus-tracing") as solver:
        waiting = []
        for batch in _batches(drafts):
            waiting.append((batch, solver.submit(relax_together, [draft.band for draft in batch], options)))
            if len(waiting) > 2:
                collect(*waiting.pop(0))
        for each in waiting:
            collect(*each)
    return finds, solves


def _batches(drafts: Iterable[Draft]) -> Iterator[list[Draft]]:
    batch, nodes = [], 0
    for draft in drafts:
        batch.append(draft)
        if (nodes := nodes + len(draft.band.places)) > _BATCH_NODES:
            yield batch
            batch, nodes = [], 0
    if batch:
        yield batch


def _interpolation(start: int, stop: int, first_pixel: int, last_pixel: int, step: float) -> Floats:
    """(samples, pixels)"""
    places = np.clip((np.arange(first_pixel, last_pixel) + 0.5) / step - 0.5, start, stop - 1)
    return np.maximum(1 - np.abs(places - np.arange(start, stop)[:, None]), 0).astype(np.float32)
