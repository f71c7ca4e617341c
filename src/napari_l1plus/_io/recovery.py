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

from napari_l1plus._io.saved_work import SUFFIX
from napari_l1plus._io.settings import MANIFEST

ImageKey = tuple[Path | None, str]  # an image's file, and what tells it from the other images of that file or of none


def new_recovery(image_key: ImageKey) -> Path:
    """A folder of its own for each sitting, so that new work never replaces work that has not been recovered."""
    return _folder(image_key) / (secrets.token_hex(6) + SUFFIX)


def recoveries(image_key: ImageKey) -> dict[Path, float]:
    """The folders of unsaved work on an image, and when each was written; the newest first."""
    found = {}
    with suppress(OSError):
        for manifest in _folder(image_key).glob(f"*{SUFFIX}/{MANIFEST}"):
            found[manifest.parent] = manifest.stat().st_mtime
    return dict(sorted(found.items(), key=lambda each: -each[1]))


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


def _root() -> Path:
    return Path(os.environ.get("L1PLUS_DATA") or user_data_path("napari-l1plus", appauthor=False)) / "unsaved"


def _folder(image_key: ImageKey) -> Path:
    file, which = image_key
    return _root() / f"{_digest(file and file.resolve())}-{_digest(which)}"


def _digest(name: object) -> str:
    return hashlib.sha256(str(name).encode(errors="replace")).hexdigest()[:16]
