"""Dense loops on parts of flat arrays. Unsigned indices spare numba's wrap-around test, so the loops vectorise."""

from __future__ import annotations

import ctypes
from collections.abc import Callable

import numpy as np
from numba.extending import get_cython_function_address

from napari_l1plus._compiled import subroutine

Blas = tuple[Callable[..., None], np.ndarray, np.ndarray]  # DGEMM, and its `gemm_arguments`

# Kernels take this as an argument: a global address could not be cached on disk.
DGEMM = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(
    get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
)


def gemm_arguments() -> tuple[np.ndarray, np.ndarray]:
    """Space for the integers and the scalars that BLAS takes by address."""
    integers = np.zeros(6, np.int32)
    integers.view(np.uint8)[20:22] = ord("N"), ord("T")
    return integers, np.array([0.0, 1.0])


@subroutine
def gram(
    blas: Blas, source: np.ndarray, at: int, stride: int, shape: tuple[int, ...], target: np.ndarray, to: int, add: bool
) -> None:
    """Store S[:, :rows].T @ S at `to`, or add it to rows `stride` apart. S is the depth x columns block at `at`."""
    dgemm, integers, scalars = blas
    depth, rows, columns = shape
    integers[0], integers[1], integers[2], integers[3] = columns, rows, depth, stride
    integers[4] = stride if add else columns
    i, zero = np.int64(integers.ctypes.data), np.int64(scalars.ctypes.data)
    block, result = np.int64(source.ctypes.data) + 8 * at, np.int64(target.ctypes.data) + 8 * to
    dgemm(i + 20, i + 21, i, i + 4, i + 8, zero + 8, block, i + 12, block, i + 12, zero + 8 * add, result, i + 16)


@subroutine
def add_scaled(target: np.ndarray, to: int, source: np.ndarray, at: int, count: int, scale: float) -> None:
    for k in range(count):
        target[np.uint64(to + k)] += scale * source[np.uint64(at + k)]


@subroutine
def dot(left: np.ndarray, left_at: int, right: np.ndarray, right_at: int, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += left[np.uint64(left_at + k)] * right[np.uint64(right_at + k)]
    return total
