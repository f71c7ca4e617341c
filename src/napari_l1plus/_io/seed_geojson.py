"""Seeds from GeoJSON, as QuPath exports its annotations: in pixels from the image's corner, with classes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus._data.seeds import Label
from napari_l1plus._data.shapes import Shape
from napari_l1plus._io.drawings import Drawing, Mark, drawn_label
from napari_l1plus._io.faults import FileFault, one_line

_DETECTIONS = ("cell", "detection", "PathCellObject", "PathDetectionObject")  # the last two are of QuPath 0.2


def read_geojson(path: Path, content: Any, background: int | None) -> Drawing:
    features = content.get("features", [content]) if isinstance(content, dict) else content
    if not isinstance(features, list):
        raise FileFault(f"{path} is not GeoJSON; export the annotations from QuPath as a FeatureCollection.")
    marks = []
    for number, feature in enumerate(features, 1):
        try:
            if (geometry := feature.get("geometry", feature)) is not None:
                plane = geometry.get("plane") or {}  # QuPath leaves out the first
                index = {letter: int(plane.get(letter.lower(), 0)) for letter in "ZT"}
                about = feature.get("properties") or {}
                name, class_name = _text(about.get("name")), _text(about.get("classification"))
                kind = about.get("objectType") or about.get("object_type") or feature.get("id")
                instance = number if kind in _DETECTIONS else None
                shapes = _shapes(geometry, drawn_label(class_name or name))
                marks += [Mark(shape, f"feature {number}", index, name, class_name, instance) for shape in shapes]
        except (AttributeError, KeyError, TypeError, ValueError, IndexError, OverflowError, RecursionError) as error:
            cause = f"{type(error).__name__}: {one_line(error)[:80]}"
            raise FileFault(f"{path}, feature {number}, is not GeoJSON ({cause}); export it again.") from error
    if any(mark.instance for mark in marks):  # the annotations then say where QuPath looked for its cells
        marks = [replace(mark, is_region=not mark.instance) for mark in marks]
    return Drawing(path, marks, background)


def _text(name: Any) -> str:
    if isinstance(name, dict):
        name = name.get("name") or ": ".join(name.get("names", ()))
    return str(name or "")


def _shapes(geometry: dict[str, Any], label: Label) -> Iterator[Shape]:
    kind = geometry["type"].removeprefix("Multi")
    if kind == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _shapes(member, label)
        return
    parts = geometry["coordinates"] if geometry["type"] != kind else [geometry["coordinates"]]
    lines = {"Point": [[part] for part in parts], "LineString": parts, "Polygon": parts}[kind]
    lines = [ring for part in parts for ring in part] if kind == "Polygon" else lines
    paths = [np.array(line, float)[:, [1, 0]] - 0.5 for line in lines]
    if kind == "Point":
        yield from (Shape("point", [path], label) for path in paths)
    elif paths:
        yield Shape("area" if kind == "Polygon" else "line", paths, label)
