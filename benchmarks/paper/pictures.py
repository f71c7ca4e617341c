"""The methods' continuous labels side by side, on scikit-image's immunohistochemistry sample."""

import numpy as np

from napari_l1plus import Segmenter
from napari_l1plus._samples import micrograph

from .output import NAMES, panels
from .photos import BACKGROUND, OBJECT

GLAND = 4  # the sample's other strokes serve as background


def run(photos, output):
    sample = micrograph()
    seeds = np.select([sample.seeds == GLAND, sample.seeds > 0], [OBJECT, BACKGROUND])
    painted = sample.image.copy()
    painted[seeds == OBJECT], painted[seeds == BACKGROUND] = (255, 220, 0), (0, 70, 255)
    segmenter = Segmenter(sample.image, channel_axis=-1, model="paper", device="cpu")
    figure, (first, *others) = panels(1 + len(NAMES), width=2.4, height=2.6)
    first.imshow(painted)
    first.set(title="strokes", xticks=[], yticks=[])
    for axes, (method, name) in zip(others, NAMES.items(), strict=True):
        result = segmenter.segment(seeds, method=method, solver="highs" if method == "lp" else "auto")
        shown = axes.imshow(result.continuous, vmin=0, vmax=1)
        axes.set(title=name, xticks=[], yticks=[])
    figure.colorbar(shown, ax=others, shrink=0.8)
    output.plot("continuous", figure)
