"""Save and reopen an annotation: a folder of label images, a table and a manifest. See docs/saved-format.md.

Each save writes its data under new names and then replaces the manifest, in one rename. So at every instant the
manifest names one whole save. The save before it stays, under a manifest of its own.

The manifest describes the image and its first kind. Each entry of `other_kinds` has the keys that are a kind's own.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_l1plus._arrays.labels import labels_in
from napari_l1plus._arrays.sparse import empty_labels, filled_blocks, is_lazy
from napari_l1plus._data.examples import Example
from napari_l1plus._data.hints import Hints
from napari_l1plus._data.kinds import ClassExample, Kind, working_order
from napari_l1plus._data.options import Options
from napari_l1plus._io.atomic import Writer, is_stage, publish
from napari_l1plus._io.csv_text import write_features
from napari_l1plus._io.faults import FileFault, damaged, reading, require_content, size_text, writing
from napari_l1plus._io.image_references import ImageReference, RecordedImage
from napari_l1plus._io.images import open_raster
from napari_l1plus._io.label_files import narrowest_type, write_array
from napari_l1plus._io.raster import Axis
from napari_l1plus._io.settings import MANIFEST, checked_options
from napari_l1plus._io.text import read_json, write_json
from napari_l1plus._progress import Cancelled

if TYPE_CHECKING:
    import pandas as pd

    from napari_l1plus._io.saved_table import StoredTable

SUFFIX = ".l1plus"
FORMAT = "napari-l1plus saved work"
VERSION = 3
PREVIOUS = "previous.json"
_DATA_FILE = re.compile(r"([a-z0-9_]+)-([0-9]+)\.(tif|ome\.zarr|csv|json|npz)")


@dataclass(frozen=True)
class Summary:
    """What the manifest alone says of a save."""

    stamp: str  # no other save has it
    object_count: int
    uncommitted: bool  # whether it holds objects that are still to be committed
    image: RecordedImage | None
    kinds: tuple[Kind, ...]
    automatic: frozenset[str]  # the kinds whose objects come from a run on the folder
    saved_at: str  # it sorts by time, and is empty for versions 1 and 2


@dataclass(frozen=True, eq=False)
class SavedWork:
    """`axes`, `scale`, `translate` and `units` describe the seeds; `image_axes` describes the first image.

    It is the work of one `kind`, and holds that of the image's `other_kinds`.
    """

    seeds: Any
    axes: str
    objects: Any = None
    features: pd.DataFrame | None = None
    options: Options = field(default_factory=Options)
    images: tuple[ImageReference, ...] = ()
    image_axes: str | None = None
    scale: tuple[float, ...] | None = None
    translate: tuple[float, ...] | None = None
    units: tuple[str | None, ...] | None = None
    affine: list[list[float]] | None = None
    names: dict[str, str] = field(default_factory=dict)
    other_labels: dict[str, Any] = field(default_factory=dict)
    points: dict[str, Any] | None = None
    hints: Hints = field(default_factory=Hints)
    examples: tuple[Example, ...] = ()  # from other images
    lineage: dict[int, int] = field(default_factory=dict)  # each daughter's mother
    widget: dict[str, Any] = field(default_factory=dict)
    stamp: str | None = None  # of the save that it was loaded from
    kind: Kind = field(default_factory=Kind)
    is_automatic: bool = False  # whether a run on the folder made the objects, and no one has saved them since
    other_kinds: tuple[SavedWork, ...] = ()

    @property
    def kinds(self) -> list[SavedWork]:
        return [replace(self, other_kinds=()), *self.other_kinds]

    def of_kind(self, name: str | None) -> SavedWork:
        """The work of the kind with this name, or of the first. It holds the others."""
        kinds, names = self.kinds, [each.kind.name for each in self.kinds]
        if name is not None and name not in names:
            raise FileFault(f"The saved work has no kind {name!r}; choose one of {', '.join(names)}.")
        return replace(kinds.pop(0 if name is None else names.index(name)), other_kinds=tuple(kinds))

    @property
    def uncommitted(self) -> bool:
        """Whether this kind has more to commit. The strokes of regions stay after a commit."""
        waiting = (labels for role, labels in self.other_labels.items() if role in ("preview", "proposals"))
        if self.kind.is_regions:
            has_strokes = bool(labels_in(self.seeds)) and not self.widget.get("is_committed")
        else:
            has_strokes = bool(labels_in(self.seeds) - {self.options.background})
        return bool(has_strokes or self.widget.get("tracking") or any(map(labels_in, waiting)))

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


def save_work(work: SavedWork, path: str | os.PathLike[str], checked: bool = True) -> Path:
    """Save in a new folder, or over an earlier save. If `checked`, it counts only once it has been read back."""
    folder = suffixed(_folder(Path(path)))
    with writing(folder):
        present = [entry.name for entry in folder.iterdir()] if folder.exists() else []
        previous, stale = _earlier_files(folder, present)
    number = 1 + max((int(found[2]) for found in map(_DATA_FILE.fullmatch, present) if found), default=0)
    writers: dict[Path, Writer] = {}
    tables = [_stored_table(each.features) for each in work.kinds]
    first, *others = (
        _kind_entry(each, tables[at], folder, f"kind{at + 1}_" * (at > 0) + f"{{}}-{number}", writers)
        for at, each in enumerate(work.kinds)
    )
    manifest = {"format": FORMAT, "version": VERSION, "saved_at": datetime.now(UTC).isoformat()}
    manifest |= {"images": [image.entry(folder) for image in work.images], **first, "other_kinds": others}
    manifest |= {key: getattr(work, key) for key in ("axes", "image_axes", "scale", "translate", "units", "affine")}
    publish(writers, overwrite=False)
    try:
        for entry, each, table in zip(_by_kind(manifest), work.kinds, tables, strict=True) if checked else ():
            _check(folder, entry, _arrays(each), table)
        if previous != (_manifest(folder / MANIFEST) if (folder / MANIFEST).exists() else None):
            raise FileFault(f"{folder} was saved from elsewhere at the same time; save again.")
        manifests = ({PREVIOUS: previous} if previous else {}) | {MANIFEST: manifest}
        publish({folder / name: partial(write_json, content=each) for name, each in manifests.items()}, overwrite=True)
    except (ValueError, Cancelled):
        _delete(writers)
        raise
    _delete(folder / name for name in stale)
    return folder


def read_summary(folder: Path) -> Summary:
    with reading(folder / MANIFEST):
        entries = _by_kind(manifest := _manifest(folder / MANIFEST))
        if manifest.get("object_count") is None:  # version 1
            count = 0 if (objects := saved_labels(folder, "objects")) is None else len(labels_in(objects))
        else:
            count = sum(int(entry["object_count"]) for entry in entries)
        return Summary(
            _stamp(folder, manifest),
            count,
            any(entry.get("uncommitted") for entry in entries),
            next((RecordedImage.of(entry, folder) for entry in manifest["images"]), None),
            tuple(map(_kind, entries)),
            frozenset(_kind(entry).name for entry in entries if entry.get("automatic")),
            str(manifest.get("saved_at", "")),
        )


def saved_labels(folder: Path, role: str, place: int = 0) -> Any:
    """Those of the kind at this place. None if the save has none, or has lost their file."""
    with reading(folder / MANIFEST):
        manifest = _by_kind(_manifest(folder / MANIFEST))[place]
        entry = manifest["labels"].get(role)
        return _labels(folder, entry, manifest["axes"]) if entry and _member(folder, entry).exists() else None


def load_work(path: str | os.PathLike[str], image: Path | None = None) -> SavedWork:
    """The arrays are copies in memory. `image` is the first image's file, which is otherwise searched for."""
    folder = _folder(Path(path))
    with reading(file := folder / (PREVIOUS if Path(path).name == PREVIOUS else MANIFEST)):
        manifest = _manifest(file)
        recorded = [RecordedImage.of(entry, folder) for entry in manifest["images"]]
        images = tuple(
            each.at(image) if image and each.places == recorded[0].places else each.located() for each in recorded
        )
        kinds = [replace(_load_kind(file, entry), images=images) for entry in _by_kind(manifest)]
        working_order([each.kind for each in kinds])
        if images:  # layers that were named after the image follow it
            old, new = f"{recorded[0].image.name} ", f"{images[0].name} "
            for names in (each.names for each in kinds):
                names |= {role: new + name[len(old) :] for role, name in names.items() if name.startswith(old)}
        return replace(kinds[0], other_kinds=tuple(kinds[1:]), stamp=_stamp(folder, manifest))


