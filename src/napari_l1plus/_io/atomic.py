"""Write under a hidden name beside the target, and rename only what is complete."""

from __future__ import annotations

import glob
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

from napari_l1plus._io.faults import FileFault, writing
from napari_l1plus._io.images import is_zarr
from napari_l1plus._io.track_files import is_ctc

Writer = Callable[[Path], None]


def check_target(target: Path, overwrite: bool) -> None:
    """Fail now, before the work, if the result could not be kept."""
    with writing(target):
        if target.is_dir() and not (is_zarr(target) or is_ctc(target)):
            raise FileFault(f"{target} is a folder; give the name of the output itself.")
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise FileFault(f"{target} is no ordinary file; choose another name.")
        if os.path.lexists(target) and not overwrite:
            raise FileFault(f"{target} already exists; choose another name, or add --overwrite.")
        folder = next(parent for parent in target.absolute().parents if parent.exists())
        _new_folder(folder, ".l1plus-").rmdir()


def publish(writers: dict[Path, Writer], overwrite: bool) -> None:
    """Write every file, then give them their names in order. If one cannot be written, none appears."""
    stages: dict[Path, Path] = {}
    try:
        for target, write in writers.items():
            with writing(target):
                target.parent.mkdir(parents=True, exist_ok=True)
                stages[target] = _new_folder(target.parent, _prefix(target))
                write(stages[target] / target.name)
                _flush(stages[target])
        for target in writers:
            check_target(target, overwrite)
        for target, stage in stages.items():
            with writing(target):
                _replace(stage / target.name, target)
    finally:
        for stage in stages.values():
            shutil.rmtree(stage, ignore_errors=True)


def scratch_beside(target: Path) -> Path:
    """A hidden folder for what is too large to hold while the target is made. `remove_leftovers` knows it."""
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        return _new_folder(target.parent, _prefix(target))


def remove_leftovers(targets: Iterable[Path]) -> None:
    """Delete what a killed process left half-written for these targets."""
    for target in targets:
        for stage in target.parent.glob(glob.escape(_prefix(target)) + "*"):
            shutil.rmtree(stage, ignore_errors=True)


def is_stage(name: str) -> bool:
    """Whether this names one of the hidden folders in which files are written."""
    return bool(re.fullmatch(r"\.(.*\.partial|l1plus)-[0-9a-f]{12}", name, re.DOTALL))


def _new_folder(parent: Path, prefix: str) -> Path:
    """On Windows, `mkdtemp` would make the results owner-only, and retry almost for ever where it may not write."""
    folder = parent / (prefix + secrets.token_hex(6))
    folder.mkdir()
    return folder


def _prefix(target: Path) -> str:
    return f".{target.name[:100]}.partial-"


def _flush(stage: Path) -> None:
    """Otherwise a power cut could keep the new name and lose the content."""
    for path in stage.rglob("*"):
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


def _replace(new: Path, target: Path) -> None:
    if not (target.exists() and (target.is_dir() or new.is_dir())):
        os.replace(new, target)
        return
    earlier = new.with_name(new.name + ".earlier")  # no rename replaces a folder
    try:
        os.replace(target, earlier)
        os.replace(new, target)
    except BaseException:
        if not target.exists():
            os.replace(earlier, target)
        raise
