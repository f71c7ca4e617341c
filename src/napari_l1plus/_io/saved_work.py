"""Save and reopen an annotation: a folder of label images, a table and a manifest. See docs/saved-format.md.

Each save writes its data under new names and then replaces the manifest, in one rename. So at every instant the
manifest names one whole save.
"""

from __future__ import annotations

import os
import re
import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus._arrays.sparse import empty_labels, filled_blocks, is_lazy
from napari_l1plus._data.options import Options
from napari_l1plus._io.atomic import Writer, publish
from napari_l1plus._io.faults import FileFault, damaged, reading, require_content, size_text, writing
from napari_l1plus._io.features import column_types, read_features, write_features
from napari_l1plus._io.images import open_raster
from napari_l1plus._io.label_files import narrowest_type, write_array
from napari_l1plus._io.raster import Axis
from napari_l1plus._io.settings import MANIFEST, checked_options
from napari_l1plus._io.text import read_json, write_json

SUFFIX = ".l1plus"
FORMAT = "napari-l1plus saved work"
VERSION = 1
_DATA_FILE = re.compile(r"([a-z_]+)-([0-9]+)\.(tif|ome\.zarr|csv)")
_STAGE = re.compile(r"\..*\.partial-.*")


@dataclass(frozen=True)
class ImageReference:
    name: str
    path: Path | None = None
    shape: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class SavedWork:
    """`axes`, `scale`, `translate` and `units` describe the seeds; `image_axes` describes the first image."""

    seeds: Any
    axes: str
    objects: Any = None
    features: dict[str, list[Any]] = field(default_factory=dict)
    options: Options = field(default_factory=Options)
    images: tuple[ImageReference, ...] = ()
    image_axes: str | None = None
    scale: tuple[float, ...] | None = None
    translate: tuple[float, ...] | None = None
    units: tuple[str | None, ...] | None = None
    affine: list[list[float]] | None = None
    names: dict[str, str] = field(default_factory=dict)
    other_labels: dict[str, Any] = field(default_factory=dict)
    widget: dict[str, Any] = field(default_factory=dict)

    @property
    def grid(self) -> tuple[Axis, ...]:
        count = len(self.axes)
        columns = self.scale or [None] * count, self.units or [None] * count, self.translate or [0.0] * count
        return tuple(Axis.stated(*parts) for parts in zip(self.axes, *columns, strict=True))


def is_saved_work(path: str | os.PathLike[str]) -> bool:
    manifest = _folder(Path(path)) / MANIFEST
    with suppress(OSError, ValueError):
        # The suffix is enough, so that damaged work reaches `load_work` and is explained.
        return manifest.is_file() and (manifest.parent.suffix == SUFFIX or read_json(manifest).get("format") == FORMAT)
    return False


def suffixed(path: Path) -> Path:
    """The name that a save takes. An earlier save keeps its own."""
    return path if path.suffix == SUFFIX or is_saved_work(path) else path.with_name(path.name + SUFFIX)


def save_work(work: SavedWork, path: str | os.PathLike[str]) -> Path:
    """Save in a new folder, or over an earlier save. Returns the folder."""
    folder = suffixed(_folder(Path(path)))
    arrays = {**work.other_labels, "seeds": work.seeds} | ({} if work.objects is None else {"objects": work.objects})
    with writing(folder):
        present = [entry.name for entry in folder.iterdir()] if folder.exists() else []
        earlier = _earlier_files(folder, present)
    number = 1 + max((int(found[2]) for found in map(_DATA_FILE.fullmatch, present) if found), default=0)
    writers: dict[Path, Writer] = {}
    labels = {}
    for role, array in arrays.items():
        name = f"{role}-{number}" + (".ome.zarr" if is_lazy(array) else ".tif")
        if not _DATA_FILE.fullmatch(name) or len(array.shape) != len(work.axes):
            raise ValueError(f"The {role!r} labels, of shape {array.shape}, cannot be saved with the axes {work.axes}.")
        dtype = np.dtype(array.dtype)
        stored = dtype if is_lazy(array) else narrowest_type(array)
        writers[folder / name] = partial(write_array, data=array, grid=work.grid, dtype=stored)
        labels[role] = {"file": name, "shape": array.shape, "dtype": dtype.name}
    table = {"file": f"objects-{number}.csv", "columns": column_types(work.features)} if work.features else None
    if work.features:
        writers[folder / f"objects-{number}.csv"] = partial(write_features, columns=work.features)
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "images": [_reference(image, folder) for image in work.images],
        "labels": labels,
        "features": table,
        "options": asdict(work.options),
    }
    for key in ("axes", "image_axes", "scale", "translate", "units", "affine", "names", "widget"):
        manifest[key] = getattr(work, key)
    publish(writers | {folder / MANIFEST: partial(write_json, content=manifest)}, overwrite=True)
    for stale in (folder / name for name in earlier):
        with suppress(OSError):
            shutil.rmtree(stale) if stale.is_dir() else stale.unlink()
    return folder


