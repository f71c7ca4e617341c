"""Give every object a class, from a few that the user has named on this image or on others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from napari_l1plus._arrays.labels import label_boxes
from napari_l1plus._arrays.types import ArrayInput
from napari_l1plus._data.axes import SPACE
from napari_l1plus._data.checks import checked_objects
from napari_l1plus._data.kinds import ClassExample
from napari_l1plus._ops.object_features import object_features

_NEIGHBOURS_WEIGHT = 1.5  # against the object's own features; a mean over neighbours varies less than they do
_GUESSES_WEIGHT = 3  # in judging the features, all the guesses of a class count as this many named objects
_ROUNDS = 3
_MOST_EXAMPLES = 300  # of a class
_MOST_KEPT = 30  # of a class and an image, for other images


def classify_objects(
    image: ArrayInput,
    objects: ArrayInput,
    known: Mapping[int, str],
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
) -> dict[int, str]:
    """Give every object a class, from a few whose class is known.

    Objects are compared by their shape, by the brightness and texture of each channel in and around them, and by the
    same of their neighbours. Whatever tells the known classes apart counts most.

    Parameters
    ----------
    image : array, ([Z,] Y, X), with channels on `channel_axis` if it has any
    objects : array, ([Z,] Y, X)
        Labels, with 0 for background. Both arrays may be Dask or zarr arrays, which are read piece by piece.
    known : dict
        The class of some objects, by their ids. Three of each class are a good start.
    channel_axis, spacing
        As in `segment`.

    Returns
    -------
    dict
        The class of every object, by its id. The known ones keep theirs.

    Raises
    ------
    ValueError
        For bad input, with the cause and the remedy.

    Examples
    --------
    >>> import numpy as np
    >>> objects = np.kron(np.arange(1, 7), np.pad(np.ones((6, 6), int), 3))
    >>> image = np.array([0, 9, 2, 9, 2, 2, 9])[objects]
    >>> list(classify_objects(image, objects, {1: "bright", 2: "dim"}).values())
    ['bright', 'dim', 'bright', 'dim', 'dim', 'bright']
    """
    labels, channels, steps = checked_objects(objects, image, channel_axis, spacing)
    axes = SPACE[-len(steps) :]
    boxes = dict(sorted(label_boxes(labels, axes).items()))
    ids = [label for _, label in boxes]
    if not isinstance(known, Mapping) or not known:
        raise ValueError("known names no object; give some ids their classes, as in {3: 'tumour', 8: 'immune'}.")
    if missing := known.keys() - set(ids):
        raise ValueError(f"known names {missing.pop()!r}, which is not the id of an object; take its ids from objects.")
    features = object_features(labels, channels, axes, boxes, steps)
    return dict(zip(ids, classify(features, [known.get(label) for label in ids]), strict=True))


def classify(features: np.ndarray, names: Sequence[str | None], elsewhere: Sequence[ClassExample] = ()) -> list[str]:
    """The class of each row of `object_features`, from the rows that have a name and the examples of other images.

    It is kernel ridge regression. So few examples cannot tell which features matter, so the guesses help to judge them.
    """
    rows, given = (
        _standardised(np.vstack([features, *(np.array(each.features, float) for each in elsewhere)])),
        [*names],
    )
    given += [each.name for each in elsewhere]
    classes = {name: number for number, name in enumerate(dict.fromkeys(n for n in given if n is not None))}
    truth = np.array([-1 if name is None else classes[name] for name in given])
    named = np.concatenate([np.flatnonzero(truth == number)[:_MOST_EXAMPLES] for number in classes.values()])
    targets = np.eye(len(classes))[truth[named]]
    counts, guesses = targets.sum(axis=0), truth
    noise = np.diag(0.5 * targets @ counts / counts.mean())  # so that a class counts the same, however many are named
    for _ in range(_ROUNDS):
        weighted = rows * np.sqrt(_relevance(rows, truth, guesses))
        kernel = np.exp(-cdist(weighted, weighted[named], "sqeuclidean") / 4)
        scores = kernel @ np.linalg.solve(kernel[named] + noise, targets - 1 / len(classes))
        guesses = np.where(truth < 0, scores.argmax(axis=1), truth)
    by_number = list(classes)
    return [by_number[number] for number in guesses[: len(features)]]


def examples_of(features: np.ndarray, names: Sequence[str | None]) -> tuple[ClassExample, ...]:
    """Some of each class, spread over those that are named, with no more digits than they need."""
    rows = {name: [at for at, each in enumerate(names) if each == name] for name in dict.fromkeys(names) if name}
    return tuple(
        ClassExample(name, tuple(float(f"{each:.5g}") if np.isfinite(each) else None for each in features[at]))
        for name, own in rows.items()
        for at in own[:: -(-len(own) // _MOST_KEPT)]
    )


def _standardised(features: np.ndarray) -> np.ndarray:
    """A gap is put at the mean. The neighbours' half is scaled as the own, so it is small unless like lies by like."""
    rows = np.ma.masked_invalid(features).reshape(len(features), 2, -1)
    spread = rows[:, 0].std(axis=0)
    spread = np.ma.masked_less_equal(spread, 1e-6 * np.abs(rows[:, 0]).mean(axis=0))  # a constant, but for rounding
    rows = np.clip(((rows - rows.mean(axis=0)) / spread).filled(0), -3, 3)
    return np.hstack([rows[:, 0], _NEIGHBOURS_WEIGHT * rows[:, 1]])


def _relevance(rows: np.ndarray, truth: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """A weight for each feature: how far the classes lie apart in it, against how much each of them varies."""
    members = guesses[:, None] == np.arange(truth.max() + 1)
    shares = members * (truth >= 0)[:, None] + (guesses != truth).any() * _GUESSES_WEIGHT * members / members.sum(0)
    means = shares.T @ rows / shares.sum(axis=0)[:, None]
    within = (shares.sum(axis=1) @ (rows - means[guesses]) ** 2 + 1) / (shares.sum() - len(means) + 2)
    weights = ((means.var(axis=0) + 0.05) / within) ** 1.5
    return weights / max(weights @ rows.var(axis=0), 1e-12)
