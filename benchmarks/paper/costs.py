"""Size and time of the programmes, as the nodes grow and as the neighbourhood widens."""

import math

import numpy as np

from .graphs import paper_graph
from .intervals import figure, ratio
from .output import panels, progress
from .timing import LIMIT, timed, warm_up

ROUTES = {
    "LP, HiGHS": {"method": "lp", "solver": "highs"},
    "compact, HiGHS": {"method": "compact", "solver": "highs"},
    "compact, sweep": {"method": "compact"},
    "QP": {"method": "qp"},
    "graph cut": {"method": "graphcut"},
}
# The superpixels asked for, and how many steps apart two may be and still be joined.
GROWING = [(200, 1), (800, 1), (3200, 1), (12_800, 1)]
WIDENING = [(800, 1), (800, 2), (800, 4), (800, 8), (800, math.inf)]
ALL_PAIRS = [(100, math.inf), (200, math.inf), (400, math.inf), (800, math.inf)]
IMAGES = 8


def measure(photos, nodes, reach):
    """The mean counts of nodes and edges, each route's seconds by image, and the mean sizes of the two LPs."""
    seconds, sizes, counts = {route: [] for route in ROUTES}, {"lp": [], "compact": []}, []
    for photo in photos:
        graph = paper_graph(photo, nodes).widened(reach)
        counts.append((len(graph.seeds), len(graph.edges)))
        problem = graph.edges, graph.weights, graph.seeds
        for route, options in ROUTES.items():
            gave_up = math.inf in seconds[route]
            seconds[route].append(math.inf if gave_up else timed(*problem, device="cpu", **options)[0])
        for method, found in sizes.items():
            solution = timed(*problem, method=method, device="cpu")[1]
            found.append((solution.variables, solution.constraints, solution.nonzeros))
    return np.mean(counts, axis=0), seconds, np.mean(list(sizes.values()), axis=1).ravel()


def run(photos, output):
    warm_up(ROUTES.values())
    photos = photos[:: max(1, len(photos) // IMAGES)][:IMAGES]
    cases = sorted({*GROWING, *WIDENING, *ALL_PAIRS}, key=lambda case: case[::-1])
    measured = {case: measure(photos, *case) for case in progress(cases, "Costs")}

    size_rows, time_rows = [], []
    for (_, reach), ((nodes, edges), seconds, sizes) in measured.items():
        title = [{1: "touching", math.inf: "all pairs"}.get(reach, f"{reach} steps"), f"{nodes:,.0f}"]
        size_rows.append([*title, *(f"{size:,.0f}" for size in (edges, *sizes))])
        times = [f"over {LIMIT * 1000}" if math.inf in s else figure(1e3 * np.mean(s)) for s in seconds.values()]
        pairs = [(seconds["LP, HiGHS"], seconds["compact, HiGHS"]), (seconds["compact, sweep"], seconds["QP"])]
        time_rows.append([*title, *times, *("" if math.inf in a + b else ratio(a, b) for a, b in pairs)])
    size_names = [f"{lp}: {size}" for lp in ("LP", "compact") for size in ("variables", "constraints", "non-zeros")]
    output.table("sizes", ["neighbours", "nodes", "edges", *size_names], size_rows)
    time_names = [*(f"{route}, ms" for route in ROUTES), "LP / compact, both HiGHS", "sweep / QP"]
    output.table("times", ["neighbours", "nodes", *time_names], time_rows)

    plot, axes = panels(3, width=3.6, sharey=True)
    series = [("touching", GROWING, 0), ("wider neighbourhoods", WIDENING, 1), ("all pairs", ALL_PAIRS, 0)]
    for panel, (title, chosen, count) in zip(axes, series, strict=True):
        along = [measured[case][0][count] for case in chosen]
        for route in ROUTES:
            panel.loglog(along, [np.mean(measured[case][1][route]) for case in chosen], "o-", label=route)
        panel.set(title=title, xlabel=("nodes", "edges")[count])
        panel.tick_params(which="minor", labelbottom=False)
    axes[0].set(ylabel="seconds")
    axes[0].legend(fontsize="small")
    output.plot("costs", plot)
