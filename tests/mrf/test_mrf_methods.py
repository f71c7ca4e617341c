import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from mrf_cases import ROUTES, Case, cases, eliminated, grid, least_l1
from scipy.optimize import lsq_linear
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from napari_l1plus.mrf import _quadratic, solve

SOLVERS = ["auto", "highs", "pdhg"]


def assert_optimal(case, solution, penalty, optimum):
    low, high = case.bounds()
    assert ((low <= solution.x) & (solution.x <= high)).all()
    assert solution.converged
    assert solution.warnings == ()
    assert solution.objective == pytest.approx(case.unary @ solution.x + penalty, rel=1e-9, abs=1e-12)
    assert solution.objective == pytest.approx(optimum, rel=2e-6, abs=1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
@given(cases())
def test_compact_reaches_the_optimum_of_the_papers_lp(solver, case):
    order = np.random.default_rng(0).permutation(len(case.seeds))
    upper, solution = eliminated(case, order), solve(*case, solver=solver, order=order)
    assert_optimal(case, solution, np.abs(upper @ solution.x).sum(), least_l1(case, upper))
    assert solution.gap < {"auto": 1e-8, "highs": 1e-3, "pdhg": 1.1e-6}[solver]


@pytest.mark.parametrize(("method", "solver"), [("graphcut", "auto"), *(("lp", solver) for solver in SOLVERS)])
@given(cases(max_nodes=11))
def test_the_lp_and_graph_cut_match_brute_force(method, solver, case):
    matrix, solution = case.weighted_incidence(), solve(*case, method, solver)
    labellings = np.array(list(itertools.product(*({*pair} for pair in zip(*case.bounds(), strict=True)))))
    energies = labellings @ case.unary + np.abs(labellings @ matrix.T).sum(axis=1)
    assert_optimal(case, solution, np.abs(matrix @ solution.x).sum(), energies.min())
    assert solver != "auto" or set(solution.x) <= {0, 1}


@given(cases(max_nodes=120))
def test_the_lp_optimum_is_the_minimum_cut(case):
    cut = solve(*case, "graphcut")
    assert cut.objective == pytest.approx(solve(*case, "lp", "highs").objective, rel=1e-9, abs=1e-9)
    assert cut.gap < 1e-7


def test_a_large_cut_matches_scipys_integer_max_flow():
    case = grid(25, 25, 25)
    rng, count = np.random.default_rng(0), len(case.seeds)
    weights, unary, nodes = rng.integers(20, size=len(case.edges)), rng.integers(-30, 31, count), np.arange(count)
    tails = np.concatenate([*case.edges.T, np.where(unary < 0, count, nodes)])
    heads = np.concatenate([*case.edges.T[::-1], np.where(unary < 0, nodes, count + 1)])
    network = csr_array((np.concatenate([weights, weights, abs(unary)]), (tails, heads)), (count + 2, count + 2))
    optimum = maximum_flow(network, count, count + 1).flow_value + unary[unary < 0].sum()
    assert solve(case.edges, weights, np.full(count, -1), unary, "graphcut").objective == optimum


@pytest.mark.parametrize("cycling", [False, True])
@given(cases())
def test_the_qp_meets_its_optimality_conditions(cycling, case):
    mend = _quadratic.Quadratic._mend

    def only_careful(self, x, free, iterations, careful):
        return mend(self, x, free, iterations, True) if careful else self.assess(case.bounds()[0], 1, False)

    with pytest.MonkeyPatch.context() as patch:
        if cycling:
            patch.setattr(_quadratic.Quadratic, "_mend", only_careful)
        solution = solve(*case, "qp")
    matrix, (low, high), x = case.weighted_incidence(), case.bounds(), solution.x
    gradient = case.unary + 2 * matrix.T @ (matrix @ x)
    bound = case.unary @ x + ((matrix @ x) ** 2).sum() + np.minimum(gradient * (low - x), gradient * (high - x)).sum()
    assert_optimal(case, solution, ((matrix @ x) ** 2).sum(), bound)
    assert abs(solution.objective - bound) < 1e-11


def test_the_qp_matches_bounded_least_squares_where_its_bounds_bind():
    case = grid(9, 9, weakest=0.1)
    matrix, free = case.weighted_incidence(), case.seeds < 0
    target = -matrix[:, 0] - np.linalg.pinv(matrix[:, free].T) @ case.unary[free] / 2
    expected = lsq_linear(matrix[:, free], target, (0, 1), "bvls", tol=1e-14).x
    assert 5 < np.count_nonzero((expected < 1e-12) | (expected > 1 - 1e-12)) < 70
    np.testing.assert_allclose(solve(*case, "qp").x[free], expected, atol=1e-9)


def test_the_random_walker_is_exact_across_ten_decades():
    """On a chain, a label is the share of the resistance that lies beyond it."""
    case = grid(200, unary=0)
    resistances = [1 / Fraction(weight) ** 2 for weight in case.weights]
    beyond = [*itertools.accumulate(resistances[::-1], initial=0)][::-1]
    np.testing.assert_allclose(solve(*case, "qp").x, [float(part / beyond[0]) for part in beyond], rtol=1e-12)


def test_compact_is_not_the_random_walker_unless_the_seeds_go_last():
    case = grid(12, 12, unary=0, weakest=0.1)
    walker = solve(*case, "qp").x
    assert np.abs(solve(*case).x - walker).max() > 0.2
    np.testing.assert_allclose(solve(*case, order=np.roll(np.arange(144), -1)).x, walker, atol=1e-10)


@pytest.mark.parametrize("unary", [0, 0.01])
@pytest.mark.parametrize("solver", ["highs", "pdhg"])
def test_the_sweep_agrees_with_the_general_solvers_on_a_larger_graph(solver, unary):
    case = grid(40, 40, unary=unary)
    case.seeds[:80], case.seeds[-80:] = 1, 0
    swept, other = solve(*case), solve(*case, solver=solver)
    assert (swept.solver, other.solver) == ("sweep", solver)
    assert other.objective == pytest.approx(swept.objective, rel=2e-6)
    assert np.mean((swept.x > 0.5) == (other.x > 0.5)) >= 0.999


@pytest.mark.parametrize(("method", "solver"), ROUTES)
def test_a_part_with_no_seed_is_background_and_one_with_only_object_seeds_is_object(method, solver):
    edges = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (3, 5)]
    solution = solve(edges, [1, 1e-5, 0, 0.3, 0.7, 0.1], [1, -1, -1, -1, -1, -1, -1], None, method, solver)
    np.testing.assert_allclose(solution.x, [1, 1, 1, 0, 0, 0, 0], atol=1e-6)