def _arrays(work: SavedWork) -> dict[str, Any]:
    return {**work.other_labels, "seeds": work.seeds} | ({} if work.objects is None else {"objects": work.objects})


def _kind_entry(
    work: SavedWork, table: StoredTable | None, folder: Path, naming: str, writers: dict[Path, Writer]
) -> dict[str, Any]:
    """A kind's own keys of the manifest. Its files are added to the `writers`, with their roles put into `naming`."""

    def file(role: str, suffix: str, write: Writer) -> dict[str, Any]:
        writers[folder / (name := naming.format(role) + suffix)] = write
        return {"file": name}

    labels, features, examples = {}, None, None
    for role, array in _arrays(work).items():
        if not re.fullmatch("[a-z_]+", role) or len(array.shape) != len(work.axes):
            raise ValueError(f"The {role!r} labels, of shape {array.shape}, cannot be saved with the axes {work.axes}.")
        dtype = np.dtype(array.dtype)
        suffix, stored = (".ome.zarr", dtype) if is_lazy(array) else (".tif", narrowest_type(array))
        labels[role] = file(role, suffix, partial(write_array, data=array, grid=work.grid, dtype=stored))
        labels[role] |= {"shape": array.shape, "dtype": dtype.name}
    if table:
        features = file("objects", ".csv", partial(write_features, columns=table.cells))
        features["details"] = file("columns", ".json", partial(write_json, content={"columns": table.details}))
        features["columns"] = table.kinds
    if work.examples:
        examples = file("examples", ".npz", partial(_write_examples, work.examples)) | {"count": len(work.examples)}
    return {
        "kind": asdict(work.kind),
        "labels": labels,
        "features": features,
        "object_count": 0 if work.objects is None else len(labels_in(work.objects)),
        "uncommitted": work.uncommitted,
        "automatic": work.is_automatic,
        "examples": examples,
        "hints": {**asdict(work.hints), "joined": sorted(work.hints.joined)},
        "options": asdict(work.options),
    } | {key: getattr(work, key) for key in ("names", "points", "lineage", "widget")}


