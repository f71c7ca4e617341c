"""Open a file of points or shapes. Its name tells its kind, and the keys of a JSON file tell who wrote it."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from napari_l1plus._io.drawings import Drawing
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.seed_geojson import read_geojson
from napari_l1plus._io.seed_instances import read_coco, read_labelme
from napari_l1plus._io.seed_rois import read_rois
from napari_l1plus._io.seed_tables import read_table
from napari_l1plus._io.text import read_any_json

_KEYS = {
    "COCO": [{"images", "annotations"}],
    "labelme": [{"shapes"}],
    "GeoJSON": [{"features"}, {"geometry"}, {"coordinates"}, {"geometries"}],
}


def read_drawing(
    path: Path, background: int | None, seed_units: str | None = None, image: Path | None = None
) -> Drawing | None:
    """The points and shapes in a file, or None if it is of another kind, such as a label image.

    The name of the `image` chooses among those of a COCO file.
    """
    suffix = path.suffix.lower()
    if suffix in (".geojson", ".json"):
        kind = _kind_of(content := read_any_json(path))
        if kind is None:
            keys = (
                f" (it has {', '.join(map(repr, list(content)[:4]))})" if content and isinstance(content, dict) else ""
            )
            raise FileFault(f"{path} is JSON{keys}, but not GeoJSON, COCO or labelme; give shapes in one of these.")
        if kind == "COCO":
            return read_coco(path, content, background, image)
        return (read_labelme if kind == "labelme" else read_geojson)(path, content, background)
    if suffix in (".csv", ".tsv", ".txt", ".xls"):  # older versions of Fiji call their text .xls
        return read_table(path, background, seed_units)
    return read_rois(path, background) if suffix in (".roi", ".zip") else None


def is_coco(path: Path) -> bool:
    return path.suffix.lower() == ".json" and path.is_file() and _kind_of(read_any_json(path)) == "COCO"


def is_other_json(path: Path) -> bool:
    """Whether it is a report, a scanner's sidecar or the like. A damaged file may have held shapes."""
    with suppress(FileFault):
        return path.suffix.lower() == ".json" and _kind_of(read_any_json(path)) is None
    return False


def _kind_of(content: object) -> str | None:
    if isinstance(content, list):  # QuPath also exports a bare list of features
        return (
            "GeoJSON" if not content or (isinstance(content[0], dict) and _kind_of(content[0]) == "GeoJSON") else None
        )
    keys = set(content) if isinstance(content, dict) else set()
    return next((kind for kind, choices in _KEYS.items() if any(each <= keys for each in choices)), None)
