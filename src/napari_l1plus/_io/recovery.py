"""Unsaved work, kept in the user's own data folder until it is saved or discarded."""

from __future__ import annotations

import hashlib
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from platformdirs import user_data_path

from napari_l1plus._io.saved_work import SUFFIX
from napari_l1plus._io.settings import MANIFEST


def new_recovery(image_key: str) -> Path:
    """A folder of its own for each sitting, so that new work never replaces work that has not been recovered."""
    return _folder(image_key) / (secrets.token_hex(6) + SUFFIX)


def recoveries(image_key: str) -> dict[Path, float]:
    """The folders of unsaved work on an image, and when each was written; the newest first."""
    found = {}
    with suppress(OSError):
        for manifest in _folder(image_key).glob(f"*{SUFFIX}/{MANIFEST}"):
            found[manifest.parent] = manifest.stat().st_mtime
    return dict(sorted(found.items(), key=lambda each: -each[1]))


def discard(recovery: Path) -> None:
    with suppress(OSError):
        (recovery / MANIFEST).unlink(missing_ok=True)  # first, so that no half of it is ever offered
        shutil.rmtree(recovery)
        recovery.parent.rmdir()


def _folder(image_key: str) -> Path:
    root = Path(os.environ.get("L1PLUS_DATA") or user_data_path("napari-l1plus", appauthor=False))
    return root / "unsaved" / hashlib.sha256(image_key.encode(errors="replace")).hexdigest()[:24]
