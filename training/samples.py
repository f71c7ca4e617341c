"""One patch to learn from: an object of a scene, a view of it, and marks such as a user would make."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from napari_l1plus._model.sources.patches import FINEST_STEP, MIDDLE, SIDE, Patch, View
from training.scenes import Layer, Scene
from training.textures import blur, log_uniform, sometimes

CELLS = np.indices((SIDE, SIDE), np.float32)


class Sample(NamedTuple):
    patch: Patch
    masks: np.ndarray  # (3, SIDE, SIDE): the true mask, then the same without its wall and with all of it
    unseen: float  # the object's area beyond the view, in cells
    corrections: int = 0


def _depth(mask: np.ndarray) -> np.ndarray:
    return cv2.distanceTransform(np.ascontiguousarray(mask).view(np.uint8), cv2.DIST_L2, 3)


def _any_of(rng: Generator, mask: np.ndarray) -> np.ndarray:
    where = np.flatnonzero(mask)
    return np.array(divmod(where[rng.integers(len(where))], mask.shape[1]))


def _marks_inside(rng: Generator, mask: np.ndarray) -> np.ndarray:
    """The pixels of a click, a few clicks, a stroke, or a stroke along the object's middle."""
    depth, kind = _depth(mask), rng.random()
    deepest = float(depth.max())
    click = _any_of(rng, depth >= deepest * (rng.uniform(0.3, 0.65) if rng.random() < 0.9 else 0.1))
    if kind < 0.6:
        return click[None]
    if kind < 0.65:
        return np.array([click, *(_any_of(rng, depth >= deepest * 0.2) for _ in range(rng.integers(1, 4)))])
    canvas = np.zeros(mask.shape, np.uint8)
    if kind < 0.88:
        angles = rng.uniform(0, np.pi) + np.arange(6) * rng.normal(0, 0.2)
        path = np.cumsum(np.c_[np.cos(angles), np.sin(angles)], 0) * deepest * rng.uniform(0.15, 0.9)
        cv2.polylines(canvas, [(path - path[2] + click[::-1]).astype(np.int32)], False, 1, int(rng.integers(1, 4)))
        stroke = (canvas > 0) & (depth >= min(rng.uniform(1, 3.5), 0.7 * deepest))
    else:
        cv2.circle(canvas, click[::-1].tolist(), int(max(mask.shape) * rng.uniform(0.2, 0.9)), 1, -1)
        ridge = depth >= cv2.dilate(depth, np.ones((3, 3))) - rng.uniform(0.3, 0.8)
        stroke = (canvas > 0) & ridge & (depth >= deepest * rng.uniform(0.25, 0.6))
    return np.argwhere(stroke) if stroke.any() else click[None]


