"""Boxes, and chunked and sparse arrays."""
