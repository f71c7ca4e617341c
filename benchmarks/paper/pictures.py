"""The methods' continuous labels side by side, on scikit-image's immunohistochemistry sample."""

import numpy as np
from matplotlib.figure import Figure

from napari_l1plus import Segmenter
from napari_l1plus._samples import micrograph

from .output import NAMES
from .photos import BACKGROUND, OBJECT

GLAND = 4


def run(photos, output):
    sample = micrograph()
    segmenter = Segmenter(sample.image, channel_axis=-1, model="paper", device="cpu")
    figure = Figure((11, 4.4), layout="constrained")
    rows = figure.subplots(2, 1 + len(NAMES), subplot_kw={"xticks": [], "yticks": []})
    # The other glands are unpainted in the first row, and background in the second.
    for (first, *others), background in zip(rows, (sample.seeds == BACKGROUND, sample.seeds > 0), strict=True):
        seeds = np.select([sample.seeds == GLAND, background], [OBJECT, BACKGROUND])
        painted = sample.image.copy()
        painted[seeds == OBJECT], painted[seeds == BACKGROUND] = (255, 220, 0), (0, 70, 255)
        first.imshow(painted)
        for axes, method in zip(others, NAMES, strict=True):
            result = segmenter.segment(seeds, method=method, solver="highs" if method == "lp" else "auto")
            shown = axes.imshow(result.continuous, vmin=0, vmax=1)
    for axes, title in zip(rows[0], ["strokes", *NAMES.values()], strict=True):
        axes.set_title(title)
    figure.colorbar(shown, ax=rows, shrink=0.8)
    output.plot("continuous", figure)
