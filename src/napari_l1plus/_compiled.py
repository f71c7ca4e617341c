"""Compiled kernels, and the threads that run them.

Numba's own `parallel=True` is avoided: its fallback threading layer aborts the process when two Python threads
use it at once, as a viewer or a Dask worker does. Kernels release the GIL and run on a plain pool instead.
"""

from __future__ import annotations

import gc
import hashlib
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from itertools import pairwise
from types import CodeType, FunctionType, ModuleType
from typing import TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from napari_l1plus._resources import usable_cores

Function = TypeVar("Function", bound=Callable[..., object])
Value = TypeVar("Value")
Arrays = tuple[np.ndarray, ...]  # how a kernel takes the arrays that belong together

THREADS: int = min(numba.config.NUMBA_NUM_THREADS, usable_cores(), 8)  # type: ignore[attr-defined]
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_PLAIN = {"_nrt": False, "no_rewrites": True}  # no reference counts, and no search for array expressions
_FAST_MATH = "reassoc", "contract", "nsz", "arcp"
_UNCACHED = "Compiled code cannot be saved, so every start is slow; set NUMBA_CACHE_DIR to a folder that you may write."

cache_notices: set[str] = set()  # empty while compiled code can be saved
seconds_compiling = 0.0  # or loading, in this process so far
_may_compile = ContextVar("may_compile", default=True)


def kernel(function: Function, **options: bool) -> Function:
    """Compile on first use, cache on disk and release the GIL. Sums may be reordered, so that they vectorise."""
    compiled = numba.njit(function, fastmath=set(_FAST_MATH), **_OPTIONS, **options)  # type: ignore[call-overload]
    if compiled is function:  # NUMBA_DISABLE_JIT, for debugging
        return function
    compiled.compile = _compiling()(compiled.compile)
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):  # numba found no folder to write in
        cache_notices.add(_UNCACHED)
    return cast(Function, compiled)


def plain_kernel(function: Function) -> Function:
    """A kernel of plain loops, which neither makes nor returns an array. It compiles much sooner."""
    return kernel(function, **_PLAIN)


def subroutine(function: Function) -> Function:
    """Plain loops that only kernels call, and that so need no entry from Python and no cache of their own."""
    return register_jitable(fastmath=set(_FAST_MATH), **_OPTIONS, **_PLAIN)(function)


@contextmanager
def _compiling() -> Iterator[None]:
    """Count the time. Compiling makes millions of objects, so Python is kept from searching them for cycles."""
    global seconds_compiling
    with global_compiler_lock:
        collecting, since = gc.isenabled(), time.perf_counter() - seconds_compiling
        gc.disable()
        try:
            yield
        finally:
            seconds_compiling = time.perf_counter() - since
            if collecting:
                gc.enable()


class NotCached(Exception):
    pass


@contextmanager
def loading_only() -> Iterator[None]:
    """In this block, a kernel that would have to be compiled raises `NotCached`."""
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


class _Cache(FunctionCache):
    """numba's own cache watches only a kernel's file, and would miss a change to a kernel or constant from another."""

    def _index_key(self, signature: object, codegen: object) -> object:
        parts = repr([_OPTIONS, _PLAIN, _FAST_MATH, *_compiled_in(self._py_func, (), set())])
        return super()._index_key(signature, codegen), hashlib.sha256(parts.encode()).hexdigest()

    def load_overload(self, signature: object, context: object) -> object:
        """numba would first import all that it needs to compile, which takes longer than loading every kernel."""
        rtsys.initialize(context)
        with suppress(OSError):
            if (loaded := self._load_overload(signature, context)) is not None:
                return loaded
        if not _may_compile.get():
            raise NotCached
        from napari_l1plus._warm_up import note_compiling

        note_compiling(f"{self._py_func.__module__.partition('.')[2]}:{self._py_func.__name__}")
        return None

    def save_overload(self, signature: object, result: object) -> None:
        try:
            super().save_overload(signature, result)
        except OSError:  # a full disk, or a quota
            cache_notices.add(_UNCACHED)


def _compiled_in(value: object, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """The code and constants that `value` brings into a kernel that mentions `names`."""
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType) and value not in seen:
        seen.add(value)
        codes, names = [value.__code__], ()
        for code in codes:
            codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
            names += code.co_names
            yield code.co_code, code.co_names, [c for c in code.co_consts if not isinstance(c, CodeType)]
        for used in *(value.__defaults__ or ()), *map(value.__globals__.get, names):
            yield from _compiled_in(used, names, seen)
    elif isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] not in ("numpy", "numba") and (value, names) not in seen:
            seen.add((value, names))
            for name in names:
                yield from _compiled_in(vars(value).get(name), names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    else:
        yield (getattr(value, "__name__", ""), getattr(value, "_fields", ())) if callable(value) else value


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


def in_parallel(function: Callable[..., Value], count: int, *arguments: object) -> list[Value]:
    """Call `function(start, stop, *arguments)` on one share of `range(count)` a thread."""
    shares = max(1, min(THREADS, count))
    bounds = [count * share // shares for share in range(shares + 1)]
    return run_concurrently(partial(function, start, stop, *arguments) for start, stop in pairwise(bounds))
