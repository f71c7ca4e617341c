"""Seeds from GeoJSON, as QuPath exports its annotations: in pixels from the image's corner, with classes."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus._data.seeds import Label
from napari_l1plus._data.shapes import Shape
from napari_l1plus._io.drawings import Drawing, Mark, drawn_label
from napari_l1plus._io.faults import FileFault, one_line
from napari_l1plus._io.text import read_any_json


def read_geojson(path: Path, background: int | None) -> Drawing:
    content = read_any_json(path)
    features = content.get("features", [content]) if isinstance(content, dict) else content
    if not isinstance(features, list):
        raise FileFault(f"{path} is not GeoJSON; export the annotations from QuPath as a FeatureCollection.")
    marks = []
    for number, feature in enumerate(features, 1):
        try:
            if (geometry := feature.get("geometry", feature)) is not None:
                plane = geometry.get("plane") or {}  # QuPath leaves out the first
                index = {letter: int(plane.get(letter.lower(), 0)) for letter in "ZT"}
                shapes = _shapes(geometry, _label(feature.get("properties") or {}))
                marks += [Mark(shape, f"feature {number}", index) for shape in shapes]
        except (AttributeError, KeyError, TypeError, ValueError, IndexError, OverflowError, RecursionError) as error:
            cause = f"{type(error).__name__}: {one_line(error)[:80]}"
            raise FileFault(f"{path}, feature {number}, is not GeoJSON ({cause}); export it again.") from error
    return Drawing(path, marks, background)


def _label(properties: dict[str, Any]) -> Label:
    """Its class, or failing that its name."""
    name = properties.get("classification") or properties.get("name")
    if isinstance(name, dict):
        name = name.get("name") or ": ".join(name.get("names", ()))
    return drawn_label(name)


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
