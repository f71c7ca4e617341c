"""Write annotations for other tools: Cellpose, StarDist, ImageJ, QuPath and a spreadsheet. See docs/folders.md."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import roifile
import shapely
import tifffile

from napari_l1plus._arrays.labels import label_boxes, label_type
from napari_l1plus._arrays.types import Box
from napari_l1plus._data.axes import Frame, without
from napari_l1plus._data.checks import MAX_PIXELS
from napari_l1plus._io.annotation import Annotation
from napari_l1plus._io.atomic import Writer
from napari_l1plus._io.export_ledger import Ledger, flat_name, table_file
from napari_l1plus._io.features import write_features
from napari_l1plus._ops.measure import row_keys, shape_measures
from napari_l1plus._progress import checkpoint

Outline = tuple[int, int, int, shapely.Geometry]  # an object's id, a slice, a frame, and its outline there


def export(
    annotations: Iterable[Annotation], folder: Path, stays: Callable[[str], bool] = lambda _: False
) -> list[str]:
    """Write to a new folder, or bring an earlier export up to date. Returns notices of what was left out.

    Any other image of the earlier export is deleted from it, unless it `stays`.
    """
    ledger, notices = Ledger(folder), []
    for annotation in annotations:
        checkpoint(f"exporting {annotation.name}")
        frames: dict[Frame, dict[int, Box]] = defaultdict(dict)
        for (frame, label), box in sorted(label_boxes(annotation.objects, annotation.axes).items()):
            frames[frame][label] = box
        name, writers = flat_name(annotation.name), dict[str, Writer]()
        if frames:
            outlines, rows = list(_outlines(annotation, frames)), list(_rows(annotation, frames))
            columns = {key: [row.get(key) for row in rows] for key in dict.fromkeys(chain.from_iterable(rows))}
            del columns["image"]
            writers = {
                f"imagej/{name}_RoiSet.zip": partial(_write_rois, outlines, annotation.axes),
                f"qupath/{name}.geojson": partial(_write_geojson, outlines),
                table_file(annotation.name): partial(write_features, columns=columns),
            }
        if frames and math.prod(without("T", annotation.axes, annotation.objects.shape)) > MAX_PIXELS:
            notices.append(f"{annotation.name} is too large to train on, so no images of it were written.")
            frames.clear()
        pairs = (_pair(annotation, frame, list(boxes), name) for frame, boxes in frames.items())
        ledger.replace(annotation.name, chain([writers], pairs))
    if ledger.is_new:
        raise ValueError("There are no objects to export; commit some first.")
    ledger.finish(stays)
    return notices


def _pair(annotation: Annotation, frame: Frame, ids: list[int], name: str) -> dict[str, Writer]:
    """One frame, as ([Z,] Y, X[, C]), and its masks with ids from 1."""
    pixels, objects = map(np.asarray, annotation.frame(frame))
    axes = annotation.axes.replace("T", "")
    order = [axes.index(letter) for letter in "ZYX" if letter in axes]
    image = np.moveaxis(pixels, 0, -1).transpose(*order, -1) if len(pixels) > 1 else pixels[0].transpose(order)
    masks = (np.searchsorted(ids, objects, "right") * (objects != 0)).astype(label_type(len(ids))).transpose(order)
    name += "".join(f"_t{at:03}" for at in frame)
    files = {f"cellpose/{name}.tif": image, f"cellpose/{name}_masks.tif": masks}
    files |= {f"stardist/images/{name}.tif": image, f"stardist/masks/{name}.tif": masks}

    def write(data: np.ndarray, path: Path) -> None:
        tifffile.imwrite(
            path, data, photometric="minisblack", planarconfig="contig" if data.ndim > len(order) else None
        )

    return {file: partial(write, data) for file, data in files.items()}


def _rows(annotation: Annotation, frames: dict[Frame, dict[int, Box]]) -> Iterator[dict[str, object]]:
    table = annotation.table
    row_of = {key: row for row, key in enumerate(row_keys(table))}
    for frame, boxes in frames.items():
        for number, (label, box) in enumerate(boxes.items(), 1):
            mask = np.asarray(annotation.objects[box]) == label
            in_track = row_of.get((label, frame[0])) if frame else None
            at = row_of.get((label, None), in_track)
            own = {} if at is None else {name: column[at] for name, column in table.items()}
            if in_track is not None:
                del own["frame"]
            times = {f"frame{axis or ''}": at for axis, at in enumerate(frame)}
            shape = shape_measures(mask.reshape(without("T", annotation.axes, mask.shape)), annotation.spacing)
            row = {"image": annotation.name, **times, "label": number, "index": label, **shape}
            yield row | {
                f"own_{name}" if name in row else name: value for name, value in own.items() if name != "index"
            }


def _outlines(annotation: Annotation, frames: dict[Frame, dict[int, Box]]) -> Iterator[Outline]:
    """Along the pixels' edges, so that filling an outline gives the same pixels again."""
    axes = annotation.axes
    plane, counts = (axes.index("Y"), axes.index("X")), without("ZYX", axes, annotation.objects.shape)
    for frame, boxes in frames.items():
        for label, box in boxes.items():
            mask = np.moveaxis(np.asarray(annotation.objects[box]) == label, plane, (-2, -1))
            corner = np.add([box[axis].start for axis in reversed(plane)], annotation.corner)
            for z, part in enumerate(
                mask.reshape(-1, *mask.shape[-2:]), box[axes.index("Z")].start if "Z" in axes else 0
            ):
                rows, ends = np.nonzero(np.diff(np.pad(part, ((0, 0), (1, 1)))))
                if len(rows):
                    runs = shapely.box(ends[::2], rows[::2], ends[1::2], rows[::2] + 1)
                    outline = shapely.transform(
                        shapely.union_all(runs).simplify(0), partial(_placed, annotation, corner)
                    )
                    yield label, z, int(np.ravel_multi_index(frame, counts)) if frame else 0, outline


