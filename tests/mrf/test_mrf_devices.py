import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given
from mrf_cases import cases, grid
from strict_cupy import UFUNCS, Machine

from napari_l1plus._progress import Cancelled, watching
from napari_l1plus.mrf import _devices, _routes, solve
from napari_l1plus.mrf._devices import list_devices, runs_on_gpu, why_no_cuda

GPU_METHODS = ["compact", "lp", "qp"]


@pytest.fixture(autouse=True)
def forget_devices():
    _devices._probe.cache_clear()
    yield
    _devices._probe.cache_clear()
    _routes.checked_gpu.cache_clear()


def install(patch):
    machine = Machine()
    for name, module in machine.modules().items():
        patch.setitem(sys.modules, name, module)
    return machine


@pytest.fixture
def machine(monkeypatch):
    return install(monkeypatch)


def test_the_stand_in_refuses_to_mix_arrays(machine):
    array = machine.cupy.asarray(np.ones(3))
    for misuse in (lambda: array + np.ones(3), lambda: np.ones(3) * array, lambda: float(array.sum())):
        with pytest.raises(TypeError):
            misuse()
    with machine.device(1), pytest.raises(ValueError, match="on device 0"):
        array.sum()


@pytest.mark.parametrize("method", GPU_METHODS)
@given(cases())
def test_the_gpu_route_reaches_the_cpus_optimum(method, case):
    with pytest.MonkeyPatch.context() as patch:
        machine = install(patch)
        _routes.checked_gpu.cache_clear()
        solution = solve(*case, method, device="cuda:1")
    assert (solution.device, solution.converged, machine.used, machine.current) == ("cuda:1", True, {1}, 0)
    assert solution.objective == pytest.approx(solve(*case, method).objective, rel=2e-6, abs=1e-11)


def test_the_iterated_random_walker_copes_with_weights_of_five_decades(machine):
    case = grid(50, 50, unary=0)
    solution = solve(*case, "qp", device="cuda", max_iterations=2000)
    assert (solution.solver, solution.converged) == ("cg", True)
    np.testing.assert_allclose(solution.x, solve(*case, "qp").x, atol=1e-4)


@pytest.mark.parametrize("method", GPU_METHODS)
def test_matrices_stay_on_the_device_and_the_host_seldom_waits(machine, method):
    case = grid(30, 30, unary=0)
    graph = case.graph()
    graph.prepare(method, "auto", "cuda")
    machine.matrices = machine.waits = 0
    solution = case.solve_on(graph, method, device="cuda")
    assert machine.matrices == 0
    assert solution.iterations >= 100
    assert machine.waits <= 8 + solution.iterations / 20


def test_devices_are_listed_by_name(machine):
    assert list_devices() == [("cpu", "CPU"), ("cuda:0", "Stand-in 0"), ("cuda:1", "Stand-in 1")]
    assert why_no_cuda() is None
    with pytest.raises(RuntimeError, match="no device 'cuda:2'; use one of cpu, cuda:0, cuda:1"):
        solve(*grid(3, 3), device="cuda:2")


@pytest.mark.parametrize(("method", "solver"), [("graphcut", "pdhg"), ("compact", "highs"), ("lp", "highs")])
def test_cpu_only_solvers_say_so(machine, method, solver):
    solution = solve(*grid(3, 3), method, solver, "cuda")
    assert not runs_on_gpu(method, solver)
    assert (solution.device, machine.used) == ("cpu", set())
    assert "only on the CPU" in solution.warnings[0]


def test_auto_takes_a_gpu_only_for_a_large_pdhg_solve(machine, monkeypatch):
    monkeypatch.setattr(_routes, "GPU_ENTRIES", 200)
    assert solve(*grid(3, 3), solver="pdhg").device == "cpu"
    assert {solve(*grid(10, 10), method).device for method in [*GPU_METHODS, "graphcut"]} == {"cpu"}
    assert solve(*grid(10, 10), solver="pdhg", device="cpu").device == "cpu"
    assert not machine.used
    assert solve(*grid(10, 10), solver="pdhg").device == "cuda:0"


