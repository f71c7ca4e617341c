"""What a segmentation returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_l1plus._data.options import Options

if TYPE_CHECKING:
    import dask.array as da

    ResultArray = np.ndarray | da.Array


@dataclass(frozen=True)
class Report:
    """What was solved, where, and how well. With several objects, sizes and objectives are sums over them."""

    method: str
    model: str
    solver: str
    device: str
    edge_kind: str
    threshold: float
    objects: int
    nodes: int
    edges: int
    variables: int
    constraints: int
    nonzeros: int
    objective: float
    gap: float
    converged: bool
    seconds: dict[str, float]
    warnings: tuple[str, ...]
    readings: dict[int, int] = field(default_factory=dict)  # for each seed value, how many things its marks could mean


def summed(reports: Sequence[Report]) -> Report:
    """One report for several solves: sizes and times are sums, and the gap is the worst."""
    sums = ("objects", "nodes", "edges", "variables", "constraints", "nonzeros", "objective")
    totals: dict[str, Any] = {name: sum(getattr(report, name) for report in reports) for name in sums}
    for name in ("solver", "device", "edge_kind"):
        totals[name] = ", ".join(dict.fromkeys(getattr(report, name) for report in reports))
    seconds: Counter[str] = Counter()
    for report in reports:
        seconds.update(report.seconds)
    return replace(
        reports[0],
        gap=max(report.gap for report in reports),
        converged=all(report.converged for report in reports),
        seconds=dict(seconds),
        warnings=tuple(dict.fromkeys(text for report in reports for text in report.warnings)),
        readings={value: count for report in reports for value, count in report.readings.items()},
        **totals,
    )


@dataclass(frozen=True, eq=False)
class Result:
    """A segmentation. The arrays have the image's spatial shape, and are chunked where the image is.

    Attributes
    ----------
    labels
        Integers: 0 for background, and each object's seed value.
    continuous
        Float32 in [0, 1]: the relaxed label of the object that leads at each pixel.
    report
        What was solved, where, and how well.
    parents
        The id of each daughter's mother. It is empty but for a result of `track`.
    """

    labels: ResultArray
    continuous: ResultArray
    report: Report
    _relabel: Callable[[float], ResultArray] = field(repr=False)
    _least_sure: Callable[[], tuple[int, ...] | None] = field(repr=False)
    parents: dict[int, int] = field(default_factory=dict, kw_only=True, repr=False)

    def labels_at(self, threshold: float) -> ResultArray:
        """The labels at another threshold, without solving again."""
        return self._relabel(Options(threshold=threshold).cutoff)

    def least_sure(self) -> tuple[int, ...] | None:
        """The index of the pixel where another stroke is most needed, or None if nothing is in doubt."""
        return self._least_sure()


@dataclass(frozen=True, eq=False)
class Found(Result):
    """What `find_similar` returns. `continuous` holds each object's score, and a threshold keeps or drops it whole.

    Attributes
    ----------
    scores
        From 0 to 1, by id: how sure the search is of each object that it proposes, below the threshold too.
    """

    scores: dict[int, float] = field(kw_only=True, repr=False)
    _box: Callable[[int], tuple[slice, ...]] = field(kw_only=True, repr=False)
    _highest: int = field(kw_only=True, repr=False)  # no id in `labels` is higher


@dataclass(frozen=True, eq=False)
class Tracked(Result):
    """What `track` returns. Its arrays have time first.

    Attributes
    ----------
    lost
        For each object that ended in view without dividing, the frame on which it was sought in vain.
    """

    lost: dict[int, int] = field(kw_only=True, repr=False)
