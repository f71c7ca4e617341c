"""Seed every nucleus of a generated 3D stack with a spot detector, and measure their volumes."""

import numpy as np
from scipy import ndimage
from skimage.feature import peak_local_max

from napari_l1plus import segment

spacing = np.array([1.0, 0.4, 0.4])  # micrometres along z, y and x
position = np.moveaxis(np.indices((20, 96, 96)), 0, -1) * spacing
centres = [(10, 10, 10), (9, 12, 27), (11, 28, 18)]
inside = np.any([np.linalg.norm(position - centre, axis=-1) < 5 for centre in centres], axis=0)
image = np.random.default_rng(0).poisson(20 + 80 * inside)

smooth = ndimage.gaussian_filter(image.astype(float), 2.5 / spacing)
spots = peak_local_max(smooth, min_distance=5, threshold_rel=0.7, exclude_border=False)

seeds = np.zeros(image.shape, np.uint16)
seeds[10, [0, -1], :] = seeds[10, :, [0, -1]] = 1  # background, around one slice
seeds[tuple(spots.T)] = np.arange(len(spots)) + 2

labels = segment(image, seeds, spacing=spacing).labels
values, voxels = np.unique(labels[labels > 0], return_counts=True)
for value, volume in zip(values, voxels * spacing.prod(), strict=True):
    print(f"Nucleus {value}: {volume:.0f} cubic micrometres")
