"""The data: photographs with strokes and true masks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks import scoring

UNSCORED, BACKGROUND, OBJECT = 0, 1, 2


@dataclass(frozen=True)
class Photo:
    image: np.ndarray
    seeds: np.ndarray
    truth: np.ndarray

    def overlap(self, found):
        """The paper's ratio: intersection over union, on the pixels that have a true label."""
        return scoring.overlap(found * OBJECT, self.truth)


def find_photos(folder: Path):
    parts = [{path.stem: path for path in (folder / part).glob("[!.]*")} for part in ("images", "seeds", "truth")]
    if len(parts[0]) < 2:
        raise ValueError(f"{folder / 'images'} holds fewer than two images; lay the folder out as in docs/paper.md.")
    photos = []
    for name in sorted(parts[0]):
        if not all(name in part for part in parts):
            raise ValueError(f"{name} lacks its seeds or its truth; give all three files the same name.")
        image, seeds, truth = (Image.open(part[name]) for part in parts)
        photo = Photo(np.array(image.convert("RGB")), np.array(seeds), np.array(truth))
        for labels in photo.seeds, photo.truth:
            if labels.shape != photo.image.shape[:2] or set(np.unique(labels)) - {UNSCORED} != {BACKGROUND, OBJECT}:
                raise ValueError(f"The seeds and truth of {name} must have the image's size, and hold 0, 1 and 2.")
        photos.append(photo)
    return photos
