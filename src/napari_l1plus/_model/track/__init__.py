"""Carrying the objects of one frame to the next."""
