"""Unsaved work, kept in the user's own data folder until it is saved or discarded."""

from __future__ import annotations

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from platformdirs import user_data_path

from napari_l1plus._io.image_references import RecordedImage
from napari_l1plus._io.saved_work import SUFFIX, SavedWork, read_summary, save_work
from napari_l1plus._io.settings import MANIFEST

ImageKey = tuple[Path | None, str]  # an image's file, and what tells it from the other images of that file or of none


class Recovery:
    """The automatic saves of one sitting. They never replace or delete what another sitting has written."""

    def __init__(self, image_key: ImageKey, folder: Path | None = None, stamp: str | None = None) -> None:
        self._image_key, self.folder, self._stamp = image_key, folder, stamp

    @property
    def is_kept(self) -> bool:
        """Another viewer is offered it too, and may have discarded it or gone on with it."""
        with suppress(ValueError):
            return self.folder is not None and read_summary(self.folder).stamp == self._stamp
        return False

    def write(self, work: SavedWork) -> None:
        if not (self.folder and self.is_kept):
            self.folder = _folder(self._image_key) / (secrets.token_hex(6) + SUFFIX)
        self._stamp = read_summary(save_work(work, self.folder, checked=False)).stamp

    def discard(self) -> None:
        if self.folder and self.is_kept:
            discard(self.folder)


def recoveries(image_key: ImageKey) -> dict[Path, float]:
    """The folders of unsaved work on an image, and when each was written; the newest first.

    Work goes with its image to a new name. If the image is nowhere to be found, the work stays with the old name.
    """
    file, own, found = image_key[0], _folder(image_key), {}
    for manifest in _root().glob(f"{f'*-{_digest(image_key[1])}' if file else own.name}/*{SUFFIX}/{MANIFEST}"):
        with suppress(OSError, ValueError):
            is_ours = manifest.parents[1] == own
            if file and (recorded := read_summary(manifest.parent).image) and recorded.image.fingerprint:
                may_be_ours = is_ours or (recorded.image.fingerprint.has_size_of(file) and not _is_in_place(recorded))
                is_ours = may_be_ours and (recorded.fits(file) or (is_ours and recorded.located().differs))
            if is_ours:
                found[manifest.parent] = manifest.stat().st_mtime
    return dict(sorted(found.items(), key=lambda each: -each[1]))


def has_other_image(recovery: Path, file: Path | None) -> bool:
    """Whether the file has changed since the work was drawn on it."""
    with suppress(ValueError):
        return bool(file and (recorded := read_summary(recovery).image) and not recorded.fits(file))
    return False


def files_with_recoveries(files: Iterable[Path]) -> set[Path]:
    """Those of which some image has unsaved work. None of them is read."""
    with suppress(OSError):
        if known := {found.parents[1].name.partition("-")[0] for found in _root().glob(f"*/*{SUFFIX}/{MANIFEST}")}:
            return {file for file in files if _digest(file.resolve()) in known}
    return set()


def discard(recovery: Path) -> None:
    with suppress(OSError):
        (recovery / MANIFEST).unlink(missing_ok=True)  # first, so that no half of it is ever offered
        shutil.rmtree(recovery)
        recovery.parent.rmdir()


def _is_in_place(recorded: RecordedImage) -> bool:
    return recorded.image.path is None or recorded.fits(recorded.image.path)


def _root() -> Path:
    return Path(os.environ.get("L1PLUS_DATA") or user_data_path("napari-l1plus", appauthor=False)) / "unsaved"


def _folder(image_key: ImageKey) -> Path:
    file, which = image_key
    return _root() / f"{_digest(file and file.resolve())}-{_digest(which)}"


def _digest(name: object) -> str:
    return hashlib.sha256(str(name).encode(errors="replace")).hexdigest()[:16]
