"""The record of the files that an export has written, so that the next can delete those, and no others.

Each line of the file `EXPORT_MARK` names an image and a file. It is added before that file is written, so the record
is complete even after a kill. Further entries say where the image came from, since its name may change or be shared.
"""

from __future__ import annotations

import csv
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from napari_l1plus._data.kinds import UNNAMED, Kind
from napari_l1plus._io.annotation import EXPORT_MARK
from napari_l1plus._io.atomic import Writer, is_stage, publish
from napari_l1plus._io.csv_text import join_features, unguarded
from napari_l1plus._io.faults import FileFault, writing
from napari_l1plus._io.series import natural_order
from napari_l1plus._io.tables import Table

_TABLE = "objects.csv"
_TABLES = ".l1plus-tables"  # each image's part of it, and of COCO's file
_FILE = re.compile(
    r"(?P<kind>([\w+-]+/)??)"
    rf"((cellpose|stardist/images|stardist/masks|labels|meshes|imagej|qupath|coco|{re.escape(_TABLES)})/(?!\.\.$)[^/]+"
    r"|(ctc|geff)(?!.*[/\\]\.\.([/\\]|$))/.+|(images|tracks|regions)\.csv)"
)


def flat_name(image: str) -> str:
    """Training reads no subfolders."""
    return image.replace("/", "_")


def kind_folder(kind: Kind) -> str:
    """What its files' names start with. A kind that has a name has a folder, since it is trained on by itself."""
    return "" if kind.name == UNNAMED[0] else f"{kind.file_name}/"


def table_file(image: str, suffix: str = "csv") -> str:
    return f"{_TABLES}/{flat_name(image)}.{suffix}"


