"""Files <-> arrays: images, seeds, settings, results, saved work and exports. Imports neither napari nor Qt."""
