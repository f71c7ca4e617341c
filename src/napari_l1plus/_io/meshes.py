"""The surfaces of objects as one binary PLY or STL file, with X, Y and Z in the image's unit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from napari_l1plus._io.faults import FileFault
from napari_l1plus._ops.surfaces import Mesh


def write_meshes(meshes: Mapping[int, Mesh], axes: str, spacing: Sequence[float], unit: str, path: Path) -> None:
    """The meshes are by id, in indices along the `axes`. PLY keeps the id as each vertex's `label`; STL has no room."""
    if path.suffix.lower() not in (".ply", ".stl"):
        raise FileFault(f"{path.name} names no format of meshes; end it with .ply or .stl.")
    vertices, faces, labels = joined(meshes)
    order = [axes.index(letter) for letter in "XYZ"]
    vertices = (vertices * spacing)[:, order]
    if np.linalg.det(np.eye(3)[order]) < 0:  # that mirrors the mesh, which would turn it inside out
        faces = faces[:, ::-1]
    note = f"unit: {unit.replace('µ', 'u')}".encode("ascii", "replace")
    path.write_bytes(
        _ply(vertices, faces, labels, note) if path.suffix.lower() == ".ply" else _stl(vertices[faces], note)
    )


def joined(meshes: Mapping[int, Mesh]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All the vertices and faces, and the id of each vertex."""
    if not meshes:
        raise ValueError("There are no objects to make surfaces of; commit some first.")
    vertices, faces = zip(*meshes.values(), strict=True)
    counts = [len(each) for each in vertices]
    faces = tuple(each + start for each, start in zip(faces, np.cumsum([0, *counts]), strict=False))
    return np.concatenate(vertices), np.concatenate(faces), np.repeat(list(meshes), counts)


def _ply(vertices: np.ndarray, faces: np.ndarray, labels: np.ndarray, note: bytes) -> bytes:
    header = (
        f"ply\nformat binary_little_endian 1.0\ncomment {note.decode()}\nelement vertex {len(vertices)}\n"
        "property float x\nproperty float y\nproperty float z\nproperty uint label\n"
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    points, triangles = np.zeros(len(vertices), "(3,)<f4,<u4"), np.zeros(len(faces), "u1,(3,)<i4")
    points["f0"], points["f1"], triangles["f0"], triangles["f1"] = vertices, labels, 3, faces
    return header.encode() + points.tobytes() + triangles.tobytes()


def _stl(corners: np.ndarray, note: bytes) -> bytes:
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    triangles = np.zeros(len(corners), "(3,)<f4,(3,3)<f4,<u2")
    triangles["f0"], triangles["f1"] = normals / np.linalg.norm(normals, axis=1, keepdims=True), corners
    return note[:80].ljust(80) + len(corners).to_bytes(4, "little") + triangles.tobytes()
