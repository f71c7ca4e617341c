"""The surface of an object in a volume, as triangles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from napari_l1plus._arrays.labels import label_boxes
from napari_l1plus._arrays.types import Array
from napari_l1plus._progress import checkpoint

Mesh = tuple[np.ndarray, np.ndarray]  # vertices, and for each triangle the indices of its three
_BLUR = 0.8  # voxels. Unblurred, the steps of the voxels add 9% to the area of a sphere.
_MARGIN = 2


def surface_of(mask: np.ndarray) -> Mesh:
    """A closed mesh around exactly the mask's voxels, in their indices. From outside, triangles run anticlockwise."""
    from scipy.ndimage import gaussian_filter
    from skimage.measure import marching_cubes

    inside = np.pad(mask, _MARGIN)
    field = gaussian_filter(inside.astype(np.float32), _BLUR, mode="constant")
    field = np.where(inside, np.maximum(field, 0.55), np.minimum(field, 0.45))  # so that no thin part is blurred away
    vertices, faces, _, _ = marching_cubes(field, 0.5, gradient_direction="ascent")
    return vertices.astype(float) - _MARGIN, faces


def surface_area(mask: np.ndarray, spacing: Sequence[float]) -> float:
    from skimage.measure import mesh_surface_area

    vertices, faces = surface_of(mask)
    return float(mesh_surface_area(vertices * spacing, faces))


def surfaces(objects: Array) -> Iterator[tuple[int, Mesh]]:
    """The id and the mesh of each object of a volume, in its indices."""
    boxes = label_boxes(objects, "ZYX")
    for done, ((_, label), box) in enumerate(sorted(boxes.items())):
        checkpoint("making surfaces", done / len(boxes))
        vertices, faces = surface_of(np.asarray(objects[box]) == label)
        yield label, (vertices + np.array([side.start for side in box]), faces)
