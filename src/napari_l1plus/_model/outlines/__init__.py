"""Objects as closed outlines: many are proposed around each stroke, at every size, and weighed by their cues."""
