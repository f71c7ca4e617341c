"""Sources of the region term: each takes an image and prompts, and gives an object's chances."""
