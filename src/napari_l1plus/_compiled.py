"""Compiled kernels, and the threads that run them.

Numba's own `parallel=True` is avoided: its fallback threading layer aborts the process when two Python threads
use it at once, as a viewer or a Dask worker does. Kernels release the GIL and run on a plain pool instead.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

THREADS: int = min(numba.config.NUMBA_NUM_THREADS, 8)  # type: ignore[attr-defined]


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk and release the GIL. Sums may be reordered, so that they vectorise."""
    flags = {"reassoc", "contract", "nsz", "arcp"}
    return cast(Function, numba.njit(function, cache=True, nogil=True, error_model="numpy", fastmath=flags))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process, because threads do not survive a fork."""
    return ThreadPoolExecutor(THREADS, thread_name_prefix="l1plus")


def run_concurrently(jobs: Iterable[Callable[[], Value]]) -> list[Value]:
    """Run the jobs side by side. A job must not call this function itself."""
    first, *others = jobs
    futures = [_pool(os.getpid()).submit(job) for job in others]
    try:
        value = first()
    finally:
        wait(futures)
    return [value, *(future.result() for future in futures)]


def in_parallel(function: Callable[..., Value], count: int, *arguments: Any) -> list[Value]:
    """Call `function(start, stop, *arguments)` on one share of `range(count)` a thread."""
    shares = max(1, min(THREADS, count))
    bounds = [count * share // shares for share in range(shares + 1)]
    return run_concurrently(partial(function, start, stop, *arguments) for start, stop in pairwise(bounds))
