"""The effect of the elimination order on the compact LP."""

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from napari_l1plus._data.options import Options
from napari_l1plus.mrf import solve

from .graphs import paper_graph
from .intervals import difference
from .output import progress

THRESHOLD = Options(model="paper").cutoff


def orders(graph):
    """The library's own order comes first, and the others are compared with it."""
    raster = np.argsort(np.unique(graph.superpixels, return_index=True)[1])
    return {
        "minimum degree (the default)": None,
        "raster": raster,
        "reverse raster": raster[::-1],
        "reverse Cuthill-McKee": reverse_cuthill_mckee(graph.adjacency, symmetric_mode=True),
        "random": np.random.default_rng(0).permutation(raster),
        "raster, seeds first": raster[np.argsort(graph.seeds[raster] < 0, kind="stable")],
        "raster, seeds last": raster[np.argsort(graph.seeds[raster] >= 0, kind="stable")],
    }


def run(photos, output):
    measured = {}
    for photo in progress(photos, "Orders"):
        graph = paper_graph(photo)
        problem = graph.edges, graph.weights, graph.seeds
        qp = solve(*problem, method="qp", device="cpu").x
        solutions = {name: solve(*problem, order=order, device="cpu") for name, order in orders(graph).items()}
        default = next(iter(solutions.values())).x
        for name, solution in solutions.items():
            x = solution.x
            overlaps = [photo.overlap(graph.found(x > threshold, photo.seeds)) for threshold in (THRESHOLD, 0.5)]
            changed = np.mean((x > THRESHOLD) != (default > THRESHOLD))
            figures = [solution.nonzeros, changed, abs(x - default).max(), abs(x - qp).max()]
            measured.setdefault(name, []).append([*overlaps, *figures])

    rows = []
    reference = np.transpose(next(iter(measured.values())))
    for name, values in measured.items():
        low, half, nonzeros, changed, from_default, from_qp = np.transpose(values)
        versus = ["", ""] if not rows else [difference(low, reference[0]), difference(half, reference[1])]
        overlaps = [f"{low.mean():.3f}", versus[0], f"{half.mean():.3f}", versus[1]]
        gaps = [f"{changed.mean():.1%}", f"{from_default.mean():.2f}", f"{from_qp.mean():.2f}"]
        rows.append([name, f"{nonzeros.mean():,.0f}", *overlaps, *gaps])
    header = [f"order ({len(photos)} images)", "non-zeros", f"overlap at {THRESHOLD}", "minus the default's"]
    header += ["overlap at 0.5", "minus the default's", "nodes that change side"]
    output.table("orders", [*header, "largest gap from the default", "largest gap from the QP"], rows)
