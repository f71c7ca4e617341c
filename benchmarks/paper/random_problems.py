"""The appendix's timing on random problems, on the CPU and on a GPU if there is one."""

import time

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from napari_l1plus.mrf._devices import list_devices

from .intervals import figure, ratio
from .output import panels, progress
from .timing import timed, warm_up

SIZES = (25, 50, 100, 200)
PROBLEMS = 3


def random_problem(count, number):
    """All pairs joined, B uniform in [0, 1], A standard normal, and a tenth of the nodes as seeds of each kind."""
    random = np.random.default_rng([count, number])
    edges = np.column_stack(np.triu_indices(count, 1))
    seeds = np.full(count, -1)
    seeds[: count // 10], seeds[count // 10 : 2 * (count // 10)] = 1, 0
    return edges, random.random(len(edges)), random.permutation(seeds), random.standard_normal(count)


def interior_point(edges, weights, seeds, unary, method):
    """The LP as the paper writes it, -t <= K x <= t, by an interior-point method. It uses none of the package."""
    started = time.perf_counter()
    entries = np.column_stack([weights, -weights]).ravel()
    matrix = sparse.csr_array((entries, (np.arange(len(edges)).repeat(2), edges.ravel())))
    if method == "compact":  # the last pivot is 0, so the last row is left out
        laplacian = (matrix.T @ matrix).toarray()
        lower = np.linalg.cholesky(laplacian[:-1, :-1])
        matrix = sparse.csr_array(np.column_stack([lower.T, -lower.sum(axis=0)]))
    rows = matrix.shape[0]
    slack = sparse.eye_array(rows)
    bounds = [(0, 1) if seed < 0 else (seed, seed) for seed in seeds] + [(0, None)] * rows
    constraints = sparse.block_array([[matrix, -slack], [-matrix, -slack]])
    answer = linprog(np.r_[unary, np.ones(rows)], constraints, np.zeros(2 * rows), bounds=bounds, method="highs-ipm")
    return time.perf_counter() - started, answer.fun


def run(photos, output):
    devices = dict(list_devices()[:2])
    routes = {f"PDHG, {name}": {"solver": "pdhg", "device": device} for device, name in devices.items()}
    routes["max-flow or sweep"] = {"solver": "auto", "device": "cpu"}
    warm_up({"method": method, **route} for method in ("lp", "compact") for route in routes.values())
    seconds = {route: {"lp": [], "compact": []} for route in ["interior point", *routes]}
    for count in progress(SIZES, "Random problems"):
        for number in range(PROBLEMS):
            problem = random_problem(count, number)
            for method in ("lp", "compact"):
                taken, optimum = interior_point(*problem, method)
                seconds["interior point"][method].append(taken)
                for name, route in routes.items():
                    taken, solution = timed(*problem, method=method, order=np.arange(count), **route)
                    if solution is None or abs(solution.objective - optimum) > 1e-2 * max(1, abs(optimum)):
                        raise SystemExit(f"{name} did not reach the optimum of {method} on {count} nodes.")
                    seconds[name][method].append(taken)

    rows = []
    plot, (axes,) = panels(1, width=6.5, height=4)
    for colour, (route, found) in enumerate(seconds.items()):
        lp, compact = (np.reshape(values, (len(SIZES), PROBLEMS)) for values in found.values())
        for count, slow, fast in zip(SIZES, lp, compact, strict=True):
            rows.append([route, count, figure(1e3 * slow.mean()), figure(1e3 * fast.mean()), ratio(slow, fast)])
        axes.loglog(SIZES, lp.mean(axis=1), f"C{colour}o--", label=f"conventional, {route}")
        axes.loglog(SIZES, compact.mean(axis=1), f"C{colour}o-", label=f"compact, {route}")
    axes.set(xlabel="nodes", ylabel="seconds")
    axes.set_xticks(SIZES, map(str, SIZES))
    axes.set_xticks([], minor=True)
    axes.legend(fontsize="small")
    output.table("random", ["solver", "nodes", "conventional LP, ms", "compact LP, ms", "conventional / compact"], rows)
    output.plot("random", plot)
