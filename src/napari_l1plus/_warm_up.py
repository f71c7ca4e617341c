"""Compile the kernels ahead of need, in other processes, which hand them over through numba's cache on disk.

`_kernels.json` lists each kernel's argument types: first those of a first result, in the order of their use, then the
rest. A helper works through the first ones from the far end, so it meets the process that needs them in the middle.
"""

from __future__ import annotations

import atexit
import json
import logging
import os
import pkgutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from numba import from_dtype, typeof, types

from napari_l1plus import _compiled
from napari_l1plus._progress import checkpoint

STAGE = "compiling, on first use only"
_NOTICE = "napari-l1plus is compiling its code for this computer. That happens once, and takes 10 to 30 seconds."

Entry = tuple[str, list[object]]  # a kernel's "module:name" within the package, and its argument types

_helpers: dict[str, subprocess.Popen[bytes] | None] = {}  # by direction; None if it could not start
_loaded: set[bool] = set()
_lock = threading.Lock()


@cache
def listed() -> dict[str, list[Entry]]:
    return dict(json.loads(Path(__file__).with_name("_kernels.json").read_text()))


def note_compiling(name: str) -> None:
    """This process is about to compile a kernel. If a first result needs it, say so and get help."""
    if "backwards" not in _helpers and any(name == entry[0] for entry in listed()["first"]):
        logging.getLogger("napari_l1plus").warning(_NOTICE)
        _start("backwards", _compiled.THREADS > 1)


def warm_up(everything: bool = False) -> None:
    """Load the kernels of a first result, and leave any compiling to helpers.

    Compiling here would hold the GIL, and so freeze a window. If this is cancelled, the helpers go on.
    """
    if everything in _loaded:
        return
    checkpoint("loading")
    for entry in listed()["first"] + listed()["rest"] * everything:
        while not _is_loaded(entry):
            note_compiling(listed()["first"][0][0])
            _start("forwards", True)
            if all(helper is None or helper.poll() is not None for helper in _helpers.values()):
                _compile(entry)
                break
            checkpoint(STAGE)
            time.sleep(0.1)
    _loaded.add(everything)


@atexit.register
def stop_helpers() -> None:
    for helper in filter(None, _helpers.values()):
        helper.kill()
        helper.wait()


def _start(direction: str, is_wanted: bool) -> None:
    with _lock:
        if direction in _helpers:
            return
        _helpers[direction] = None
        if not is_wanted or _compiled.cache_notices or getattr(sys, "frozen", False):
            return
        with suppress(OSError):  # -P keeps the working folder off the path, so no file there stands in for a library
            _helpers[direction] = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import help_out; help_out({direction!r})"],
                env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )


def help_out(direction: str) -> None:
    _helpers["backwards"], order = None, -1 if direction == "backwards" else 1  # a helper gets no helper
    for entry in listed()["first"][::order] + listed()["rest"][::order]:
        _compile(entry)


def _is_loaded(entry: Entry) -> bool:
    with suppress(_compiled.NotCached), _compiled.loading_only():
        _compile(entry)
        return True
    return False


def _compile(entry: Entry) -> None:
    kernel = pkgutil.resolve_name(f"napari_l1plus.{entry[0]}")
    if hasattr(kernel, "compile"):  # but not with NUMBA_DISABLE_JIT
        kernel.compile(tuple(map(_type_of, entry[1])))


def _type_of(described: object) -> types.Type:
    """A tuple is a list, a number is such as "int64", and an array such as "float32 3C"."""
    if isinstance(described, list):
        return types.BaseTuple.from_types(list(map(_type_of, described)))
    if described == "dgemm":
        return typeof(pkgutil.resolve_name("napari_l1plus.mrf._dense:DGEMM"))
    name, _, layout = str(described).partition(" ")
    scalar: types.Type = from_dtype(np.dtype(name))
    return types.Array(scalar, int(layout[0]), layout[1]) if layout else scalar  # type: ignore[call-overload]
