"""Images too large to prepare whole, segmented in windows around the strokes."""
