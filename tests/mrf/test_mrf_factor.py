import numpy as np
import pytest
from hypothesis import given
from mrf_cases import Case, cases, eliminated, grid, stored


@pytest.mark.parametrize("shape", [(9, 11), (5, 6, 7)])
@pytest.mark.parametrize("shuffled", [False, True])
def test_u_is_the_r_of_a_dense_qr(shape, shuffled):
    case = grid(*shape, weakest=1e-2)
    graph = case.graph(np.random.default_rng(1).permutation(len(case.seeds)) if shuffled else None)
    r = np.linalg.qr(case.weighted_incidence()[:, graph.order], mode="r")
    upper = stored(graph.factor)[np.ix_(graph.order, graph.order)]
    np.testing.assert_allclose(upper, r * np.sign(np.diag(r))[:, None], atol=1e-12)
    assert upper[-1, -1] == 0


@given(cases())
def test_every_entry_keeps_its_relative_accuracy(case):
    graph = case.graph()
    assert sorted(graph.order) == list(range(len(case.seeds)))
    np.testing.assert_allclose(stored(graph.factor) * graph._scale, eliminated(case, graph.order), 1e-11, 1e-100)


@given(cases())
def test_the_symbolic_count_is_exact(case):
    case = case._replace(weights=np.ones(len(case.edges)))
    graph = case.graph(np.arange(len(case.seeds)))
    entries = np.count_nonzero(np.triu(eliminated(case, graph.order), 1), axis=1)
    np.testing.assert_array_equal(graph.factor.lengths[graph.factor.row], entries)


def test_a_clique_wider_than_a_panel():
    edges = np.stack(np.triu_indices(300, 1), axis=1)
    case = Case(edges, 1e-5 ** np.random.default_rng(0).random(len(edges)), np.full(300, -1), np.zeros(300))
    graph = case.graph()
    np.testing.assert_allclose(stored(graph.factor), eliminated(case, graph.order), rtol=1e-11)


def test_the_papers_norm_bound_holds():
    case = grid(7, 8, weakest=1e-2)
    graph, matrix = case.graph(), case.weighted_incidence()
    q = np.linalg.qr(matrix[:, graph.order[:-1]]).Q
    for x in np.random.default_rng(0).random((20, 56)) ** 4:
        variation, compact = np.abs(matrix @ x).sum(), np.abs(stored(graph.factor) @ x).sum()
        assert variation / np.linalg.norm(q, 1) <= compact <= np.linalg.norm(q.T, 1) * variation
        assert np.linalg.norm(stored(graph.factor) @ x) == pytest.approx(np.linalg.norm(matrix @ x))


def test_the_order_depends_on_the_structure_alone():
    case = grid(20, 20)
    other = case._replace(edges=case.edges[::-1, ::-1], weights=np.arange(len(case.edges)) % 2)
    np.testing.assert_array_equal(case.graph().order, other.graph().order)


def test_the_order_keeps_the_factor_sparse():
    case = grid(60, 60)
    assert 3 * case.graph().factor.lengths.sum() < case.graph(np.arange(3600)).factor.lengths.sum()


def test_a_hub_goes_last_and_adds_no_fill():
    edges = np.stack([np.zeros(2000, int), np.arange(1, 2001)], axis=1)
    graph = Case(edges, np.ones(2000), np.full(2001, -1), np.zeros(2001)).graph()
    assert graph.order[-1] == 0
    assert graph.factor.lengths.sum() == 2000


def test_vanishing_weights_leave_no_denormal():
    values = grid(30, 30, weakest=1e-300).graph().factor.values
    assert np.isfinite(values).all()
    assert values[values > 0].min() ** 2 > np.finfo(float).tiny
