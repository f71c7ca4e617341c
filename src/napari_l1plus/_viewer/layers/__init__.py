"""napari's layers as the arrays that the core takes, and back."""
