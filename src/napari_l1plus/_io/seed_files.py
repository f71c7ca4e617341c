"""Open a file of points or shapes. Its name tells its kind."""

from __future__ import annotations

from pathlib import Path

from napari_l1plus._io.drawings import Drawing
from napari_l1plus._io.seed_geojson import read_geojson
from napari_l1plus._io.seed_rois import read_rois
from napari_l1plus._io.seed_tables import read_table


def read_drawing(path: Path, background: int | None, seed_units: str | None = None) -> Drawing | None:
    """The points and shapes in a file, or None if it is of another kind, such as a label image."""
    suffix = path.suffix.lower()
    if suffix in (".geojson", ".json"):
        return read_geojson(path, background)
    if suffix in (".csv", ".tsv", ".txt", ".xls"):  # older versions of Fiji call their text .xls
        return read_table(path, background, seed_units)
    return read_rois(path, background) if suffix in (".roi", ".zip") else None
