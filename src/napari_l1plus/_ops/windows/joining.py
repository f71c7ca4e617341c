"""One chunked result from the results of several windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from napari_l1plus._arrays.boxes import Box
from napari_l1plus._arrays.sparse import pasted
from napari_l1plus._data.result import Result, summed

if TYPE_CHECKING:
    import dask.array as da


def joined(
    shape: tuple[int, ...], parts: Sequence[tuple[Box, Result]], objects: int, seconds: float, warnings: Sequence[str]
) -> Result:
    """`seconds` is the whole time: what the last solves do not account for went to reading and growing windows."""
    total = summed([part.report for _, part in parts])
    report = replace(
        total,
        objects=objects,
        seconds={"windows": max(seconds - sum(total.seconds.values()), 0.0), **total.seconds},
        warnings=tuple(dict.fromkeys([*warnings, *total.warnings])),
    )
    dtype = np.result_type(*(part.labels.dtype for _, part in parts))

    def labels_at(threshold: float) -> da.Array:
        return pasted(shape, dtype, [(box, np.asarray(part.labels_at(threshold))) for box, part in parts])

    def least_sure() -> tuple[int, ...] | None:
        """Of the spots that the windows name, the one in the window with the most doubtful pixels."""
        spots = [(box, part, spot) for box, part in parts if (spot := part.least_sure()) is not None]
        if not spots:
            return None
        box, _, spot = max(spots, key=lambda item: np.minimum(item[1].continuous, 1 - item[1].continuous).sum())
        return tuple(int(at) + side.start for at, side in zip(spot, box, strict=True))

    labels = pasted(shape, dtype, [(box, np.asarray(part.labels)) for box, part in parts])
    continuous = pasted(shape, np.float32, [(box, np.asarray(part.continuous)) for box, part in parts])
    return Result(labels, continuous, report, labels_at, least_sure)