def _marks_outside(rng: Generator, gap: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Background strokes, strokes on the neighbours, a box or a lasso. `gap` is the distance to the object."""
    canvas, kind = np.zeros((SIDE, SIDE), np.uint8), rng.random()
    if kind < 0.6 or not (gap == 0).any():
        return canvas > 0
    if kind < 0.66:
        left, top, width, height = cv2.boundingRect((gap == 0).view(np.uint8))
        slack = (np.abs(rng.normal(0, log_uniform(rng, 0.04, 0.4) * max(width, height), 4)) + 0.5).astype(int)
        canvas[max(top - slack[0], 0) : top + height + slack[1], max(left - slack[2], 0) : left + width + slack[3]] = 1
        return canvas == 0
    if kind < 0.69:
        slack = log_uniform(rng, 2, 10) * np.exp(cv2.resize(rng.normal(0, 0.4, (4, 4)), (SIDE, SIDE)))
        return (gap > slack) & (gap < slack + rng.choice([1.5, 3, SIDE]))
    starts = rng.uniform(0, SIDE, (rng.integers(0, 6), 2))
    lengths = np.full(len(starts), rng.choice([0.1, 5, 20]))
    if kind > 0.84:
        chosen = neighbours[rng.random(len(neighbours)) < rng.uniform(0.5, 1.5)][:40]
        starts, lengths = np.r_[starts, chosen], np.r_[lengths, np.full(len(chosen), sometimes(rng, 0.7, 1, 4))]
    halves, width = rng.normal(0, 1, starts.shape) * lengths[:, None], int(rng.integers(1, 3))
    lines = np.stack([starts - halves, starts + halves], 1)[..., ::-1].astype(np.int32)
    cv2.polylines(canvas, list(lines), False, 1, width)
    return (canvas > 0) & (gap > rng.uniform(1.5, 4))


def _chords(rng: Generator, depth: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The marks that other planes of a stack leave: lines that are inside the object and then outside it."""
    lines, (y, x) = np.zeros((SIDE, SIDE), bool), _any_of(rng, depth >= depth.max() * rng.uniform(0.2, 0.8))
    lines[y] = True
    lines[:, x] = rng.random() < 0.3
    lines[y, x] = True
    margin = rng.uniform(1, 5)
    inside, outside = lines & (depth >= min(margin, depth[y, x])), lines & (gap > margin + 1)
    return inside, outside


def _moved(rng: Generator, mask: np.ndarray, amount: float) -> np.ndarray:
    """The mask as it might be on the slice or the frame before: shifted, bent, and larger or smaller."""
    radius = float(np.sqrt(mask.sum() / np.pi)) + 1
    bends = rng.normal(0, 0.2, (4, 4, 2)) + rng.normal(0, 0.2, 2)
    shifts = cv2.resize((bends * amount * radius).astype(np.float32), (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)
    zoom = float(np.exp(rng.normal(-0.1, 0.3) * amount))
    rows, columns = ((CELLS[axis] - MIDDLE) * zoom + MIDDLE + shifts[..., axis] for axis in (0, 1))
    return (blur(cv2.remap(mask, columns, rows, cv2.INTER_LINEAR), 1) > 0.45).astype(np.float32)


def _pick(rng: Generator, scene: Scene) -> tuple[Layer, int]:
    """An object at random. Large and whole ones are a little likelier, as they are for a user."""
    weights = np.cumsum([layer.weight for layer in scene.layers])
    layer = scene.layers[int(np.searchsorted(weights, rng.random() * weights[-1]))]
    first, second = layer.ids[rng.integers(len(layer.ids), size=2)]
    return layer, int(first if layer.areas[first] > layer.areas[second] or rng.random() < 0.3 else second)


def sample_of(rng: Generator, scene: Scene) -> Sample:
    """The views are those that the package tries: around the marks at any scale, then around the object."""
    layer, label = _pick(rng, scene)
    box = layer.boxes[label - 1]
    mask = np.zeros((box[0].stop - box[0].start + 2, box[1].stop - box[1].start + 2), bool)
    mask[1:-1, 1:-1] = layer.labels[box] == label
    corner, size = np.array([box[0].start - 1, box[1].start - 1]), max(mask.shape) - 2
    points = _marks_inside(rng, mask) + corner
    centre, fill = (points.min(0) + points.max(0)) / 2, log_uniform(rng, 0.22, 0.8)
    job = ("marks", "wrong scale", "centred", "chords", "carried", "part")[
        int(np.searchsorted([0.34, 0.61, 0.81, 0.86, 0.94], rng.random()))
    ]
    if job == "wrong scale":
        fill = log_uniform(rng, 0.05, 0.22) if rng.random() < 0.42 else log_uniform(rng, 0.8, 6)
    elif job == "part":
        centre, fill = _any_of(rng, mask) + corner + rng.normal(0, 2, 2), log_uniform(rng, 0.8, 3)
    elif job != "marks":
        centre, fill = (
            corner + (np.array(mask.shape) - 1) / 2 + rng.normal(0, 0.08 * size, 2),
            log_uniform(rng, 0.38, 0.85),
        )
    step, stretch = max(size / (fill * SIDE), FINEST_STEP * rng.uniform(0.9, 1.1)), float(np.exp(rng.normal(0, 0.06)))
    view = View(layer.labels.shape, tuple(centre + rng.uniform(-0.5, 0.5, 2) * step), (step * stretch, step / stretch))
    pixels, known = view.pixels(scene.channels)
    if job in ("marks", "centred") and rng.random() < 0.15:  # an image that holds little more than this object
        low, high = view.cells(
            np.array([corner, corner + mask.shape]) + size * rng.uniform(0, 0.7, (2, 2)) * [[-1], [1]]
        )
        known = known * ((low[:, None, None] < CELLS) & (high[:, None, None] > CELLS)).all(0)
    truth = np.ascontiguousarray(view.cut(layer.labels[view.box] == label))
    solid = truth >= min(0.5, max(float(truth.max()), 1e-3))
    depth, gap = _depth(solid), _depth(~solid)
    neighbours = view.cells(layer.centres[layer.ids != label])
    inside, earlier = view.marks(points), np.zeros_like(truth)
    outside = _marks_outside(rng, gap, neighbours[(np.abs(neighbours - MIDDLE) < MIDDLE).all(1)])
    unseen = max(layer.areas[label] / step**2 - float(truth.sum()), 0) if fill > 0.5 else 0
    signed = np.where(solid, depth - 0.5, 0.5 - gap)
    tight, wide = np.clip(signed - scene.rim[0] / step + 0.5, 0, 1), np.clip(signed + scene.rim[1] / step + 0.5, 0, 1)
    masks = np.array([truth, np.minimum(tight, truth), np.maximum(wide, truth)])
    if job == "chords" and solid.any():
        inside, outside = _chords(rng, depth, gap)
    elif job in ("carried", "part") and solid.any():
        earlier = _moved(rng, truth, rng.uniform(0.1, 1) if job == "carried" else rng.uniform(0.02, 0.2))
        if job == "part" and rng.random() < 0.6:  # the object is being followed, and only one end is known
            angle = rng.uniform(0, 2 * np.pi)
            earlier *= (CELLS[0] - MIDDLE) * np.sin(angle) + (CELLS[1] - MIDDLE) * np.cos(angle) < rng.uniform(0, 10)
        if rng.random() < 0.75 and earlier.any():
            inside = np.zeros_like(inside)
            if job == "carried" and rng.random() < 0.2:
                return _ended(rng, scene, layer, view, earlier) or Sample(
                    Patch(pixels, known, inside, outside, earlier), masks, unseen
                )
    return Sample(Patch(pixels, known, inside, outside & ~inside, earlier), masks, unseen)


def _ended(rng: Generator, scene: Scene, layer: Layer, view: View, earlier: np.ndarray) -> Sample | None:
    """The earlier mask at a place that has no object like it, as on the slice after an object's last."""
    view = View(view.shape, tuple(rng.uniform(0.1, 0.9, 2) * view.shape), view.steps)
    places = (np.argwhere(earlier > 0)[::4] - MIDDLE) * view.steps + view.centre
    under = layer.labels[tuple(np.clip(places, 0, np.array(view.shape) - 1).astype(int).T)]
    shared = np.bincount(under, minlength=len(layer.areas)) * 4 * view.steps[0] * view.steps[1]
    if (shared / (layer.areas + shared.sum() - shared + 1))[1:].max() > 0.25:
        return None
    nothing = np.zeros((SIDE, SIDE), bool)
    return Sample(
        Patch(*view.pixels(scene.channels), nothing, nothing, earlier), np.zeros((3, SIDE, SIDE), np.float32), 0
    )


def corrected(rng: Generator, sample: Sample, found: np.ndarray) -> Sample | None:
    """The sample with one more mark, in the largest error of the network's mask `found`, and transposed."""
    truth, patch = sample.masks[0] > 0.5, sample.patch
    known = patch.known > 0.5
    missed, spilt = _depth(np.pad(truth & ~found & known, 1)), _depth(np.pad(found & ~truth & known, 1))
    is_missed = missed.max() > spilt.max()
    error = (missed if is_missed else spilt)[1:-1, 1:-1]
    if not truth.any() or error.max() == 0:
        return None
    place, mark = _any_of(rng, error >= error.max() * rng.choice([1, 1, 0.6])), np.zeros((SIDE, SIDE), np.uint8)
    half = rng.normal(0, sometimes(rng, 0.25, 1, 5), 2)
    cv2.line(mark, *(np.rint(place + way * half)[::-1].astype(int).tolist() for way in (-1, 1)), 1)
    added = (mark > 0) & (error > 0)
    inside, outside = patch.inside | (added & is_missed), patch.outside | (added & ~is_missed)
    turned = Patch(np.swapaxes(patch.pixels, 1, 2), patch.known.T, inside.T, outside.T, patch.earlier.T)
    return Sample(turned, np.swapaxes(sample.masks, 1, 2), sample.unseen, sample.corrections + 1)