@pytest.mark.parametrize(("fault", "words"), [(MemoryError(), "ran out of memory"), (RuntimeError("lost"), "lost")])
def test_a_gpu_that_fails_is_an_error_if_asked_for_and_a_notice_if_not(machine, monkeypatch, fault, words):
    monkeypatch.setattr(_routes, "GPU_ENTRIES", 0)
    case = grid(8, 8)
    graph = case.graph()
    graph.prepare("compact", "pdhg", "cuda")
    machine.fault = fault
    fallen = case.solve_on(graph, "compact", "pdhg", "auto")
    assert (fallen.device, machine.releases) == ("cpu", 1)
    assert words in fallen.warnings[0]
    assert fallen.objective == pytest.approx(solve(*case).objective, rel=2e-6)
    machine.fault = fault
    with pytest.raises(RuntimeError, match=f"cuda:0 .*{words}.*use device='cpu'"):
        case.solve_on(graph, "compact", "pdhg", "cuda")
    assert case.solve_on(graph, "compact", "pdhg", "cuda").device == "cuda:0"


def test_the_first_use_of_a_gpu_is_checked_against_the_cpu(machine, monkeypatch):
    monkeypatch.setattr(_routes, "GPU_ENTRIES", 0)
    machine.error = 0.01
    with pytest.raises(RuntimeError, match="differently from the CPU"):
        solve(*grid(3, 3), device="cuda")
    machine.error, machine.fault = 0.0, ImportError("libcusparse.so.12:\nnot found")
    fallen = solve(*grid(3, 3), solver="pdhg")
    assert fallen.device == "cpu"
    assert "libcusparse.so.12: not found" in fallen.warnings[0]


@pytest.mark.parametrize("checked", [False, True])
def test_a_cancel_on_the_gpu_is_not_taken_for_a_failure(machine, checked):
    if checked:
        _routes.checked_gpu(0)
    machine.used.clear()

    def watcher(stage, fraction):
        if machine.used:
            raise Cancelled

    with watching(watcher), pytest.raises(Cancelled):
        solve(*grid(8, 8), device="cuda")


@pytest.mark.parametrize(("status", "words"), [(35, "driver is missing"), (100, "No NVIDIA GPU"), (999, "not start")])
def test_a_runtime_error_is_explained(machine, status, words):
    def fail():
        raise type("CUDARuntimeError", (RuntimeError,), {"status": status})

    machine.cupy.cuda.runtime.getDeviceCount = fail
    assert list_devices() == [("cpu", "CPU")]
    assert words in why_no_cuda()


@pytest.mark.parametrize("method", ["compact", "graphcut"])
def test_without_cupy_the_error_gives_the_install_command(monkeypatch, method):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(RuntimeError, match="CuPy is not installed; run pip install"):
        solve(*grid(3, 3), method, device="cuda")


REAL_CUPY = f"""
import cupy, cupyx.scipy.sparse as sparse
from napari_l1plus.mrf import _devices, solve
for name in {sorted(UFUNCS)}:
    assert isinstance(getattr(cupy, name), cupy.ufunc), name
cupy.asarray, cupy.asnumpy, cupy.stack, cupy.get_default_memory_pool().free_all_blocks, cupy.cuda.Device.__enter__
cupy.ndarray.__array_ufunc__, cupy.ndarray.sum, sparse.csr_matrix.sum_duplicates, sparse.csr_matrix.__matmul__
assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
if cupy.cuda.runtime.driverGetVersion() == 0:
    assert _devices.list_devices() == [("cpu", "CPU")]
    try:
        solve([(0, 1)], [1], [1, -1], device="cuda")
    except RuntimeError as error:
        assert "driver is missing" in str(error), error
    else:
        raise AssertionError("solved with no driver")
"""


@pytest.mark.skipif(find_spec("cupy") is None, reason="CuPy is not installed")
def test_the_real_cupy_has_what_the_stand_in_has_and_a_missing_driver_is_named():
    subprocess.run([sys.executable, "-c", REAL_CUPY], check=True)


@pytest.mark.gpu
@pytest.mark.parametrize("method", GPU_METHODS)
@pytest.mark.parametrize("unary", [0, 0.1])
def test_a_real_gpu_agrees_with_the_cpu(method, unary):
    if reason := why_no_cuda():
        pytest.skip(reason)
    case = grid(60, 60, unary=unary)
    on_gpu, on_cpu = solve(*case, method, device="cuda"), solve(*case, method, device="cpu")
    assert on_gpu.device.startswith("cuda:")
    assert on_gpu.converged
    assert on_gpu.objective == pytest.approx(on_cpu.objective, rel=2e-6)
    assert np.mean((on_gpu.x > 0.5) == (on_cpu.x > 0.5)) > 0.999
