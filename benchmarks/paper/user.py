"""One image's worth of corrections by the simulated user."""

from benchmarks.scoring import corrected

CORRECTIONS = 20


def corrected_results(segmenter, photo, method):
    """The result from the given strokes, then after each correction of this method's own errors."""
    seeds = photo.seeds
    # By default the conventional LP is solved by max-flow, which would make it graph cut by construction.
    solver = "highs" if method == "lp" else "auto"
    for _ in range(CORRECTIONS + 1):
        result = segmenter.segment(seeds, method=method, solver=solver)
        yield result
        seeds = corrected(seeds, result.labels, photo.truth)
