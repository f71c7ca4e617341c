"""Seeded segmentation by the compact l1+ LP relaxation of Wang and Yeung (arXiv:1404.2268)."""

from napari_l1plus._segmenter import Segmenter, segment

__all__ = ["Segmenter", "segment"]
