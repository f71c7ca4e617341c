"""Segment one cell of a 50,000 x 50,000 zarr image. Only the chunks around the strokes are read."""

import numpy as np
import zarr
from skimage import data

from napari_l1plus import segment

shape, chunks = (50_000, 50_000), (512, 512)
slide = zarr.create_array("slide.zarr", shape=shape, chunks=chunks, dtype=np.uint8, fill_value=68, overwrite=True)
here = np.s_[30_000:30_660, 20_000:20_550]
slide[here] = data.cell()

seeds = zarr.zeros(shape, chunks=chunks, dtype=np.uint8)  # takes room only where it is painted
seeds[30_370:30_376, 20_400:20_460] = 2
seeds[30_250:30_256, 20_300:20_520] = 1

result = segment(slide, seeds)
print("Area:", np.count_nonzero(np.asarray(result.labels[here])), "pixels")
for warning in result.report.warnings:  # an object that its window cuts is named here
    print(warning)
