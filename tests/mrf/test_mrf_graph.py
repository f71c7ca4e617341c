"""Many problems on one graph, warm starts, early stops and cancellation."""

import threading

import numpy as np
import pytest
from hypothesis import given
from mrf_cases import ROUTES, cases, grid

from napari_l1plus._progress import Cancelled, watching
from napari_l1plus.mrf import _backends, _factor, _graph, _highs, _maxflow, _ordering, _sweep, solve


def subsets(case, sizes):
    """Arguments for `solve_many`, and each of its problems written out on the whole graph."""
    rng, count = np.random.default_rng(0), len(case.seeds)
    lists = [rng.permutation(count)[: round(size * count)] for size in sizes]
    nodes = np.concatenate(lists)
    whole = [case._replace(seeds=np.where(np.isin(np.arange(count), listed), case.seeds, 0)) for listed in lists]
    return (np.cumsum([0, *map(len, lists)]), nodes, case.seeds[nodes], case.unary[nodes]), lists, whole


@pytest.mark.parametrize(("method", "solver"), ROUTES)
@pytest.mark.parametrize("sizes", [[0.9, 0, 0.3, 1, 0.7], [0.25], [0.8]])
@given(cases())
def test_unlisted_nodes_act_as_background_seeds(method, solver, sizes, case):
    arguments, lists, whole = subsets(case, sizes)
    together = case.graph().solve_many(*arguments, method, solver)
    apart = [solve(*problem, method) for problem in whole]
    assert together.converged
    assert together.objective == pytest.approx(sum(one.objective for one in apart), rel=2e-6, abs=1e-8)
    if solver == "auto" and method in ("compact", "qp"):
        expected = np.concatenate([one.x[listed] for one, listed in zip(apart, lists, strict=True)])
        np.testing.assert_allclose(together.x, expected, atol=1e-6)
        assert together.gap < 1e-6


def test_rounding_in_the_column_sums_does_not_lift_an_unseeded_part():
    for seed in range(10):
        case = grid(30, 30, seed=seed)
        graph = _graph.Graph(5000, case.edges, case.weights)
        assert not graph.solve_many([0, 900], np.arange(900), np.full(900, -1), np.zeros(900)).x.any()


@pytest.mark.parametrize(("method", "solver"), ROUTES)
def test_slicing_the_work_and_sharing_it_between_threads_changes_nothing(method, solver, monkeypatch):
    case = grid(12, 12, unary=0.5)
    arguments, *_ = subsets(case, [0.9] * 7)
    expected = case.graph().solve_many(*arguments, method, solver)
    for module in _ordering, _factor, _maxflow:
        monkeypatch.setattr(module, "_WORK_BETWEEN_CHECKPOINTS", 1)
    monkeypatch.setattr(_sweep, "_ENTRIES_BETWEEN_CHECKPOINTS", 3000)
    monkeypatch.setattr(_sweep, "_ENTRIES_WORTH_THREADS", 0)
    monkeypatch.setattr(_backends, "_ENTRIES_A_THREAD", 1)
    np.testing.assert_array_equal(case.graph().solve_many(*arguments, method, solver).x, expected.x)


@pytest.mark.parametrize(("method", "solver"), ROUTES)
def test_a_cancel_at_any_point_leaves_the_graph_usable(method, solver):
    case, stages = grid(15, 15), []
    with watching(lambda stage, fraction: stages.append((stage, fraction))):
        expected = case.solve_on(case.graph(), method, solver)
    assert all(0 <= fraction <= 1 for _, fraction in stages)
    # How often HiGHS is polled depends on the clock, so only its first checkpoint is certain.
    total = stages.index(("Solving with HiGHS", 0.0)) + 1 if solver == "highs" else len(stages)
    for stop in {*range(min(8, total)), total // 2, total - 1}:
        graph, calls = case.graph(), []

        def watcher(stage, fraction, stop=stop, calls=calls):
            calls.append(stage)
            if len(calls) > stop:
                raise Cancelled

        with watching(watcher), pytest.raises(Cancelled):
            case.solve_on(graph, method, solver)
        assert len(calls) == stop + 1
        np.testing.assert_array_equal(case.solve_on(graph, method, solver).x, expected.x)


def test_a_cancel_ends_a_running_highs(monkeypatch):
    models, build = [], _highs._model
    monkeypatch.setattr(_highs, "_model", lambda *arguments: models.append(build(*arguments)) or models[-1])

    def running():
        return [thread for thread in threading.enumerate() if thread.name.startswith("l1plus-highs")]

    def watcher(stage, fraction):
        if stage == "Solving with HiGHS" and set(running()) - before:
            raise Cancelled

    before = set(running())
    with watching(watcher), pytest.raises(Cancelled):
        solve(*grid(120, 120, weakest=0.1), solver="highs")
    for thread in running():
        thread.join()
    assert models[0].getModelStatus().name == "kInterrupt"


def test_highs_tries_its_own_settings_before_it_gives_up(monkeypatch):
    case, hopeless = grid(10, 10), {"simplex_iteration_limit": 1}
    monkeypatch.setattr(_highs, "_TIGHT", hopeless)
    assert solve(*case, solver="highs").objective == pytest.approx(solve(*case).objective, rel=1e-5)
    monkeypatch.setattr(_highs, "_ALWAYS", _highs._ALWAYS | hopeless)
    with pytest.raises(RuntimeError, match="Iteration limit reached'; use solver='auto'"):
        solve(*case, solver="highs")


def test_a_prepared_graph_is_not_ordered_or_factored_again():
    case, stages = grid(10, 10), set()
    graph = case.graph()
    graph.prepare()
    with watching(lambda stage, fraction: stages.add(stage)):
        graph.prepare()
        case.solve_on(graph)
    assert stages == {"Solving"}


@pytest.mark.parametrize("method", ["compact", "lp"])
def test_pdhg_starts_warm_and_still_answers_the_current_problem(method):
    case = grid(20, 20)
    graph = case.graph()
    cold = case.solve_on(graph, method, "pdhg")
    assert case.solve_on(graph, method, "pdhg").iterations < cold.iterations / 2
    flipped = case._replace(seeds=case.seeds[::-1], unary=-case.unary)
    np.testing.assert_allclose(flipped.solve_on(graph, method, "pdhg").x, solve(*flipped, method).x, atol=0.01)
    blank = case._replace(seeds=np.full(400, -1), unary=np.zeros(400))
    assert not blank.solve_on(graph, method, "pdhg").x.any()


@pytest.mark.parametrize(("method", "steps"), [("compact", 7), ("lp", 7), ("qp", 1)])
def test_an_early_stop_is_reported_with_a_gap_that_covers_the_error(method, steps):
    case = grid(40, 40, unary=0.01, weakest=0.1)
    early, optimum = solve(*case, method, "pdhg", max_iterations=steps), solve(*case, method).objective
    assert (early.converged, early.iterations) == (False, steps)
    assert "stopped early" in early.warnings[0]
    assert 0 <= early.x.min() <= early.x.max() <= 1
    assert early.gap >= (early.objective - optimum) / max(abs(early.objective), abs(optimum)) > 1e-6