def load_work(path: str | os.PathLike[str]) -> SavedWork:
    """The arrays are copies in memory, so painting on them leaves the save as it is."""
    folder = _folder(Path(path))
    with reading(folder / MANIFEST):
        manifest = _manifest(folder)
        arrays = {role: _labels(folder, entry, manifest["axes"]) for role, entry in manifest["labels"].items()}
        table = manifest.get("features")
        tuples = {key: manifest.get(key) and tuple(manifest[key]) for key in ("scale", "translate", "units")}
        if any(len(each) != len(manifest["axes"]) for each in (arrays["seeds"].shape, *tuples.values()) if each):
            raise damaged(folder / MANIFEST, "its axes do not match its labels")
        return SavedWork(
            seeds=arrays.pop("seeds"),
            objects=arrays.pop("objects", None),
            other_labels=arrays,
            axes=manifest["axes"],
            features=read_features(_member(folder, table), table["columns"]) if table else {},
            options=Options(**checked_options(folder / MANIFEST, manifest["options"])),
            images=tuple(_located(image, folder) for image in manifest["images"]),
            image_axes=manifest.get("image_axes"),
            affine=manifest.get("affine"),
            names=manifest.get("names", {}),
            widget=manifest.get("widget", {}),
            **tuples,
        )


def _folder(path: Path) -> Path:
    return path.parent if path.name == MANIFEST else path


def _manifest(folder: Path) -> dict[str, Any]:
    require_content(folder)
    manifest = read_json(folder / MANIFEST)
    if manifest.get("format") != FORMAT:
        raise FileFault(f"{folder} is not saved work of napari-l1plus; choose another folder.")
    if manifest.get("version") != VERSION:
        raise FileFault(f"{folder} has format version {manifest.get('version')}; update napari-l1plus to use it.")
    return manifest


def _earlier_files(folder: Path, present: list[str]) -> list[str]:
    """What this save will replace: the files that the manifest names, and any that a killed save left."""
    stages = [name for name in present if _STAGE.fullmatch(name)]
    if MANIFEST not in present:
        if any(not name.startswith(".") and not _DATA_FILE.fullmatch(name) for name in present):
            raise FileFault(f"{folder} holds other files; save under another name.")
        return stages
    with reading(folder / MANIFEST):
        manifest = _manifest(folder)
        entries = [*manifest["labels"].values(), manifest.get("features")]
        return stages + [_member(folder, entry).name for entry in entries if entry and entry["file"] in present]


def _member(folder: Path, entry: dict[str, Any]) -> Path:
    if not _DATA_FILE.fullmatch(entry["file"]):  # a manifest must not reach outside its folder
        raise damaged(folder / MANIFEST, f"it names the file {entry['file']!r}")
    return folder / entry["file"]


def _labels(folder: Path, entry: dict[str, Any], axes: str) -> Any:
    path, shape, dtype = _member(folder, entry), tuple(entry["shape"]), np.dtype(entry["dtype"])
    raster = open_raster(path)
    stored, order = raster.data, list(range(len(raster.shape)))
    if path.is_dir() and sorted(raster.axes) == sorted(axes):  # OME-Zarr has an order of its own
        order = np.argsort(list(raster.axes), stable=True)[np.argsort(np.argsort(list(axes), stable=True))].tolist()
    if [stored.shape[at] for at in order if stored.shape[at] > 1] != [
        n for n in shape if n > 1
    ] or dtype.kind not in "biu":
        raise damaged(path, f"it should hold {size_text(shape)} labels, but is {size_text(stored.shape)}")
    dtype = np.promote_types(dtype, stored.dtype) if stored.dtype.itemsize > dtype.itemsize else dtype
    with reading(path):
        if not path.is_dir():
            return np.asarray(stored).reshape(shape).astype(dtype)
        labels = empty_labels(shape, dtype)
        for box, values in filled_blocks(stored):
            labels[tuple(box[at] for at in order)] = values.transpose(order)
        return labels


def _reference(image: ImageReference, folder: Path) -> dict[str, Any]:
    absolute = relative = None
    if image.path is not None:
        absolute = Path(os.path.abspath(image.path)).as_posix()
        with suppress(ValueError):  # on another drive
            relative = Path(os.path.relpath(absolute, folder)).as_posix()
    return {"name": image.name, "path": absolute, "relative_path": relative, "shape": image.shape}


def _located(image: dict[str, Any], folder: Path) -> ImageReference:
    """Where the image lay relative to the work comes first, since the two are usually moved together."""
    given = [image[key] for key in ("relative_path", "path") if image.get(key)]
    places = [Path(os.path.abspath(folder / place)) for place in given]
    found = next(filter(os.path.exists, places), places[-1] if places else None)
    return ImageReference(image["name"], found, tuple(image["shape"]))
