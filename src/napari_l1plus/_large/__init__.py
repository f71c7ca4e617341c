"""Images too large to prepare whole: chunked arrays, and windows around the strokes."""
