"""Relaxations of a binary submodular Markov random field, on any graph."""
