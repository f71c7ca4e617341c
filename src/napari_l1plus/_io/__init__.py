"""Files <-> arrays: images, seeds, settings, results, saved work and batches. Imports neither napari nor Qt."""
