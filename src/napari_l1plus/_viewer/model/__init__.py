"""Layers <-> arrays, and the work on those arrays. Whatever takes a layer runs on the GUI thread only."""
