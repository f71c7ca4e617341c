"""Objects as COCO: a part for each exported image, and one file that joins the parts."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from napari_l1plus._arrays.labels import label_boxes
from napari_l1plus._io.pixel_outlines import outline_of, rings_of


def coco_entry(file_name: str, masks: np.ndarray, classes: Mapping[int, str]) -> dict[str, Any]:
    """One plane with its objects. A polygon has no holes, so an object with some is given as run lengths."""
    annotations = []
    for (_, label), (rows, columns) in label_boxes(masks, "YX").items():
        mask, corner = masks[rows, columns] == label, (int(columns.start), int(rows.start))
        rings = rings_of(outline := outline_of(mask))
        drawn: Any = [(ring + corner).ravel().tolist() for ring in rings]
        if len(rings) > shapely.get_num_geometries(outline):
            strip = (masks[:, columns] == label).ravel("F")
            ends = np.flatnonzero(np.diff(np.pad(strip, 1))) + corner[0] * len(masks)
            drawn = {"size": masks.shape, "counts": np.diff([0, *ends, masks.size]).tolist()}
        about = {"area": int(mask.sum()), "bbox": [*corner, *mask.shape[::-1]], "iscrowd": 0}
        annotations.append((classes.get(label, "object"), {"segmentation": drawn, **about}))
    return {"file_name": file_name, "height": masks.shape[0], "width": masks.shape[1], "annotations": annotations}


def write_coco_part(entries: list[dict[str, Any]], path: Path) -> None:
    path.write_text(json.dumps(entries), "ascii")


def join_coco(parts: Iterable[Path], path: Path) -> None:
    images = [entry for part in parts for entry in json.loads(part.read_bytes())]
    drawn: list[Any] = [(number, *each) for number, image in enumerate(images, 1) for each in image.pop("annotations")]
    classes = {name: number for number, name in enumerate(sorted({name for _, name, _ in drawn}), 1)}
    content = {
        "info": {},
        "images": [{"id": number} | image for number, image in enumerate(images, 1)],
        "categories": [{"id": number, "name": name} for name, number in classes.items()],
        "annotations": [
            {"id": number, "image_id": image, "category_id": classes[name]} | annotation
            for number, (image, name, annotation) in enumerate(drawn, 1)
        ],
    }
    path.write_text(json.dumps(content), "ascii")