def _by_kind(manifest: dict[str, Any]) -> list[dict[str, Any]]:
    """For each kind, the manifest as it would be if that were the first."""
    return [manifest, *(manifest | entry for entry in manifest.get("other_kinds", ()))]


def _kind(manifest: dict[str, Any]) -> Kind:
    """The one kind of versions 1 and 2 has all channels."""
    kind = Kind(**manifest.get("kind", {"channels": ()}))
    if not all(type(at) is int and at >= 0 for at in kind.channels or ()):
        raise ValueError("its channels are not whole numbers")
    return replace(
        kind,
        channels=None if kind.channels is None else tuple(kind.channels),
        classes={int(label): str(name) for label, name in kind.classes.items()},
        class_examples={
            image: tuple(ClassExample(str(name), tuple(each and float(each) for each in row)) for name, row in examples)
            for image, examples in kind.class_examples.items()
        },
        filters={column: (least, greatest) for column, (least, greatest) in kind.filters.items()},
        former_names=tuple(kind.former_names),
    )


def _load_kind(file: Path, manifest: dict[str, Any]) -> SavedWork:
    folder, widget, hints = file.parent, dict(manifest.get("widget", {})), manifest.get("hints", {})
    arrays = {role: _labels(folder, entry, manifest["axes"]) for role, entry in manifest["labels"].items()}
    tuples: Any = {key: manifest.get(key) and tuple(manifest[key]) for key in ("scale", "translate", "units")}
    if any(len(each) != len(manifest["axes"]) for each in (arrays["seeds"].shape, *tuples.values()) if each):
        raise damaged(folder / MANIFEST, "its axes do not match its labels")
    return SavedWork(
        seeds=arrays.pop("seeds"),
        objects=arrays.pop("objects", None),
        other_labels=arrays,
        axes=manifest["axes"],
        features=_read_table(folder, manifest),
        options=Options(**checked_options(folder / MANIFEST, manifest["options"])),
        image_axes=manifest.get("image_axes"),
        affine=manifest.get("affine"),
        names=dict(manifest.get("names", {})),
        points=manifest.get("points") or widget.pop("points", None),  # version 1 kept them there
        hints=Hints(
            _by_label(hints.get("reopened")),
            frozenset(hints.get("joined", ())),
            _by_label(hints.get("bounds")),
            _readings(file, hints.get("readings", {})),
        ),
        examples=_read_examples(folder, manifest.get("examples")),
        lineage=_by_label(manifest.get("lineage")),
        widget=widget,
        kind=_kind(manifest),
        is_automatic=bool(manifest.get("automatic")),
        **tuples,
    )


