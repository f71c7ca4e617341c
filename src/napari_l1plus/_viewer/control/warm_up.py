"""Load the compiled kernels before the first stroke needs them.

Compiling holds the GIL for long stretches, which would freeze the window. So kernels that are not yet in numba's
cache on disk are compiled by another process, and this one only loads them.
"""

from __future__ import annotations

import atexit
import os
import subprocess
import sys
import threading
from contextlib import suppress
from time import sleep
from typing import Any

import numpy as np

from napari_l1plus._data.options import Options
from napari_l1plus._ops.segment import segment
from napari_l1plus._progress import checkpoint

STAGE = "compiling, on first use only"

_loaded: set[tuple[str, ...]] = set()
_compilers: dict[tuple[str, ...], subprocess.Popen[bytes]] = {}


class _NotCached(Exception):
    pass


def warm_up(options: Options, ndim: int) -> None:
    """If this is cancelled, the other process goes on, and the next call waits for it."""
    route = (options.method, options.model, options.solver, str(ndim))
    if route in _loaded:
        return
    checkpoint("loading")
    if route not in _compilers and not _is_cached(route):
        with suppress(OSError):  # without another process, the first solve compiles
            _compilers[route] = _start_compiler(route)
    if route in _compilers:
        while _compilers[route].poll() is None:
            checkpoint(STAGE)
            sleep(0.05)
        _rehearse(*route)
    _loaded.add(route)


@atexit.register
def stop_compilers() -> None:
    while _compilers:
        _, process = _compilers.popitem()
        process.kill()
        process.wait()


def _start_compiler(route: tuple[str, ...]) -> subprocess.Popen[bytes]:
    # -P keeps the working folder off the path, so that no file there can stand in for a library.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *route],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _is_cached(route: tuple[str, ...]) -> bool:
    """Rehearse, but give up as soon as numba starts to compile a kernel."""
    from numba.core import event

    class Refusal(event.Listener):
        def on_start(self, compiling: Any) -> None:
            ours = compiling.data["dispatcher"].py_func.__module__.startswith("napari_l1plus")
            if ours and threading.current_thread().name.startswith("l1plus"):
                raise _NotCached

        def on_end(self, compiling: Any) -> None:
            pass

    with event.install_listener("numba:compile", Refusal()), suppress(_NotCached):
        _rehearse(*route)
        return True
    return False


def _rehearse(method: str, model: str, solver: str, ndim: str) -> None:
    """Tiny problems that take the usual paths: one object and touching ones, grey and colour, steps and walls."""
    shape = (8, 32, 32)[-int(ndim) :]
    image = np.random.default_rng(0).integers(0, 40, (*shape, 3), np.uint8)
    image[..., 6:14, 6:26, :] += 150
    image[..., 20:28, 6:26, :] += 150
    seeds = np.zeros(shape, np.uint16)
    seeds[..., 1, :], seeds[..., 10, 10:20] = 1, 2
    settings: dict[str, Any] = {"method": method, "model": model, "solver": solver, "device": "cpu"}
    segment(image[..., 0], seeds, **settings).labels_at(0.4)
    seeds[..., 11, 18:22], seeds[..., 24, 10:20] = 3, 4
    segment(image, seeds, -1, edges="step", **settings)
    segment(image, seeds, -1, occupied=image[..., 0] == 0, edges="dark", **settings).least_sure()


if __name__ == "__main__":
    _rehearse(*sys.argv[1:])
