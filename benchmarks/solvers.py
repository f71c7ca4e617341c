"""Time `mrf.solve` against HiGHS and PyMaxflow on superpixel graphs of a real micrograph, as Markdown tables.

    python benchmarks/solvers.py

Every time runs from the edge list to the labels, so checking, ordering and factoring are included.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec

import numpy as np
from skimage import color, data, segmentation, transform

from napari_l1plus.mrf import solve

NODES = 16_000
ROUTES = [
    ("compact", "auto"),
    ("compact", "pdhg"),
    ("compact", "highs"),
    ("lp", "auto"),
    ("lp", "pdhg"),
    ("lp", "highs"),
    ("qp", "auto"),
    ("graphcut", "auto"),
]
FIRST_CALL = """
import time
start = time.perf_counter()
from napari_l1plus.mrf import solve
solve([(0, 1), (1, 2)], [1, 2], [1, -1, 0])
print(time.perf_counter() - start)
"""


def micrograph_problem():
    """Stained tissue against the rest, with contrast weights and a region term from the stain."""
    image = transform.rescale(data.immunohistochemistry(), 2, channel_axis=-1)
    labels = segmentation.slic(image, NODES, compactness=20, start_label=0)
    sizes = np.bincount(labels.ravel())
    means = np.stack([np.bincount(labels.ravel(), band.ravel()) / sizes for band in np.moveaxis(image, -1, 0)], 1)
    pairs = np.concatenate([np.stack([view[:-1].ravel(), view[1:].ravel()], 1) for view in (labels, labels.T)])
    edges = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)
    contrast = ((means[edges[:, 0]] - means[edges[:, 1]]) ** 2).sum(axis=1)
    weights = np.exp(-contrast / (2 * contrast.mean())) + 1e-5
    stain = color.rgb2hed(means)[:, 2]
    low, middle, high = np.quantile(stain, [0.005, 0.5, 0.995])
    return edges, weights, np.select([stain > high, stain < low], [1, 0], -1), 0.3 * (middle - stain) / stain.std()


def pymaxflow(edges, weights, seeds, unary):
    import maxflow

    cost = np.where(seeds < 0, unary, (1 - 2 * seeds) * 1e9)
    graph = maxflow.GraphFloat(len(seeds), len(edges))
    nodes = graph.add_nodes(len(seeds))
    graph.add_edges(*edges.T, weights, weights)
    graph.add_grid_tedges(nodes, np.maximum(cost, 0), np.maximum(-cost, 0))
    graph.maxflow()
    return graph.get_grid_segments(nodes)


def timed(call):
    """The best of up to five runs, within about three seconds, and the last result."""
    times = []
    while len(times) < 5 and sum(times) < 3:
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def agreement(x, reference):
    return f"{np.mean((x > 0.5) == (reference > 0.5)):.3%}"


def first_calls():
    """Seconds to the first answer in a new process: with no compiled code on disk, and then with it."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return [float(subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=environment)) for _ in range(2)]


def main():
    problem = micrograph_problem()
    seconds, solutions = {}, {}
    for route in ROUTES:
        print("Timing", *route, file=sys.stderr)
        solve([(0, 1), (1, 2)], [1, 2], [1, -1, 0], [0, 0.1, 0], *route, "cpu")
        seconds[route], solutions[route] = timed(partial(solve, *problem, *route, "cpu"))

    print(f"{len(problem[2]):,} superpixels, {len(problem[0]):,} edges, with a region term.\n")
    print("| method | solver | seconds | times faster than HiGHS | relative gap | nodes on HiGHS's side of 0.5 |")
    print("|---|---|---|---|---|---|")
    for route, solution in solutions.items():
        reference = "lp" if route[0] == "graphcut" else route[0], "highs"
        ratio = same = ""
        if reference in solutions:
            ratio, same = f"{seconds[reference] / seconds[route]:.1f}", agreement(solution.x, solutions[reference].x)
        print(f"| {route[0]} | {solution.solver} | {seconds[route]:.4f} | {ratio} | {solution.gap:.0e} | {same} |")
    if find_spec("maxflow"):
        taken, x = timed(partial(pymaxflow, *problem))
        ratio, same = seconds["lp", "highs"] / taken, agreement(x, solutions["lp", "highs"].x)
        print(f"| graphcut | PyMaxflow (a peer) | {taken:.4f} | {ratio:.1f} | | {same} |")

    ours = seconds["compact", "auto"]
    print("\n| the default compact solve | measured | target |\n|---|---|---|")
    print(f"| times faster than HiGHS on the same LP | {seconds['compact', 'highs'] / ours:.0f} | 25 |")
    print(f"| times faster than HiGHS on the conventional LP | {seconds['lp', 'highs'] / ours:.1f} | 2 |")
    same = agreement(solutions["compact", "auto"].x, solutions["compact", "highs"].x)
    print(f"| nodes on HiGHS's side of 0.5 | {same} | 99.9% |")
    compiling, cached = first_calls()
    print(f"\nA first call takes {compiling:.1f} s while it compiles, and {cached:.1f} s in each later process.")


if __name__ == "__main__":
    main()
