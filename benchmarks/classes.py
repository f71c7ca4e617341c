"""Classes of objects from three named ones of each, against a random forest on each object's shape and intensity.

    python -m benchmarks.classes [FOLDER]

The score is the share of each class's other objects that is named rightly, averaged over classes. It is taken on drawn
scenes, and on each set in FOLDER whose jobs include "classes". Such a set has classes/NAME.json, with each id's class.
"""

import argparse
import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import measure

from benchmarks.accuracy import print_table
from benchmarks.drawn_scenes import ellipses, field
from benchmarks.suite import Task, sets_for, tasks_of
from napari_l1plus import classify_objects

NAMED, DRAWS = 3, 20
DIFFERENCES = "one marker of five", "three markers", "marker around it", "size", "length", "speckles", "rim"

Scene = tuple[Task, dict[int, str]]


def drawn(difference: str, seed: int) -> Scene:
    """Nuclei whose classes differ in one way, and lie at random. In every other way they vary alike."""
    random, shape = np.random.default_rng(seed), (320, 320)
    truth = ellipses(random, shape, 120, 8, spread=0.25 if difference == "size" else 0.12, length=1.3, apart=1.4)
    count, inside, markers = truth.max() + 1, truth > 1, {"one marker of five": 5, "three markers": 4}
    kinds = random.choice(3, count) if difference == "three markers" else (random.random(count) < 0.35).astype(int)
    if difference == "size":
        sizes = np.bincount(truth.ravel())
        kinds = (sizes > np.quantile(sizes[2:], 0.6)).astype(int)
    depth = ndimage.distance_transform_edt(inside)
    if difference == "length":
        for region in measure.regionprops(truth)[1:]:
            across = (region.coords - region.centroid) @ [-np.sin(region.orientation), np.cos(region.orientation)]
            truth[*region.coords[np.abs(across) > (0.3 if kinds[region.label] else 1) * region.axis_minor_length].T] = 1
        inside = truth > 1
    gains = np.exp(random.normal(0, 0.3, (markers.get(difference, 2), count)))
    if difference in markers:
        for kind in range(1 if difference == "one marker of five" else 0, kinds.max() + 1):
            gains[kind + 1, kinds == kind] *= 3
    image, marked = gains[:, truth] * inside * (1 + 0.1 * field(random, shape, 1.5)), kinds[truth] * inside
    if difference == "speckles":
        image[1] *= 1 + 0.3 * marked * field(random, shape, 1)
    if difference == "rim":
        image[1] *= 1 + marked * np.where(depth < 3, 0.3, -0.3)
    if difference == "marker around it":
        distance, nearest = ndimage.distance_transform_edt(~inside, return_indices=True)
        image[1] += ~inside * (distance < 5) * (gains[1] * (0.5 + kinds))[truth[*nearest]]
    image = ndimage.gaussian_filter(image, (0, 0.8, 0.8)) + 0.2 + 0.05 * field(random, shape, 40)
    image = np.moveaxis(image + random.normal(0, 0.08, image.shape), 0, -1)
    return Task(difference, image, truth, truth, None), {int(at): str(kinds[at]) for at in np.unique(truth[inside])}


def real(folder: Path) -> Iterator[Scene]:
    for task in tasks_of(folder):
        classes = json.loads((folder / "classes" / f"{task.name}.json").read_text())
        yield task, {int(label): name for label, name in classes.items()}


def forest(image: np.ndarray, objects: np.ndarray, known: dict[int, str], **_: object) -> dict[int, str]:
    """As in QuPath or ilastik."""
    from sklearn.ensemble import RandomForestClassifier

    names = "area", "eccentricity", "solidity", "axis_major_length", "axis_minor_length", "intensity_mean"
    table = measure.regionprops_table(objects, image, ["label", *names, "intensity_std"])
    ids, rows = table.pop("label"), np.column_stack(list(table.values()))
    named = np.isin(ids, list(known))
    model = RandomForestClassifier(100, random_state=0).fit(rows[named], [known[label] for label in ids[named]])
    return dict(zip(ids.tolist(), model.predict(rows), strict=True))


def scores(classify: Callable[..., dict[int, str]], scene: Scene, draws: int) -> Iterator[float]:
    task, truth = scene
    groups = [[label for label in truth if truth[label] == name] for name in sorted({*truth.values()})]
    groups = [group for group in groups if len(group) > 1]
    objects = task.masks(np.concatenate(groups))
    for draw in range(draws):
        random = np.random.default_rng(1000 + draw)
        chosen = [random.permutation(group)[: min(NAMED, len(group) // 2)].tolist() for group in groups]
        known = {label: truth[label] for group in chosen for label in group}
        named = classify(task.image, objects, known, **task.geometry)
        yield np.mean([np.mean([named[at] == truth[at] for at in group if at not in known]) for group in groups])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--draws", type=int, default=DRAWS, help="how often the named objects are drawn on each image")
    arguments = parser.parse_args()
    sets = {f"drawn: {name}": [drawn(name, seed) for seed in (10, 11)] for name in DIFFERENCES}
    for folder in sets_for("classes", arguments.folder) if arguments.folder else ():
        sets[folder.name] = list(real(folder))
    methods = {"l1plus": classify_objects, "forest": forest}
    print_table(
        {
            name: {
                method: np.mean([score for scene in scenes for score in scores(classify, scene, arguments.draws)])
                for method, classify in methods.items()
            }
            for name, scenes in sets.items()
        }
    )


if __name__ == "__main__":
    main()
