"""Layers <-> arrays, the worker and the dock widget. Only `_viewer.view` and `_viewer.demo` need Qt."""
