"""Takes the place of SAM 2 where torch is not installed, and a scene on which it and the bundled network disagree."""

import numpy as np
from model_scenes import ball
from scipy import ndimage as ndi

from napari_l1plus._model import engine, objects


def ringed(shape, radius, spacing=None):
    """A faint ball with a small, bright core; a click on that core; and the whole ball."""
    centre, seeds = tuple(size // 2 for size in shape), np.zeros(shape, np.uint8)
    seeds[centre], truth = 2, ball(shape, centre, radius, spacing)
    return np.uint8(30 + 100 * truth + 120 * ball(shape, centre, 8, spacing)), seeds, truth


class StandIn:
    """Its masks are what is joined to the points above three grey levels. It is sure enough of the largest to win."""

    device = "cpu"

    def __init__(self, monkeypatch):
        self.pictures, self.prompts, self._seen = [], [], set()  # the shapes encoded, and the labels of each prompt
        for module in engine, objects:
            monkeypatch.setattr(module, "load_sam2", self.load)

    def load(self, name, device):
        return self

    def embedding(self, rgb):
        if rgb.tobytes() not in self._seen:
            self._seen.add(rgb.tobytes())
            self.pictures.append(rgb.shape[:2])

    def masks(self, rgb, points, labels):
        self.embedding(rgb)
        self.prompts.append(labels.tolist())
        grey = rgb[..., 0][np.ix_(*(((np.arange(256) + 0.5) * size / 256).astype(int) for size in rgb.shape[:2]))]
        cells, masks = (256 * points).astype(int), []
        for level in 0, 150, 240:
            pieces = ndi.label(grey > level if level else grey >= min(grey[tuple(cells[labels == 1].T)].min(), 60))[0]
            masks.append(np.isin(pieces, pieces[tuple(cells[labels == 1].T)]) & (pieces > 0))
            for cell in cells[labels == 0]:
                masks[-1] &= ~ball(grey.shape, cell, 20)
        return 20 * np.float32(masks) - 10, np.float32([2 if masks[0].mean() > 0.01 else 0.9, 0.1, 0.1])
