"""Write annotations for other tools: Cellpose, StarDist, COCO, ImageJ, QuPath, trackers and a spreadsheet."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import roifile
import shapely
import tifffile

from napari_l1plus._arrays.labels import label_boxes, label_type
from napari_l1plus._arrays.types import Box
from napari_l1plus._data.axes import Frame, without
from napari_l1plus._data.checks import MAX_PIXELS
from napari_l1plus._data.kinds import UNNAMED
from napari_l1plus._io.annotation import Annotation, table_columns
from napari_l1plus._io.atomic import Writer
from napari_l1plus._io.coco_export import coco_entry, join_coco, write_coco_part
from napari_l1plus._io.csv_text import join_features, write_features
from napari_l1plus._io.export_ledger import Ledger, flat_name, kind_folder, table_file
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.label_files import narrowest_type, write_array
from napari_l1plus._io.meshes import write_meshes
from napari_l1plus._io.pixel_outlines import outline_of, rings_of
from napari_l1plus._io.raster import plain_grid
from napari_l1plus._io.result_tables import KindTable, Measurer, image_rows
from napari_l1plus._io.track_files import Files, ctc_files, geff_files
from napari_l1plus._ops.frames import frame_of
from napari_l1plus._ops.measure import basic_measures, frame_columns
from napari_l1plus._ops.surfaces import surfaces
from napari_l1plus._progress import checkpoint

Outline = tuple[int, int, int, shapely.Geometry]  # an object's id, a slice, a frame, and its outline there
_ALL = ""  # in the ledger, the owner of a file that covers every image


def export(
    annotations: Iterable[Annotation], folder: Path, stays: Callable[[str], bool] = lambda _: False
) -> list[str]:
    """Write to a new folder, or bring an earlier export up to date. Returns notices of what was left out.

    The kinds of one image follow one another.
    Any other image of the earlier export is deleted from it, unless it `stays`.
    """
    ledger, notices = Ledger(folder, stays), list[str]()
    for name, group in groupby(annotations, attrgetter("name")):
        checkpoint(f"exporting {name}")
        kinds = list(group)
        ledger.claim(name, kinds[0].source)
        ledger.replace(name, ())
        tables = Measurer().tables(kinds)
        for table in tables:
            own, files = kind_folder(table.annotation.kind), _files(table, notices)
            ledger.replace(name, ({own + file: write for file, write in writers.items()} for writers in files))
            notices += table.notices
        if any(table.boxes or ("size" in table.rows and table.rows["size"].any()) for table in tables):
            ledger.replace(name, [{table_file(name, part): write for part, write in table_writers(tables).items()}])
    if ledger.is_new:
        raise ValueError("There are no objects to export; commit some first.")
    ledger.finish(lambda image: image != _ALL and stays(image))
    for part in "images", "tracks", "regions":
        if parts := ledger.parts(part):
            ledger.replace(_ALL, [{f"{part}.csv": partial(join_features, tables=parts, column="image")}])
    for own in ledger.kind_folders():
        if parts := ledger.parts("json", own):
            ledger.replace(_ALL, [{f"{own}coco/annotations.json": partial(join_coco, parts.values())}])
    if ledger.kind_folders() <= {""} and len(ledger.parts("json")) < len(ledger.parts("csv")):
        notices.append("COCO's file lacks the images that an earlier release exported; export those again.")
    return [*dict.fromkeys(notices), *_stale_flows(folder, ledger.written_files)]


def table_writers(tables: list[KindTable]) -> dict[str, Writer]:
    """An image's part of each table, by the suffix of its file. Objects that a filter leaves out are in none."""
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list, images=[image_rows(tables)])
    for table in tables:
        kind, rows = table.annotation.kind, table.rows[table.kept]
        if not kind.is_regions:  # the number that each has in the exported masks
            times = list(frame_columns(range(table.annotation.axes.count("T"))))
            rows.insert(len(times), "label", rows.groupby(times or np.zeros(len(rows))).cumcount() + 1)
        for part, own in ("regions" if kind.is_regions else "csv", rows), ("tracks", table.tracks):
            if own is not None and len(own):
                named = {"kind": kind.name} if tables[1:] or kind.name != UNNAMED[0] else {}
                parts[part].append(own.assign(**named)[[*named, *own]].astype(object))
    return {part: partial(write_features, columns=table_columns(pd.concat(own))) for part, own in parts.items()}


