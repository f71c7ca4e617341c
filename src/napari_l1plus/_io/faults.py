"""Whatever goes wrong with a file becomes one line that names it, the cause and the remedy."""

from __future__ import annotations

import errno
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from napari_l1plus._progress import Cancelled
from napari_l1plus.mrf._limits import TooLarge


class FileFault(ValueError):
    """A message that is ready for the user."""


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__


def size_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "a single value"


def damaged(path: Path, detail: str) -> FileFault:
    return FileFault(f"{path} is truncated or damaged ({detail.rstrip('.')[:160]}); copy or export it again.")


def require_content(path: Path) -> None:
    if not path.exists():
        raise FileFault(f"{path} does not exist; check the name and the folder.")
    if not path.is_dir() and not path.stat().st_size:
        raise FileFault(f"{path} is empty; copy or export it again.")


def from_extra(module: str, need: str) -> ModuleType:
    """Import what only the extra `formats` makes importable. `need` says which file needs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise FileFault(f'{need}; install its library with: pip install "napari-l1plus[formats]"') from error


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileFault, Cancelled):
        raise
    except TooLarge as error:
        raise FileFault(f"In {path}: {error}") from error
    except (PermissionError, IsADirectoryError) as error:
        raise FileFault(f"{path} cannot be read ({error.strerror}); give a file that you may read.") from error
    except Exception as error:  # decoders raise every kind of error on a broken file
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            raise FileFault(
                f"{path} does not fit in memory; crop it, or save it as OME-Zarr with small chunks."
            ) from error
        raise damaged(path, one_line(error)) from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or one_line(error)
        raise FileFault(
            f"{path} cannot be written ({cause}); choose a folder with room that you may write to."
        ) from error