def _placed(annotation: Annotation, corner: np.ndarray, points: np.ndarray) -> np.ndarray:
    return (points + corner) * annotation.zoom


def _write_geojson(outlines: list[Outline], path: Path) -> None:
    features = [
        {
            "type": "Feature",
            "geometry": {**outline.__geo_interface__, "plane": {"c": -1, "z": z, "t": t}},
            "properties": {"objectType": "annotation", "name": str(label)},
        }
        for label, z, t, outline in outlines
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), encoding="utf-8")


def _write_rois(outlines: list[Outline], axes: str, path: Path) -> None:
    rois = []
    for label, z, t, outline in outlines:
        rings = [np.array(ring.coords)[:-1] for ring in shapely.get_rings(shapely.get_parts(outline))]
        roi = roifile.ImagejRoi.frompoints(np.concatenate(rings).round().astype(np.int32))
        roi.roitype, roi.name = (
            roifile.ROI_TYPE.POLYGON,
            f"{label:04}" + f"-z{z}" * ("Z" in axes) + f"-t{t}" * ("T" in axes),
        )
        if len(rings) > 1:  # holes or pieces: a composite of paths, in which 0 moves, 1 draws and 4 closes
            steps = [[*np.column_stack([np.arange(len(ring)) > 0, ring]).ravel(), 4] for ring in rings]
            roi.multi_coordinates = np.concatenate(steps).astype(np.float32)
            roi.roitype, roi.shape_roi_size = roifile.ROI_TYPE.RECT, len(roi.multi_coordinates)
            roi.n_coordinates, roi.integer_coordinates = 0, None
        roi.z_position, roi.t_position = (z + 1) * ("Z" in axes), (t + 1) * ("T" in axes)
        roi.position = 0 if roi.z_position and roi.t_position else roi.z_position + roi.t_position
        rois.append(roi)
    roifile.roiwrite(path, rois, mode="w")
