"""Learns what finished objects look like, and finds the others."""