@pytest.mark.parametrize("weight", [1.0, 0.1, 1 / 3, 0.7])
def test_rounding_does_not_break_the_ties_along_a_chain(weight):
    case = grid(500, unary=0)
    x = solve(case.edges, np.full(499, weight), case.seeds, order=np.arange(500)).x
    np.testing.assert_array_equal(x, case.seeds == 1)


@pytest.mark.parametrize(("method", "solver"), ROUTES)
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_units_of_the_energy_do_not_matter(method, solver, scale):
    case, power = grid(6, 6, weakest=0.01), 2 if method == "qp" else 1
    plain = solve(*case, method, solver)
    scaled = solve(case.edges, case.weights * scale, case.seeds, case.unary * scale**power, method, solver)
    np.testing.assert_allclose(scaled.x, plain.x, atol=1e-3)
    assert scaled.objective / scale**power == pytest.approx(plain.objective, rel=1e-5)


@pytest.mark.parametrize(("method", "solver"), ROUTES)
def test_an_overwhelming_cost_acts_as_a_seed(method, solver):
    case = grid(6, 6, weakest=0.01)
    unary = case.unary.copy()
    unary[-1], seeds = 1e30, np.where(case.seeds == 0, -1, case.seeds)
    solution = solve(case.edges, case.weights, seeds, unary, method, solver)
    np.testing.assert_allclose(solution.x, solve(*case, method).x, atol=1e-3)


@pytest.mark.parametrize(("method", "solver"), ROUTES)
def test_graphs_with_nothing_to_solve(method, solver):
    assert solve([], [], [], None, method, solver).x.shape == (0,)
    lone = solve([], [], [-1, -1, -1, 1, 0], [-2, 0, 3, 5, -7], method, solver)
    assert (lone.x.tolist(), lone.objective, lone.gap) == ([1, 0, 0, 1, 0], 3, 0)
    assert solve([(0, 1)], [2.0], [1, 0], None, method, solver).objective == pytest.approx(4 if method == "qp" else 2)


def test_the_sizes_of_the_programmes():
    edges = np.stack(np.triu_indices(10, 1), axis=1)
    case = Case(edges, np.ones(45), np.array([1, 0, *[-1] * 8]), np.zeros(10))
    sizes = {m: (s.variables, s.constraints, s.nonzeros) for m in ("compact", "lp", "qp") for s in [solve(*case, m)]}
    assert sizes == {"compact": (28, 9, 72), "lp": (100, 45, 180), "qp": (10, 0, 100)}
