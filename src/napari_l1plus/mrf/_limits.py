"""The largest problems taken on. Each is checked from a count, before the memory is allocated."""

from __future__ import annotations

from napari_l1plus._resources import free_memory

MAX_NODES = 10_000_000
MAX_EDGES = 100_000_000
MAX_FACTOR_ENTRIES = 400_000_000
MAX_MATRIX_ENTRIES = 50_000_000  # HiGHS and PDHG hold several indexed copies of their matrix

_FEWER_NODES = "use fewer nodes (a larger superpixel_size, or a crop)"


class TooLarge(ValueError):
    """The problem is past a limit, or would not fit in memory."""


def check_graph(nodes: int, edges: int) -> None:
    for count, limit, name in (nodes, MAX_NODES, "nodes"), (edges, MAX_EDGES, "edges"):
        if count > limit:
            raise TooLarge(f"The graph has {count:,} {name} and the limit is {limit:,}; {_FEWER_NODES}.")


def check_factor(entries: int) -> None:
    advice = f"{_FEWER_NODES}, or method='graphcut', which needs no factor"
    if entries > MAX_FACTOR_ENTRIES:
        raise TooLarge(f"The Cholesky factor would pass the limit of {MAX_FACTOR_ENTRIES:,} entries; {advice}.")
    check_memory(8 * entries, "The Cholesky factor", advice)


def check_matrix(entries: int) -> None:
    advice = f"use solver='auto' on the CPU, or {_FEWER_NODES}"
    if entries > MAX_MATRIX_ENTRIES:
        raise TooLarge(f"The LP has {entries:,} entries and this solver's limit is {MAX_MATRIX_ENTRIES:,}; {advice}.")
    check_memory(60 * entries, "The LP", advice)


def out_of_memory() -> TooLarge:
    return TooLarge(f"The solver ran out of memory; {_FEWER_NODES}.")


def check_memory(needed: int, what: str, advice: str) -> None:
    if needed > 2**26 and needed > (free := free_memory()):
        raise TooLarge(f"{what} needs {needed / 1e9:.1f} GB of memory and {free / 1e9:.1f} GB is free; {advice}.")
