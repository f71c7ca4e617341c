"""From an image and its strokes to energies, and from their minimisers to labels."""