def _check(folder: Path, manifest: dict[str, Any], arrays: dict[str, Any], table: StoredTable | None) -> None:
    try:
        with reading(folder):
            for role, array in arrays.items():
                stored = _labels(folder, manifest["labels"][role], manifest["axes"])
                if not all(np.array_equal(stored[box], values) for box, values in filled_blocks(array)):
                    raise FileFault(f"Its {role} differ.")
            if table and (read := _stored_table(_read_table(folder, manifest))) and not table.has_cells_of(read):
                raise FileFault("Its table differs.")
            _read_examples(folder, manifest["examples"])
    except FileFault as fault:
        raise FileFault(f"The save in {folder} could not be read back, so it was not kept. {fault}") from fault


def _stored_table(features: pd.DataFrame | None) -> StoredTable | None:
    if features is None or not list(features):
        return None
    from napari_l1plus._io.saved_table import StoredTable  # pandas is slow to import

    return StoredTable.of(features)


def _read_table(folder: Path, manifest: dict[str, Any]) -> pd.DataFrame | None:
    if not (entry := manifest.get("features")):
        return None
    from napari_l1plus._io.saved_table import read_table

    details = read_json(_member(folder, entry["details"]))["columns"] if "details" in entry else None
    return read_table(_member(folder, entry), entry["columns"], details, guarded=manifest["version"] > 1)


def _stamp(folder: Path, manifest: dict[str, Any]) -> str:
    """The digest of the manifest, a hyphen, and that of the tables, which the user may edit in a spreadsheet."""
    table = hashlib.sha256()
    for entry in filter(None, (each.get("features") for each in _by_kind(manifest))):
        with suppress(OSError):
            table.update(_member(folder, entry).read_bytes())
    return f"{hashlib.sha256(json.dumps(manifest).encode()).hexdigest()[:32]}-{table.hexdigest()[:16]}"


def _delete(files: Iterable[Path]) -> None:
    for file in files:
        with suppress(OSError):
            shutil.rmtree(file) if file.is_dir() else file.unlink()


def _folder(path: Path) -> Path:
    return path.parent if path.name in (MANIFEST, PREVIOUS) else path


def _manifest(file: Path) -> dict[str, Any]:
    require_content(folder := file.parent)
    manifest = read_json(file)
    if manifest.get("format") != FORMAT:
        raise FileFault(f"{folder} is not saved work of napari-l1plus; choose another folder.")
    if manifest.get("version") not in range(1, VERSION + 1):
        raise FileFault(f"{folder} has format version {manifest.get('version')}; update napari-l1plus to use it.")
    return manifest


def _earlier_files(folder: Path, present: list[str]) -> tuple[dict[str, Any] | None, list[str]]:
    """The manifest that becomes the previous one; and the files of the save before that, and of any killed save."""
    stale = list(filter(is_stage, present))
    if MANIFEST not in present:
        if any(not name.startswith(".") and not _DATA_FILE.fullmatch(name) for name in present):
            raise FileFault(f"{folder} holds other files; save under another name.")
        return None, stale

    def files_of(manifest: dict[str, Any]) -> set[str]:
        entries = []
        for each in _by_kind(manifest):
            table = each.get("features") or {}
            entries += [*each["labels"].values(), table, table.get("details"), each.get("examples")]
        return {_member(folder, entry).name for entry in entries if entry}

    with reading(folder / MANIFEST):
        kept = files_of(manifest := _manifest(folder / MANIFEST))
    with suppress(FileFault), reading(folder / PREVIOUS):
        stale += files_of(_manifest(folder / PREVIOUS)) - kept
    return manifest, stale


def _by_label(saved: dict[str, Any] | None) -> dict[int, Any]:
    return {int(label): value for label, value in (saved or {}).items()}


def _readings(file: Path, saved: object) -> dict[int, int]:
    if not isinstance(saved, dict) or not all(label.isdecimal() and type(at) is int for label, at in saved.items()):
        raise damaged(file, "its readings are not whole numbers by seed value")
    return _by_label(saved)


def _write_examples(examples: tuple[Example, ...], path: Path) -> None:
    arrays = {f"{name}_{at}": value for at, example in enumerate(examples) for name, value in vars(example).items()}
    np.savez_compressed(path, **arrays)


def _read_examples(folder: Path, entry: dict[str, Any] | None) -> tuple[Example, ...]:
    if not entry:
        return ()
    with reading(path := _member(folder, entry)), np.load(path, allow_pickle=False) as arrays:
        return tuple(
            Example(arrays[f"pixels_{at}"], arrays[f"mask_{at}"], tuple(arrays[f"spacing_{at}"].tolist()))
            for at in range(entry["count"])
        )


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
