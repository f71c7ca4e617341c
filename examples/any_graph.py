"""Solve the four relaxations on a graph that is no image: a ladder with one weak place."""

import numpy as np

from napari_l1plus.mrf import solve

rungs = [(node, node + 6) for node in range(6)]
rails = [(node, node + 1) for node in [*range(5), *range(6, 11)]]
edges = np.array(rungs + rails)
weights = np.array([0.3 if edge in [(2, 3), (8, 9)] else 1.0 for edge in rungs + rails])
seeds = np.full(12, -1)
seeds[0], seeds[11] = 1, 0

for method in ("compact", "lp", "qp", "graphcut"):
    solution = solve(edges, weights, seeds, method=method)
    print(f"{method:9} objective {solution.objective:.3f}, upper rail {solution.x[:6].round(2)}")
