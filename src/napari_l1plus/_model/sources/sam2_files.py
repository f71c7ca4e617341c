"""Finds the files of a SAM 2 model, in a folder or on the Hugging Face hub. Nothing else in the package goes online."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from napari_l1plus._progress import Cancelled, checkpoint
from napari_l1plus.mrf._devices import one_line

INSTALL = 'pip install "napari-l1plus[sam]"'
CONFIG, WEIGHTS = "config.json", "model.safetensors"  # other formats of weights can hold code

_may_download = ContextVar("may_download", default=True)


class NotDownloaded(RuntimeError):
    """A model needs a download, to which the user has not yet agreed."""

    def __init__(self, name: str, megabytes: int) -> None:
        super().__init__(
            f"{name} is not on this computer; press Download ({megabytes} MB), or choose the model 'auto'."
        )
        self.name, self.megabytes = name, megabytes


@contextmanager
def without_downloads() -> Iterator[None]:
    """Inside the block, a model that is not on this computer is refused, so that the user can be asked first."""
    token = _may_download.set(False)
    try:
        yield
    finally:
        _may_download.reset(token)


def check_installed() -> None:
    if not all(map(find_spec, ("torch", "transformers", "huggingface_hub"))):
        raise RuntimeError(f"SAM 2 is not installed; run {INSTALL}, or choose the model 'auto'.")


def model_folder(name: str) -> Path:
    """The folder that holds the model, which is downloaded if there is no copy."""
    if folder := _local_copy(name):
        return folder
    megabytes = round(_size_of(name) / 1e6)
    if not _may_download.get():
        raise NotDownloaded(name, megabytes)
    print(f"Downloading {name} ({megabytes} MB) from the Hugging Face hub.", file=sys.stderr)
    return download(name)


def download(name: str) -> Path:
    """The hub's client may count bytes on threads of its own, so this thread only waits and reports the progress."""
    from huggingface_hub import hf_hub_download
    from huggingface_hub.utils import tqdm

    size, received, stopped = _size_of(name), 0, False
    folder: Future[Path] = Future()

    class ByteCounter(tqdm):
        def __init__(self, **settings: Any) -> None:
            super().__init__(**settings | {"disable": True})

        def update(self, n: float | None = 1) -> None:
            nonlocal received
            self.n += n or 0
            received = max(received, self.n)  # a file may have two counters, for the network and for the disk
            if stopped:
                raise Cancelled

    def fetch() -> None:
        try:
            paths = [hf_hub_download(name, file, tqdm_class=ByteCounter) for file in (CONFIG, WEIGHTS)]
            folder.set_result(Path(paths[-1]).parent)
        except Exception as error:
            folder.set_exception(error)

    threading.Thread(target=fetch, name="l1plus-download", daemon=True).start()
    try:
        while not wait([folder], 0.1).done:
            checkpoint("downloading SAM 2", min(received / size, 1))
    finally:
        stopped = True
    with _hub_errors(name):
        return folder.result()


def _size_of(name: str) -> int:
    """In bytes, of the weights on the hub."""
    from huggingface_hub import get_hf_file_metadata, hf_hub_url

    with _hub_errors(name):
        return get_hf_file_metadata(hf_hub_url(name, WEIGHTS)).size or 1


def _local_copy(name: str) -> Path | None:
    check_installed()
    from huggingface_hub import try_to_load_from_cache

    if (folder := Path(name).expanduser()).is_dir():
        if missing := [file for file in (CONFIG, WEIGHTS) if not (folder / file).is_file()]:
            raise ValueError(f"{name} has no {missing[0]}; give a SAM 2 model's folder, with weights as safetensors.")
        return folder
    try:
        paths = [try_to_load_from_cache(name, file) for file in (CONFIG, WEIGHTS)] if name.count("/") == 1 else []
    except ValueError:  # the hub allows no such name
        paths = []
    if not paths:
        raise ValueError(f"sam_model is {name!r}; use a folder that exists, or a name on the hub as 'owner/model'.")
    return Path(str(paths[0])).parent if all(isinstance(path, str) for path in paths) else None


@contextmanager
def _hub_errors(name: str) -> Iterator[None]:
    from huggingface_hub.errors import HfHubHTTPError

    try:
        yield
    except Exception as error:  # the client passes on the errors of whichever HTTP library it uses
        if isinstance(error, HfHubHTTPError) and error.response.status_code in (401, 403, 404):
            raise ValueError(
                f"{name} is no folder, and the hub offers no {WEIGHTS} under that name; check sam_model."
            ) from error
        raise RuntimeError(
            f"{name} is not on this computer, and could not be downloaded; go online once, or set sam_model to a "
            f"folder with a copy of it ({one_line(error)})."
        ) from error
