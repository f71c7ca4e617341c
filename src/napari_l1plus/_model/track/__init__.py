"""Tracking: `step` carries the objects of one frame to the next, and `linking` joins masks that are finished."""
