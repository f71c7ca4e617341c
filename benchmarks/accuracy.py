"""Accuracy of the default model: by method, after corrections, and at pointing out its own errors.

    python -m benchmarks.accuracy FOLDER

Each set is a folder in FOLDER with images/, seeds/ and truth/, paired by name, and a set.json such as
{"spacing": [0.3, 0.1, 0.1]} or {"spacing": null}.
"""

import argparse
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import io, segmentation

from benchmarks.scoring import corrected, mistakes, overlap
from napari_l1plus import Segmenter

CORRECTIONS = 5
FAR = 0.25  # of the image's longest side
VARIANTS = {
    "region term alone": {"smoothness": 1e-6},
    "compact LP": {},
    "conventional LP": {"method": "lp"},
    "QP": {"method": "qp"},
    "graph cut": {"method": "graphcut"},
}


def measure_set(folder: Path) -> dict[str, list[float]]:
    spacing = json.loads((folder / "set.json").read_text())["spacing"]
    figures = defaultdict(list)
    for path in sorted((folder / "images").iterdir()):
        image, seeds, truth = (
            io.imread(next((folder / part).glob(f"{path.stem}.*"))) for part in ("images", "seeds", "truth")
        )
        segmenter = Segmenter(image, -1 if image.ndim > seeds.ndim else None, spacing)
        for name, options in VARIANTS.items():
            figures[name].append(overlap(segmenter.segment(seeds, **options).labels, truth))
        result = segmenter.segment(seeds)
        for _ in range(CORRECTIONS):
            wrong, spot = mistakes(result.labels, truth), result.least_sure()
            if spot is not None and truth[spot]:
                figures["suggested spot is wrong"].append(wrong[spot])
                outline = segmentation.find_boundaries(result.labels) & (truth > 0)
                figures["random spot on the outline is wrong"].append(wrong[outline].mean())
            more = corrected(seeds, result.labels, truth)
            dab, seeds, result = more != seeds, more, segmenter.segment(more)
            if dab.any():
                steps = np.array(spacing or [1] * dab.ndim)
                far = ndimage.distance_transform_edt(~dab, steps) > FAR * (steps * dab.shape).max()
                now = mistakes(result.labels, truth)
                for name, changed in ("mended", wrong & ~now), ("broken", now & ~wrong):
                    for place, where in ("near", ~far), ("far from", far):
                        figures[f"{name} {place} a dab"].append((changed & where).sum() / (truth > 1).sum())
                figures["dabs that break over 0.1 far away"].append(figures["broken far from a dab"][-1] > 0.1)
        figures[f"after {CORRECTIONS} corrections"].append(overlap(result.labels, truth))
    return figures


def print_table(sets: dict[str, dict[str, list[float]]], columns: list[str], average=np.mean) -> None:
    means = {name: [average(figures[column]) for column in columns] for name, figures in sets.items()}
    means["mean of sets"] = np.mean(list(means.values()), axis=0)
    print("\n| set | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 1) + "|")
    for name, values in means.items():
        print(f"| {name} | " + " | ".join(f"{value:.3f}" for value in values) + " |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    found = sorted(parser.parse_args().folder.glob("*/set.json"))
    if not found:
        parser.error("no folder in it has a set.json")
    sets = {}
    for path in found:
        sets[path.parent.name] = figures = measure_set(path.parent)
        print(f"{path.parent.name}: {len(figures['QP'])} images", flush=True)
    print_table(sets, [*VARIANTS, f"after {CORRECTIONS} corrections"])
    changes = [f"{name} {place} a dab" for place in ("near", "far from") for name in ("mended", "broken")]
    print_table(sets, changes, np.median)
    print_table(sets, ["dabs that break over 0.1 far away"])
    print_table(sets, ["suggested spot is wrong", "random spot on the outline is wrong"])


if __name__ == "__main__":
    main()
