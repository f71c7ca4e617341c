"""The napari plugin. Each part imports only from those before it.

- `model`: layers <-> arrays, and the work on those arrays.
- `control`: what the user's actions do, and the worker threads. It needs a viewer, but no Qt.
- `view`: the dock widget.
"""
