"""The napari plugin. Each part imports only from those before it.

- `layers`: napari's layers as the arrays that the core takes, and back.
- `control`: what the user's actions do, and the worker threads. It needs a viewer, but no Qt.
- `view`: the dock widget.
- `results`: the second dock widget, with tables and plots.
"""