class Ledger:
    def __init__(self, folder: Path, stays: Callable[[str], bool]) -> None:
        """No file is written over that of another image which `stays`."""
        self._folder, self._mark, self._stays = folder, folder / EXPORT_MARK, stays
        self._sources: dict[str, list[Any]] = {}  # by image: its file, relative to the folder, and which part of it
        self._images: dict[str, str] = {}  # by file, whose it is
        self._written: dict[str, str] = {}  # the same for this export, without case, as some disks have it
        self.written_files: set[str] = set()
        self._exported: set[str] = set()
        with writing(folder):
            if self.is_new:
                if any(path.is_file() and not is_stage(path.parent.name) for path in folder.rglob("*")):
                    raise FileFault(f"{folder} holds other files; export to a new folder.")
            elif lines := self._mark.read_bytes().splitlines():
                for line in lines:
                    with suppress(ValueError, TypeError):  # a kill may have cut it short
                        image, file, *source = json.loads(line)
                        if _FILE.fullmatch(file) and (folder / file).name == file.rpartition("/")[2]:
                            self._images[file] = image
                            self._sources |= {image: source} if source else {}
            else:
                self._adopt()

    @property
    def is_new(self) -> bool:
        return not self._mark.exists()

    def claim(self, image: str, source: tuple[Path, int, int] | None) -> None:
        """Note where an image comes from. What was exported of it under another name is then out of date."""
        if source is None:
            return
        try:
            own = [Path(os.path.relpath(source[0], self._folder)).as_posix(), *source[1:]]
        except ValueError:  # on another drive
            own = [source[0].as_posix(), *source[1:]]
        earlier = self._sources.get(image, own)
        if earlier[0] != own[0] and self._stays(image) and (other := self._folder / str(earlier[0])).exists():
            raise FileFault(f"{image} in this export is the image {other.resolve()}; export to another folder.")
        self._exported |= {name for name, known in self._sources.items() if known == own}
        self._sources[image] = own

    def replace(self, image: str, groups: Iterable[Mapping[str, Writer]]) -> None:
        """Write an image's files in place of its earlier ones. Those of a group appear together."""
        self._exported.add(image)
        for writers in filter(None, groups):
            for file in writers:
                other = self._written.setdefault(file.casefold(), image)
                if (owner := self._images.get(file, image)) not in self._exported and self._stays(owner):
                    other = owner
                if other != image:
                    raise FileFault(f"{other} and {image} would be exported under one name; rename one of them.")
                if os.path.lexists(self._folder / file) and file not in self._images:
                    raise FileFault(f"{self._folder / file} was not written by an export; move it, and export again.")
            with writing(self._folder):
                self._folder.mkdir(parents=True, exist_ok=True)
                with self._mark.open("a", encoding="ascii") as mark:
                    mark.write(self._lines(dict.fromkeys(writers, image)))
            self._images |= dict.fromkeys(writers, image)
            self.written_files |= writers.keys()
            publish({self._folder / file: write for file, write in writers.items()}, overwrite=True)

    def finish(self, stays: Callable[[str], bool]) -> None:
        """Delete what is out of date, and join the tables."""
        for file, image in list(self._images.items()):
            if file not in self.written_files and (image in self._exported or not stays(image)):
                with writing(self._folder / file):
                    (self._folder / file).unlink(missing_ok=True)
                del self._images[file]
                with suppress(OSError):  # an empty folder would pass for a track's files
                    os.removedirs((self._folder / file).parent)
        publish(
            {self._folder / _TABLE: partial(join_features, tables=self.parts("csv"), column="image")}, overwrite=True
        )
        self._rewrite()
        for stage in [path for path in self._folder.rglob(".*") if is_stage(path.name)]:  # of an export that was killed
            shutil.rmtree(stage, ignore_errors=True)

    def kind_folders(self) -> set[str]:
        return {found["kind"] for found in map(_FILE.fullmatch, self._images) if found}

    def parts(self, suffix: str, within: str = "") -> dict[str, Path]:
        """Each image's `table_file`, if it has one."""
        files = self._images.items()
        own = {image: self._folder / file for file, image in files if file == within + table_file(image, suffix)}
        return {image: own[image] for image in sorted(own, key=natural_order) if own[image].exists()}

    def _rewrite(self) -> None:
        publish({self._mark: partial(_write_text, self._lines(self._images))}, overwrite=True)

    def _lines(self, images: Mapping[str, str]) -> str:
        """Each starts a new line, whatever a kill has left of the last."""
        entries = ([image, file, *self._sources.get(image, ())] for file, image in images.items())
        return "".join(f"\n{json.dumps(entry)}" for entry in entries) + "\n"

    def _adopt(self) -> None:
        """An earlier release kept no record. Its images are those that have both kinds of outline."""
        folder, rows = self._folder, dict[str, list[list[str]]]()
        if table := (folder / _TABLE).is_file() and Table.read(folder / _TABLE, lambda cells: cells[:1] == ["image"]):
            for _, (image, *cells) in table.rows:
                rows.setdefault(unguarded(image), [table.header[1:]]).append(cells)
        images = {flat_name(image): image for image in rows}
        names = {path.stem for path in folder.glob("qupath/*.geojson")}
        names &= {path.name.removesuffix("_RoiSet.zip") for path in folder.glob("imagej/*_RoiSet.zip")}
        for file in (path.relative_to(folder).as_posix() for path in folder.rglob("*.*")):
            is_ours = (found := _FILE.fullmatch(file)) and not found["kind"] and not file.startswith("labels/")
            whole = is_ours and re.fullmatch(r".*/(.+?)(\.geojson|_RoiSet\.zip|(_masks)?\.tif)", file)
            if whole and (name := whole[1] if whole[1] in names else re.sub("(_t[0-9]+)+$", "", whole[1])) in names:
                self._images[file] = images.get(name, name)
        for image, own in rows.items():
            publish({folder / table_file(image): partial(_write_rows, own)}, overwrite=True)
            self._images[table_file(image)] = image
        self._rewrite()


def _write_rows(rows: list[list[str]], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)


def _write_text(text: str, path: Path) -> None:
    path.write_text(text, "ascii")
