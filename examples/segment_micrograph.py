"""Segment one cell from two strokes, correct it, and save the labels."""

import numpy as np
import tifffile
from skimage import data

from napari_l1plus import Segmenter

image = data.cell()
seeds = np.zeros(image.shape, np.uint8)
seeds[370:376, 400:460] = 2  # the cell
seeds[200:206, 100:500] = 1  # background

segmenter = Segmenter(image)  # prepares the image once
result = segmenter.segment(seeds)
print("Area:", np.count_nonzero(result.labels), "pixels. Least sure at:", result.least_sure())

seeds[480:486, 300:520] = 1  # one more stroke, which costs far less than the first
result = segmenter.segment(seeds)
print("Area:", np.count_nonzero(result.labels), "pixels")
tifffile.imwrite("cell_labels.tif", result.labels)
