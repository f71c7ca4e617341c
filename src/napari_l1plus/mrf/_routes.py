"""Which solver takes a problem, and on which device."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from napari_l1plus._progress import Cancelled
from napari_l1plus.mrf._backends import Backend, Cpu, Gpu
from napari_l1plus.mrf._conjugate import Conjugate
from napari_l1plus.mrf._devices import INSTALL_CUPY, DeviceError, gpu_index, one_line, runs_on_gpu
from napari_l1plus.mrf._pdhg import Pdhg
from napari_l1plus.mrf._programme import Programme

# Below this a product on the CPU takes less time than launching a step's kernels would.
GPU_ENTRIES = 1_000_000

_EXACT = {"compact": "sweep", "lp": "maxflow", "qp": "cholesky", "graphcut": "maxflow"}


class Route(NamedTuple):
    solver: str
    backend: Backend
    notices: tuple[str, ...] = ()


def choose_route(method: str, solver: str, device: str) -> Route:
    """The route that was asked for. With device="auto" it is on the CPU, and `faster_route` may move it."""
    on_cpu = solver if solver != "auto" and method in ("compact", "lp") else _EXACT[method]
    if not device.startswith("cuda"):
        return Route(on_cpu, Cpu())
    index = gpu_index(device)
    if runs_on_gpu(method, solver):
        return Route("cg" if method == "qp" else "pdhg", checked_gpu(index))
    name = "Graph cut" if method == "graphcut" else "HiGHS"
    return Route(on_cpu, Cpu(), (f"{name} runs only on the CPU, so {device} was not used.",))


def faster_route(route: Route, entries: int) -> Route:
    """Move a large PDHG solve to a GPU. The exact routes cost about as much as a few of its steps, so they stay."""
    if route.solver != "pdhg" or entries < GPU_ENTRIES:
        return route
    try:
        return Route("pdhg", checked_gpu(gpu_index("cuda")))
    except DeviceError as error:
        return route._replace(notices=(f"Solved on the CPU. {error}",))


@cache
def checked_gpu(index: int) -> Gpu:
    """The GPU, once it has solved a small LP and a small QP as the CPU does."""
    expected = _trial(Cpu())
    try:
        gpu = Gpu(index)
        with gpu.active():
            found = _trial(gpu)
    except Cancelled:
        raise
    except Exception as error:  # CuPy finds a missing library or an unsupported GPU only now
        advice = "free some of its memory" if isinstance(error, MemoryError) else f"run {INSTALL_CUPY}"
        raise DeviceError(
            f"cuda:{index} failed a first check ({one_line(error)}); {advice}, or use the CPU."
        ) from error
    if not np.allclose(found, expected, rtol=0, atol=1e-4):
        raise DeviceError(f"cuda:{index} solved a small problem differently from the CPU; use device='cpu'.")
    return gpu


def _trial(backend: Backend) -> np.ndarray:
    """Both iterative solvers on a chain of five nodes."""
    weights, cost = np.array([0.9, 0.7, 0.2, 0.6]), np.array([0.0, 0.1, -0.05, 0.02, 0.0])
    low, high = np.array([1.0, 0, 0, 0, 0]), np.array([1.0, 1, 1, 1, 0])
    incidence = csr_array(np.eye(4, 5) - np.eye(4, 5, 1))
    adjacency = csr_array(np.diag(weights, 1) + np.diag(weights, -1))
    linear = Pdhg(Programme(incidence, weights, np.zeros(5)), backend).solve(cost, low, high, 1000).x
    quadratic, *_ = Conjugate(adjacency, np.zeros(5), backend).solve(cost, low, high, 1000)
    return np.concatenate([linear, quadratic])
