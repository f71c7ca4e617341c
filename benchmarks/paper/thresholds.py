"""Overlap over 100 thresholds, compact LP against QP."""

import numpy as np

from napari_l1plus import Segmenter

from .intervals import difference, interval
from .output import NAMES, panels, progress
from .photos import OBJECT
from .user import CORRECTIONS, corrected_results

THRESHOLDS = np.linspace(0, 1, 100)
STAGES = ("given strokes", f"{CORRECTIONS} corrections")


def run(photos, output):
    curves = {"compact": [], "qp": []}
    for photo in progress(photos, "Thresholds"):
        segmenter = Segmenter(photo.image, channel_axis=-1, model="paper", device="cpu")
        for method, found in curves.items():
            first, *_, last = corrected_results(segmenter, photo, method)
            found.append([[photo.overlap(r.labels_at(t) == OBJECT) for t in THRESHOLDS] for r in (first, last)])

    rows = []
    figure, axes = panels(2, sharey=True)
    for stage, title in enumerate(STAGES):
        compact, qp = (np.array(found)[:, stage] for found in curves.values())  # by image and threshold
        # At exactly 0 and 1, all or nothing passes whatever the method, which would swamp the spread.
        measures = {
            "mean over thresholds": lambda overlaps: overlaps.mean(axis=1),
            "spread over thresholds": lambda overlaps: overlaps[:, 1:-1].std(axis=1),
            "at the method's best threshold": lambda overlaps: overlaps[:, overlaps.mean(axis=0).argmax()],
        }
        for name, measure in measures.items():
            ours, theirs = measure(compact), measure(qp)
            rows.append([title, name, f"{ours.mean():.3f}", f"{theirs.mean():.3f}", difference(ours, theirs)])
        mean, low, high = interval(compact - qp)
        rows.append([title, "thresholds with the higher mean", (mean > 0).sum(), (mean < 0).sum(), ""])
        rows.append([title, "those whose interval excludes 0", (low > 0).sum(), (high < 0).sum(), ""])
        for method, overlaps in zip(curves, (compact, qp), strict=True):
            mean, spread, colour = overlaps.mean(axis=0), overlaps.std(axis=0), f"C{list(NAMES).index(method)}"
            axes[stage].plot(THRESHOLDS, mean, color=colour, label=NAMES[method])
            axes[stage].fill_between(THRESHOLDS, mean - spread, mean + spread, color=colour, alpha=0.15)
        axes[stage].set(title=title, xlabel="threshold", ylim=(0, 1))
    axes[0].set(ylabel="overlap: mean and standard deviation")
    axes[0].legend(loc="lower center")
    output.table("thresholds", [f"{len(photos)} images", "overlap", "compact LP", "QP", "difference"], rows)
    output.plot("thresholds", figure)
