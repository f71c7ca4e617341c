"""Overlap from the given strokes, and after each correction by a simulated user."""

import numpy as np

from napari_l1plus import Segmenter

from .intervals import difference, interval
from .output import NAMES, panels, progress
from .photos import OBJECT
from .user import CORRECTIONS, corrected_results


def run(photos, output):
    overlaps, undecided, areas = ({method: [] for method in NAMES} for _ in range(3))
    for photo in progress(photos, "Corrections"):
        segmenter = Segmenter(photo.image, channel_axis=-1, model="paper", device="cpu")
        for method in NAMES:
            results = list(corrected_results(segmenter, photo, method))
            overlaps[method].append([photo.overlap(result.labels == OBJECT) for result in results])
            undecided[method].append(np.mean(abs(results[0].continuous - 0.5) < 0.4))
            areas[method].append(np.mean(results[0].labels == OBJECT))
    overlaps = {method: np.array(values) for method, values in overlaps.items()}

    pairs = [("compact", "qp"), ("compact", "lp"), ("lp", "graphcut")]

    def row(title, values):
        means = [f"{np.mean(values[method]):.3f}" for method in NAMES]
        return [title, *means, *(difference(values[first], values[second]) for first, second in pairs)]

    header = [*NAMES.values(), *(f"{NAMES[first]} minus {NAMES[second]}" for first, second in pairs)]
    steps = sorted({0, CORRECTIONS // 4, CORRECTIONS // 2, CORRECTIONS})
    rows = [row(step, {method: values[:, step] for method, values in overlaps.items()}) for step in steps]
    rows.append(row(f"mean of 0 to {CORRECTIONS}", {name: values.mean(axis=1) for name, values in overlaps.items()}))
    output.table("corrections", [f"corrections ({len(photos)} images)", *header], rows)
    rows = [row("with a label between 0.1 and 0.9", undecided), row("labelled as object", areas)]
    output.table("labels", ["share of pixels", *header], rows)

    figure, (left, right) = panels(2)
    for (method, name), style in zip(NAMES.items(), ("-", "-", "-", ":"), strict=True):
        (line,) = left.plot(overlaps[method].mean(axis=0), style, label=name)
        if method in ("qp", "lp"):
            mean, low, high = interval(overlaps["compact"] - overlaps[method])
            right.plot(mean, color=line.get_color(), label=f"compact LP minus {name}")
            right.fill_between(range(len(mean)), low, high, color=line.get_color(), alpha=0.2)
    right.axhline(0, color="black", linewidth=0.6)
    left.set(ylabel="mean overlap")
    right.set(ylabel="paired difference, 95% interval")
    for axes in left, right:
        axes.set(xlabel="corrections", xticks=steps)
        axes.legend()
    output.plot("corrections", figure)
