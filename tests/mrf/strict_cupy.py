"""A stand-in for CuPy that computes on the host, and raises wherever a real GPU would fail or silently wait.

It has only what the solvers may use. Its arrays do not mix with host arrays or with another device's, and cannot
be read except through `asnumpy`.
"""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import sparse

UFUNCS = {
    *("add", "subtract", "multiply", "divide", "power", "negative", "absolute", "minimum", "maximum"),
    *("less", "less_equal", "greater", "greater_equal", "bitwise_and", "bitwise_or"),
}


class Machine:
    """Two GPUs. `fault` is raised by the next product, and `error` is added to every one."""

    def __init__(self):
        self.current = self.waits = self.matrices = self.releases = 0
        self.fault, self.error, self.used = None, 0.0, set()
        runtime = SimpleNamespace(getDeviceCount=lambda: 2, getDeviceProperties=lambda i: {"name": b"Stand-in %d" % i})
        self.cupy = SimpleNamespace(
            asarray=self.upload,
            asnumpy=self.download,
            stack=lambda arrays: Array(self, np.stack([self.read(array) for array in arrays])),
            get_default_memory_pool=lambda: SimpleNamespace(free_all_blocks=self.release),
            cuda=SimpleNamespace(Device=self.device, runtime=runtime),
        )
        self.sparse = SimpleNamespace(csr_matrix=lambda matrix: Matrix(self, matrix))

    def modules(self):
        scipy = SimpleNamespace(sparse=self.sparse)
        cupyx = SimpleNamespace(scipy=scipy)
        return {"cupy": self.cupy, "cupyx": cupyx, "cupyx.scipy": scipy, "cupyx.scipy.sparse": self.sparse}

    @contextmanager
    def device(self, index):
        before, self.current = self.current, index
        try:
            yield
        finally:
            self.current = before

    def read(self, array):
        if not isinstance(array, Array | Matrix):
            raise TypeError(f"Unsupported type {type(array)}")
        if array.device != self.current:
            raise ValueError(f"The array is on device {array.device}, and device {self.current} is current")
        return array.hidden

    def upload(self, array):
        assert isinstance(array, np.ndarray)
        assert array.dtype == np.float64
        self.waits += 1
        return Array(self, array.copy())

    def download(self, array):
        self.waits += 1
        return self.read(array).copy()

    def release(self):
        self.releases += 1


class Array(NDArrayOperatorsMixin):
    def __init__(self, machine, values):
        self.machine, self.device, self.hidden = machine, machine.current, np.asarray(values)

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        if method != "__call__" or options or ufunc.__name__ not in UFUNCS:
            raise TypeError(f"{ufunc.__name__}.{method} is not known to work")
        return Array(self.machine, ufunc(*(v if isinstance(v, int | float) else self.machine.read(v) for v in inputs)))

    def sum(self):
        return Array(self.machine, self.machine.read(self).sum())

    def _refuse(self, *arguments, **options):
        raise TypeError("Implicit conversion to a host value")

    __array__ = __array_function__ = __bool__ = __float__ = __int__ = __iter__ = _refuse


class Matrix:
    def __init__(self, machine, matrix):
        assert sparse.issparse(matrix)
        assert matrix.dtype == np.float64
        machine.matrices += 1
        self.machine, self.device, self.hidden, self.canonical = machine, machine.current, matrix.copy(), False

    def sum_duplicates(self):
        self.canonical = True

    def __matmul__(self, vector):
        machine = self.machine
        assert self.canonical, "cuSPARSE needs the canonical format, and checking it makes the host wait"
        if machine.fault is not None:
            fault, machine.fault = machine.fault, None
            raise fault
        machine.used.add(self.device)
        assert machine.read(vector).dtype == np.float64
        return Array(machine, machine.read(self) @ machine.read(vector) + machine.error)
