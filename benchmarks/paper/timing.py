"""Timing with a limit."""

import math
import time

from napari_l1plus._progress import Cancelled, watching
from napari_l1plus.mrf import solve

LIMIT = 15  # seconds


def timed(*problem, **options):
    """The seconds that `solve` takes, factoring included, and its solution: (inf, None) if it passes the limit."""

    def watcher(stage, fraction):
        if time.perf_counter() - started > LIMIT:
            raise Cancelled

    best = math.inf
    for _ in range(3):  # the least of three, unless one run is long enough to trust
        started = time.perf_counter()
        try:
            with watching(watcher):
                solution = solve(*problem, **options)
        except Cancelled:
            return math.inf, None
        best = min(best, time.perf_counter() - started)
        if best > 0.2:
            break
    return best, solution


def warm_up(routes):
    """Compile or load every kernel, so that no timing includes it."""
    for options in routes:
        solve([[0, 1], [1, 2], [0, 2], [2, 3]], [1, 2, 1, 1], [1, -1, -1, 0], **options)