def _files(table: KindTable, notices: list[str]) -> Iterator[dict[str, Writer]]:
    """Those of one kind, in groups that appear together."""
    annotation, frames = table.filtered(), defaultdict[Frame, dict[int, Box]](dict)
    for (frame, label), box in sorted(label_boxes(annotation.objects, annotation.axes).items()):
        frames[frame][label] = box
    if not frames:
        return
    name, outlines = flat_name(annotation.name), list(_outlines(annotation, frames))
    named = table.rows[table.rows["class"].notna()] if "class" in table.rows else {"index": [], "class": []}
    classes = dict(zip(named["index"], named["class"], strict=True))
    yield {
        f"imagej/{name}_RoiSet.zip": partial(_write_rois, outlines, annotation.axes),
        f"qupath/{name}.geojson": partial(_write_geojson, outlines, classes),
    }
    if math.prod(without("T", annotation.axes, annotation.objects.shape)) > MAX_PIXELS:
        notices.append(f"{annotation.name} is too large to train on, so no images of it were written.")
        yield from _training(annotation, {}, name, classes)
        return
    if annotation.kind.is_regions:  # its labels are classes, which the tools for objects would take for ids
        labels, grid = annotation.objects, plain_grid(annotation.axes)
        yield {f"labels/{name}.tif": partial(write_array, data=labels, grid=grid, dtype=narrowest_type(labels))}
    else:
        yield from _training(annotation, frames, name, classes)
        yield from _tracks(annotation, name, notices)
    for frame in frames if "Z" in annotation.axes else ():
        space = annotation.axes.replace("T", ""), annotation.spacing, annotation.unit
        meshes = dict(surfaces(frame_of(annotation.objects, annotation.axes, frame)))
        yield {f"meshes/{_frame_name(name, frame)}.ply": partial(write_meshes, meshes, *space)}


def _frame_name(name: str, frame: Frame) -> str:
    return name + "".join(f"_t{at:03}" for at in frame)


def _training(
    annotation: Annotation, frames: dict[Frame, dict[int, Box]], name: str, classes: dict[int, str]
) -> Iterator[dict[str, Writer]]:
    """Each frame as ([Z,] Y, X[, C]) with ids from 1. Cellpose and COCO take only planes, so they get its slices."""
    axes, entries = annotation.axes.replace("T", ""), []
    order = [axes.index(letter) for letter in "ZYX" if letter in axes]
    for frame, boxes in frames.items():
        pixels, objects = map(np.asarray, annotation.frame(frame))
        image = np.moveaxis(pixels, 0, -1).transpose(*order, -1) if len(pixels) > 1 else pixels[0].transpose(order)
        masks = (np.searchsorted([*boxes], objects, "right") * (objects != 0)).astype(label_type(len(boxes)))
        masks, own = masks.transpose(order), _frame_name(name, frame)
        yield _pair(image, masks, f"stardist/images/{own}.tif", f"stardist/masks/{own}.tif")
        names = {number: classes[label] for number, label in enumerate(boxes, 1) if label in classes}
        for index in map(tuple, np.argwhere(masks.any(axis=(-2, -1)))):
            plane = f"cellpose/{own}" + "".join(f"_z{at:03}" for at in index)
            entries.append(coco_entry(f"{plane}.tif", masks[index], names))
            yield _pair(image[index], masks[index], f"{plane}.tif", f"{plane}_masks.tif")
    yield {table_file(name, "json"): partial(write_coco_part, entries)}


