"""The connected parts of sparse labels, whatever the blocks that they come in."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from napari_l1plus._arrays.boxes import corners, hull, inside, outside, overlapping, shape_of
from napari_l1plus._arrays.types import Block, Box
from napari_l1plus._arrays.views import Patchwork


def connected_parts(blocks: Iterable[Block]) -> Iterator[tuple[int, Box, np.ndarray]]:
    """The value, box and mask of each run of pixels that have one value and touch, if only at a corner."""
    from scipy.cluster.hierarchy import DisjointSet
    from scipy.ndimage import find_objects
    from skimage.measure import label

    blocks = list(blocks)
    ends = corners([box for box, _ in blocks], len(blocks[0][0]) if blocks else 1)
    groups = DisjointSet(range(len(blocks)))
    for at, (box, _) in enumerate(blocks):
        for other in overlapping(tuple(slice(side.start - 1, side.stop + 1) for side in box), ends).tolist():
            groups.merge(at, other)
    for group in sorted(map(sorted, groups.subsets())):
        around = hull(blocks[at][0] for at in group)
        patches = [(inside(blocks[at][0], around), blocks[at][1]) for at in group]
        values = np.asarray(Patchwork(shape_of(around), np.result_type(*{each.dtype for _, each in patches}), patches))
        parts = label(values)
        for number, box in enumerate(find_objects(parts), 1):
            mask = parts[box] == number
            yield int(values[box][mask][0]), outside(box, around), mask
