"""Bad input, unusual input and the size limits."""

import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from mrf_cases import ROUTES, grid

from napari_l1plus.mrf import _graph, _limits, solve

GOOD = {"edges": [(0, 1), (1, 2)], "weights": [1.0, 0.5], "seeds": [1, -1, 0]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"edges": [(0, 1, 2)]}, r"edges has shape \(1, 3\); give an array of shape \(E, 2\)"),
        ({"edges": [(0, 1), (1,)]}, "unequal length"),
        ({"edges": [(0, 1), (1, 3)]}, "edges holds 3; number the nodes from 0"),
        ({"edges": [(0, 1), (1, -1)]}, "edges holds -1"),
        ({"edges": [(0, 1), (1, 1.5)]}, "edges holds 1.5"),
        ({"edges": [(0, 1), (1, 1)]}, "node 1 to itself"),
        ({"edges": [(0, 1), (1, 0)]}, r"\(0, 1\) is listed twice"),
        ({"weights": [1.0]}, r"weights has shape \(1,\)"),
        ({"weights": [1, -1]}, "weights holds -1"),
        ({"weights": [1, np.nan]}, "weights holds nan"),
        ({"weights": [1, 1j]}, "give real numbers"),
        ({"weights": None}, "give real numbers"),
        ({"seeds": [1, 2, 0]}, "1 for object, 0 for background and -1 for free"),
        ({"seeds": np.array([1, 255, 0], np.uint8)}, "seeds holds 255"),
        ({"seeds": [[1, -1, 0]]}, "seeds has shape"),
        ({"unary": [0, np.inf, 0]}, "unary holds inf"),
        ({"unary": 1.0}, "unary has shape"),
        ({"order": [0, 0, 1]}, "leaves out node 2"),
        ({"order": [0, 1]}, "order has shape"),
        ({"method": "l1"}, "use one of 'compact'"),
        ({"solver": "simplex"}, "use one of 'auto'"),
        ({"device": "gpu"}, "'cuda:N'"),
        ({"max_iterations": 0}, "max_iterations is 0"),
    ],
)
def test_bad_input_gets_one_line(change, message):
    with pytest.raises(ValueError, match=message) as raised:
        solve(**GOOD | change)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(("method", "solver"), ROUTES)
def test_types_and_layouts_do_not_matter_and_inputs_are_left_alone(method, solver):
    case = grid(5, 5)
    case = case._replace(weights=case.weights.astype("f4").astype(float))
    odd = [np.asfortranarray(case.edges, "u1"), case.weights.astype(">f4"), case.seeds * 1.0, case.unary.repeat(2)[::2]]
    for array in [*odd, *case]:
        array.flags.writeable = False
    np.testing.assert_array_equal(solve(*odd, method, solver).x, solve(*case, method, solver).x)


def test_too_many_nodes_are_refused_before_they_are_copied():
    with pytest.raises(ValueError, match=r"10,000,000,000 nodes and the limit is"):
        solve([], [], np.broadcast_to(np.int8(-1), 10**10))


@pytest.mark.parametrize("given_order", [False, True])
def test_a_huge_factor_is_refused_from_its_count(given_order):
    """A random graph has no small separator, so it fills in whatever the order: here to several gigabytes."""
    count = 150_000
    edges = np.unique(np.sort(np.random.default_rng(0).integers(count, size=(3 * count, 2))), axis=0)
    edges = edges[edges[:, 0] < edges[:, 1]]
    solve(**GOOD)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"Cholesky factor.*method='graphcut'"):
            solve(edges, np.ones(len(edges)), np.full(count, -1), order=np.arange(count) if given_order else None)
        assert tracemalloc.get_traced_memory()[1] < 300e6
    finally:
        tracemalloc.stop()


def test_a_factor_larger_than_the_free_memory_is_refused(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**8))
    with pytest.raises(ValueError, match=r"needs 0.2 GB of memory and 0.1 GB is free"):
        solve(*grid(300, 300), order=np.arange(90_000))


@pytest.mark.parametrize("solver", ["highs", "pdhg"])
def test_an_lp_too_large_to_write_out_points_to_the_sweep(solver, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_MATRIX_ENTRIES", 100)
    with pytest.raises(ValueError, match="use solver='auto'"):
        solve(*grid(10, 10), solver=solver)


def test_a_qp_too_large_to_factor_is_iterated(monkeypatch):
    case = grid(20, 20, unary=0)
    expected = solve(*case, "qp")
    monkeypatch.setattr(_limits, "MAX_FACTOR_ENTRIES", 100)
    solution = solve(*case, "qp")
    assert (solution.solver, solution.converged) == ("cg", True)
    assert "too large to factor" in solution.warnings[0]
    np.testing.assert_allclose(solution.x, expected.x, atol=1e-5)


def test_running_out_of_memory_gets_advice(monkeypatch):
    monkeypatch.setattr(_graph, "factorise", lambda *_: np.empty(2**55))
    with pytest.raises(ValueError, match="ran out of memory; use fewer nodes"):
        solve(**GOOD)


def test_heavy_libraries_load_only_when_they_are_needed():
    script = (
        "import sys, napari_l1plus.mrf as mrf, napari_l1plus.mrf._devices\n"
        "assert not {'numba', 'cupy'} & set(sys.modules)\n"
        "mrf.solve([(0, 1)], [1], [1, -1])\n"
        "assert 'cupy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