def _pair(image: np.ndarray, masks: np.ndarray, image_file: str, masks_file: str) -> Files:
    has_channels = image.ndim > masks.ndim
    is_colour = has_channels and image.shape[-1] == 3 and image.dtype == np.uint8  # which Pillow opens only as RGB
    layout: Any = {
        "photometric": "rgb" if is_colour else "minisblack",
        "planarconfig": "contig" if has_channels else None,
    }
    return {
        image_file: partial(tifffile.imwrite, data=image, **layout),
        masks_file: partial(tifffile.imwrite, data=masks, photometric="minisblack"),
    }


def _tracks(annotation: Annotation, name: str, notices: list[str]) -> Iterator[dict[str, Writer]]:
    """Measured anew, since the user's table may lack rows or columns."""
    objects, axes, own = annotation.objects, annotation.axes, annotation.table
    if axes.count("T") != 1 or "parent_id" not in own:
        return
    parents: Any = dict(zip(own["index"], own["parent_id"], strict=True))
    unit, along = str([*own.get("size_unit", ()), ""][0]).rpartition("^")[0], axes.index("T")
    to_world = np.diag(np.insert([*annotation.spacing, 1.0], along, 1))
    table = basic_measures(objects, [], axes, to_world, math.prod(annotation.spacing), unit, parents, along)
    for folder, files in (f"ctc/{name}_RES", partial(ctc_files, objects)), (f"geff/{name}.geff", geff_files):
        try:
            yield {f"{folder}/{file}": write for file, write in files(axes, table).items()}
        except FileFault as fault:
            notices.append(str(fault))


def _stale_flows(folder: Path, written: Iterable[str]) -> list[str]:
    """Cellpose leaves these when it trains, and the next time takes them in place of the masks."""
    names = (file.removesuffix("_masks.tif") + "_flows.tif" for file in written if file.endswith("_masks.tif"))
    if not (stale := sorted(name for name in names if (folder / name).exists())):
        return []
    return [f"Delete {stale[0]} and the other _flows.tif files, or Cellpose will train on the objects as they were."]


def _outlines(annotation: Annotation, frames: dict[Frame, dict[int, Box]]) -> Iterator[Outline]:
    axes = annotation.axes
    plane, counts = (axes.index("Y"), axes.index("X")), without("ZYX", axes, annotation.objects.shape)
    for frame, boxes in frames.items():
        for label, box in boxes.items():
            mask = np.moveaxis(np.asarray(annotation.objects[box]) == label, plane, (-2, -1))
            corner = np.add([box[axis].start for axis in reversed(plane)], annotation.corner)
            for z, part in enumerate(
                mask.reshape(-1, *mask.shape[-2:]), box[axes.index("Z")].start if "Z" in axes else 0
            ):
                if part.any():
                    outline = shapely.transform(outline_of(part), partial(_placed, annotation, corner))
                    yield label, z, int(np.ravel_multi_index(frame, counts)) if frame else 0, outline


def _placed(annotation: Annotation, corner: np.ndarray, points: np.ndarray) -> np.ndarray:
    return (points + corner) * annotation.zoom


def _write_geojson(outlines: list[Outline], classes: dict[int, str], path: Path) -> None:
    features = [
        {
            "type": "Feature",
            "geometry": {**outline.__geo_interface__, "plane": {"c": -1, "z": z, "t": t}},
            "properties": {"objectType": "annotation", "name": str(label)}
            | ({"classification": {"name": classes[label]}} if label in classes else {}),
        }
        for label, z, t, outline in outlines
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), encoding="utf-8")


def _write_rois(outlines: list[Outline], axes: str, path: Path) -> None:
    rois = []
    for label, z, t, outline in outlines:
        rings = rings_of(outline)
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
        if "Z" in axes:
            roi.z_position, roi.t_position, roi.position = z + 1, (t + 1) * ("T" in axes), (z + 1) * ("T" not in axes)
        elif "T" in axes:  # given a `t_position`, ImageJ would not go to the frame of a movie with one channel
            roi.position = t + 1
        rois.append(roi)
    roifile.roiwrite(path, rois, mode="w")
