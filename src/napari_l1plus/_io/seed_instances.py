"""Objects from COCO and labelme. Each is an instance of a class, in pixels from the image's corner."""

from __future__ import annotations

import base64
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import shapely
from PIL import Image

from napari_l1plus._arrays.boxes import bounds
from napari_l1plus._data.shapes import Shape, ellipse
from napari_l1plus._io.drawings import Drawing, Mark, drawn_label
from napari_l1plus._io.faults import FileFault, from_extra, one_line
from napari_l1plus._io.limits import check_piece
from napari_l1plus._io.pixel_outlines import outline_of, rings_of


def read_coco(path: Path, content: Any, background: int | None, image: Path | None) -> Drawing:
    with _following(path, "COCO"):
        entry, notes = _entry_of(path, content["images"], image)
        classes = {each["id"]: _name(each["name"]) for each in content.get("categories") or ()}
        own = [(n, each) for n, each in enumerate(content["annotations"], 1) if each["image_id"] == entry["id"]]
        size = _size(entry.get("height"), entry.get("width"))
    marks = []
    for number, each in own:
        with _following(f"{path}, annotation {number},", "COCO"):
            if isinstance(drawn := each.get("segmentation") or [], dict):
                areas = _outlined(_decoded(path, drawn), (0, 0))
            else:  # its polygons add up, even where they overlap
                areas = [[np.reshape(polygon, (-1, 2))] for polygon in drawn if polygon]
            name = classes.get(each.get("category_id"), "")
            marks += [_mark("area", paths, f"annotation {number}", name, number) for paths in areas]
    if not marks:
        raise FileFault(f"{path} outlines nothing on this image; export polygons or masks, not only boxes.")
    boxes = len(own) - len({mark.instance for mark in marks})
    notes += [f"{boxes} annotation(s) with no outline were left out."] if boxes else []
    return Drawing(path, marks, background, notes, size=size)


def read_labelme(path: Path, content: Any, background: int | None) -> Drawing:
    with _following(path, "labelme"):
        shapes, size = list(content["shapes"]), _size(content.get("imageHeight"), content.get("imageWidth"))
    marks = []
    for number, each in enumerate(shapes, 1):
        with _following(f"{path}, shape {number},", "labelme"):
            name, group = _name(each["label"]), each.get("group_id")
            instance = number if group is None else (name, str(group))
            parts = () if name == "__ignore__" else _labelme_parts(path, each)
            marks += [_mark(kind, paths, f"shape {number}", name, instance) for kind, paths in parts]
    return Drawing(path, marks, background, size=size)


@contextmanager
def _following(place: object, kind: str) -> Iterator[None]:
    try:
        yield
    except FileFault:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, OSError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else one_line(error)[:80]
        raise FileFault(f"{place} does not follow {kind}'s format ({cause}); correct it there.") from error


def _name(value: object) -> str:
    return "" if value is None else str(value)


def _size(height: Any, width: Any) -> tuple[int, int] | None:
    return (int(height), int(width)) if height and width else None


def _mark(kind: Any, paths: list[np.ndarray], place: str, class_name: str, instance: Hashable) -> Mark:
    """The paths are (x, y). labelme calls the background `_background_`."""
    shape = Shape(kind, [np.array(path, float)[:, [1, 0]] - 0.5 for path in paths], drawn_label(class_name.strip("_")))
    return Mark(shape, place, {}, class_name=class_name, instance=instance)


def _entry_of(path: Path, entries: list[Any], image: Path | None) -> tuple[Any, list[str]]:
    """The one whose path ends most like the image's, whatever their suffixes; or a lone entry, with a notice."""

    def likeness(entry: Any) -> tuple[int, bool]:
        named = PureWindowsPath(entry["file_name"])  # it takes either slash
        own, other = (each.with_suffix("").parts[::-1] for each in (named, image or named))
        return [*map(str.__eq__, own, other), False].index(False), image is not None and named.name == image.name

    scores = list(map(likeness, entries))
    best = [entry for entry, score in zip(entries, scores, strict=True) if score == max(scores)]
    if len(entries) != 1 and not (image and len(best) == 1 and max(scores)[0]):
        names = ", ".join(entry["file_name"] for entry in best[:3]) + ", ..." * (len(best) > 3)
        wanted = image.name if image else "this image"
        raise FileFault(f"{path} lists {names}, and no single one is {wanted}; give the image under its name there.")
    if image and not max(scores)[0]:
        return best[0], [f"{path.name} was drawn on {best[0]['file_name']}, not {image.name}; check that they match."]
    return best[0], []


def _decoded(path: Path, runs: dict[str, Any]) -> np.ndarray:
    coco = from_extra("pycocotools.mask", f"{path} holds masks in COCO's run lengths")
    height, width = map(int, runs["size"])
    check_piece(path, (height, width), 1)
    runs = coco.frPyObjects(runs, height, width) if isinstance(runs["counts"], list) else runs
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of its own use of NumPy
        mask = coco.decode(runs)
    if np.count_nonzero(mask) != coco.area(runs):  # it leaves garbage where the runs do not reach
        raise ValueError("its runs end before its mask does")
    return mask > 0


def _outlined(mask: np.ndarray, corner: Any) -> list[list[np.ndarray]]:
    """One area, or none of an empty mask."""
    if (box := bounds(mask)) is None:
        return []
    return [[ring + corner + (box[1].start, box[0].start) for ring in rings_of(outline_of(mask[box]))]]


def _labelme_parts(path: Path, shape: Any) -> list[tuple[str, list[np.ndarray]]]:
    kind, points = shape.get("shape_type") or "polygon", np.array(shape["points"], float).reshape(-1, 2)
    if kind in ("point", "points"):
        return [("point", [point[None]]) for point in points]
    if kind in ("line", "linestrip"):
        return [("line", [points])]
    if kind == "mask":
        with Image.open(BytesIO(base64.b64decode(shape["mask"])), formats=["PNG"]) as picture:
            check_piece(path, picture.size, 4)
            return [("area", paths) for paths in _outlined(np.asarray(picture) > 0, points[0].astype(int))]
    if kind == "circle":
        reach = np.linalg.norm(points[1] - points[0])
        points = ellipse(points[0] + reach * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]))
    elif kind == "rectangle":
        points = shapely.get_coordinates(shapely.box(*points.min(axis=0), *points.max(axis=0)))
    elif kind not in ("polygon", "oriented_rectangle"):
        raise ValueError(f"the shape_type {kind!r} is unknown")
    return [("area", [points])]
