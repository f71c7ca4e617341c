"""The dock widget. It shows a `Session` and calls it, and holds no state of its own."""
