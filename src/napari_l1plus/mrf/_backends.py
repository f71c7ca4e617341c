"""The few array operations that the iterative solvers need, on the CPU and on a GPU."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from napari_l1plus._compiled import THREADS, Arrays, plain_kernel, run_concurrently, subroutine

_ENTRIES_A_THREAD = 200_000


Vector = np.ndarray  # or CuPy's array, which has the same interface
Matrix = Any  # a sparse matrix, in the form that one backend's `matrix` gives and its `product` takes


def _halpern_step(
    product: Vector, point: Vector, anchor: Vector, cost: Vector, size: Vector, low: Vector, high: Vector, pull: float
) -> tuple[Vector, Vector, Vector]:
    """A projected gradient step, its reflection, and that drawn towards the anchor. For numbers or arrays."""
    stepped = np.minimum(np.maximum(point - size * (cost + product), low), high)
    reflected = 2 * stepped - point
    return stepped, reflected, reflected + pull * (anchor - reflected)


_halpern_number: Callable[..., Arrays] = subroutine(_halpern_step)


@subroutine
def _row_product(matrix: Arrays, row: int, vector: np.ndarray) -> float:
    start, columns, values, _ = matrix
    total = 0.0
    for at in range(start[row], start[row + 1]):
        total += values[at] * vector[columns[at]]
    return total


@plain_kernel
def _product_rows(first: int, last: int, matrix: Arrays, vector: np.ndarray, out: np.ndarray) -> None:
    for row in range(first, last):
        out[row] = _row_product(matrix, row, vector)


@plain_kernel
def _step_rows(
    first: int, last: int, matrix: Arrays, vector: np.ndarray, terms: Arrays, pull: float, out: Vector
) -> None:
    point, anchor, cost, size, low, high = terms
    for i in range(first, last):
        product = _row_product(matrix, i, vector) if low[i] < high[i] else 0.0
        out[0, i], out[1, i], out[2, i] = _halpern_number(
            product, point[i], anchor[i], cost[i], size[i], low[i], high[i], pull
        )


class Cpu:
    name = "cpu"
    xp = np

    def active(self) -> AbstractContextManager[object]:
        return nullcontext()

    def upload(self, array: np.ndarray) -> Vector:
        return np.asarray(array, float)

    def download(self, array: Vector) -> np.ndarray:
        return array

    def matrix(self, matrix: csr_array) -> Matrix:
        """The matrix, and the rows that give each thread an equal share of it."""
        shares = max(1, min(THREADS, matrix.nnz // _ENTRIES_A_THREAD))
        bounds = np.searchsorted(matrix.indptr, np.arange(shares + 1) * matrix.nnz // shares)
        bounds[-1] = matrix.shape[0]
        start, columns = (
            array.astype(np.int32, copy=False).view(np.uint32) for array in (matrix.indptr, matrix.indices)
        )
        return start, columns, matrix.data, bounds

    def product(self, matrix: Matrix, vector: Vector) -> Vector:
        out = np.empty(len(matrix[0]) - 1)
        run_concurrently(partial(_product_rows, *rows, matrix, vector, out) for rows in pairwise(matrix[3]))
        return out

    def step(self, matrix: Matrix, vector: Vector, terms: Arrays, pull: float) -> Iterable[Vector]:
        out = np.empty((3, len(terms[0])))
        run_concurrently(partial(_step_rows, *rows, matrix, vector, terms, pull, out) for rows in pairwise(matrix[3]))
        return out


class Gpu:
    """CuPy's own kernels and cuSPARSE. Only `upload`, `download` and `matrix` make the host wait."""

    def __init__(self, index: int) -> None:
        import cupy
        import cupyx.scipy.sparse

        self.name, self.xp = f"cuda:{index}", cupy
        self._index, self._sparse = index, cupyx.scipy.sparse

    def active(self) -> AbstractContextManager[object]:
        return self.xp.cuda.Device(self._index)

    def upload(self, array: np.ndarray) -> Vector:
        return self.xp.asarray(np.asarray(array, float))

    def download(self, array: Vector) -> np.ndarray:
        return self.xp.asnumpy(array)

    def matrix(self, matrix: csr_array) -> Matrix:
        resident = self._sparse.csr_matrix(matrix.sorted_indices())
        resident.sum_duplicates()  # or the first product would stop to check that the format is canonical
        return resident

    def product(self, matrix: Matrix, vector: Vector) -> Vector:
        return matrix @ vector

    def step(self, matrix: Matrix, vector: Vector, terms: Arrays, pull: float) -> Iterable[Vector]:
        point, anchor, cost, size, low, high = terms
        return _halpern_step(matrix @ vector, point, anchor, cost, size, low, high, pull)

    def release(self) -> None:
        """Give the memory of dead arrays back to the driver."""
        with suppress(RuntimeError), self.active():  # a device that has failed may refuse this too
            self.xp.get_default_memory_pool().free_all_blocks()


Backend = Cpu | Gpu


def fetch(backend: Backend, *numbers: float) -> list[float]:
    """Bring several numbers to the host with one wait."""
    return backend.download(backend.xp.stack(numbers)).tolist()
