"""Relaxations of a binary submodular Markov random field, on any graph."""

from napari_l1plus.mrf._solve import solve

__all__ = ["solve"]
